// A catalog that is put back from a backup is sound, and may still take a disk in use for garbage.

import { readFileSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { recoverStore } from '../../../src/backup/recovery/recover.js';
import { asideIn } from '../../../src/store/catalog/set-aside.js';
import { restoreAside } from '../../../src/store/operations/aside.js';
import { compactUser } from '../../../src/store/operations/compact-user.js';
import { resetUsers } from '../../../src/store/operations/reset-user.js';
import { BLOCK, contentsOf, expectBytes, filled, layerFile, openStore, serve, stockStore } from '../../support/lab.js';

const DEAD_PID = 2 ** 30;
const catalogOf = ({ folder }) => join(folder, 'catalog.db');

async function write(store, byte) {
  const server = await serve(store);
  await (await server.connect('alpha')).write(0, filled(BLOCK, byte));
  await server.stop();
}

async function usedStore() {
  const store = openStore();
  const { apps } = await stockStore(store, { users: ['alpha'] });
  await write(store, 1);
  return { store, apps };
}

/** `sinceThen` is what time has made of the backup's rows. */
async function putBackAndRecover(store, backup, sinceThen) {
  store.close();
  writeFileSync(catalogOf(store), backup);
  const recovered = openStore(store.folder);
  recovered.catalog.sql(sinceThen).run();
  await recoverStore(store.folder);
  await recovered.sweep();
  return recovered;
}

test('a disk that was being compacted during the backup is taken in, and not swept as unfinished', async () => {
  const { store, apps } = await usedStore();
  const { catalog } = store;
  const commit = catalog.write.bind(catalog);
  let backup: Buffer | undefined;
  catalog.write = async (changes) => {
    const result = await commit(changes);
    if (catalog.layers('building').length > 0) backup = readFileSync(catalogOf(store));
    return result;
  };
  await compactUser(store, 'alpha');
  await write(store, 2);
  const recovered = await putBackAndRecover(store, backup, `UPDATE layers SET builder_pid = ${DEAD_PID}`);
  expectBytes(await contentsOf(recovered, recovered.catalog.user('alpha').layerId), apps.fill(2, 0, BLOCK));
});

test('a disk that was set aside during the backup, and has been used since, does not expire', async () => {
  const { store, apps } = await usedStore();
  await resetUsers(store, ['alpha']);
  const backup = readFileSync(catalogOf(store));
  await restoreAside(store, 1);
  await write(store, 2);
  const nextDay = new Date(Date.now() + 86_400_000);
  utimesSync(layerFile(store, 'user', 'alpha', 'map'), nextDay, nextDay);
  const recovered = await putBackAndRecover(store, backup, `UPDATE set_aside SET expires_at = '2020'`);
  const aside = asideIn(recovered.catalog);
  expect(aside).toMatchObject([{ name: 'alpha', expiresAt: null }]);
  expectBytes(await contentsOf(recovered, aside[0].layerId), apps.fill(2, 0, BLOCK));
});

test('in a catalog that is up to date, a disk that is set aside keeps its time', async () => {
  const { store } = await usedStore();
  await resetUsers(store, ['alpha']);
  const before = asideIn(store.catalog);
  expect((await recoverStore(store.folder)).done).toEqual([]);
  expect(asideIn(store.catalog)).toEqual(before);
});
