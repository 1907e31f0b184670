// Finds the table in a class list and the columns to read, and refuses to guess where two could be meant.
import { GlassdiskError } from '../../base/errors.js';
import {
  type Column,
  columnCalled,
  columnsOf,
  label,
  mostly,
  noteOnUnused,
  overview,
  plainHeading,
  rivalsOfFirst,
} from '../../base/text/table-columns.js';
import { cutAtRule, cutRows, type Row, SAMPLE_ROWS, sampleRows, type Table } from '../../base/text/table-rows.js';
import { isPersonName } from '../rules.js';
import { type ColumnChoice, type Field, meaningOf } from './headings.js';
import { isStatusHeading } from './leavers.js';

/** Where two cut a list equally well, the earlier is taken. Names have spaces, so a space is none. */
const DELIMITERS = [',', ';', '\t', '|'];
/** Excel's hint at the delimiter, PowerShell's at the type, and the frame that a database client or Markdown draws. */
const NOT_A_ROW = /^("?sep=.?"?$|"?#TYPE |[|+][ |+:-]*$)/i;

/** A field that is not read has no columns. One that has several is their cells, joined by spaces, but each status counts alone. */
export type Layout = Record<Field, readonly Column[]>;

export function tableIn(lines: readonly string[], choice: ColumnChoice, hasHeadings: boolean): Table {
  const kept = lines.map((line) => (NOT_A_ROW.test(line) ? '' : line));
  const text = kept.join('\n');
  const named = Object.values(choice).flatMap((some) => some.filter((name) => typeof name === 'string'));
  const isHeading = (cell: string): boolean =>
    meaningOf(cell) !== undefined || named.some((name) => plainHeading(name) === plainHeading(cell));
  const known = (row?: Row): number => (hasHeadings ? (row?.cells.filter(isHeading).length ?? 0) : 0);
  /** The row with the most known headings, and of those the first of the widest. */
  const best = (rows: readonly Row[]): Row | undefined =>
    rows.toSorted((a, b) => known(b) - known(a) || widthOf(b) - widthOf(a))[0];
  const candidates = DELIMITERS.map((delimiter) => best(sampleRows(text, delimiter)));
  const winner = best(candidates.filter((row) => row !== undefined));
  const all = cutAtRule(kept) ?? cutRows(text, DELIMITERS[candidates.indexOf(winner)]);
  if (all.length === 0) throw new GlassdiskError('it is empty');
  if (!hasHeadings) return { headings: [], rows: all, titles: [] };
  const heading = best(all.slice(0, SAMPLE_ROWS)) as Row;
  if (known(heading) === 0)
    throw new GlassdiskError(
      'it has no headings that are known, such as "Login", "First name" and "Last name". Name the columns, as in ' +
        '--columns login=HEADING, or if it has no headings, as in --no-headings --columns login=1,class=2',
    );
  const at = all.indexOf(heading);
  // Joined lists repeat their headings.
  const rows = all.slice(at + 1).filter(({ cells }) => cells.join() !== heading.cells.join());
  const headings = heading.cells.slice(0, heading.cells.findLastIndex(Boolean) + 1);
  return { headings, rows, titles: all.slice(0, at) };
}

function widthOf({ cells }: Row): number {
  return cells.filter(Boolean).length;
}

/** `notes` says which columns are read, and which are not. */
export function layoutOf(table: Table, choice: ColumnChoice): { layout: Layout; notes: string[] } {
  const columns = columnsOf(table);
  const chosen = Object.fromEntries(
    Object.entries(choice).map(([field, names]) => [field, names.map((name) => columnCalled(name, columns))]),
  ) as Partial<Layout>;
  const free = columns.filter((column) => !Object.values(chosen).flat().includes(column));
  const headed = (meaning: ReturnType<typeof meaningOf>): Column[] =>
    free.filter(({ heading, cells }) => meaningOf(heading) === meaning && cells.some(Boolean));
  const find = (field: Exclude<Field, 'status'>): readonly Column[] => chosen[field] ?? onlyOne(field, headed(field));
  const layout: Layout = {
    login: find('login'),
    name: find('name'),
    first: find('first'),
    last: find('last'),
    class: chosen.class ?? onlyOne('class', headed(headed('class').length > 0 ? 'class' : 'someGroup')),
    password: find('password'),
    status: chosen.status ?? free.filter(({ heading, cells }) => isStatusHeading(heading) && cells.some(Boolean)),
  };
  const vague = headed(headed('longName').length > 0 ? 'longName' : 'someName');
  const field = vague.length > 0 ? fieldOfVagueName(layout, vague[0]) : undefined;
  if (field && !chosen[field]) layout[field] = onlyOne(field, vague);
  const codes = headed('someName').filter(
    (column) => !Object.values(layout).flat().includes(column) && mostly(column, (cell) => /^[^\s,]+$/.test(cell)),
  );
  if (!chosen.login && layout.login.length === 0) checkNoOtherLogin([...codes, ...headed('someId')]);
  if (layout.first.length > 0 && layout.last.length > 0 && !chosen.name) layout.name = [];
  if (layout.login.length + layout.name.length === 0 && (layout.first.length === 0 || layout.last.length === 0))
    throw new GlassdiskError(
      `it needs a column with logins, one with full names, or two with first and last names. ${overview(columns)}. Name them, as in --columns first=2,last=1`,
    );
  const used = Object.entries(layout).filter(([, some]) => some.length > 0);
  const unused = columns.filter((column) => column.heading && !used.some(([, some]) => some.includes(column)));
  const read = used.map(([each, some]) => `"${each}" from ${some.map(label).join(' and ')}`);
  return { layout, notes: [`Read ${read.join(', ')}.`, ...noteOnUnused(unused)] };
}

/** "Name" is the last name beside "Vorname", and the first beside "Surname". */
function fieldOfVagueName({ login, name, first, last }: Layout, column: Column): Field | undefined {
  // Codes have digits, and names do not.
  if (first.length > 0 !== last.length > 0 && !mostly(column, (cell) => /^\S*\d\S*$/.test(cell)))
    return first.length > 0 ? 'last' : 'first';
  if (login.length === 0 && mostly(column, isPersonName)) return 'login';
  return name.length + first.length === 0 ? 'name' : undefined;
}

/** A login is for good, so it is not made up while the list may have one. */
function checkNoOtherLogin(candidates: readonly Column[]): void {
  if (candidates.length === 0) return;
  throw new GlassdiskError(
    `cannot tell whether the logins are in ${candidates.map(label).join(' or ')}. If so, add --columns login=${candidates[0].index + 1}. To make them from the names, add --columns login=`,
  );
}

function onlyOne(field: Field, columns: readonly Column[]): readonly Column[] {
  const rivals = rivalsOfFirst(columns, (cell) => cell);
  if (rivals.length === 0) return columns.slice(0, 1);
  throw new GlassdiskError(
    `cannot tell whether "${field}" is in ${[columns[0], ...rivals].map(label).join(' or ')}. Choose one, as in --columns ${field}=${columns[0].index + 1}`,
  );
}
