// Runs every released command, flag and route. surface.test.ts checks that the tables leave none out.
import { expect, test } from 'vitest';
import { scratchInMemory } from '../../support/lab.js';
import { missingFrom, record, releasedUnder } from './fixtures.js';
import { rowsOf, TABLES } from './rows.js';
import { TableRun } from './table-run.js';

test.for(TABLES)('%s: each row does what it did, and its JSON has every field that it had', async (table, context) => {
  scratchInMemory();
  const run = new TableRun(context);
  for (const row of rowsOf(table))
    await run.run(row).catch((error) => {
      error.message = `In the row: ${row}\n${error.message}`;
      throw error;
    });
  const answers = [...run.shapes].map(([heading, fields]) => [
    `answer in ${table} to ${heading}`,
    [...new Set(fields)],
  ]);
  record(answers.map(([heading, fields]) => [heading, fields.filter((field) => !isImplied(field, fields))]));
  expect(missingFrom(answers, releasedUnder(new RegExp(`^answer in ${table} `)))).toEqual([]);
});

/** An object or an array needs no item of its own if something inside it has one. */
function isImplied(field, fields) {
  const [, path] = /^(.*?) ?(?:object|array)$/.exec(field) ?? [];
  return path !== undefined && fields.some((other) => other.startsWith(`${path}.`) || other.startsWith(`${path}[`));
}
