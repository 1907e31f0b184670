// Writes the log of sign-ins. Nobody waits for it, so neither a slow disk nor a full one holds up a sign-in.
import { inBackground } from '../../base/errors.js';
import { groupBy } from '../../base/maps.js';
import { SerialQueue } from '../../base/serial-queue.js';
import { findPerson } from '../../store/catalog/people.js';
import { roomOf } from '../../store/catalog/rooms.js';
import { appendLines } from '../../store/log-file.js';
import type { Store } from '../../store/store.js';
import { type Line, pathOfDay, textOfLine } from './day-files.js';
import { keptDaysOf } from './retention.js';

/**
 * Of one event, for one person at one machine. The waits between guesses allow fewer, so only whoever has a person's
 * password can use up their share, and a flood hides nobody else.
 */
const MAX_LINES_AN_HOUR = 30;

/** `person` is as it was typed. It is stored only if somebody has that name, since otherwise it is often a password. */
type Happening = Pick<Line, 'event' | 'person' | 'machine'> & Partial<Pick<Line, 'reason' | 'to'>>;

export class SignInRecorder {
  private readonly writes = new SerialQueue();
  private waiting: (Happening & { time: string })[] = [];
  private readonly counts = new Map<string, number>();
  private hourOfCounts = '';

  constructor(private readonly store: Store) {}

  record(happening: Happening): void {
    if (this.waiting.push({ ...happening, time: new Date().toISOString() }) > 1) return;
    inBackground(this.store.log, 'write the log of sign-ins', () => this.writes.run(() => this.writeWaiting()));
  }

  drain(): Promise<void> {
    return this.writes.drain();
  }

  private async writeWaiting(): Promise<void> {
    const { catalog, folder } = this.store;
    const happenings = this.waiting;
    this.waiting = [];
    const lineOf = (happening: (typeof happenings)[number]): Line => {
      const { name: person = '', createdAt: since = '' } = findPerson(catalog, happening.person) ?? {};
      const { machine, reason = '', to = '' } = happening;
      return { ...happening, person, since, room: roomOf(catalog, machine) ?? '', reason, to };
    };
    const lines = await catalog.read(() => (keptDaysOf(catalog) > 0 ? happenings.map(lineOf) : []));
    const allowed = lines.flatMap((line) => this.withinShare(line));
    for (const [path, some] of groupBy(allowed, ({ time }) => pathOfDay(folder, time)))
      await appendLines(path, some.map(textOfLine));
  }

  private withinShare(line: Line): Line[] {
    const hour = line.time.slice(0, 13);
    if (hour !== this.hourOfCounts) this.counts.clear();
    this.hourOfCounts = hour;
    const key = [line.event, line.person, line.machine].join();
    const count = this.counts.get(key) ?? 0;
    this.counts.set(key, count + 1);
    if (count < MAX_LINES_AN_HOUR) return [line];
    return count === MAX_LINES_AN_HOUR ? [{ ...line, event: 'too-many', reason: '', to: '' }] : [];
  }
}
