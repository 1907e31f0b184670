// Reads a class list, as a spreadsheet or a school's system wrote it. No message quotes a password.
import { GlassdiskError, messageOf, orNothing } from '../../base/errors.js';
import { quote, someOf } from '../../base/names.js';
import type { Chunks } from '../../base/peek.js';
import { codecs, LOST_LETTER } from '../../base/text/encoding.js';
import {
  allLinesOf,
  isTooLongForRow,
  LineError,
  longRowError,
  TAKEN_AS_WINDOWS_1252,
  unreadable,
} from '../../base/text/lines.js';
import type { Table } from '../../base/text/table-rows.js';
import { checkPersonPassword, tidyDetails } from '../rules.js';
import { type Layout, layoutOf, tableIn } from './columns.js';
import { type Field, NO_VALUE, parseColumnChoice } from './headings.js';
import { leaverTest } from './leavers.js';
import { listedLogin, loginFromName } from './logins.js';

/** A list is held in memory. These allow for a large school. */
const LIMITS = { lines: 20_000, mebibytes: 8 };
/** What comes along with text that was pasted from a web page. Joiners are a part of some scripts, and stay. */
const INVISIBLE = /(?!\p{Join_Control})\p{Cf}/gu;
const SPREADSHEET_ERROR = /^#([A-Z/0]+[!?]|N\/A|NV)$/;
const HASH = /^(\$[\w-]+\$.*\$|\{[A-Z\d-]+\}\S{12})/;

export interface ListOptions {
  /** `FIELD=COLUMN,...` */
  readonly columns?: string;
  /** False if the first row is a person. */
  readonly headings?: boolean;
  /** A name that the WHATWG Encoding Standard knows, such as windows-1250. */
  readonly encoding?: string;
  /** Leaves out a row that makes no sense, instead of refusing the list. */
  readonly skipBadRows?: boolean;
  /** A person may then have a row for each of their classes. */
  readonly join?: boolean;
  /** A list of nothing but leavers is then of use. */
  readonly suspendLeavers?: boolean;
}

/** One person, as the list has them. What it leaves empty is undefined. */
export interface Entry {
  readonly line: number;
  readonly name: string;
  readonly fullName?: string;
  readonly class?: string;
  /** The classes in their further rows. */
  readonly moreClasses?: readonly string[];
  readonly password?: string;
}

export interface ClassList {
  readonly entries: readonly Entry[];
  /** The list has no logins, so they were made from the names. */
  readonly hasMadeLogins: boolean;
  /** The logins in the rows that were left out, since those people have left. */
  readonly leavers?: readonly string[];
  /** How it was read, and what was left out. */
  readonly notes: readonly string[];
}

/** Throws at the first row that makes no sense. `name` is the list's, for messages. */
export async function readClassList(name: string, open: () => Chunks, options: ListOptions = {}): Promise<ClassList> {
  const { columns, headings = true, encoding } = options;
  const choice = columns === undefined ? {} : parseColumnChoice(columns);
  try {
    const { lines, isGuessed } = await linesIn(open, encoding);
    const table = tableIn(lines, choice, headings);
    if (table.rows.length === 0) throw new GlassdiskError('it has headings and no people');
    const { layout, notes } = layoutOf(table, choice);
    const { entries, leavers, omissions } = entriesOf(table, layout, options);
    if (entries.length === 0 && !(options.suspendLeavers && leavers.length > 0))
      throw new GlassdiskError(['it has no people.', ...omissions.slice(0, 3)].join(' '));
    const hasMadeLogins = layout.login.length === 0;
    const titles = table.titles.map(({ line }) => `${line}`);
    const remarks = [
      hasMadeLogins && `The logins are made from the names, such as ${entries[0]?.name ?? leavers[0]}.`,
      isGuessed && noteOnEncoding(entries),
      titles.length > 0 && `Left out above the headings: line ${someOf(titles)}.`,
    ].filter((remark) => remark !== false);
    return { entries, hasMadeLogins, leavers, notes: [...notes, ...remarks, ...omissions] };
  } catch (error) {
    throw unreadable(name, error);
  }
}

async function linesIn(open: () => Chunks, encoding?: string): Promise<{ lines: string[]; isGuessed: boolean }> {
  let isGuessed = false;
  const given = encoding === undefined ? undefined : encodingNamed(encoding);
  const assume = (fact: string): void => {
    isGuessed ||= fact === TAKEN_AS_WINDOWS_1252;
  };
  const read = await allLinesOf(open(), LIMITS, assume, given);
  if (/^\s*(<(\?xml|!doctype|html|table)|\[\s*[{[]|[{[]\s*$|\{\s*")/i.test(read[0] ?? ''))
    throw new GlassdiskError('it is XML, HTML or JSON. Export the list as CSV');
  const longAt = read.findIndex(isTooLongForRow);
  if (longAt >= 0) throw longRowError(read[longAt], longAt + 1);
  return { lines: read.map((line) => line.replaceAll('\x1a', '').replace(INVISIBLE, '')), isGuessed };
}

/** By the standard's names, in which latin1 means Windows-1252, as those who give it do. */
function encodingNamed(label: string): string {
  try {
    const encoding = new TextDecoder(label).encoding.replace(/^x-/, '');
    if (codecs().encodingExists(encoding)) return encoding;
  } catch {}
  throw new GlassdiskError(`the encoding ${quote(label)} is not known. Write it like windows-1250 or macintosh`);
}

function noteOnEncoding(entries: readonly Entry[]): string {
  const sample = entries.find(({ fullName = '' }) => /[^ -~]/.test(fullName));
  const result = sample ? `, which gives ${quote(sample.fullName ?? '')} in line ${sample.line}` : '';
  return `The list is not UTF-8, and was taken as Windows-1252${result}. If that is wrong, give --encoding.`;
}

function entriesOf(
  table: Table,
  layout: Layout,
  { skipBadRows, join }: ListOptions,
): { entries: Entry[]; leavers: string[]; omissions: string[] } {
  const entries = new Map<string, Entry>();
  const omissions: string[] = [];
  const domains = new Set<string>();
  const tests = layout.status.map((column) => ({ column, hasLeft: leaverTest(column) }));
  const leavers: string[] = [];
  const reasons: string[] = [];
  const width = table.headings.length || table.rows[0].cells.length;
  for (const [at, { line, cells }] of table.rows.entries()) {
    if (/^#(\s|$)/.test(cells[0]) && !cells.slice(1).some(Boolean)) {
      omissions.push(`Left out line ${line}, as a comment.`);
      continue;
    }
    let found: Entry & { domain?: string };
    try {
      if (cells.slice(width).some(Boolean))
        throw new GlassdiskError('It has more cells than the first row. Put quotes around a cell with a delimiter.');
      const sign = tests.find(({ hasLeft }) => hasLeft(at))?.column;
      if (sign) {
        reasons.push(`${line} (${sign.heading ? `${quote(sign.heading)} is ` : ''}${quote(sign.cells[at])})`);
        // A leaver's row is not imported, so it need not make sense.
        leavers.push(...(orNothing(() => [personIn({ ...layout, password: [] }, at).name]) ?? []));
        continue;
      }
      found = { line, ...personIn(layout, at) };
    } catch (error) {
      if (!skipBadRows) throw new LineError(line, `${messageOf(error)} To leave such rows out, add --skip-bad-rows`);
      omissions.push(`Left out line ${line}: ${messageOf(error)}`);
      continue;
    }
    const { domain, ...entry } = found;
    if (domain !== undefined && domains.add(domain).size > 1)
      throw new LineError(line, `its login is in another domain than ${quote([...domains][0])}, which is above`);
    const twin = entries.get(entry.name);
    if (twin) checkIsRepeat(twin, join ? { ...entry, class: twin.class } : entry, layout);
    if (twin && entry.class && entry.class !== twin.class)
      entries.set(twin.name, { ...twin, moreClasses: [...(twin.moreClasses ?? []), entry.class] });
    else if (twin) omissions.push(`Left out line ${line}, which repeats line ${twin.line}.`);
    else entries.set(entry.name, entry);
  }
  const dropped = [...domains].map((domain) => `The domain ${quote(domain)} is left off the logins.`);
  const gone = reasons.length > 0 ? [`Left out, since these people have left: line ${someOf(reasons)}.`] : [];
  return { entries: [...entries.values()], leavers, omissions: [...dropped, ...gone, ...omissions] };
}

/** Without logins, two rows that look the same may still be two children. */
function checkIsRepeat(first: Entry, second: Entry, { login }: Layout): void {
  const { line, name } = first;
  if (login.length === 0)
    throw new LineError(second.line, `it would get the login ${name}, as line ${line} does. Add a column of logins`);
  if ((['fullName', 'class', 'password'] as const).some((field) => first[field] !== second[field]))
    throw new LineError(second.line, `it has the login ${name} as line ${line} does, with other details`);
}

function personIn(layout: Layout, row: number): Omit<Entry, 'line'> & { domain?: string } {
  const cell = (field: Field): string => cellIn(layout, field, row);
  const parts = [cell('first'), cell('last')];
  const details = tidyDetails({ fullName: cell('name') || parts.join(' '), class: cell('class') });
  const fullName = details.fullName || undefined;
  if (layout.login.length === 0 && layout.name.length === 0 && !parts.every(Boolean))
    throw new GlassdiskError('It needs both a first and a last name.');
  const { login, domain } =
    layout.login.length > 0 ? listedLogin(cell('login')) : { login: loginFromName(fullName ?? ''), domain: undefined };
  const password = cell('password') || undefined;
  if (password !== undefined) checkListedPassword(password);
  return { name: login, fullName, class: details.class ?? undefined, password, domain };
}

function cellIn(layout: Layout, field: Field, row: number): string {
  const cells = layout[field].map((column) => column.cells[row]).filter((cell) => cell && !NO_VALUE.test(cell));
  for (const cell of cells) {
    if (SPREADSHEET_ERROR.test(cell)) throw new GlassdiskError(`Its "${field}" is the spreadsheet's error ${cell}.`);
    if (cell.includes('\n'))
      throw new GlassdiskError(`Its "${field}" has a line break, as after a stray quotation mark.`);
    if (cell.includes(LOST_LETTER))
      throw new GlassdiskError(
        `Its "${field}" has a letter that was lost to a wrong encoding. Give --encoding, or save the list as UTF-8.`,
      );
  }
  return cells.join(' ');
}

function checkListedPassword(password: string): void {
  if (HASH.test(password)) throw new GlassdiskError('Its password looks like a hash, which nobody could type.');
  if (/^\d[\d.,]*E\+\d+$/.test(password))
    throw new GlassdiskError('A spreadsheet has taken its password for a number.');
  try {
    checkPersonPassword(password);
  } catch (error) {
    throw new GlassdiskError(`${messageOf(error)} To generate all passwords instead, add --columns password=.`);
  }
}
