// An image's unattended updates, on its card: the schedule, the last one with its log, and any rollout.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { shortTime } from '../../base/times.js';
import type { UpdateOverview } from '../../netboot/updates/overview.js';
import * as chores from '../chores/updates.js';
import { useLab } from '../parts/lab.js';
import { useApi } from '../parts/polling.js';
import { Badge, ChoreButton, Failure } from '../parts/widgets.js';
import { inPageWords } from '../parts/wording.js';

const ROUTE = 'operations/image/updates';
const TONES = { running: 'note', done: 'good', failed: 'warning' } as const;

export function Updates({ image }: { image: string }): VNode {
  const { room } = useLab();
  const [showsLog, setShowsLog] = useState(false);
  const { answer: [overview] = [], failure } = useApi<UpdateOverview[]>(ROUTE, {
    everyMs: 5000,
    body: { name: image },
  });
  if (!overview) return <Failure>{failure}</Failure>;
  const { summary, nextAt, last, rollout } = overview;
  return (
    <>
      <div class="with-action">
        <span>
          {summary} {nextAt && `Next: ${shortTime(nextAt)}.`}
        </span>
        <div class="actions">
          <ChoreButton label={`Schedule the updates of ${image}`} chore={() => chores.schedule(overview, room)}>
            Schedule
          </ChoreButton>
          <ChoreButton
            label={`Update ${image} now`}
            disabled={last?.state === 'running'}
            chore={() => chores.updateNow(overview)}
          >
            Update now
          </ChoreButton>
        </div>
      </div>
      {last && (
        <details onToggle={({ currentTarget }) => setShowsLog(currentTarget.open)}>
          <summary>
            Log of {shortTime(last.startedAt)} <Badge tone={TONES[last.state]}>{last.state}</Badge>{' '}
            {inPageWords(last.message)}
          </summary>
          {showsLog && <UpdateLog image={image} />}
        </details>
      )}
      {rollout && (
        <div class="notice note with-action">
          <span>{rollout.message}</span>
          <div class="actions">
            <ChoreButton
              label={`Withdraw the update of ${image}`}
              chore={() => chores.withdraw(image, rollout.version)}
            >
              Withdraw
            </ChoreButton>
            <ChoreButton
              label={`Give the update of ${image} to everyone`}
              chore={() => chores.finish(image, rollout.version)}
            >
              Give to everyone
            </ChoreButton>
          </div>
        </div>
      )}
    </>
  );
}

function UpdateLog({ image }: { image: string }): VNode {
  const { answer, failure } = useApi<{ log?: string }[]>(ROUTE, { everyMs: 5000, body: { name: image, log: true } });
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: the keyboard must be able to scroll it.
    <section class="plan log" aria-label={`Log of the last update of ${image}`} tabIndex={0}>
      <code class="lines">{failure ?? answer?.[0].log}</code>
    </section>
  );
}
