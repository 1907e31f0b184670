// Suspensions, classes and generated passwords, through commands, class lists and backups.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { listPeople } from '../../src/people/accounts.js';
import { authenticate } from '../../src/people/authenticate.js';
import { renewPasswords } from '../../src/people/renew-passwords.js';
import { fileWith, openStore, scratch } from '../support/lab.js';
import { cliError, cliOk } from '../support/programs.js';
import { PASSWORD, stockHome, stockPeople } from './stock.js';

function start() {
  const store = openStore();
  stockPeople(store, ['ann', 'bob', 'cy'], { class: '7a' });
  stockPeople(store, ['dee'], { class: '7b' });
  const gd = (words, ...more) => cliOk(store.folder, ...words.split(' '), ...more);
  const refused = (words, ...more) => cliError(store.folder, ...words.split(' '), ...more);
  const suspended = () => listPeople(store.catalog).flatMap(({ name, suspendedAt }) => (suspendedAt ? name : []));
  const classes = () => listPeople(store.catalog).map((each) => `${each.name} ${each.class}: ${each.classes}`);
  return { store, gd, refused, suspended, classes };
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

test('people join and leave further classes, and their main class stays what it was', async () => {
  const { store, gd, refused, classes } = start();
  expect(await gd('person set ann dee --join chess --join 7a')).toContain(
    'Gave dee a place in class chess, a place in class 7a. They had a place in class 7b.',
  );
  expect(classes()).toEqual(['ann 7a: 7a,chess', 'bob 7a: 7a', 'cy 7a: 7a', 'dee 7b: 7b,7a,chess']);
  const listed = JSON.parse(await gd('person list --in-class chess --json'));
  expect(listed.map(({ name }) => name)).toEqual(['ann', 'dee']);
  await stockHome(store, 'dee');
  expect(await gd('disk snapshot --in-class chess')).toContain('home.dee');
  expect(await refused('person list --in-class go')).toContain('The classes are: 7a, 7b, chess.');
  expect(await refused('person set bob --leave chess')).toContain('None of those who are chosen');
  expect(await refused('person set ann --join chess --leave chess')).toContain('both join and leave');
  expect(await refused('person set ann --join', ' ')).toContain('cannot be empty');

  await gd('backup', join(scratch(), 'backup'));
  await gd('person delete dee --yes');
  await gd('person restore dee');
  await gd('person set ann --class chess');
  await gd('person set bob --leave 7a --join go');
  expect(classes()).toEqual(['ann chess: chess', 'bob null: go', 'cy 7a: 7a', 'dee 7b: 7b,7a,chess']);
});

test("the end of a class's year leaves alone those who have only joined it", async () => {
  const { gd, refused, classes, suspended } = start();
  await gd('person set dee --join 7a --join 8a --join chess');
  await gd('person set --in-class 7a --class 8a');
  await gd('person suspend --in-class 8a');
  expect(suspended()).toEqual(['ann', 'bob', 'cy']);
  expect(await refused('person delete --in-class chess --yes')).toContain('Nobody has chess as their main class');
  await gd('person delete --in-class 8a --yes');
  expect(classes()).toEqual(['dee 7b: 7b,7a,8a,chess']);
});

test('a list moves people between main classes, or with --join adds a class for each row', async () => {
  const { gd, refused, classes } = start();
  const courses = listOf('Login,Class', 'ann,chess', 'dee,chess', 'ann,choir', 'bob,7a', 'ann,choir');
  expect(await refused('person import', courses)).toContain('with other details');
  expect(await gd('person import --join', courses)).toContain('Changed: 2. Unchanged: 1.');
  expect(await gd('person import --join', courses)).toContain('Changed: 0. Unchanged: 3.');
  await gd('person import', listOf('Login,Class', 'ann,8a', 'dee,chess'));
  expect(classes()).toEqual(['ann 8a: 8a,chess,choir', 'bob 7a: 7a', 'cy 7a: 7a', 'dee chess: chess']);
});

test('generated passwords are shown once, stay out of the log, and replace nothing if nobody takes them', async () => {
  const { store, gd, refused } = start();
  expect(await refused('person new-password dee')).toContain('This replaces the passwords of dee.');
  expect(await gd('person new-password dee --dry-run')).toContain('Nothing was changed.');
  await expect(renewPasswords(store, ['dee'], { hasCallerHungUp: () => true })).rejects.toThrow('the old ones stay');
  expect(await authenticate(store, 'dee', PASSWORD)).toBeDefined();
  const [, password] = /^dee +- +(\w{10})$/m.exec(await gd('person new-password --in-class 7b --yes'));
  expect(await authenticate(store, 'dee', password)).toBeDefined();
  expect(await gd('changes --json')).not.toContain(password);
});
