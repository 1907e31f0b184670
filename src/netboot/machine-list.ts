// Reads a list of machines as a spreadsheet saves it.
import { createReadStream } from 'node:fs';
import { parse } from 'csv-parse/sync';
import { codeOf, GlassdiskError, messageOf } from '../errors.js';
import { linesOf } from '../lines.js';
import { macIn, parseMac } from '../vdisk/machines.js';
import { checkName, quote } from '../vdisk/names.js';
import type { Registration } from './registration.js';

const MAX_LINES = 200_000;
const DELIMITERS = [',', ';', '\t', '|', ' '];

/** Headings in lower case, with letters only. Earlier patterns count over later ones. */
const HEADINGS = {
  mac: [/^(mac|hw|hardware|ethernet|physical)(addr(ess?e?)?)?$/],
  user: [/^(user|username|disk|export)$/, /^(host|computer|machine|pc|client|device)(name)?$/, /^name$/],
  group: [/^group$/],
  image: [/^image$/],
  volatile: [/^volatile$/],
};
type Columns = Partial<Record<keyof typeof HEADINGS, number>>;

interface Row {
  readonly line: number;
  readonly cells: string[];
}

/** Throws at the first row that makes no sense, and names its line. `notes` says what was left out. */
export async function readMachineList(path: string): Promise<{ machines: Registration[]; notes: string[] }> {
  const rows = await rowsOf(path).catch((error) => {
    throw new GlassdiskError(
      `Cannot read ${path}: ${codeOf(error) === 'ENOENT' ? 'there is no such file' : messageOf(error)}.`,
    );
  });
  const firstMachine = rows.findIndex(({ cells }) => cells.some((cell) => macIn(cell)));
  const headingAt = rows.findIndex(({ cells }) => columnsNamedIn(cells).mac !== undefined);
  const hasHeadings = headingAt >= 0 && (firstMachine < 0 || headingAt < firstMachine);
  if (!hasHeadings && firstMachine < 0)
    throw new GlassdiskError(`${path} has no MAC addresses, and no column named "mac".`);
  const columns = hasHeadings ? columnsNamedIn(rows[headingAt].cells) : columnsShownBy(rows[firstMachine].cells);
  if (columns.user === undefined)
    throw new GlassdiskError(
      `Cannot tell which column of ${path} names the user. Give it the headings "mac" and "user".`,
    );
  const unused = hasHeadings
    ? rows[headingAt].cells.filter((cell, at) => cell && !Object.values(columns).includes(at))
    : [];
  const machines = rows
    .slice(hasHeadings ? headingAt + 1 : 0)
    // Joined lists repeat their headings.
    .filter(({ cells }) => !hasHeadings || cells.join() !== rows[headingAt].cells.join())
    .map(({ line, cells }) => {
      const place = `${path}, line ${line}`;
      try {
        return { place, ...machineIn(cells, columns) };
      } catch (error) {
        throw new GlassdiskError(`${place}: ${messageOf(error)}`);
      }
    });
  if (machines.length === 0) throw new GlassdiskError(`${path} has headings and no machines.`);
  return { machines, notes: unused.length > 0 ? [`Columns not used: ${unused.map(quote).join(', ')}.`] : [] };
}

function machineIn(cells: readonly string[], columns: Columns): Registration {
  const cell = (name: keyof Columns): string | undefined => cells[columns[name] ?? -1] || undefined;
  const [mac, user, volatile] = [parseMac(cell('mac') ?? ''), cell('user') ?? '', cell('volatile')];
  checkName('user', user);
  const isYes = /^(y|yes|true|1|x|volatile)$/i.test(volatile ?? '');
  if (volatile && !isYes && !/^(n|no|false|0|persistent)$/i.test(volatile))
    throw new GlassdiskError(`${quote(volatile)} in the column "volatile" is neither yes nor no.`);
  return {
    mac,
    user,
    group: cell('group'),
    image: cell('image'),
    volatile: volatile === undefined ? undefined : isYes,
  };
}

function columnsNamedIn(cells: readonly string[]): Columns {
  const names = cells.map((cell) => cell.toLowerCase().replace(/[^a-z]/g, ''));
  const find = (patterns: RegExp[]): number | undefined =>
    patterns.map((pattern) => names.findIndex((name) => pattern.test(name))).find((at) => at >= 0);
  return Object.fromEntries(Object.entries(HEADINGS).map(([column, patterns]) => [column, find(patterns)]));
}

/** Without headings, only an address and a name can be told apart. */
function columnsShownBy(cells: readonly string[]): Columns {
  const mac = cells.findIndex((cell) => macIn(cell));
  const others = cells.flatMap((cell, at) => (cell && at !== mac ? [at] : []));
  return { mac, user: others.length === 1 ? others[0] : undefined };
}

/** The rows that are neither empty nor comments, cut at the delimiter that sets the most MAC addresses apart. */
async function rowsOf(path: string): Promise<Row[]> {
  const lines: string[] = [];
  for await (const more of linesOf(path === '-' ? process.stdin : createReadStream(path), () => {})) {
    for (const line of more) lines.push(/^("?sep=.?"?$|\s*#)/i.test(line) ? '' : line.replaceAll('\x1a', ''));
    if (lines.length > MAX_LINES) throw new Error(`it has over ${MAX_LINES} lines`);
  }
  let failure: unknown;
  const cuttings = DELIMITERS.flatMap((delimiter) => {
    try {
      return [cut(lines.join('\n'), delimiter)];
    } catch (error) {
      failure ??= error;
      return [];
    }
  });
  const score = (rows: Row[]): number =>
    rows.filter(({ cells }) => cells.length > 1 && (cells.some(macIn) || columnsNamedIn(cells).mac !== undefined))
      .length;
  const [best = []] = cuttings.sort((a, b) => score(b) - score(a));
  if (failure && score(best) === 0) throw failure;
  return best;
}

function cut(text: string, delimiter: string): Row[] {
  const rows: Row[] = [];
  parse(text, {
    delimiter,
    ltrim: delimiter !== '\t' && delimiter !== ' ',
    relax_column_count: true,
    relax_quotes: true,
    on_record(record: string[], { lines }) {
      // Spreadsheets keep digits as text behind an apostrophe, or as ="…".
      const all = record.map((cell) => cell.trim().replace(/^'|^="(.*)"$/g, '$1'));
      const cells = delimiter === ' ' ? all.filter(Boolean) : all;
      if (cells.some(Boolean)) rows.push({ line: lines, cells });
      return null;
    },
  });
  return rows;
}
