// Follows the procedures for damage in docs/lab/troubleshooting.md.

import { copyFileSync, readdirSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { checkStore } from '../../../src/backup/recovery/check.js';
import { recoverStore } from '../../../src/backup/recovery/recover.js';
import { asideIn } from '../../../src/store/catalog/set-aside.js';
import { snapshotOf } from '../../../src/store/catalog/snapshots.js';
import { compactUser } from '../../../src/store/operations/compact-user.js';
import { createUser } from '../../../src/store/operations/create-user.js';
import { linkImage } from '../../../src/store/operations/link-image.js';
import { publishFile } from '../../../src/store/operations/publish-version.js';
import { takeSnapshot } from '../../../src/store/operations/take-snapshot.js';
import { emptyUserLayer } from '../../../src/store/user-layers.js';
import { flipBit, writeAt } from '../../support/files.js';
import {
  BLOCK,
  contentsOf,
  expectBytes,
  fileWith,
  filled,
  layerFile,
  MiB,
  openStore,
  readDisk,
  scratch,
  serve,
  stockStore,
  visit,
} from '../../support/lab.js';
import { cli, cliError, cliOk } from '../../support/programs.js';

/** `alpha` has written to these blocks. On the larger disk they lie in three pages of its map. */
async function usedStore(blocks = [3], size = MiB) {
  const store = openStore();
  const { base, apps } = await stockStore(store, { size });
  const disk = Buffer.from(apps);
  const server = await serve(store);
  for (const block of blocks) {
    await visit(server, 'alpha', block * BLOCK, filled(BLOCK, 'own'));
    disk.fill('own', block * BLOCK, (block + 1) * BLOCK);
  }
  await server.stop();
  const out = (name) => join(folder, name);
  const folder = scratch();
  return {
    store,
    base,
    apps,
    disk,
    out,
    gd: (line) => cliOk(store.folder, ...line.split(' ')),
    refused: (line) => cliError(store.folder, ...line.split(' ')),
  };
}

const diskOf = (store, name) => contentsOf(store, store.catalog.user(name).layerId);
const range = (from, to = from + 1) => `  ${from * BLOCK}-${to * BLOCK - 1}\n`;

test('a damaged image is repaired from its file, beside the server, and the wrong file changes nothing', async () => {
  const { store, base, disk, gd, refused } = await usedStore();
  flipBit(layerFile(store, 'image', 'base', 'data'), 100 * BLOCK + 5);
  flipBit(layerFile(store, 'image', 'base', 'sums'), 4 * 120);
  const client = await (await serve(store)).connect('alpha');
  await expect(client.read(100 * BLOCK, BLOCK)).rejects.toMatchObject({ code: 'EIO' });
  // This brings the damaged checksum into the server's memory.
  await client.read(250 * BLOCK, BLOCK);
  const before = readFileSync(layerFile(store, 'image', 'base', 'data'));
  expect(await refused(`image repair base ${fileWith(filled(MiB, 1))}`)).toContain('still damaged: 2');
  expectBytes(readFileSync(layerFile(store, 'image', 'base', 'data')), before);
  expect(await gd(`image repair base ${fileWith(base)}`)).toBe('Blocks repaired: 2.\n');
  expectBytes(await client.read(0, MiB), disk);
  expect(await gd('check')).toContain('sound');
});

test('a damaged group is repaired too, also where its file was cut short', async () => {
  const { store, apps, disk, gd } = await usedStore();
  truncateSync(layerFile(store, 'group', 'apps', 'data'), 10 * BLOCK);
  await gd(`group repair apps ${fileWith(apps)}`);
  expectBytes(await diskOf(store, 'alpha'), disk);
});

test('over a damaged image, a rescue saves the rest and lists the ranges; changes and sound archives need none', async () => {
  const { store, base, disk, out, gd, refused } = await usedStore();
  await gd(`user export alpha ${out('sound.archive')}`);
  // The first is hidden by the user's own block.
  for (const block of [3, 100, 101, 200]) flipBit(layerFile(store, 'image', 'base', 'data'), block * BLOCK);
  expect(await refused(`user export alpha ${out('a.raw')}`)).toMatch(/failed its checksum.*add --rescue/);
  expect(await gd(`user export alpha ${out('a.raw')} --rescue`)).toContain(
    `zeroes in the file:\n${range(100, 102)}${range(200)}`,
  );
  expectBytes(
    readFileSync(out('a.raw')),
    Buffer.from(disk)
      .fill(0, 100 * BLOCK, 102 * BLOCK)
      .fill(0, 200 * BLOCK, 201 * BLOCK),
  );

  const { status, stderr } = await cli(store.folder, 'user', 'export', 'alpha', out('a.changes'));
  expect([status, stderr]).toEqual([0, expect.stringContaining('only on that same version')]);
  for (const name of ['beta', 'fresh']) {
    await gd(`user restore ${name} --from ${out('sound.archive')} --yes`);
    expectBytes(await diskOf(store, name), disk, name);
  }
  await gd(`image repair base ${fileWith(base)}`);
  await gd(`user restore back --from ${out('a.changes')}`);
  expectBytes(await diskOf(store, 'back'), disk);
});

test("with the image's files gone, a rescue has the group's and the user's blocks, and an archive restores whole", async () => {
  const { store, disk, out, gd } = await usedStore();
  await gd(`user export alpha ${out('sound.archive')}`);
  for (const part of ['map', 'data']) rmSync(layerFile(store, 'image', 'base', part));
  expect(await gd(`user export alpha ${out('a.raw')} --rescue`)).toContain(`${range(0, 3)}${range(4, 8)}`);
  const saved = readFileSync(out('a.raw'));
  for (const block of [3, 8, 44])
    expectBytes(saved.subarray(block * BLOCK, (block + 1) * BLOCK), disk.subarray(block * BLOCK, (block + 1) * BLOCK));
  await gd(`user restore fresh --from ${out('sound.archive')}`);
  expectBytes(await diskOf(store, 'fresh'), disk);
});

test.for([
  ['a damaged page', (path) => flipBit(path, 2 * 512 + 20), [2001]],
  ['a lost last page', (path) => truncateSync(path, 3 * 512), [4001]],
  ['a damaged header', (path) => flipBit(path, 13), []],
  ['no file', rmSync, [3, 2001, 4001]],
])('a user whose map has %s is refused, rescued whole, and served again', async ([, damage, guessed]) => {
  const { store, disk, out, gd } = await usedStore([3, 2001, 4001], 16 * MiB);
  damage(layerFile(store, 'user', 'alpha', 'map'));
  const server = await serve(store);
  await expect(server.connect('alpha')).rejects.toThrow('Cannot open disk alpha');
  await server.stop();
  const report = await gd(`user export alpha ${out('a.archive')} --rescue`);
  expect(report).not.toContain('cannot be read');
  expect(report.split('cannot be verified:\n')[1] ?? '').toBe(guessed.map((block) => range(block)).join(''));
  await gd(`user restore alpha --from ${out('a.archive')} --yes`);
  expectBytes(await readDisk(await serve(store), 'alpha'), disk);
  // The damaged layer is set aside, and `check` goes on naming it until it is deleted.
  await gd('aside delete 1 --yes');
  expect(await gd('check')).toContain('sound');
});

test("a rescue verifies an image's blocks without its map, and lists what a user's shortened file has lost", async () => {
  const { store, disk, out, gd } = await usedStore([3, 250]);
  rmSync(layerFile(store, 'image', 'base', 'map'));
  truncateSync(layerFile(store, 'user', 'alpha', 'data'), 100 * BLOCK);
  expect(await gd(`user export alpha ${out('a.raw')} --rescue`)).toMatch(
    new RegExp(`zeroes in the file:\n${range(250)}$`),
  );
  expectBytes(readFileSync(out('a.raw')), disk.fill(0, 250 * BLOCK, 251 * BLOCK));
});

const catalogOf = ({ folder }) => join(folder, 'catalog.db');
const spareOf = ({ folder }) => join(folder, 'spare-catalog.db');

test.for([
  ['deleted', rmSync],
  ['emptied', (path) => truncateSync(path)],
  ['overwritten', (path) => writeFileSync(path, filled(8192, 'rubbish'))],
  ['damaged in the middle', (path) => writeAt(path, 4096, filled(5 * 4096, 0xff))],
])('a catalog that was %s comes back from its spare copy, with all that it said', async ([fate, damage]) => {
  const { store, disk, gd } = await usedStore();
  for (const line of [
    'user snapshot alpha early',
    'user set alpha --quota 1G --allow 127.0.0.1',
    'machine add 52:54:00:00:00:01 alpha',
  ])
    await gd(line);
  const listings = () =>
    Promise.all(['user list', 'user snapshots', 'machine list', 'group list'].map((list) => gd(`${list} --json`)));
  const before = await listings();
  store.close();
  damage(catalogOf(store));
  const { status, stdout, stderr } = await cli(store.folder, 'check');
  expect([status, stdout + stderr]).toEqual([1, expect.stringContaining('glassdisk recover')]);

  expect(await gd('recover')).toContain('from its spare copy');
  expect(readdirSync(store.folder).filter((name) => name.startsWith('damaged-catalog'))).toHaveLength(
    fate === 'deleted' ? 0 : 1,
  );
  expect(await listings()).toEqual(before);
  expect(await gd('check')).toContain('sound');
  expectBytes(await readDisk(await serve(openStore(store.folder)), 'alpha'), disk);
});

test('without a spare copy, the layers say what they are', async () => {
  const { store, base, disk, gd } = await usedStore();
  await takeSnapshot(store, 'alpha', { snapshot: 'early' });
  await publishFile(store, { kind: 'image', name: 'base' }, fileWith(Buffer.from(base).fill(5, 0, 9)));
  store.close();
  for (const path of [catalogOf(store), spareOf(store)]) rmSync(path);
  expect(await gd('recover')).toMatch(/layers alone[\s\S]*version 2 of image base[\s\S]*snapshot early of alpha/);
  const recovered = openStore(store.folder);
  expect(recovered.catalog.users()).toMatchObject(
    ['alpha', 'beta'].map((name) => ({
      name,
      image: 'base',
      group: 'apps',
      volatile: false,
      access: { addresses: ['127.0.0.0/8', '::1'] },
    })),
  );
  expectBytes(await readDisk(await serve(recovered), 'alpha'), disk);
  expectBytes(await contentsOf(recovered, snapshotOf(recovered.catalog, 'alpha', 'early').layerId), disk);
});

test('a layer on a linked image that is not known any more is placed by hand', async () => {
  const store = openStore();
  const source = fileWith(filled(MiB, 1));
  await linkImage(store, 'linked', source);
  await createUser(store, 'pc', { image: 'linked' });
  const server = await serve(store);
  await visit(server, 'pc', 0, filled(BLOCK, 2));
  await server.stop();
  const { layerId } = store.catalog.user('pc');
  store.close();
  for (const path of [catalogOf(store), spareOf(store)]) rmSync(path);
  expect(await cli(store.folder, 'recover')).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(`${layerId} +disk +pc`),
  });
  await cliOk(store.folder, 'image', 'link', 'linked', source);
  await cliOk(store.folder, 'image', 'link', 'small', fileWith(filled(BLOCK, 1)));
  expect(await cliError(store.folder, 'recover', '--layer', `${layerId}=pc`)).toContain('Name that too');
  expect(await cliError(store.folder, 'recover', '--layer', `${layerId}=pc:small`)).toContain('cannot lie on small');
  await cliOk(store.folder, 'recover', '--layer', `${layerId}=pc:linked`);
  expectBytes(await diskOf(openStore(store.folder), 'pc'), filled(MiB, 1).fill(2, 0, BLOCK));
});

test('a catalog that was put back from an old backup is noticed, and learns of the later disks', async () => {
  const { store, disk, out, gd } = await usedStore();
  copyFileSync(catalogOf(store), out('old.db'));
  await compactUser(store, 'alpha');
  await createUser(store, 'gamma', { group: 'apps' });
  store.close();
  copyFileSync(out('old.db'), catalogOf(store));
  expect((await cli(store.folder, 'check')).stdout).toContain('does not know these layers');
  expect(await gd('recover')).toMatch(/is sound\.\nFound later contents of alpha.*\nFound the disk gamma/);
  const recovered = openStore(store.folder);
  expectBytes(await diskOf(recovered, 'alpha'), disk);
  expect((await checkStore(recovered)).problems).toEqual([]);
  expect(await gd('recover')).toContain('Nothing was changed');
});

test('a layer that the spare copy has as unfinished is not swept, and the disk before it is kept too', async () => {
  const { store, apps, disk, out } = await usedStore();
  const { catalog } = store;
  const write = catalog.write.bind(catalog);
  catalog.write = async (changes) => {
    const result = await write(changes);
    if (catalog.layers('building').length > 0) copyFileSync(catalogOf(store), out('stale.db'));
    return result;
  };
  await emptyUserLayer(store, 'alpha', null);
  store.close();
  copyFileSync(out('stale.db'), spareOf(store));
  rmSync(catalogOf(store));
  await recoverStore(store.folder);
  const recovered = openStore(store.folder);
  await recovered.sweep();
  expectBytes(await diskOf(recovered, 'alpha'), apps);
  expectBytes(await contentsOf(recovered, asideIn(recovered.catalog)[0].layerId), disk);
});

test('a server saves the spare copy too, and recover keeps away from it and from a newer catalog', async () => {
  const { store, refused } = await usedStore();
  const server = await serve(store);
  await visit(server, 'alpha/token', 0, filled(1, 1));
  expect(await refused('recover')).toContain('is in use');
  await server.stop();
  expect(openStore(store.folder, { mode: 'read', catalogPath: spareOf(store) }).catalog.user('alpha').token).toBe(
    'token',
  );
  store.catalog.sql('PRAGMA user_version = 99').run();
  expect(await refused('recover')).toContain('from a newer glassdisk');
});
