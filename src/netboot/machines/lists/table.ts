// Cuts a list that is a table into headings and rows, however a spreadsheet or PowerShell saved it.
import { plainHeading } from '../../../base/text/table-columns.js';
import { cutAtRule, cutRows, type Row, SAMPLE_ROWS, sampleRows, type Table } from '../../../base/text/table-rows.js';
import { macIn } from '../../../store/catalog/machines.js';
import { type ColumnChoice, isHeadingOf } from './headings.js';
import { MAX_CARDS, macsOfClientId } from './listing.js';

/** Where two cut a list equally well, the earlier is taken. */
const DELIMITERS = [',', ';', '\t', '|', ' '];
/** Excel's hint at the delimiter, or a comment. A row that starts with a spreadsheet's error, such as #N/A, is neither. */
const NOT_A_ROW = /^("?sep=.?"?$|\s*#(?![A-Z/0]+[!?]|N\/A)|"#TYPE )/i;
/** A line of the frame that a database client or Markdown draws around a table. */
const FRAME = /^[|+][ |+:-]*$/;

/** The MAC addresses in a cell, which may hold several. Any other text is returned whole. */
export function addressesIn(cell: string): string[] {
  const parts = cell.split(/[|,;/\s]+/).filter(Boolean);
  if (parts.length > 0 && parts.length <= MAX_CARDS && parts.every(macIn)) return parts;
  return cell ? [cell] : [];
}

export function holdsMacs(cell: string): boolean {
  return addressesIn(cell).some((address) => macsOfClientId(address).length > 0);
}

export function tableIn(lines: readonly string[], choice: ColumnChoice): Table {
  const text = lines.map((line) => (NOT_A_ROW.test(line) || FRAME.test(line) ? '' : line));
  const ruled = cutAtRule(text);
  const delimiter = ruled ? undefined : bestDelimiter(text.join('\n'));
  const all = ruled ?? withoutApostrophes(cutRows(text.join('\n'), delimiter as string));
  const found = all.findIndex(({ cells }) => cells.some(holdsMacs));
  const above = found < 0 ? all.slice(0, SAMPLE_ROWS) : all.slice(0, found);
  const heading = headingRow(above, all[found], choice);
  if (!heading) {
    const titles = above.filter(({ cells }) => cells.filter(Boolean).length === 1);
    const headings = delimiter && found >= 0 ? headingsInComment(lines, all[found], delimiter) : [];
    return { headings, rows: all.filter((row, at) => at >= above.length || !titles.includes(row)), titles };
  }
  const at = all.indexOf(heading);
  // Joined lists repeat their headings.
  const repeated = heading.cells.join();
  return {
    headings: heading.cells,
    rows: all.slice(at + 1).filter(({ cells }) => cells.join() !== repeated),
    titles: all.slice(0, at),
  };
}

/** The row above the first machine that names most of what is needed, or else one that can only be headings. */
function headingRow(above: readonly Row[], first: Row | undefined, choice: ColumnChoice): Row | undefined {
  const chosen = Object.values(choice).flatMap((columns) => columns.filter((column) => typeof column === 'string'));
  const score = ({ cells }: Row): number =>
    chosen.filter((name) => cells.some((cell) => plainHeading(cell) === plainHeading(name))).length +
    (['mac', 'disk'] as const).filter((field) => cells.some((cell) => isHeadingOf(field, cell))).length;
  const macAt = first?.cells.findIndex(holdsMacs) ?? -1;
  // A machine whose address is mistyped has digits there, and must not pass for headings.
  const possible = above.filter(
    ({ cells }) => !first || /^\D+(\d\D*){0,2}$/.test(cells[macAt] ?? '') || score({ line: 0, cells }) > 1,
  );
  const scored = possible.map((row) => ({ row, score: score(row), width: row.cells.filter(Boolean).length }));
  const [best] = scored
    .filter(({ width }) => width > 1 || !first)
    .sort((a, b) => b.score - a.score || b.width - a.width);
  return best && (best.score > 0 || first) ? best.row : undefined;
}

/** Headings may stand in a comment, or look like one because the first of them is #. */
function headingsInComment(lines: readonly string[], first: Row, delimiter: string): string[] {
  const comments = lines.slice(0, first.line - 1).filter((line) => NOT_A_ROW.test(line));
  const cells = (comments.at(-1) ?? '').replace(/^\s*# */, '').split(delimiter === ' ' ? /\s+/ : delimiter);
  const headings = cells.map((cell) => cell.replaceAll('"', '').trim());
  const isOverMac = isHeadingOf('mac', headings[first.cells.findIndex(holdsMacs)] ?? '');
  return isOverMac && headings.length === first.cells.length ? headings : [];
}

/** The one that sets the most MAC addresses and known headings apart. */
function bestDelimiter(text: string): string {
  const scores = DELIMITERS.map((delimiter) => {
    let score = 0;
    for (const { cells } of withoutApostrophes(sampleRows(text, delimiter))) {
      if (cells.length < 2) continue;
      for (const cell of cells) if (holdsMacs(cell)) score += addressesIn(cell).length;
      // Spaces would also find the word in a title, or in the heading "MAC address".
      if (delimiter !== ' ' && cells.some((cell) => isHeadingOf('mac', cell))) score++;
    }
    return score;
  });
  return DELIMITERS[scores.indexOf(Math.max(...scores))];
}

/** Spreadsheets keep digits as text behind an apostrophe. */
function withoutApostrophes(rows: readonly Row[]): Row[] {
  return rows
    .map(({ line, cells }) => ({ line, cells: cells.map((cell) => cell.replace(/^'/, '')) }))
    .filter(({ cells }) => cells.some(Boolean));
}
