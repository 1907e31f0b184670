// Shuts rooms down and wakes them, at their times of the week.
import { inBackground, messageOf } from '../../base/errors.js';
import { shortTime } from '../../base/times.js';
import { nextTime, weeklyTimes } from '../../base/weekly.js';
import type { AskingMachines } from '../../netboot/machines/asking.js';
import { wakeMachines } from '../../netboot/machines/wake.js';
import type { Catalog } from '../../store/catalog/catalog.js';
import { roomsIn } from '../../store/catalog/rooms.js';
import { selectUsers } from '../../store/catalog/selection.js';
import type { Store } from '../../store/store.js';
import { DEFAULT_WARNING_MINUTES, shutDown } from './shut-down.js';

/** Also the time that agents get to come back to a server that has just started. */
const ROUND_MS = 30_000;
/** This covers a restart of the server. Any later, the room may be in use again, or empty for the night. */
const MAX_LATE_MS = 10 * 60_000;

export interface RoomSchedule {
  /** Each as `weeklyTimes` takes it. */
  readonly shutDown: readonly string[];
  readonly wake: readonly string[];
  /** The times up to this one have been dealt with. */
  readonly doneUntil: string;
  /** What came of the last time. */
  readonly last?: string;
}

const settingOf = (room: string): string => `schedule/${room}`;

export function scheduleOf(catalog: Catalog, room: string): RoomSchedule {
  return catalog.setting(settingOf(room)) ?? { shutDown: [], wake: [], doneUntil: '' };
}

export function changeSchedule(catalog: Catalog, room: string, changes: Partial<RoomSchedule>): void {
  const schedule = { ...scheduleOf(catalog, room), ...changes };
  if (schedule.shutDown.length + schedule.wake.length > 0) catalog.saveSetting(settingOf(room), schedule);
  else catalog.dropSetting(settingOf(room));
}

/** Returns the function that stops it. */
export function followSchedules(store: Store, asking: AskingMachines): () => void {
  const round = (): Promise<void> => runDue(store, asking, new Date());
  const timer = setInterval(() => inBackground(store.log, "follow the rooms' schedules", round), ROUND_MS).unref();
  return () => clearInterval(timer);
}

export async function runDue(store: Store, asking: AskingMachines, now: Date): Promise<void> {
  const { catalog } = store;
  const isDue = (times: readonly string[], afterMs: number): boolean =>
    times.flatMap(weeklyTimes).some((time) => nextTime(time, new Date(afterMs)) <= now);
  const dueRooms = (): (RoomSchedule & { room: string })[] =>
    roomsIn(catalog)
      .map((room) => ({ room, ...scheduleOf(catalog, room) }))
      .filter(({ shutDown, wake, doneUntil }) => isDue([...shutDown, ...wake], Date.parse(doneUntil)));
  if ((await catalog.read(dueRooms)).length === 0) return;
  // First, so that no later round or server repeats a shutdown that somebody has cancelled.
  const due = await catalog.write(() => {
    const found = dueRooms();
    for (const { room } of found) changeSchedule(catalog, room, { doneUntil: now.toISOString() });
    return found;
  });
  const carryOut = async ({ room, ...schedule }: (typeof due)[number]): Promise<string> => {
    const afterMs = Math.max(Date.parse(schedule.doneUntil), now.getTime() - MAX_LATE_MS);
    const machines = await catalog.read(() => selectUsers(catalog, { inRoom: room }, 'machines'));
    const outcomes = [
      ...(isDue(schedule.wake, afterMs) ? [await wakeMachines(store, machines)] : []),
      ...(isDue(schedule.shutDown, afterMs) ? [await shutDown(store, asking, machines, DEFAULT_WARNING_MINUTES)] : []),
    ];
    return outcomes.flatMap(({ report }) => report).join(' ') || 'A time was missed, and is not made up for.';
  };
  await Promise.all(
    due.map(async (each) => {
      const { room } = each;
      const said = await carryOut(each).catch(messageOf);
      store.note('schedule', `The schedule of ${room}: ${said}`, { room });
      await catalog.write(() => changeSchedule(catalog, room, { last: `${shortTime(now.toISOString())} ${said}` }));
    }),
  );
}
