// The cache: its charts and queues, the shadows, the A/B, and who is connected.
import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import { formatSize } from '../../base/sizes.js';
import type { PolicyDefinition } from '../../cache/policy.js';
import type { ArmReport, Estimate, ExperimentReport } from '../../server/experiments/experiment-report.js';
import type { Stats } from '../../server/stats.js';
import type { Connection } from '../../server/user-exports.js';
import { Field, valuesOf } from '../parts/fields.js';
import { duration, percent } from '../parts/format.js';
import { type Change, useLab, type Values } from '../parts/lab.js';
import { useApi } from '../parts/polling.js';
import { Button, Card, DiskLink, Facts, Hint, PageHead, Table } from '../parts/widgets.js';
import { Charts, useSamples } from './charts.js';

const QUEUES: Readonly<Record<string, string>> = {
  l1: 'L1, prefetched',
  cs: 'Cs, system',
  ca: 'Ca, applications',
  cu: "Cu, disks' own",
};

const sizeOf = (blocks: number): string => formatSize(4096 * blocks);
const ratio = (value: number): string => (Number.isFinite(value) ? value.toFixed(2) : '–');

/** It goes on taking samples while another page is shown, so that the charts have a past. */
export function CachePage({ isShown }: { isShown: boolean }): VNode | null {
  const { answer: stats } = useApi<Stats>('stats', { everyMs: isShown ? 1000 : 5000 });
  const samples = useSamples(stats);
  if (!isShown || !stats) return null;
  const { experiment, policyLabel, uptimeSeconds } = stats;
  const policy = experiment ? `A/B of ${experiment.policyA} and ${experiment.policyB}` : `policy ${policyLabel}`;
  return (
    <>
      <PageHead title="Cache" about={`${location.host} · ${policy} · up ${duration(uptimeSeconds)}`} />
      <Charts samples={samples} />
      <div class="columns">
        <div>
          <Experiment stats={stats} />
          <Connections />
        </div>
        <div>
          <Queues stats={stats} />
          <Shadows stats={stats} />
        </div>
      </div>
    </>
  );
}

function Connections(): VNode {
  const { answer = [] } = useApi<Connection[]>('connections', { everyMs: 3000 });
  const versioned = (name: string | null, version: number | null): string =>
    name === null ? '–' : `${name}${version === null ? '' : ` v${version}`}`;
  return (
    <Card title="Connected" side={<span class="figure">{answer.length}</span>}>
      <Table
        rows={answer}
        keyOf={({ user }) => user}
        empty="Nobody is connected."
        columns={{
          Disk: ({ user }) => <DiskLink name={user} />,
          Address: ({ address, silent }) => (silent ? `${address} (not answering)` : address),
          Image: ({ image, imageVersion }) => versioned(image, imageVersion),
          Group: ({ group, groupVersion }) => versioned(group, groupVersion),
          For: ({ connectedSeconds }) => duration(connectedSeconds),
        }}
      />
    </Card>
  );
}

function Queues({ stats }: { stats: Stats }): VNode {
  const { tiers, edgeBytes, cacheBlocks } = stats;
  const queues: [string, number][] = Object.entries(stats.occupancy ?? {});
  if (queues.length === 0) queues.push(['used', stats.residentBlocks]);
  const reads = stats.reads - stats.zeroBlocks;
  const facts = {
    ...Object.fromEntries(
      queues.map(([queue, blocks]) => [
        QUEUES[queue] ?? 'In use',
        <span key={queue} class={`swatched ${queue}`}>
          {sizeOf(blocks)}
        </span>,
      ]),
    ),
    Free: `${sizeOf(cacheBlocks - stats.residentBlocks)} of ${sizeOf(cacheBlocks)}`,
    'Hits since the start': percent(stats.hits / reads),
    'Store blocks per read': ratio(stats.storeBlocks / reads),
    'Prefetch precision': percent(stats.usedPrefetches / stats.prefetchedBlocks),
    'Sent to edges': edgeBytes > 0 && formatSize(edgeBytes),
    'From the origin': tiers?.origin && (tiers.origin.reachable ? formatSize(tiers.sourceBytes) : 'out of reach'),
    'Shared cache': tiers?.cluster && `${tiers.cluster.nodesUp} of ${tiers.cluster.nodes} nodes up`,
  };
  return (
    <Card title="Memory">
      <div class="bar">
        {queues.map(([queue, blocks]) => (
          <span key={queue} class={queue} style={{ width: `${(100 * blocks) / cacheBlocks}%` }} />
        ))}
      </div>
      <Facts facts={facts} />
      <PolicyForm
        stats={stats}
        menus={{ policy: 'Policy' }}
        verb="Switch"
        change={(body) => ({ path: 'policy', body, done: `The policy is ${body.policy}.` })}
      />
    </Card>
  );
}

const Shadows = ({ stats: { shadows } }: { stats: Stats }): VNode => (
  <Card title="Shadows">
    <Table
      rows={shadows ? [{ label: 'live', ...shadows.live }, ...shadows.policies] : []}
      keyOf={({ label }) => label}
      empty="None. Set some with: glassdisk policy shadow lru arc"
      columns={{
        Policy: ({ label }) => label,
        Hits: ({ hits, reads }) => percent(hits / reads),
        'Store per read': ({ storeBlocks, reads }) => ratio(storeBlocks / reads),
      }}
    />
  </Card>
);

function Experiment({ stats }: { stats: Stats }): VNode {
  const report = useApi<ExperimentReport[]>('ab/list', { everyMs: 5000, body: {} }).answer?.at(-1);
  return (
    <Card title="A/B test">
      {report ? (
        <Report report={report} />
      ) : (
        <Hint>In an A/B, two policies take turns with the cache, for about one boot storm each time.</Hint>
      )}
      <PolicyForm
        stats={stats}
        menus={{ a: 'A', b: 'B' }}
        verb="Start A/B"
        change={(body) => ({ path: 'ab/start', body, done: `The A/B of ${body.a} and ${body.b} has begun.` })}
      />
    </Card>
  );
}

function Report({ report: { id, arms, verdict, endedAt, promoted } }: { report: ExperimentReport }): VNode {
  const { act } = useLab();
  const rows = (['a', 'b'] as const).map((arm): ArmReport & { arm: string; letter: string } => ({
    arm,
    letter: arm.toUpperCase(),
    ...arms[arm],
  }));
  return (
    <>
      <Table
        rows={rows}
        keyOf={({ arm }) => arm}
        columns={{
          [`No. ${id}`]: ({ letter, policy }) => `${letter}: ${policy}`,
          Periods: ({ periods }) => periods,
          Boots: ({ boots }) => boots,
          Hits: ({ hitRatio }) => estimate(hitRatio, percent),
          'Store per read': ({ storeBlocksPerRead }) => estimate(storeBlocksPerRead, ratio),
          'Latency, ms': ({ latencyMs }) => estimate(latencyMs, (value) => value.toFixed(3)),
        }}
      />
      <p>{verdict}</p>
      {endedAt ? (
        <Hint>{promoted ? `Ended: ${promoted.toUpperCase()} was promoted.` : 'Ended.'}</Hint>
      ) : (
        <div class="actions">
          {rows.map(({ arm, letter, policy }) => (
            <Button
              key={arm}
              onClick={() =>
                act(`Promote ${letter}`, { path: 'ab/promote', body: { arm }, done: `The policy is ${policy}.` })
              }
            >
              Promote {letter}
            </Button>
          ))}
          <Button
            label="Stop the A/B"
            onClick={() => act('Stop the A/B', { path: 'ab/stop', body: {}, done: `A/B ${id} has ended.` })}
          >
            Stop
          </Button>
        </div>
      )}
    </>
  );
}

function estimate(figure: Estimate | null, format: (value: number) => string): ComponentChildren {
  if (!figure) return '–';
  const { value, interval } = figure;
  return (
    <>
      {format(value)} {interval && <span class="faint">({interval.map(format).join(' to ')})</span>}
    </>
  );
}

interface PolicyFormProps {
  readonly stats: Stats;
  /** Their labels by their names. */
  readonly menus: Readonly<Record<string, string>>;
  readonly verb: string;
  change(values: Values): Change;
}

/** A menu follows the server's policy, unless somebody has chosen in it. */
function PolicyForm({ stats, menus, verb, change }: PolicyFormProps): VNode | null {
  const { act } = useLab();
  const [chosen, setChosen] = useState<Values>({});
  const live = useApi<PolicyDefinition[]>('policies', { everyMs: 10_000 }).answer?.filter(({ offline }) => !offline);
  if (!live || stats.experiment) return null;
  const suggested = (menu: string): string =>
    (menu === 'b' ? live.find(({ name }) => name !== stats.policy)?.name : stats.policyLabel) ?? '';
  // The running policy is offered with its parameters, beside the same with its defaults.
  const choices = live.flatMap((each) =>
    each.name === stats.policy && stats.policyLabel !== each.name
      ? [{ ...each, name: stats.policyLabel ?? '' }, each]
      : [each],
  );
  return (
    <form
      class="in-line"
      method="post"
      onSubmit={(event) => act(verb, { ...change(valuesOf(event)), after: () => setChosen({}) })}
    >
      {Object.entries(menus).map(([menu, label]) => (
        <Field key={menu} label={label}>
          {(control) => (
            <select
              {...control}
              name={menu}
              value={chosen[menu] ?? suggested(menu)}
              onChange={({ currentTarget: { value } }) => setChosen({ ...chosen, [menu]: value })}
            >
              {choices.map(({ name, summary }) => (
                <option key={name} value={name} title={summary}>
                  {name}
                </option>
              ))}
            </select>
          )}
        </Field>
      ))}
      <button type="submit">{verb}</button>
    </form>
  );
}
