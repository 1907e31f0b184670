// What was released is still declared. surface.long.test.ts runs it.
import { expect, test, vi } from 'vitest';
import { createProgram } from '../../../src/cli/program.js';
import { startServer } from '../../../src/index.js';
import { ownPort, scratch, scratchInMemory } from '../../support/lab.js';
import { missingFrom, record, releasedUnder } from './fixtures.js';
import { actionOf, jsonCheckOf, rowsOf, TABLES } from './rows.js';
import { commandsOf, exportsOf, routesOf } from './surface.js';

test('every released command, flag, route, field and export is still there, as it was', async () => {
  scratchInMemory();
  vi.stubEnv('XDG_DATA_HOME', '/data');
  const routes = await routesOf(async () => {
    const addresses = { listen: '127.0.0.1:0', admin: '127.0.0.1:0', boot: `127.0.0.1:${await ownPort()}` };
    await (await startServer({ store: scratch(), cache: '4MiB', ...addresses })).stop();
  });
  const today = [...commandsOf(createProgram()), ...routes, exportsOf('dist/index.d.ts')];
  record(today);
  const released = releasedUnder(/^(?!answer )/);
  expect(released.length).toBeGreaterThan(200);
  expect(missingFrom(today, released)).toEqual([]);
});

test('the tables use every released command, argument, flag, route and field', () => {
  const actions = TABLES.flatMap(rowsOf).flatMap((row) => {
    const [text, ...checks] = row.split(' => ');
    return [text, ...checks.flatMap((check) => jsonCheckOf(check)?.source ?? [])].map(actionOf);
  });
  // A command uses the commands above it too, and their flags.
  const used = actions.flatMap(({ heading = '', uses }) =>
    heading.split(' ').map((_, at, words) => [words.slice(0, at + 1).join(' '), uses]),
  );
  const released = releasedUnder(/^(?!answer |library)/).map(([heading, items]) => [
    heading,
    // A short form is a spelling of its flag, which the test above checks.
    items.flatMap((item) => /^(argument \d|(?!-\w )\S+)/.exec(item)?.[0] ?? []),
  ]);
  expect(missingFrom(used, released)).toEqual([]);
});
