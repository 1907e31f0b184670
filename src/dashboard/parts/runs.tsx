// The choice among the runs of the backup. Its value is a run's exact time, for which the server takes no other run.
import type { VNode } from 'preact';
import type { ListedRun } from '../../backup/history/listing.js';
import { shortTime } from '../../base/times.js';
import { type Choice, Field, Options } from './fields.js';
import { useApi } from './polling.js';
import { Failure } from './widgets.js';

export const RUN_LABEL = 'Backup of';

/** Takes them newest first. People remember the day of the week on which they last had a file. */
export function runChoices(runs: readonly string[]): Choice[] {
  return runs.map((run) => {
    const date = new Date(run);
    const sharesMinute = runs.some((other) => other !== run && shortTime(other) === shortTime(run));
    const time = sharesMinute ? date.toLocaleString('sv') : shortTime(run);
    return [run, `${date.toLocaleDateString('en', { weekday: 'short' })} ${time}`];
  });
}

/** Newest first. It asks once, so that a run never gives way to another while somebody is choosing. */
export function useRuns(): { runs?: readonly string[]; failure?: string } {
  const { answer, failure } = useApi<ListedRun[]>('backup/runs');
  return { runs: answer?.map(({ startedAt }) => startedAt).reverse(), failure };
}

/** The field `at`. It starts on the first run, and its form cannot be sent while there is none. */
export const RunField = ({ runs = [] }: { runs?: readonly string[] }): VNode => (
  <Field label={RUN_LABEL}>
    {(control) => (
      <select name="at" required {...control}>
        <Options choices={runChoices(runs)} />
      </select>
    )}
  </Field>
);

export function AnyRunField(): VNode {
  const { runs, failure } = useRuns();
  return (
    <>
      <RunField runs={runs} />
      <Failure>{failure}</Failure>
    </>
  );
}
