// Adding, changing and deleting people, and checking their passwords.
import { expect, test } from 'vitest';
import { addPerson, listPeople, setPassword } from '../../src/people/accounts.js';
import { authenticate } from '../../src/people/authenticate.js';
import { changePeople } from '../../src/people/change-people.js';
import { deletePeople } from '../../src/people/delete-people.js';
import { findPerson, homeDiskOf } from '../../src/store/catalog/people.js';
import { asideIn, putAside } from '../../src/store/catalog/set-aside.js';
import { resetUsers } from '../../src/store/operations/reset-user.js';
import { takeSnapshot } from '../../src/store/operations/take-snapshot.js';
import { BLOCK, contentsOf, expectBytes, fileWith, filled, GiB, MiB, openStore } from '../support/lab.js';
import { BIN, cliError, cliOk, start } from '../support/programs.js';
import { PASSWORD, stockHome, stockPeople } from './stock.js';

const ESSAY = filled(BLOCK, 7);

test('a person is added with a password from standard input, and signs in with it alone', async () => {
  const store = openStore();
  const args = ['--store', store.folder, 'person', 'add', '1042', '--full-name', ' Pupil  One', '--class', '7a'];
  const command = start(process.execPath, [BIN, ...args]);
  command.child.stdin.end('first password\n');
  expect(await command.ended).toMatchObject({ status: 0, stdout: 'Added the person 1042.\n' });
  const listing = await cliOk(store.folder, 'person', 'list', '--json');
  expect(listing).not.toContain('scrypt');
  expect(JSON.parse(listing)).toMatchObject([{ fullName: 'Pupil One', class: '7a', homeBytes: 2 * GiB, home: null }]);
  expect(await authenticate(store, '1042', 'first password')).toMatchObject({ name: '1042' });
  await setPassword(store, '1042', 'second password');
  expect(await authenticate(store, '1042', 'first password')).toBeUndefined();
});

test('a typed name is trimmed and lower-cased, and a person who goes during the check is refused', async () => {
  const store = openStore();
  stockPeople(store, ['pupil1']);
  expect(await authenticate(store, ' Pupil1 ', PASSWORD)).toMatchObject({ name: 'pupil1' });
  expect(await authenticate(store, 'pupil1', '')).toBeUndefined();
  expect(await authenticate(store, 'pupil2', PASSWORD)).toBeUndefined();
  const checking = authenticate(store, 'pupil1', PASSWORD);
  store.catalog.sql('UPDATE people SET password_hash = NULL').run();
  expect(await checking).toBeUndefined();
});

test('bad names, passwords and details are refused with their cause', async () => {
  const store = openStore();
  stockPeople(store, ['pupil1']);
  for (const name of ['', 'Pupil2', '-a', '.a', 'a b', 'é', 'a\n', 'a'.repeat(32)])
    await expect(addPerson(store, name, PASSWORD)).rejects.toThrow('not a valid name');
  for (const [name, password, details, cause] of [
    ['root', PASSWORD, {}, 'cannot be named root'],
    ['pupil1', PASSWORD, {}, 'already exists'],
    ['pupil2', 'short', {}, '8 to 256'],
    ['pupil2', 'x'.repeat(64), {}, '63 characters at most'],
    ['pupil2', 'grüße dich', {}, 'must be ASCII'],
    ['pupil2', 'trailing ', {}, 'with a space'],
    ['pupil2', PASSWORD, { homeBytes: 63 * MiB }, 'at least 64 MiB'],
    ['pupil2', PASSWORD, { fullName: 'a\x1b[2J' }, 'control character'],
    ['pupil2', PASSWORD, { class: 'a'.repeat(129) }, 'more than 128'],
  ])
    await expect(addPerson(store, name, password, details)).rejects.toThrow(cause);
  expect(listPeople(store.catalog)).toHaveLength(1);
});

test('a class moves up, and its homes grow together or not at all', async () => {
  const store = openStore();
  const { catalog, folder } = store;
  stockPeople(store, ['pupil1', 'pupil2', 'pupil3'], { class: '7a' });
  await stockHome(store, 'pupil1', ESSAY);
  await stockHome(store, 'pupil2');
  await changePeople(store, ['pupil2'], { homeBytes: 128 * MiB });
  const moveUp = ['person', 'set', '--in-class', '7a', '--class', '8a', '--home'];
  expect(await cliError(folder, ...moveUp, '64M')).toContain('The home of pupil2 has 128 MiB, and can only grow');
  expect(await cliOk(folder, ...moveUp, '128M', '--dry-run')).toContain('Would give pupil3 class 8a, a home of 128');
  expect(listPeople(catalog)[0]).toMatchObject({ class: '7a', homeBytes: MiB });
  await cliOk(folder, ...moveUp, '128M');
  expect(listPeople(catalog)).toMatchObject(Array(3).fill({ class: '8a', homeBytes: 128 * MiB }));
  expectBytes((await contentsOf(store, catalog.user('home.pupil1').layerId)).subarray(0, BLOCK), ESSAY);
  expect(await cliError(folder, ...moveUp, '128M')).toContain('The classes are: 8a.');

  stockPeople(store, ['pupil4', 'pupil5'], { class: '7a' });
  const confirm = (question) => Promise.reject(new Error(question));
  const merger = 'This merges people of class 7a with those who were in class 8a already: pupil1, pupil2, pupil3';
  await expect(changePeople(store, ['pupil4', 'pupil5'], { class: '8a' }, { confirm })).rejects.toThrow(merger);
  await changePeople(store, ['pupil4'], { class: '8a' }, { confirm });
  expect(await cliOk(folder, ...moveUp, '128M')).toContain(merger);
});

test('deleting a person leaves no copy of their files for the next one of that name', async () => {
  const store = openStore();
  const { catalog, folder } = store;
  stockPeople(store, ['pupil1', 'pupil2'], { class: '13a' });
  await stockHome(store, 'pupil1', ESSAY);
  await takeSnapshot(store, 'home.pupil1', {});
  putAside(catalog, catalog.user('home.pupil1'), { reason: 'kept for good' });
  catalog.sql('UPDATE users SET volatile = 1').run();
  await resetUsers(store, ['home.pupil1']);
  expect(await cliError(folder, 'person', 'delete', '--in-class', '13a')).toContain(
    'the people pupil1, pupil2, with the disk home.pupil1. All of their files',
  );
  const signsInMeanwhile = () => stockHome(store, 'pupil2');
  await expect(deletePeople(store, ['pupil1', 'pupil2'], { confirm: signsInMeanwhile })).rejects.toThrow('meanwhile');
  expect(homeDiskOf(catalog, 'pupil1')).toBe('home.pupil1');
  await cliOk(folder, 'person', 'delete', '--in-class', '13a', '--yes');
  expect([findPerson(catalog, 'pupil1'), asideIn(catalog), catalog.layers('ready')]).toEqual([undefined, [], []]);
});

test('each way of giving a password can make it temporary, until the next one', async () => {
  const store = openStore();
  stockPeople(store, ['pupil1', 'pupil2']);
  const temporary = () => listPeople(store.catalog).flatMap(({ name, mustChange }) => (mustChange ? name : []));
  await addPerson(store, 'added', PASSWORD, { mustChange: true });
  await cliOk(store.folder, 'person', 'new-password', 'pupil1', '--must-change', '--yes');
  const list = fileWith(Buffer.from(`Login,Password\npupil2,${PASSWORD}\nlisted,${PASSWORD}\n`));
  await cliOk(store.folder, 'person', 'import', list, '--must-change');
  expect(temporary()).toEqual(['added', 'listed', 'pupil1']);
  await setPassword(store, 'added', PASSWORD);
  await setPassword(store, 'pupil2', PASSWORD, { mustChange: true });
  expect(temporary()).toEqual(['listed', 'pupil1', 'pupil2']);
});
