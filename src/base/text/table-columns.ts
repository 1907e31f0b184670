// Looks at a table by its columns, and finds those that --columns names.
import { GlassdiskError } from '../errors.js';
import { quote } from '../names.js';
import type { Table } from './table-rows.js';

/** Each field's columns, by heading or by number from 1. An empty list means that the field is not to be read. */
export type ChosenColumns<Field extends string> = Partial<Record<Field, (string | number)[]>>;

export interface Column {
  readonly index: number;
  readonly heading: string;
  /** One for each row. */
  readonly cells: readonly string[];
}

/** Headings match whatever their case, spacing and punctuation. */
export function plainHeading(heading: string): string {
  return heading.toLowerCase().replace(/[^\p{L}\p{N}]/gu, '');
}

/** Reads `FIELD=COLUMN,...`. */
export function parseColumns<Field extends string>(
  text: string,
  fields: readonly Field[],
  {
    required = [],
    repeatable,
    aliases,
  }: { required?: readonly Field[]; repeatable: readonly Field[]; aliases?: Record<string, Field> },
): ChosenColumns<Field> {
  const choice: ChosenColumns<Field> = {};
  for (const part of text.split(',')) {
    const [, key = '', value = ''] = /^([^=]*)=(.*)$/.exec(part) ?? [];
    const field = aliases?.[key.trim().toLowerCase()] ?? (key.trim().toLowerCase() as Field);
    const column = value.trim();
    if (
      !fields.includes(field) ||
      /^0+$/.test(column) ||
      (required.includes(field) && !column) ||
      (choice[field] && !repeatable.includes(field))
    ) {
      throw new GlassdiskError(
        `${quote(part)} in --columns is not FIELD=COLUMN, with a heading or a number from 1. The fields are ${fields.join(', ')}, and only ${repeatable.join(' or ')} may come twice.`,
      );
    }
    choice[field] = column ? [...(choice[field] ?? []), /^\d+$/.test(column) ? Number(column) : column] : [];
  }
  return choice;
}

export function columnsOf(table: Table): Column[] {
  const width = table.rows.reduce((most, { cells }) => Math.max(most, cells.length), table.headings.length);
  return Array.from({ length: width }, (_, index) => columnAt(table, index));
}

function columnAt({ headings, rows }: Table, index: number): Column {
  let cells: string[] | undefined;
  return {
    index,
    heading: headings[index] ?? '',
    get cells() {
      cells ??= rows.map((row) => row.cells[index] ?? '');
      return cells;
    },
  };
}

export function label({ index, heading }: Column): string {
  return `column ${index + 1}${heading ? ` (${quote(heading)})` : ''}`;
}

export function columnCalled(name: string | number, columns: readonly Column[]): Column {
  const [found, rival] = columns.filter(({ index, heading }) =>
    typeof name === 'number' ? index === name - 1 : heading && plainHeading(heading) === plainHeading(name),
  );
  if (rival)
    throw new GlassdiskError(`${label(found)} and ${label(rival)} have the same heading. Give --columns a number`);
  if (found) return found;
  throw new GlassdiskError(`it has no column ${quote(String(name))}, which --columns names. ${overview(columns)}`);
}

export function overview(columns: readonly Column[]): string {
  const headings = columns.filter(({ heading }) => heading).map(({ heading }) => quote(heading));
  return headings.length > 0
    ? `Its headings are ${headings.join(', ')}`
    : `It has ${columns.length} columns and no headings`;
}

/** Whether over half of the column's non-empty cells pass the test. */
export function mostly({ cells }: Column, test: (cell: string) => boolean): boolean {
  const filled = cells.filter(Boolean);
  return 2 * filled.filter(test).length > filled.length;
}

/** The other columns that say something else than the first in some row. */
export function rivalsOfFirst([first, ...rest]: readonly Column[], meaning: (cell: string) => string): Column[] {
  return rest.filter(({ cells }) => cells.some((cell, at) => cell && meaning(cell) !== meaning(first.cells[at])));
}

export function noteOnUnused(unused: readonly Column[]): string[] {
  return unused.length > 0 ? [`Columns not used: ${unused.map(({ heading }) => quote(heading)).join(', ')}.`] : [];
}
