import { existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { asideIn } from '../../../src/store/catalog/set-aside.js';
import { setUserAside } from '../../../src/store/catalog/user-changes.js';
import { createUser } from '../../../src/store/operations/create-user.js';
import { deleteUsers } from '../../../src/store/operations/delete-user.js';
import { deleteVersion } from '../../../src/store/operations/delete-version.js';
import { publishFile } from '../../../src/store/operations/publish-version.js';
import { emptyUserLayer } from '../../../src/store/user-layers.js';
import {
  BLOCK,
  expectBytes,
  fileWith,
  filled,
  layerFile,
  MiB,
  openStore,
  readDisk,
  serveWhole,
  stockStore,
  visit,
} from '../../support/lab.js';
import { cliError, cliOk } from '../../support/programs.js';

async function writtenLab(stock) {
  const store = openStore();
  const { apps } = await stockStore(store, stock);
  const server = await serveWhole(store);
  const write = async (name, byte) => {
    await visit(server, name, 0, filled(BLOCK, byte));
    await server.exports.servedDisk(name.split('/')[0]).vacate({});
    return Buffer.from(apps).fill(byte, 0, BLOCK);
  };
  const gd = (line) => cliOk(store.folder, ...line.split(' '));
  return { store, apps, server, write, gd, refused: (line) => cliError(store.folder, ...line.split(' ')) };
}

// Follows "A reset or a restore" in docs/lab/backups.md.
test('a mistaken reset is undone, and what was written since is kept in its place', async () => {
  const { server, write, gd, refused } = await writtenLab();
  const before = await write('alpha/first', 1);
  expect(await gd('user reset alpha --yes')).toContain('To undo: glassdisk aside restore 1');
  const since = await write('alpha/second', 2);
  expect(JSON.parse(await gd('aside list --json'))).toMatchObject([
    { id: 1, user: 'alpha', reason: 'reset', storedBytes: BLOCK },
  ]);
  expect(await refused('aside restore 1')).toContain('--yes');
  await gd('aside restore 1 --yes');
  await expect(server.connect('alpha/second')).rejects.toThrow('has ended');
  expectBytes(await readDisk(server, 'alpha/third'), before);
  await gd('aside restore 2 copy');
  expectBytes(await readDisk(server, 'copy'), since);
  expect(await refused('aside restore 2')).toContain('No disk is set aside as 2');
});

test('a restore and a reset through the API can be undone too, and resetting twice does not lose the first disk', async () => {
  const { store, server, write, gd } = await writtenLab();
  await gd('user snapshot alpha empty');
  const disks = { alpha: await write('alpha', 1), beta: await write('beta', 2) };
  await gd('user restore alpha empty --yes');
  for (let again = 0; again < 2; again++) await server.api('/api/users/beta/reset', {});
  for (const { id, name } of asideIn(store.catalog)) await gd(`aside restore ${id} ${name} --yes`);
  for (const [name, disk] of Object.entries(disks)) expectBytes(await readDisk(server, name), disk, name);
});

test('each former disk is kept, but only until its time is up or its user is deleted; a volatile one never', async () => {
  const { store, write, gd } = await writtenLab();
  const { catalog } = store;
  const files = [];
  for (const [turn, name] of ['alpha', 'alpha', 'beta'].entries()) {
    await write(name, turn + 1);
    files.push(layerFile(store, 'user', name, 'data'));
    await emptyUserLayer(store, name, null);
  }
  expect(files.map(existsSync)).toEqual([true, true, true]);
  const [{ createdAt, expiresAt }] = asideIn(catalog);
  expect(Date.parse(expiresAt) - Date.parse(createdAt)).toBe(7 * 86_400_000);
  catalog.sql(`UPDATE set_aside SET expires_at = '2020' WHERE user_name = 'alpha'`).run();
  await store.sweep();
  expect(files.map(existsSync)).toEqual([false, false, true]);
  await deleteUsers(store, ['beta']);
  expect(existsSync(files[2])).toBe(false);
  await createUser(store, 'kiosk', { group: 'apps' }, { volatile: true });
  await write('kiosk/boot', 4);
  expect(await gd('user reset kiosk --yes')).not.toContain('undo');
  expect(asideIn(catalog)).toEqual([]);
});

test('a disk that may be the only copy keeps its version and outlasts its name; one that only undoes a reset does not', async () => {
  const { store, server, write, gd, refused } = await writtenLab();
  const { catalog, versions } = store;
  const disk = await write('alpha', 1);
  await write('beta', 2);
  catalog.atomically(() => setUserAside(catalog, 'alpha', 'unfinished move'));
  const line = { kind: 'group', name: 'apps' };
  const old = versions.get(line);
  versions.promote(line, (await publishFile(store, line, fileWith(filled(MiB, 9)))).number);
  await emptyUserLayer(store, 'beta', null);
  await expect(deleteVersion(store, old)).rejects.toThrow('in use by disk 1, which is set aside.');

  await createUser(store, 'alpha', { blankBytes: MiB });
  expect(await refused('aside restore 1 --yes')).toContain('under a new name');
  await deleteUsers(store, ['alpha']);
  await gd('aside restore 1');
  expectBytes(await readDisk(server, 'alpha'), disk);
  await gd('user delete alpha --yes');
  await deleteVersion(store, old);
  expect(asideIn(catalog)).toEqual([]);
  expect(await gd('check')).toContain('sound');
});
