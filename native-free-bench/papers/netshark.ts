// NetShark beside caching on demand and prefetching by popularity: its Table 6 as printed, and other readings of it.
import { formatSize } from '../../src/base/sizes.js';
import { choosePolicy, type PolicyChoice } from '../../src/cache/policy-selection/policy-choice.js';
import { NUMBERS_PER_MEMBER } from '../../src/cluster/edges/protocol.js';
import type { ClusterResult } from '../../src/cluster/simulator/cluster-simulation.js';
import type { Reads } from '../../src/cluster/simulator/reads.js';
import { siteNamed } from '../../src/cluster/simulator/site.js';
import { percent } from '../../src/simulator/text-report.js';
import { generate, objectBytes, type Workload } from '../../src/trace/generate.js';
import { Run } from '../../src/trace/runs.js';
import { writePlot } from './plot.js';
import { clusterOf } from './simulators.js';
import { sitePopularity } from './site-popularity.js';
import { change, mean, printTable } from './tables.js';
import { type Space, tune } from './tuning.js';
import {
  labBoots,
  MORNING_GAP_SECONDS,
  REPORT_SEED,
  readsOf,
  STORM_GAP_SECONDS,
  TUNING_SEED,
  workloadOf,
} from './workloads.js';

/** The paper's sizes have no upper limit, so they get the generator's highest. */
const PRINTED = workloadOf({ sessionGap: 80.9844, maxBytes: 2 ** 31 });
/** The paper's requests come at their own times, whether or not the last was answered. */
const SITE = siteNamed('netshark', { waits: 0 });
/** The sizes of the paper's Figure 14, as shares of the largest cache. */
const SHARES = [2, 3, 4, 5, 6, 7, 8, 9].map((ninths) => ninths / 9);
/** Tuning and the other readings use this one. */
const MIDDLE_SHARE = 5 / 9;
/** The policy is told of the paper's network. The paper gives no support, and no time between runs of its miner. */
const NETSHARK =
  'netshark:hopSeconds=0.015:hops=18:distanceKm=1000:kmPerSecond=205000:bitsPerSecond=155000000:mineSeconds=1800';
const POPULARITY = 'popularity:periodSeconds=1800';
const SPACES: Readonly<Record<string, Space>> = {
  [POPULARITY]: { periodSeconds: [300, 600, 1800, 7200], topShare: [0.1, 0.25, 0.5, 0.9] },
  [NETSHARK]: { minSupport: [0.001, 0.02, 0.1], maxLength: [2, 3], maxGap: [1, 2, 4] },
};

interface Reading {
  readonly workload?: Partial<Workload>;
  readonly seed?: number;
  /** The largest cache is a tenth of the bytes that are read, and not of all objects. */
  readonly ofBytesRead?: boolean;
  /** Another 12 hours come first and are not measured. They fill the log, and perhaps the caches too. */
  readonly history?: 'log' | 'log and caches';
  /** Each server learns only from its own requests. */
  readonly ownLogs?: boolean;
}

const READINGS: Readonly<Record<string, Reading>> = {
  'as printed': {},
  'another seed': { seed: 3 },
  'a third seed': { seed: 4 },
  'sessions of 60 s': { workload: { sessionSeconds: 60 } },
  'sessions of 15 s': { workload: { sessionSeconds: 15 } },
  'an earlier log': { history: 'log' },
  'an earlier log, sessions of 60 s': { history: 'log', workload: { sessionSeconds: 60 } },
  'an earlier log, sessions of 15 s': { history: 'log', workload: { sessionSeconds: 15 } },
  'an earlier log, warm caches': { history: 'log and caches' },
  'each server has its own log': { ownLogs: true },
  'a tenth of the bytes read': { ofBytesRead: true },
  'the gap in each region': { workload: { sessionGap: PRINTED.sessionGap / 6 } },
};

interface Trial {
  readonly largestBytes: number;
  run(policy: string, share: number): ClusterResult;
}

export async function benchNetshark(folder: string): Promise<void> {
  const training = await trialOf(folder, { seed: TUNING_SEED });
  const tuned = Object.entries(SPACES).map(([start, space]) =>
    tune(start, space, (label) => training.run(label, MIDDLE_SHARE).requestHitRatio),
  );
  console.log(`Simulated. Tuned on another seed:\n${tuned.map((label) => choosePolicy(label).label).join('\n')}`);

  const printed = await trialOf(folder, {});
  const policies = {
    lru: 'lru',
    popularity: POPULARITY,
    'popularity, tuned': tuned[0],
    netshark: NETSHARK,
    'netshark, tuned': tuned[1],
  };
  const results = Object.entries(policies).map(([name, label]) => ({
    name,
    sizes: SHARES.map((share) => printed.run(label, share)),
  }));
  printTable(
    `Table 6 as printed: the mean over ${SHARES.length} caches of up to ${formatSize(printed.largestBytes)}.`,
    [['policy', ...HEADINGS], ...results.map(({ name, sizes }) => [name, ...againstLru(sizes, results[0].sizes)])],
  );

  const rows = [['reading', 'lru: hits', 'seconds', 'popularity: hits', 'latency', 'netshark: hits', 'latency']];
  for (const [name, reading] of Object.entries(READINGS)) {
    const trial = await trialOf(folder, reading);
    const [lru, ...others] = ['lru', ...tuned].map((label) => trial.run(label, MIDDLE_SHARE));
    const gains = others.flatMap(({ requestHitRatio, latencyMs }) => [
      requestHitRatio / lru.requestHitRatio,
      latencyMs.mean / lru.latencyMs.mean,
    ]);
    rows.push([name, percent(lru.requestHitRatio), (lru.latencyMs.mean / 1000).toFixed(1), ...gains.map(change)]);
  }
  printTable(`Other readings, tuned, with ${percent(MIDDLE_SHARE)} of the largest cache:`, rows);

  for (const gapSeconds of [STORM_GAP_SECONDS, MORNING_GAP_SECONDS])
    printLab(await labBoots(folder, REPORT_SEED, gapSeconds), gapSeconds);

  const panel = { xName: 'percent of the largest cache', xLabels: SHARES.map((share) => (100 * share).toFixed(0)) };
  const linesOf = (figure: (result: ClusterResult, lru: ClusterResult) => number): Record<string, number[]> =>
    Object.fromEntries(
      results.map(({ name, sizes }) => [name, sizes.map((result, at) => figure(result, results[0].sizes[at]))]),
    );
  writePlot('netshark', [
    { ...panel, title: 'Reads that hit, in percent', lines: linesOf(({ requestHitRatio }) => 100 * requestHitRatio) },
    {
      ...panel,
      title: 'Change in latency from lru, in percent',
      lines: linesOf(({ latencyMs }, lru) => 100 * (latencyMs.mean / lru.latencyMs.mean - 1)),
    },
  ]);
}

async function trialOf(
  folder: string,
  { workload, seed = REPORT_SEED, ofBytesRead, history, ownLogs }: Reading,
): Promise<Trial> {
  const { seconds } = PRINTED;
  const whole = { ...PRINTED, ...workload, seconds: history ? 2 * seconds : seconds };
  const all = await readsOf(folder, generate(whole, seed));
  // Both parts come from one file, so that their layers have the same numbers.
  const sessionsWhere = (isWanted: (startSeconds: number) => boolean): Reads => ({
    ...all,
    clients: all.clients.map((sessions) => sessions.filter(([first]) => isWanted(all.runs[first + Run.seconds]))),
  });
  const earlier = history === 'log' ? sessionsWhere((start) => start < seconds) : undefined;
  const reads = earlier ? sessionsWhere((start) => start >= seconds) : all;
  const largestBytes = (ofBytesRead ? reads.distinctBytes : objectBytes(whole, seed)) / 10;
  return {
    largestBytes,
    run: (label, share) => {
      const choice = label.startsWith('popularity') ? sitePopularity(choosePolicy(label)) : choosePolicy(label);
      const policy = earlier ? afterLearning(choice, earlier) : choice;
      const site = { ...SITE, sharedLog: ownLogs ? 0 : 1 };
      const setup = { site, servers: 6, cacheBytes: share * largestBytes, policy };
      const phases = clusterOf(reads, setup).runInPhases(history === 'log and caches' ? [seconds] : []);
      return phases[phases.length - 1];
    },
  };
}

/** Each server finds the earlier sessions in the site's log. */
function afterLearning(choice: PolicyChoice, { runs, clients }: Reads): PolicyChoice {
  const create: PolicyChoice['create'] = (cache, host) => {
    const policy = choice.create(cache, host);
    for (const at of clients.flat(2).sort((a, b) => a - b)) {
      const [client, session, seconds, firstKey, blocks] = [
        Run.client,
        Run.session,
        Run.seconds,
        Run.firstKey,
        Run.blocks,
      ].map((field) => runs[at + field]);
      policy.learn?.({ client, session: NUMBERS_PER_MEMBER + session, seconds, firstKey, blocks }, 0);
    }
    return policy;
  };
  return { ...choice, create };
}

const HEADINGS = ['reads that hit', 'latency, ms', 'its median', 'fetch from the origin, ms', "origin's traffic"];

/** The paper's three measures, and the traffic. A change is the mean of the changes at each size. */
function againstLru(sizes: readonly ClusterResult[], lru: readonly ClusterResult[]): string[] {
  const changeIn = (figure: (result: ClusterResult) => number): string =>
    change(mean(sizes.map((result, at) => figure(result) / figure(lru[at]))));
  const cell = (figure: (result: ClusterResult) => number, show: (value: number) => string): string =>
    `${show(mean(sizes.map(figure)))} (${changeIn(figure)})`;
  const digits = (value: number): string => value.toFixed(value < 100 ? 2 : 0);
  return [
    cell(({ requestHitRatio }) => requestHitRatio, percent),
    cell(({ latencyMs }) => latencyMs.mean, digits),
    cell(({ latencyMs }) => latencyMs.p50, digits),
    cell(({ originResponseMs }) => originResponseMs, digits),
    changeIn(({ originBytes }) => originBytes),
  ];
}

function printLab(reads: Reads, gapSeconds: number): void {
  const results = ['lru', 'popularity', 'netshark'].map((policy) => clusterOf(reads, { policy }).run());
  const alone = clusterOf(reads, { policy: 'netshark', site: siteNamed('campus', { sharedLog: 0 }) }).run();
  results.push({ ...alone, policy: 'netshark, without the shared log' });
  printTable(`The lab's boots, ${gapSeconds} s apart, on two edges with 32 MiB each and the default parameters:`, [
    ['policy', ...HEADINGS],
    ...results.map((result) => [result.policy, ...againstLru([result], [results[0]])]),
  ]);
}
