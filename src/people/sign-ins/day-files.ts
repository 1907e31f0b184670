// The files of the log of sign-ins: one for each day, with a line for each entry. They are outside the catalog, which is
// copied whole after changes.
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { GlassdiskError, ignoreMissing } from '../../base/errors.js';
import { DAY_MS } from '../../base/times.js';

const FORMAT = 1;
const FILE_NAME = /^(\d{4}-\d\d-\d\d)\.v(\d+)\.tsv$/;
/** After this many lines, the disks get their turn in the event loop. */
const LINES_A_TURN = 1000;

export const EVENTS = ['sign-in', 'sign-out', 'wrong-passwords', 'refused', 'too-many'] as const;
export type Departure = 'logout' | 'restart' | 'lost' | 'takeover' | 'suspension' | 'exam' | 'unseen';
export type Reason = Departure | 'reconnection' | 'directory';

/** All of it is ASCII without tabs, as names and times are. What does not apply is empty. */
export interface Line {
  readonly person: string;
  /** When the person was added, which tells them from a later one of the same name. */
  readonly since: string;
  readonly time: string;
  readonly event: (typeof EVENTS)[number];
  readonly machine: string;
  readonly room: string;
  readonly reason: Reason | '';
  /** The machine that took the disks over. */
  readonly to: string;
}

/** The person comes first, since a search for some people can then leave a line at its first letters. */
const FIELDS = ['person', 'since', 'time', 'event', 'machine', 'room', 'reason', 'to'] as const;

export interface DayFile {
  readonly path: string;
  readonly format: number;
  readonly startMs: number;
  readonly endMs: number;
}

const folderIn = (storeFolder: string): string => join(storeFolder, 'sign-ins');

export const pathOfDay = (storeFolder: string, time: string): string =>
  join(folderIn(storeFolder), `${time.slice(0, 10)}.v${FORMAT}.tsv`);

export const textOfLine = (line: Line): string => FIELDS.map((field) => line[field]).join('\t');

/** Newest first. */
export async function dayFilesIn(storeFolder: string): Promise<DayFile[]> {
  const folder = folderIn(storeFolder);
  const names = (await readdir(folder).catch(ignoreMissing)) ?? [];
  return names
    .sort()
    .reverse()
    .flatMap((name) => {
      const [, day, format] = FILE_NAME.exec(name) ?? [];
      const startMs = Date.parse(day);
      return day ? [{ path: join(folder, name), format: Number(format), startMs, endMs: startMs + DAY_MS }] : [];
    });
}

/** A character for each byte. It is empty if the day has expired meanwhile. */
export async function textOfDay({ path, format }: DayFile): Promise<string> {
  if (format !== FORMAT) throw new GlassdiskError(`${path} comes from a newer glassdisk.`);
  return (await readFile(path, 'latin1').catch(ignoreMissing)) ?? '';
}

/** The whole lines in which each field that is named has one of those values, in the order of the file. */
export async function linesIn(text: string, wanted: Partial<Record<keyof Line, readonly string[]>>): Promise<Line[]> {
  const literal = (value: string): string => value.replace(/\W/g, (each) => `\\u{${each.charCodeAt(0).toString(16)}}`);
  const cells = FIELDS.map((field) => `(${wanted[field]?.map(literal).join('|') ?? '[^\\t\\n]*'})`);
  const lines: Line[] = [];
  await eachMatch(text, new RegExp(`^${cells.join('\\t')}\\n`, 'gmu'), (match) => {
    const [, person, since, time, event, machine, room, reason, to] = match;
    lines.push({ person, since, time, event, machine, room, reason, to } as Line);
  });
  return lines;
}

/** Where the lines are that name somebody whom `isKept` refuses. A last line without its end is still being written. */
export async function spansWithout(
  text: string,
  isKept: (person: string, since: string) => boolean,
): Promise<{ start: number; end: number }[]> {
  const spans: { start: number; end: number }[] = [];
  const whole = text.slice(0, text.lastIndexOf('\n') + 1);
  await eachMatch(whole, /^(?! *$)([^\t\n]+)\t?([^\t\n]*).*/gm, ({ 0: line, 1: person, 2: since, index }) => {
    if (isKept(person, since)) return;
    const [last, end] = [spans.at(-1), index + line.length];
    if (last?.end === index - 1) last.end = end;
    else spans.push({ start: index, end });
  });
  return spans;
}

async function eachMatch(text: string, pattern: RegExp, visit: (match: RegExpExecArray) => void): Promise<void> {
  let count = 0;
  for (let match = pattern.exec(text); match; match = pattern.exec(text)) {
    visit(match);
    if (++count % LINES_A_TURN === 0) await setImmediate();
  }
}
