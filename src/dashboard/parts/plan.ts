// What a dialog shows of a change before it is made. All of it is asked of the server then, since a poll may be stale.
import type { Sight } from '../../admin/seen-routes.js';
import type { Outcome } from '../../store/operations/operation.js';
import type { Seen } from '../../store/seen.js';
import { post } from './api.js';
import { type Change, type Chore, pathsOf } from './lab.js';

/** The dry runs of a reset and a change of system end with these words for each disk that has data to lose. */
const ERASURE = /^Would \w+ ([\w.-]+).*, and erase its data\.$/;

export interface Plan extends Sight {
  readonly change: Change;
  readonly lines: readonly string[];
  readonly warnings: readonly string[];
  /** The disks whose data it erases. */
  readonly losers: readonly string[];
}

const look = (things: readonly string[], disks: readonly string[] = []): Promise<Sight> =>
  things.length + disks.length > 0
    ? post('things/status', { things, disks })
    : Promise.resolve({ seen: {}, running: [] });

/** The marks of what a chore is about, when its dialog opens. */
export const marksFor = async ({ about = [], shown }: Chore): Promise<Seen> => ({
  ...(await look(about)).seen,
  ...shown,
});

/** Throws if anything in `earlier` has changed. The marks come before the dry run, so it shows nothing older than them. */
export async function planOf({ hasDryRun }: Chore, change: Change, earlier: Seen): Promise<Plan> {
  const { path, body, about = [], needsOff = [] } = change;
  const things = [...about, ...pathsOf('disk', needsOff), ...pathsOf('contents', needsOff)];
  const unseen = things.filter((thing) => !(thing in earlier));
  const sight = await look(unseen, needsOff);
  const seen = { ...earlier, ...sight.seen };
  const { report, warnings = [] }: Outcome = hasDryRun
    ? await post(path, { ...body, seen, dryRun: true })
    : { report: [] };
  const lines = report.filter((line) => line !== 'Nothing was changed.' && !warnings.includes(line));
  if (hasDryRun && lines.length === 0) throw new Error('There is nothing to do for these.');
  const losers = lines.flatMap((line) => ERASURE.exec(line)?.[1] ?? []);
  return { change, seen, running: sight.running, lines, warnings, losers };
}

/** Whether a later plan cuts off, erases or warns of something that the earlier one did not. */
export const isWorse = (later: Plan, earlier: Plan): boolean =>
  (['running', 'losers', 'warnings'] as const).some((list) =>
    later[list].some((each) => !earlier[list].includes(each)),
  );
