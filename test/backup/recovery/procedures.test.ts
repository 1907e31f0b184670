// Follows the side roads of docs/lab/troubleshooting.md: backups, snapshots, new images, and layers of earlier releases.

import { copyFileSync, cpSync, readdirSync, rmSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { exportUser } from '../../../src/backup/export-user.js';
import { checkStore } from '../../../src/backup/recovery/check.js';
import { recoverStore } from '../../../src/backup/recovery/recover.js';
import { repairFromFile } from '../../../src/backup/recovery/repair.js';
import { asideIn } from '../../../src/store/catalog/set-aside.js';
import { deleteAside } from '../../../src/store/operations/aside.js';
import { importImage } from '../../../src/store/operations/import-image.js';
import { publishFile } from '../../../src/store/operations/publish-version.js';
import { resetUsers } from '../../../src/store/operations/reset-user.js';
import { restoreFromFile } from '../../../src/store/operations/restore-file.js';
import { restoreSnapshot } from '../../../src/store/operations/restore-snapshot.js';
import { takeSnapshot } from '../../../src/store/operations/take-snapshot.js';
import { flipBit } from '../../support/files.js';
import {
  BLOCK,
  contentsOf,
  expectBytes,
  fileWith,
  filled,
  layerFile,
  MiB,
  openStore,
  scratch,
  serve,
  stockStore,
} from '../../support/lab.js';
import { needPrograms } from '../../support/needs.js';
import { succeed } from '../../support/programs.js';

const BASE = { kind: 'image', name: 'base' };
const diskOf = (store, name) => contentsOf(store, store.catalog.user(name).layerId);
const problemsOf = async (store) => (await checkStore(store)).problems;

async function onAlpha(store, use) {
  const server = await serve(store);
  await use(await server.connect('alpha'));
  await server.stop();
}

async function usedStore() {
  const store = openStore();
  const { base, apps } = await stockStore(store, { users: ['alpha'] });
  await onAlpha(store, (client) => client.write(0, filled(BLOCK, 1)));
  return { store, base, apps, disk: Buffer.from(apps).fill(1, 0, BLOCK) };
}

function loseBothCatalogs(store) {
  store.close();
  for (const name of ['catalog.db', 'spare-catalog.db']) rmSync(join(store.folder, name), { force: true });
}

test('an image that has lost its data file is repaired from its source', async () => {
  const { store, base, disk } = await usedStore();
  rmSync(layerFile(store, 'image', 'base', 'data'));
  expect(await repairFromFile(store, BASE, fileWith(base))).toMatchObject({ damagedBlocks: 0 });
  expectBytes(await diskOf(store, 'alpha'), disk);
});

test.for([
  ['a missing map', 'map', rmSync],
  ['a damaged map', 'map', (path) => flipBit(path, 600)],
  ['a damaged header', 'map', (path) => flipBit(path, 17)],
])('an image with %s is beyond a repair, and check gives the id to copy back', async ([, part, damage]) => {
  const { store, base, disk } = await usedStore();
  const [layers, backup] = [join(store.folder, 'layers'), scratch()];
  cpSync(layers, backup, { recursive: true });
  damage(layerFile(store, 'image', 'base', part));
  await expect(repairFromFile(store, BASE, fileWith(base))).rejects.toThrow('image base');
  const server = await serve(store);
  await expect(server.connect('alpha')).rejects.toThrow('image base');

  const { layerId } = store.catalog.image('base');
  expect(await problemsOf(store)).toEqual([expect.stringContaining(layerId)]);
  for (const name of readdirSync(backup))
    if (name.startsWith(layerId)) copyFileSync(join(backup, name), join(layers, name));
  expect(await problemsOf(store)).toEqual([]);
  expectBytes(await (await server.connect('alpha')).read(0, MiB), disk);
});

test('a user that is rescued from a damaged image is put on a new one', async () => {
  const { store, disk } = await usedStore();
  flipBit(layerFile(store, 'image', 'base', 'data'), 100 * BLOCK);
  const archive = join(scratch(), 'alpha.archive');
  await exportUser(store, 'alpha', archive, { rescue: true });
  await importImage(store, 'fresh', fileWith(filled(MiB, 9)));
  await restoreFromFile(store, 'alpha-new', archive, { imageOrGroup: { kind: 'image', name: 'fresh' } });
  expect(store.catalog.user('alpha-new')).toMatchObject({ image: 'fresh', group: null });
  expectBytes(await diskOf(store, 'alpha-new'), disk.fill(0, 100 * BLOCK, 101 * BLOCK));
});

test.for(['map', 'data'])(
  'a user that has lost its %s goes back to a snapshot, and check names the old layer until it is deleted',
  async (part) => {
    const { store, disk } = await usedStore();
    await takeSnapshot(store, 'alpha', { snapshot: 'early' });
    const server = await serve(store);
    await (await server.connect('alpha')).write(0, filled(BLOCK, 'late'));
    await server.stop();
    rmSync(layerFile(store, 'user', 'alpha', part));
    await restoreSnapshot(store, 'alpha');
    expectBytes(await diskOf(store, 'alpha'), disk);
    expect(await problemsOf(store)).toEqual([expect.stringContaining('disk alpha')]);
    await deleteAside(store, 1);
    expect(await problemsOf(store)).toEqual([]);
  },
);

test('a rescue without the map shows what was there before a trim, and says so', async () => {
  const { store, disk } = await usedStore();
  await onAlpha(store, async (client) => {
    await client.trim(0, BLOCK);
    await client.zero(BLOCK, BLOCK);
  });
  rmSync(layerFile(store, 'user', 'alpha', 'map'));
  const archive = join(scratch(), 'alpha.archive');
  const { report } = await exportUser(store, 'alpha', archive, { rescue: true });
  expect(report).toContainEqual(expect.stringContaining('trimmed or zeroed show what was there before'));
  await restoreFromFile(store, 'alpha', archive);
  expectBytes(await diskOf(store, 'alpha'), disk);
});

test('from the layers alone, the oldest version is the current one until another is promoted', async () => {
  const { store, base } = await usedStore();
  store.versions.promote(BASE, (await publishFile(store, BASE, fileWith(filled(MiB, 5)))).number);
  loseBothCatalogs(store);
  await recoverStore(store.folder);
  const recovered = openStore(store.folder);
  const current = () => contentsOf(recovered, recovered.catalog.image('base').layerId);
  expectBytes(await current(), base);
  recovered.versions.promote(BASE, 2);
  expectBytes(await current(), filled(MiB, 5));
});

test.for(['earlier', 'later'])(
  'of two disks, a user gets the %s one if that was used last, and the other is kept for good',
  async (usedLast) => {
    const { store, apps, disk } = await usedStore();
    const maps = { earlier: layerFile(store, 'user', 'alpha', 'map') };
    await resetUsers(store, ['alpha']);
    maps.later = layerFile(store, 'user', 'alpha', 'map');
    for (const [which, path] of Object.entries(maps)) utimesSync(path, 0, which === usedLast ? 2000 : 1000);
    loseBothCatalogs(store);
    await recoverStore(store.folder);
    const recovered = openStore(store.folder);
    const [own, other] = usedLast === 'earlier' ? [disk, apps] : [apps, disk];
    const aside = asideIn(recovered.catalog);
    expect(aside).toMatchObject([{ name: 'alpha', expiresAt: null }]);
    expectBytes(await diskOf(recovered, 'alpha'), own);
    expectBytes(await contentsOf(recovered, aside[0].layerId), other);
  },
);

test.for([
  [1, '.', ['kept', 'kiosk', 'guarded']],
  [2, '.', ['pc1']],
  [3, 'origin', ['kept', 'kiosk']],
])('the layers of a store of format %i have no names, and are placed by hand', async ([format, at, users], context) => {
  needPrograms(context, 'tar');
  const folder = scratch();
  const archive = fileURLToPath(new URL(`../../fixtures/store-format-${format}.tar.gz`, import.meta.url));
  await succeed('tar', ['-xzf', archive, '--no-same-owner', '-C', folder]);
  const store = openStore(join(folder, at), { mode: 'read' });
  const disks = await Promise.all(users.map((name) => diskOf(store, name)));
  const lowestFirst = users.flatMap((name) => store.catalog.stackFrom(store.catalog.user(name).layerId).reverse());
  const placings = [...new Map(lowestFirst.map((layer) => [layer.id, layer])).values()].map(
    ({ id, owner, parentId }) => ({ id, name: owner, base: parentId ?? undefined }),
  );
  loseBothCatalogs(store);

  const { done, unplaced } = await recoverStore(store.folder);
  expect(done).toEqual([]);
  expect(unplaced).toEqual(
    expect.arrayContaining(placings.map(({ id }) => expect.objectContaining({ id, label: undefined }))),
  );
  await expect(recoverStore(store.folder, placings.toReversed())).rejects.toThrow('There is no image');
  const rest = (await recoverStore(store.folder, placings)).unplaced;
  expect(rest).toHaveLength(unplaced.length - placings.length);
  const recovered = openStore(store.folder);
  await recovered.sweep();
  for (const [index, name] of users.entries()) expectBytes(await diskOf(recovered, name), disks[index], name);
  expect((await recoverStore(store.folder)).unplaced).toEqual(rest);
});
