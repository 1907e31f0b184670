// When an image is updated, and which machines get the result first.
import { GlassdiskError } from '../../base/errors.js';
import { quote } from '../../base/names.js';
import { weeklyTimes } from '../../base/weekly.js';
import type { Catalog } from '../../store/catalog/catalog.js';
import { findGroupScript } from '../../store/catalog/group-scripts.js';
import { changeUpdates, type Schedule, updatesOf } from '../../store/catalog/rollouts/updates.js';
import { selectUsers } from '../../store/catalog/selection.js';
import { machineRowsIn } from '../../store/catalog/user-lists.js';
import type { Outcome } from '../../store/operations/operation.js';
import type { Store } from '../../store/store.js';

/** With a week or more, each update would replace the last before that had reached everyone. */
const MAX_WAIT_DAYS = 6;

/** What is undefined stays as it is. */
export function changeSchedule({ catalog }: Store, image: string, changes: Partial<Schedule>): Promise<Outcome> {
  const { weekly, first, firstRoom, waitSeconds = 0 } = changes;
  const given = Object.entries({ ...changes, weekly: typeof weekly === 'string' ? checkedTime(weekly) : weekly });
  if (waitSeconds > MAX_WAIT_DAYS * 86_400)
    throw new GlassdiskError(`The wait can be ${MAX_WAIT_DAYS} days at most, so that it ends before the next update.`);
  const now = new Date().toISOString();
  return catalog.write(() => {
    catalog.checkIsOrigin();
    const before = updatesOf(catalog, catalog.image(image).name).schedule;
    const schedule = { ...before, ...Object.fromEntries(given.filter(([, value]) => value !== undefined)) };
    if (typeof firstRoom === 'string') selectUsers(catalog, { inRoom: firstRoom });
    const able = ableMachines(catalog, image).map(({ name }) => name);
    const unable = first?.find((name) => !able.includes(catalog.user(name).name));
    if (unable !== undefined) throw new GlassdiskError(`The disk ${unable} cannot go first. ${whoCan(image)}`);
    if (first || firstRoom) firstMachines(catalog, image, schedule);
    changeUpdates(catalog, image, { schedule, ...(schedule.weekly !== before.weekly && { dueAfter: now }) });
    return { report: describeSchedule(image, schedule) };
  });
}

export function describeSchedule(image: string, { weekly, first, firstRoom, waitSeconds, keep }: Schedule): string[] {
  const chosen = [...first, ...(firstRoom === null ? [] : [`room ${firstRoom}`])].join(', ');
  const [unit, seconds] = Object.entries({ d: 86_400, h: 3600, m: 60, s: 1 }).find(
    ([, seconds]) => waitSeconds % seconds === 0,
  ) as [string, number];
  return [
    `The image ${image} is updated ${weekly ? `every week, on ${weekly}` : 'only when you ask'}.`,
    chosen
      ? `A new version goes to ${chosen} first, and to the rest after ${waitSeconds / seconds}${unit}.`
      : 'A new version goes to all machines at once.',
    `Earlier updates that are kept: ${keep}.`,
  ];
}

/** Leaves out those that have been deleted, renamed or changed since. Throws if that is all of them. */
export function firstMachines(catalog: Catalog, image: string, { first, firstRoom }: Schedule): string[] {
  const found = ableMachines(catalog, image).filter(
    ({ name, room }) => first.includes(name) || (room !== null && room === firstRoom),
  );
  if (found.length > 0 || (first.length === 0 && firstRoom === null)) return found.map(({ name }) => name);
  throw new GlassdiskError(
    `None of the chosen disks can go first. ${whoCan(image)} Choose others with: glassdisk image schedule ${image}`,
  );
}

function checkedTime(text: string): string {
  const [time, ...more] = weeklyTimes(text);
  if (more.length > 0) throw new GlassdiskError(`${quote(text)} has several days. An image is updated once a week.`);
  return time;
}

function ableMachines(catalog: Catalog, image: string): { name: string; room: string | null }[] {
  return machineRowsIn(catalog).filter(
    (row) => row.volatile && row.image === image && (row.group === null || findGroupScript(catalog, row.group)),
  );
}

function whoCan(image: string): string {
  return `That takes a machine's volatile disk, on image ${image} or on a group of it that has a script.`;
}
