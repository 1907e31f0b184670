// Reads the log of sign-ins.
import { GlassdiskError } from '../../base/errors.js';
import { DAY_MS, shortTime, spanOf } from '../../base/times.js';
import { creationTimesOfPeople } from '../../store/catalog/people.js';
import { selectPeople } from '../../store/catalog/selection.js';
import type { Store } from '../../store/store.js';
import { dayFilesIn, type Line, linesIn, type Reason, textOfDay } from './day-files.js';
import { keptDaysOf } from './retention.js';

/** A longer pause between wrong passwords begins another run. It is twice the longest wait that a guesser gets. */
const RUN_PAUSE_MS = 10 * 60_000;

const REASONS: Readonly<Record<Reason, string>> = {
  reconnection: 'Was back, after a lost connection',
  logout: 'Signed out',
  restart: 'The machine restarted without a sign-out',
  lost: 'The plug was pulled, or the connection was cut',
  takeover: 'Taken over by a sign-in at',
  exam: 'Signed out by the start or the end of an exam',
  suspension: 'Signed out by a suspension',
  unseen: 'Gone, at a time that the server did not see',
  directory: 'Refused by the directory',
};

export interface SignInFilter {
  readonly people?: readonly string[];
  readonly inClass?: string;
  /** These two go by the names of that time. */
  readonly machine?: string;
  readonly inRoom?: string;
  readonly event?: Line['event'];
  readonly since?: string;
  readonly until?: string;
  readonly last: number;
}

export interface SignInEntry extends Pick<Line, 'time' | 'event' | 'machine'> {
  /** Null for a name that was nobody's. */
  readonly person: string | null;
  readonly room: string | null;
  readonly reason?: Reason;
  readonly to?: string;
  /** For a run of wrong passwords: how many, and the time of the last. */
  readonly count?: number;
  readonly lastTime?: string;
  /** The event, in words. */
  readonly what: string;
}

type Run = Omit<Line, 'time'> & { time: string; count: number; lastTime: string };

/** The last entries that fit, oldest first. It reads only as many days as that takes. */
export async function listSignIns({ catalog, folder }: Store, filter: SignInFilter): Promise<SignInEntry[]> {
  const { people = [], inClass, last } = filter;
  const { names, everybody, days } = await catalog.read(() => ({
    names: people.length > 0 || inClass !== undefined ? selectPeople(catalog, { people, inClass }) : undefined,
    everybody: creationTimesOfPeople(catalog),
    days: keptDaysOf(catalog),
  }));
  const sinceMs = filter.since === undefined ? 0 : spanOf(filter.since).firstMs;
  const untilMs = filter.until === undefined ? Number.POSITIVE_INFINITY : spanOf(filter.until).lastMs;
  if (untilMs < sinceMs) throw new GlassdiskError('That time ends before it begins.');
  const firstMs = Math.max(sinceMs, Date.now() - days * DAY_MS);
  const only = (value?: string): string[] | undefined => (value === undefined ? undefined : [value]);
  const wanted = { person: names, machine: only(filter.machine), room: only(filter.inRoom), event: only(filter.event) };

  const found: Run[] = [];
  const runs = new Map<string, Run>();
  /** Nothing earlier can be part of a run that has been found. */
  let runsReachMs = Number.POSITIVE_INFINITY;
  const isDoneAt = (timeMs: number): boolean => found.length >= last && timeMs < runsReachMs;
  for (const file of await dayFilesIn(folder)) {
    if (file.endMs <= firstMs || isDoneAt(file.endMs)) break;
    if (file.startMs > untilMs) continue;
    for (const line of (await linesIn(await textOfDay(file), wanted)).reverse()) {
      const { person, since, time, machine } = line;
      const timeMs = Date.parse(time);
      if (isDoneAt(timeMs)) break;
      // A deleted person's lines may not have been blanked out yet.
      if (!(timeMs >= firstMs && timeMs <= untilMs) || (everybody.get(person) ?? '') !== since) continue;
      const key = line.event === 'wrong-passwords' && `${machine} ${person}`;
      let run = key ? runs.get(key) : undefined;
      if (run && Date.parse(run.time) - timeMs <= RUN_PAUSE_MS) Object.assign(run, { time, count: run.count + 1 });
      else if (found.length >= last) continue;
      else {
        run = { ...line, count: 1, lastTime: time };
        found.push(run);
      }
      if (!key) continue;
      runs.set(key, run);
      runsReachMs = timeMs - RUN_PAUSE_MS;
    }
  }
  return found
    .reverse()
    .sort((a, b) => Date.parse(a.time) - Date.parse(b.time))
    .map(entryOf);
}

function entryOf(run: Run): SignInEntry {
  const { time, event, person, machine, room, reason, to, count, lastTime } = run;
  return {
    ...{ time, event, person: person || null, machine, room: room || null },
    ...(reason && { reason }),
    ...(to && { to }),
    ...(event === 'wrong-passwords' && { count, lastTime }),
    what: wordsFor(run),
  };
}

function wordsFor({ event, person, reason, to, count, lastTime }: Run): string {
  if (event === 'too-many') return 'So many entries that more in this hour are left out';
  if (event === 'sign-in' && reason === 'exam') return 'Signed in to an exam';
  if (event === 'refused' && reason === 'suspension') return 'Refused, as the account is suspended';
  if (event !== 'wrong-passwords') return reason ? `${REASONS[reason]} ${to}`.trimEnd() : 'Signed in';
  const what = person ? 'wrong password' : 'unknown name';
  return count === 1 ? `1 ${what}` : `${count} ${what}s, until ${shortTime(lastTime).slice(11)}`;
}
