// Who is suspended and who is in which classes, through commands, class lists and backups.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { listPeople } from '../../src/people/accounts.js';
import { fileWith, openStore, scratch } from '../support/lab.js';
import { cliError, cliOk } from '../support/programs.js';
import { stockPeople } from './stock.js';

function start() {
  const store = openStore();
  stockPeople(store, ['ann', 'bob', 'cy'], { class: '7a' });
  stockPeople(store, ['dee'], { class: '7b' });
  const gd = (words, ...more) => cliOk(store.folder, ...words.split(' '), ...more);
  const refused = (words, ...more) => cliError(store.folder, ...words.split(' '), ...more);
  const suspended = () => listPeople(store.catalog).flatMap(({ name, suspendedAt }) => (suspendedAt ? name : []));
  return { store, gd, refused, suspended };
}

const listOf = (...rows) => fileWith(rows.join('\n'), 'list.csv');

test('a class list suspends its leavers or those whom it lacks, only when told to, and lets nobody back in', async () => {
  const { gd, refused, suspended } = start();
  const list = listOf('Login,Class,Status', 'ann,7a,active', 'bob,7a,left', 'stranger,7a,left');
  expect(await gd('person import', list)).toContain('add --suspend-leavers: bob.');
  expect(await gd('person import --suspend-leavers --dry-run', list)).toContain('Would suspend bob.\nTo add');
  expect(await refused('person import --suspend-leavers', list)).toContain('This suspends bob.');
  expect(await refused('person import --suspend-missing --skip-bad-rows --yes', list)).toContain('a bad row');
  expect(suspended()).toEqual([]);
  expect(await gd('person import --suspend-leavers --yes', list)).toContain('Suspended: 1.');
  expect(suspended()).toEqual(['bob']);
  await gd('person import --suspend-missing --yes', list);
  expect(suspended()).toEqual(['bob', 'cy']);
  expect(await gd('person import', listOf('Login,Class', 'bob,7a'))).toContain('stay suspended: bob.');
  await gd('person import --suspend-leavers --yes', listOf('Login,Status', 'dee,left'));
  expect(suspended()).toEqual(['bob', 'cy', 'dee']);
});

test('a suspension is for all or none, comes back with a restore, and does not pass to the next of the name', async () => {
  const { store, gd, refused, suspended } = start();
  expect(await refused('person suspend ann nobody')).toContain('no person named "nobody"');
  expect(suspended()).toEqual([]);
  await gd('person suspend --in-class 7a');
  await gd('backup', join(scratch(), 'backup'));
  await gd('person delete ann bob --yes');
  stockPeople(store, ['bob']);
  await gd('person restore ann');
  expect(suspended()).toEqual(['ann', 'cy']);
});
