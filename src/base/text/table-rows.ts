// Cuts the text of a table into rows, however a spreadsheet or PowerShell saved it.
import { CsvError, parse } from 'csv-parse/sync';
import { LineError } from './lines.js';

/** The rows from which the delimiter is judged. */
export const SAMPLE_ROWS = 200;
/** No list has more columns. */
const MAX_COLUMNS = 500;
/** Each cell is a string in memory, of some tens of bytes. */
const MAX_CELLS = 2_000_000;
/** What PowerShell prints under the headings of a table. */
const RULE = /^-+( +-+)+ *$/;

export interface Row {
  readonly line: number;
  readonly cells: string[];
}

export interface Table {
  /** Empty if it has none. */
  readonly headings: readonly string[];
  readonly rows: readonly Row[];
  /** The rows above the table. */
  readonly titles: readonly Row[];
}

/** The rows that are not empty. A space as the delimiter stands for any run of spaces and tabs. */
export function cutRows(text: string, delimiter: string): Row[] {
  const rows: Row[] = [];
  let width = 0;
  eachRow(text, delimiter, undefined, (row) => {
    // A short row costs as much as the widest, once the table is looked at by columns.
    width = Math.max(width, row.cells.length);
    if (rows.push(row) * width > MAX_CELLS)
      throw new LineError(row.line, `the table has over ${MAX_CELLS} cells by here`);
  });
  return rows;
}

/** The first rows, up to any fault. If this delimiter is chosen, the fault is reported when all is cut. */
export function sampleRows(text: string, delimiter: string): Row[] {
  const rows: Row[] = [];
  try {
    eachRow(text, delimiter, SAMPLE_ROWS, (row) => rows.push(row));
  } catch (error) {
    if (!(error instanceof LineError)) throw error;
  }
  return rows;
}

/** Visits the rows that are not empty. */
function eachRow(text: string, delimiter: string, limit: number | undefined, visit: (row: Row) => void): void {
  const isSpace = delimiter === ' ';
  let lastLine = 0;
  try {
    parse(text, {
      delimiter: isSpace ? [' ', '\t'] : delimiter,
      record_delimiter: '\n',
      ltrim: delimiter !== '\t' && !isSpace,
      relax_column_count: true,
      relax_quotes: true,
      skip_empty_lines: true,
      max_record_size: 2 ** 16,
      to: limit,
      on_record(record: string[], { lines }) {
        lastLine = lines;
        const cells = isSpace ? wordsBeforeComment(record) : record;
        if (cells.length > MAX_COLUMNS && cells.slice(MAX_COLUMNS).some(Boolean))
          throw new LineError(lines, `it has over ${MAX_COLUMNS} columns`);
        // Spreadsheets keep digits as text as ="…".
        const row = {
          line: lines,
          cells: cells.slice(0, MAX_COLUMNS).map((cell) => cell.trim().replace(/^="(.*)"$/, '$1')),
        };
        if (row.cells.some(Boolean)) visit(row);
        return null;
      },
    });
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    const next = text.split('\n').findIndex((line, at) => at >= lastLine && line !== '');
    throw new LineError(next + 1, 'a quotation mark in this row is not closed');
  }
}

function wordsBeforeComment(record: readonly string[]): string[] {
  const words = record.filter((word) => word.trim());
  const commentAt = words.findIndex((word, at) => at > 0 && word.startsWith('#'));
  return commentAt < 0 ? words : words.slice(0, commentAt);
}

/** The rows of a table that PowerShell has printed, if it is one. Each column starts where its hyphens do. */
export function cutAtRule(lines: readonly string[]): Row[] | undefined {
  const rule = lines.find((line) => RULE.test(line));
  if (rule === undefined || rule === lines[0]) return undefined;
  const starts = [...rule.matchAll(/-+/g)].map(({ index }) => index);
  if (starts.length * lines.length > MAX_CELLS)
    throw new LineError(lines.indexOf(rule) + 1, `the table has over ${MAX_CELLS} cells`);
  return lines.flatMap((text, at) =>
    text.trim() === '' || RULE.test(text)
      ? []
      : [{ line: at + 1, cells: starts.map((start, column) => text.slice(start, starts[column + 1]).trim()) }],
  );
}
