// The record of who changed what. The server and commands append to it side by side, and take no lock.
import { randomBytes } from 'node:crypto';
import { readdir, readFile, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf, GlassdiskError, ignoreMissing, messageOf } from '../base/errors.js';
import { appendLines } from './log-file.js';

const FORMAT = 1;
/** A file that has reached this size is followed by the next. */
const FILE_BYTES = 2 ** 20;
const FILES_KEPT = 16;
/** A request may list thousands of users. */
const MAX_ACTION_CHARACTERS = 4000;
/** A line for each of some hundred users. */
const MAX_REPORT_CHARACTERS = 12_000;

export type Actor =
  | { readonly kind: 'administrator'; readonly name: string; readonly address: string }
  | { readonly kind: 'token'; readonly address: string }
  | { readonly kind: 'command'; readonly name: string; readonly sudoUser?: string };

export interface Change {
  readonly id: string;
  /** When it began. */
  readonly time: string;
  readonly by: Actor;
  readonly action: string;
  /** What was asked for in words, if the caller said. */
  readonly title?: string;
  /** An unfinished change is under way, or its process was killed. */
  readonly outcome: 'unfinished' | 'done' | 'failed';
  /** What was done, or why not, in sentences. */
  readonly report?: readonly string[];
}

/** Records how a change has ended. It never throws, and returns a warning if the record could not be written. */
export type EndChange = (outcome: 'done' | 'failed', report?: readonly string[]) => Promise<string | undefined>;

const folderIn = (storeFolder: string): string => join(storeFolder, 'changes');
const pathOf = (folder: string, number: number): string => join(folder, `${number}.jsonl`);

/** Call it before the change, so that one whose process is killed is on record too. It never throws. */
export async function beginChange(
  storeFolder: string,
  by: Actor,
  action: string,
  { id = randomBytes(8).toString('hex'), title }: { id?: string; title?: string } = {},
): Promise<EndChange> {
  const change = { id, time: new Date().toISOString(), by, action: fitForLog(action, MAX_ACTION_CHARACTERS), title };
  // Each record is whole. So if this one finds no room and the change frees some, the second says it all.
  await append(storeFolder, { ...change, outcome: 'unfinished' }).catch(() => {});
  return (outcome, lines = []) => {
    // An indented line is advice, or the output of a group's script, which may have secrets.
    const text = lines.join('\n').replace(/\n {2}.*/g, '');
    const report = text === '' ? undefined : fitForLog(text, MAX_REPORT_CHARACTERS).split('\n');
    return append(storeFolder, { ...change, outcome, report }).then(
      () => undefined,
      (error) => `The log of changes is missing this one, or how it ended: ${messageOf(error)}.`,
    );
  };
}

function fitForLog(given: string, maxCharacters: number): string {
  // A URL may have a token as its user or password.
  const text = given.replace(/:\/\/[^\s/]*@/g, '://…@');
  return text.length > maxCharacters ? `${text.slice(0, maxCharacters)}…` : text;
}

async function append(storeFolder: string, change: Change): Promise<void> {
  const folder = folderIn(storeFolder);
  // Files are numbered and never renamed, so two processes that find one full both go on in the same new one.
  const numbers = (await numbersIn(folder).catch(ignoreMissing)) ?? [];
  const last = numbers.at(-1);
  const number = last === undefined ? 1 : last + Number((await stat(pathOf(folder, last))).size >= FILE_BYTES);
  await appendLines(pathOf(folder, number), [JSON.stringify({ format: FORMAT, ...change })]);
  for (const old of numbers) if (old <= number - FILES_KEPT) await rm(pathOf(folder, old), { force: true });
}

/** The changes, oldest first, and how many lines are damaged or come from a newer release. */
export async function readChanges(storeFolder: string): Promise<{ changes: Change[]; unreadLines: number }> {
  const folder = folderIn(storeFolder);
  const changes = new Map<string, Change>();
  let unreadLines = 0;
  for (const number of await numbersIn(folder).catch(ifMissing([]))) {
    for (const line of (await readFile(pathOf(folder, number), 'utf8').catch(ifMissing(''))).split('\n')) {
      if (line === '') continue;
      const change = parse(line);
      if (change) changes.set(change.id, change);
      else unreadLines++;
    }
  }
  return { changes: [...changes.values()], unreadLines };
}

/** The last of them, oldest first. It reads only as much of the log as that takes. */
export async function readLastChanges(storeFolder: string, count: number): Promise<Change[]> {
  const folder = folderIn(storeFolder);
  const changes = new Map<string, Change>();
  for (const number of (await numbersIn(folder).catch(ifMissing([]))).reverse()) {
    for (const line of (await readFile(pathOf(folder, number), 'utf8').catch(ifMissing(''))).split('\n').reverse()) {
      const change = changes.size < count ? parse(line) : undefined;
      if (change && !changes.has(change.id)) changes.set(change.id, change);
    }
    if (changes.size === count) break;
  }
  return [...changes.values()].reverse().sort((a, b) => Date.parse(a.time) - Date.parse(b.time));
}

function parse(line: string): Change | undefined {
  try {
    const { format, ...change } = JSON.parse(line);
    const texts = [change.id, change.time, change.by.kind, change.action, change.outcome, change.title ?? ''];
    texts.push(...(change.report ?? []).values());
    return format === FORMAT && texts.every((text) => typeof text === 'string') ? change : undefined;
  } catch {
    return undefined;
  }
}

async function numbersIn(folder: string): Promise<number[]> {
  const names = (await readdir(folder)).filter((name) => /^[1-9]\d{0,14}\.jsonl$/.test(name));
  return names.map((name) => Number.parseInt(name, 10)).sort((a, b) => a - b);
}

function ifMissing<Value>(value: Value): (error: unknown) => Value {
  return (error) => {
    if (codeOf(error) === 'ENOENT') return value;
    throw new GlassdiskError(`Cannot read the log of changes: ${messageOf(error)}.`);
  };
}

/** The change in sentences. Without any, as in a line from an earlier release, there is only its action to show. */
export function describeChange({ by, action, title, outcome, report = [] }: Change): readonly string[] {
  if (outcome === 'done' && report.length > 0) return report;
  const asked = title === undefined ? (by.kind === 'command' ? [action] : []) : [`${title}.`];
  return asked.length + report.length > 0 ? [...asked, ...report] : [action];
}

export function describeActor(by: Actor): string {
  if (by.kind !== 'command') return `${by.kind === 'token' ? 'the admin token' : by.name} from ${by.address}`;
  return `${by.sudoUser === undefined ? by.name : `${by.sudoUser} as ${by.name}`} on the host`;
}
