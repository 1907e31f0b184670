// The disks that follow people: giving them, choosing them by class, and getting them back.
import { copyFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { backUp } from '../../src/backup/back-up.js';
import { exportUser } from '../../src/backup/export-user.js';
import { recoverStore } from '../../src/backup/recovery/recover.js';
import { restoreFromBackup } from '../../src/backup/restore-backup.js';
import { listPeople } from '../../src/people/accounts.js';
import { authenticate } from '../../src/people/authenticate.js';
import { deletePeople } from '../../src/people/delete-people.js';
import { giveDisk, giveSystems } from '../../src/people/give-disks.js';
import { beginMove } from '../../src/store/catalog/cluster/moves.js';
import { setMachine } from '../../src/store/catalog/machines.js';
import { homeDiskOf, personalDiskNamed } from '../../src/store/catalog/people.js';
import { selectUsers } from '../../src/store/catalog/selection.js';
import { asideIn } from '../../src/store/catalog/set-aside.js';
import { restoreAside } from '../../src/store/operations/aside.js';
import { changeUsers } from '../../src/store/operations/change-user.js';
import { createUser } from '../../src/store/operations/create-user.js';
import { deleteUsers } from '../../src/store/operations/delete-user.js';
import { renameUser } from '../../src/store/operations/rename-user.js';
import { resetUsers } from '../../src/store/operations/reset-user.js';
import { restoreFromFile } from '../../src/store/operations/restore-file.js';
import { BLOCK, contentsOf, filled, openStore, scratch, stockStore } from '../support/lab.js';
import { cliError, cliOk } from '../support/programs.js';
import { PASSWORD, stockHome, stockPeople } from './stock.js';

const HOME = 'home.pupil1';

/** pupil1 and pupil2 are in 7a, and pupil3 in 8a. The first byte of each one's home is their number. */
async function school() {
  const store = openStore();
  await stockStore(store, { size: 64 * BLOCK, users: ['pc1'] });
  stockPeople(store, ['pupil1', 'pupil2'], { class: '7a' });
  stockPeople(store, ['pupil3'], { class: '8a' });
  for (const number of [1, 2, 3]) await stockHome(store, `pupil${number}`, filled(BLOCK, number));
  return store;
}

const firstByteAtHome = async (store, person) =>
  (await contentsOf(store, store.catalog.user(homeDiskOf(store.catalog, person)).layerId))[0];

test('a class gets guarded systems once, and conditions leave its homes alone', async () => {
  const store = await school();
  const { catalog, folder } = store;
  await createUser(store, 'apps.pupil2', { group: 'apps' });
  await giveSystems(store, ['pupil1'], { group: 'apps', persistent: true });
  expect(await cliOk(folder, 'person', 'give', '--in-class', '7a', '--group', 'apps')).toBe(
    'The person pupil1 has the persistent disk apps.pupil1 already.\nGave pupil2 the volatile disk apps.pupil2-2.\n',
  );
  expect(catalog.user('apps.pupil2-2')).toMatchObject({ group: 'apps', volatile: true, access: { guarded: true } });
  expect(await cliOk(folder, 'user', 'list')).toMatch(/^home\.pupil3 .* home .* pupil3$/m);

  const systems = ['apps.pupil1', 'apps.pupil2-2'];
  expect(selectUsers(catalog, { inClass: '7a' })).toEqual(systems);
  expect(selectUsers(catalog, { inClass: '7a' }, 'snapshots')).toEqual([...systems, HOME, 'home.pupil2']);
  expect(selectUsers(catalog, { inClass: '8a', homes: true })).toEqual(['home.pupil3']);
  catalog.sql(`INSERT INTO sign_ins VALUES ('pc1', 'pupil1', 'pc1', '', NULL)`).run();
  expect(selectUsers(catalog, { inClass: '7a' }, 'machines')).toEqual(['pc1']);
  expect(await cliError(folder, 'user', 'reset', '--in-class', '8a')).toContain('add --homes');
  expect(await cliError(folder, 'user', 'delete', '--homes')).toContain('--homes goes with');
  expect(await cliError(folder, 'user', 'delete', HOME)).toContain('home.pupil1 (the home of pupil1)');
  expect(await cliError(folder, 'user', 'reset', '--all', '--homes')).toContain('(the home of pupil3)');
  expect(await cliOk(folder, 'user', 'snapshot', '--in-class', '8a', 'exam')).toContain('home.pupil3');
  expect(await cliOk(folder, 'user', 'delete', '--all', 'exam', '--yes')).toContain('home.pupil3');
  await cliOk(folder, 'user', 'delete', '--all', '--yes');
  expect(catalog.users().map(({ name }) => name)).toEqual([HOME, 'home.pupil2', 'home.pupil3']);
});

test('nobody gets a system if one of the people goes meanwhile', async () => {
  const store = await school();
  store.upstream = { claim: (name) => name === 'base.pupil2' && deletePeople(store, ['pupil2']) };
  await expect(giveSystems(store, ['pupil1', 'pupil2'], { image: 'base' })).rejects.toThrow('has just been deleted');
  expect(listPeople(store.catalog).flatMap(({ systems }) => systems)).toEqual([]);
});

test("a person's disk stays guarded, on their server and off machines, also under another name", async () => {
  const store = await school();
  const { catalog } = store;
  await renameUser(store, HOME, 'files');
  for (const changes of [{ volatile: true }, { image: 'base' }, { group: 'apps' }])
    await expect(changeUsers(store, ['files'], changes)).rejects.toThrow('the home of pupil1, so it stays persistent');
  await changeUsers(store, ['files'], { addresses: [] });
  expect(catalog.user('files').access.guarded).toBe(true);
  expect(() => setMachine(catalog, { mac: '52:54:00:00:00:01', user: 'files' })).toThrow('only after they sign in');
  expect(() => beginMove(catalog, { id: '1', user: 'files', edge: 'east', direction: 'out' })).toThrow('their server');
  await expect(giveDisk(store, { user: 'pc1', person: 'pupil1', role: 'home' })).rejects.toThrow('cannot be a home');
});

const SOURCES = {
  async backup(store) {
    const folder = join(scratch(), 'backup');
    await backUp(store, folder);
    expect(await authenticate(openStore(folder, { mode: 'read' }), 'pupil1', PASSWORD)).toBeDefined();
    return (name) => restoreFromBackup(store, name, folder, { user: HOME });
  },
  async archive(store) {
    const file = join(scratch(), 'home.archive');
    await exportUser(store, HOME, file);
    return (name) => restoreFromFile(store, name, file);
  },
};

test.for(Object.keys(SOURCES))('a home from a %s goes back to its own person, and to no other', async (source) => {
  const store = await school();
  const { catalog } = store;
  const restoreAs = await SOURCES[source](store);
  for (const other of ['home.pupil2', 'pc1']) await expect(restoreAs(other)).rejects.toThrow('belonged to the person');
  await resetUsers(store, [HOME]);
  await restoreAs(HOME);
  expect(await firstByteAtHome(store, 'pupil1')).toBe(1);
  await deleteUsers(store, [HOME]);
  expect((await restoreAs(HOME)).report).toContain('It is the home of pupil1 again.');
  expect((await restoreAs('copy')).report.join()).toContain('has another home now');

  await deletePeople(store, ['pupil1']);
  stockPeople(store, ['pupil1']);
  expect((await restoreAs('old')).report.join()).toContain('is no longer in this store');
  expect([catalog.user('old').access.guarded, personalDiskNamed(catalog, 'old')]).toEqual([true, undefined]);
  await stockHome(store, 'pupil1', filled(BLOCK, 9));
  await expect(restoreAs(HOME)).rejects.toThrow('another person named "pupil1"');
  const give = ['person', 'give', 'pupil1', '--home-disk', 'old'];
  expect(await cliError(store.folder, ...give)).toContain('Their present home, home.pupil1, is set aside');
  await cliOk(store.folder, ...give, '--yes');
  expect(await firstByteAtHome(store, 'pupil1')).toBe(1);
  expect(asideIn(catalog)).toMatchObject([{ name: HOME, expiresAt: null, owner: { person: 'pupil1' } }]);
  await deletePeople(store, ['pupil1']);
  expect(asideIn(catalog)).toEqual([]);
});

test('the reset of a home is undone for its own person only', async () => {
  const store = await school();
  await resetUsers(store, [HOME]);
  const [{ id }] = asideIn(store.catalog);
  await expect(restoreAside(store, id, { name: 'home.pupil2' })).rejects.toThrow('belonged to the person "pupil1"');
  await restoreAside(store, id);
  expect(await firstByteAtHome(store, 'pupil1')).toBe(1);
  await restoreAside(store, asideIn(store.catalog)[0].id, { name: 'empty' });
  expect(store.catalog.user('empty').access.guarded).toBe(true);
  expect(homeDiskOf(store.catalog, 'pupil1')).toBe(HOME);
});

test('recover keeps people with their disks, and does not give the home of a new pupil1 to the old one', async () => {
  const before = await school();
  const { folder } = before;
  before.catalog.saveSpare();
  const spare = join(scratch(), 'spare');
  copyFileSync(join(folder, 'spare-catalog.db'), spare);
  await deletePeople(before, ['pupil1']);
  stockPeople(before, ['pupil1']);
  await stockHome(before, 'pupil1', filled(BLOCK, 9));
  before.close();
  rmSync(join(folder, 'catalog.db'));
  copyFileSync(spare, join(folder, 'spare-catalog.db'));
  expect((await recoverStore(folder)).done.join()).toContain('person give pupil1 --home-disk home.pupil1');
  const store = openStore(folder);
  expect(listPeople(store.catalog).map(({ home }) => home)).toEqual([null, 'home.pupil2', 'home.pupil3']);
  expect(store.catalog.user(HOME).access.guarded).toBe(true);
  await giveDisk(store, { user: HOME, person: 'pupil1', role: 'home' });
  expect(await firstByteAtHome(store, 'pupil1')).toBe(9);
});
