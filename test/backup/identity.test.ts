// Disks and people are found in a backup by who they are, whatever has become of their names.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { backUp } from '../../src/backup/back-up.js';
import { nameInBackup } from '../../src/backup/history/counterparts.js';
import { contentsOfHistory } from '../../src/backup/history/listing.js';
import { restoreFromBackup } from '../../src/backup/restore-backup.js';
import { listFiles } from '../../src/netboot/files/user-files.js';
import { listPeople } from '../../src/people/accounts.js';
import { authenticate } from '../../src/people/authenticate.js';
import { deletePeople } from '../../src/people/delete-people.js';
import { giveSystems } from '../../src/people/give-disks.js';
import { restorePerson } from '../../src/people/restore-person.js';
import { findPerson } from '../../src/store/catalog/people.js';
import { asideIn } from '../../src/store/catalog/set-aside.js';
import { setUserAside } from '../../src/store/catalog/user-changes.js';
import { restoreAside } from '../../src/store/operations/aside.js';
import { createUser } from '../../src/store/operations/create-user.js';
import { deleteUsers } from '../../src/store/operations/delete-user.js';
import { renameUser } from '../../src/store/operations/rename-user.js';
import { resetUsers } from '../../src/store/operations/reset-user.js';
import { addUsers, resolveBase } from '../../src/store/user-layers.js';
import { PASSWORD, stockHome, stockPeople } from '../people/stock.js';
import { BLOCK, contentsOf, filled, openStore, scratch, stockStore } from '../support/lab.js';
import { cliOk } from '../support/programs.js';

const HOME = 'home.pupil1';

/** The first bytes of pc1, pc2 and the home of pupil1 are 1, 2 and 3. */
async function school() {
  const store = openStore();
  await stockStore(store, { size: 64 * BLOCK, users: [] });
  for (const number of [1, 2]) {
    const contents = [{ block: 0, count: 1, bytes: filled(BLOCK, number) }];
    await addUsers(store, [{ name: `pc${number}`, ...resolveBase(store, { blankBytes: BLOCK }) }], { contents });
  }
  stockPeople(store, ['pupil1', 'pupil2']);
  await stockHome(store, 'pupil1', filled(BLOCK, 3));
  await giveSystems(store, ['pupil1'], { group: 'apps' });
  await giveSystems(store, ['pupil1'], { image: 'base', persistent: true });
  const folder = join(scratch(), 'backup');
  await backUp(store, folder);
  const firstByte = async (name) => (await contentsOf(store, store.catalog.user(name).layerId))[0];
  return { store, catalog: store.catalog, folder, firstByte };
}

test('a renamed disk finds its own copy, and a new disk of an old name finds none', async () => {
  const { store, folder, firstByte } = await school();
  await renameUser(store, 'pc1', 'moved');
  await renameUser(store, 'pc2', 'pc1');
  await createUser(store, 'pc2', { blankBytes: BLOCK });
  await resetUsers(store, ['moved', 'pc1']);
  for (const name of ['moved', 'pc1']) await restoreFromBackup(store, name, folder);
  expect([await firstByte('moved'), await firstByte('pc1')]).toEqual([1, 2]);
  await expect(restoreFromBackup(store, 'pc2', folder)).rejects.toThrow('an earlier disk of that name');
  await expect(listFiles(store, { user: 'pc2', path: '/', backup: folder })).rejects.toThrow('has no copy of pc2');
  await restoreFromBackup(store, 'pc2', folder, { user: 'pc2' });
  expect(await firstByte('pc2')).toBe(2);

  for (const name of ['moved', 'pc1']) await deleteUsers(store, [name]);
  await restoreFromBackup(store, 'pc1', folder);
  expect((await contentsOfHistory(store, folder)).disks.slice(-2)).toMatchObject([
    { name: 'pc1', nameNow: 'pc1', isNameTaken: false },
    { name: 'pc2', nameNow: null, isNameTaken: true },
  ]);
});

test('a backup from before disks had ids matches the upgraded store', async () => {
  const { store, folder } = await school();
  await resetUsers(store, ['pc1']);
  await renameUser(store, 'pc2', 'early');
  await deletePeople(store, ['pupil1']);
  stockPeople(store, ['pupil1']);
  await stockHome(store, 'pupil1');
  for (const { catalog } of [store, openStore(folder)]) {
    const indexes = catalog.sql(
      `SELECT name FROM sqlite_schema WHERE name GLOB '[lus]*_by_*' OR name GLOB 'pat*_by_*'`,
    );
    for (const name of indexes.pluck().all()) catalog.sql(`DROP INDEX ${name}`).run();
    for (const sql of [
      ...['seals', 'pins', 'bookmarks', 'damage', 'copies'].map((table) => `DROP TABLE ${table}`),
      ...['open_sign_ins', 'suspensions', 'further_classes', 'teachers'].map((table) => `DROP TABLE ${table}`),
      ...['DROP TABLE candidates', 'DROP TABLE exams', 'ALTER TABLE sign_ins DROP exam'],
      'DROP TABLE deliveries',
      ...['uids', 'temporary_passwords'].map((table) => `DROP TABLE ${table}`),
      'DROP INDEX people_by_class',
      'DROP TABLE experiment_periods',
      'CREATE TABLE experiment_boots (experiment_id, user_name, arm, reads, hits, store_blocks, requests, latency_seconds)',
      'DROP TABLE disk_ids',
      'ALTER TABLE set_aside DROP disk_id',
      'PRAGMA user_version = 7',
    ])
      catalog.sql(sql).run();
  }
  const upgraded = openStore(store.folder);
  await renameUser(upgraded, 'pc1', 'late');
  const inBackup = (name) => nameInBackup(upgraded.catalog, openStore(folder, { mode: 'read' }), name);
  expect(['late', 'early'].map(inBackup)).toEqual(['pc1', 'pc2']);
  expect(() => inBackup(HOME)).toThrow('another person named pupil1');
  expect(asideIn(upgraded.catalog)).toMatchObject([{ name: 'late' }]);
});

test('a set-aside disk does not pass to the next user of its name', async () => {
  const { store, catalog, firstByte } = await school();
  catalog.atomically(() => setUserAside(catalog, 'pc1', 'unfinished move'));
  await createUser(store, 'pc1', { blankBytes: BLOCK });
  await expect(restoreAside(store, 1)).rejects.toThrow('from an earlier disk named pc1');
  await renameUser(store, 'pc1', 'other');
  const [{ diskId }] = asideIn(catalog);
  await restoreAside(store, 1);
  expect([await firstByte('pc1'), await firstByte('other'), catalog.diskId('pc1')]).toEqual([1, 0, diskId]);
});

test("a deleted person comes back with their disks, which their login's next holder cannot reach", async () => {
  const { store, catalog, folder, firstByte } = await school();
  const before = listPeople(catalog);
  await deletePeople(store, ['pupil1', 'pupil2']);
  stockPeople(store, ['pupil1']);
  await stockHome(store, 'pupil1');
  await expect(listFiles(store, { user: HOME, path: '/', backup: folder })).rejects.toThrow('another person');
  await expect(restorePerson(store, 'pupil1', folder)).rejects.toThrow('has been added since');
  await deletePeople(store, ['pupil1']);

  await restorePerson(store, 'pupil1', folder, { dryRun: true });
  const stopAt = (step) => {
    const addLayers = store.addLayers;
    let calls = 0;
    const failing = (...all) => (++calls === step ? Promise.reject(new Error('Stop')) : addLayers.apply(store, all));
    return Object.assign(Object.create(store), { addLayers: failing });
  };
  await expect(restorePerson(stopAt(1), 'pupil1', folder)).rejects.toThrow('Stop');
  expect(findPerson(catalog, 'pupil1')).toBeUndefined();
  await expect(restorePerson(stopAt(2), 'pupil1', folder)).rejects.toThrow('Stop');
  expect(await firstByte(HOME)).toBe(3);
  await restorePerson(store, 'pupil1', folder);
  await cliOk(store.folder, 'person', 'restore', 'pupil2', '--from', folder);
  expect(listPeople(catalog)).toEqual(before);
  expect(await authenticate(store, 'pupil1', PASSWORD)).toBeDefined();
  await expect(restorePerson(store, 'pupil1', folder)).rejects.toThrow('is here, with all of their disks');

  await deleteUsers(store, [HOME]);
  await stockHome(store, 'pupil1');
  await restoreFromBackup(store, HOME, folder);
  expect(await firstByte(HOME)).toBe(3);
});
