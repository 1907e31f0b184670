// Prints tables, JSON and reports for the commands.

import { formatSize } from '../base/sizes.js';
import type { Parameterised } from '../cache/settings-text.js';
import type { Outcome } from '../store/operations/operation.js';
import { logReport } from './logged-command.js';

export function printJson(value: unknown): void {
  console.log(JSON.stringify(value, null, 2));
}

export function printColumns(rows: readonly (readonly string[])[]): void {
  const widths = rows[0].map((_, column) => rows.reduce((width, row) => Math.max(width, row[column].length), 0));
  for (const row of rows) {
    console.log(
      row
        .map((cell, column) => cell.padEnd(widths[column]))
        .join('  ')
        .trimEnd(),
    );
  }
}

/** Prints the items as JSON, or as a table with one column for each heading. */
export function printList<Item>(
  items: readonly Item[],
  json: boolean | undefined,
  whenEmpty: string,
  columns: Readonly<Record<string, (item: Item) => string>>,
): void {
  if (json) printJson(items);
  else if (items.length === 0) console.log(whenEmpty);
  else printColumns([Object.keys(columns), ...items.map((item) => Object.values(columns).map((cell) => cell(item)))]);
}

/** Lists all the definitions, or only the named one with its parameters. */
export function printDefinitions(
  definitions: readonly (Parameterised & { summary: string })[],
  name: string | undefined,
  json?: boolean,
): void {
  const listed = definitions.filter((each) => each.name === (name ?? each.name));
  const parameters = Object.entries(listed[0].parameters).map(([key, each]) => [
    `  ${key}=${each.default}`,
    each.description ?? '',
  ]);
  if (json) printJson(listed);
  else printColumns([...listed.map((each) => [each.name, each.summary]), ...(name === undefined ? [] : parameters)]);
}

export function example(...commands: string[]): string {
  return `\nExample:\n${commands.map((command) => `  glassdisk ${command}`).join('\n')}`;
}

export function storedSize({ storedBytes }: { storedBytes: number | null }): string {
  return storedBytes === null ? 'damaged' : formatSize(storedBytes);
}

/** Says what a command did, to its user and to the log of changes. */
export function printOutcome({ report, logged = report }: Outcome): void {
  console.log(report.join('\n'));
  logReport(logged);
}

export function printDone(...report: string[]): void {
  printOutcome({ report });
}

/** `debian v2`, or a dash. */
export function versioned(name: string | null, version: number | null): string {
  return name === null ? '-' : `${name}${version === null ? '' : ` v${version}`}`;
}

/** Ends a sentence about a changed setting, which a stopped server applies only when it starts. */
export function whenLive(live: boolean): string {
  return live ? '' : ' once the server starts';
}
