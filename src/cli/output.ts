// Prints tables, JSON and reports for the commands.

import type { Parameterised } from '../cache/settings-text.js';
import { type Columns, inColumns, table } from '../operations/display.js';

export function printJson(value: unknown): void {
  console.log(JSON.stringify(value, null, 2));
}

export function printColumns(rows: readonly (readonly string[])[]): void {
  console.log(inColumns(rows));
}

/** Prints the items as JSON, or as a table with one column for each heading. */
export function printList<Item>(
  items: readonly Item[],
  json: boolean | undefined,
  whenEmpty: string,
  columns: Columns<Item>,
): void {
  if (json) printJson(items);
  else console.log(table(items, whenEmpty, columns));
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

export function printWarning(line: string): void {
  console.error(`Warning: ${line}`);
}
