// Lays answers out for a terminal.
import { formatSize } from '../base/sizes.js';

export function inColumns(rows: readonly (readonly string[])[]): string {
  const widths = rows[0].map((_, column) => rows.reduce((width, row) => Math.max(width, row[column].length), 0));
  const lines = rows.map((row) => row.map((cell, column) => cell.padEnd(widths[column])).join('  '));
  return lines.map((line) => line.trimEnd()).join('\n');
}

export type Columns<Item> = Readonly<Record<string, (item: Item) => string>>;

export function table<Item>(items: readonly Item[], whenEmpty: string, columns: Columns<Item>): string {
  if (items.length === 0) return whenEmpty;
  return inColumns([Object.keys(columns), ...items.map((item) => Object.values(columns).map((cell) => cell(item)))]);
}

export function storedSize({ storedBytes }: { storedBytes: number | null }): string {
  return storedBytes === null ? 'damaged' : formatSize(storedBytes);
}

/** `debian v2`, or a dash. */
export function versioned(name: string | null, version: number | null): string {
  return name === null ? '-' : `${name}${version === null ? '' : ` v${version}`}`;
}
