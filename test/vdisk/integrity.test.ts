import { copyFileSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { expect, test } from 'vitest';
import { checkStore } from '../../src/backup/recovery/check.js';
import { FakeDisk } from '../support/fake-disk.js';
import { flipBit, writeAt } from '../support/files.js';
import {
  BLOCK,
  expectBytes,
  filled,
  layerFile,
  MiB,
  openStore,
  serve,
  startLab,
  stockStore,
  untilClosed,
} from '../support/lab.js';
import { testMatrix } from '../support/long.js';
import { cli, cliError, cliOk, serveProcess } from '../support/programs.js';
import { seeded } from '../support/random.js';

const NOTE = filled(BLOCK, 7);

async function usedStore() {
  const lab = await startLab();
  await (await lab.server.connect('alpha')).write(0, NOTE);
  await lab.server.stop();
  return lab;
}

testMatrix([
  ['image', 'base', 'data', 100, 100 * BLOCK + 9],
  ['image', 'base', 'sums', 100, 100 * 4],
  ['group', 'apps', 'data', 9, 9 * BLOCK],
])(
  'a flipped bit in the %s %s (%s) gives EIO for that block alone, and one log line',
  async ([kind, name, part, block, position]) => {
    const { server, store, apps } = await startLab();
    flipBit(layerFile(store, kind, name, part), position);
    const client = await server.connect('alpha');
    const at = block * BLOCK;
    for (const [offset, length] of [
      [0, MiB],
      [at, 1],
      [at - 1, 2],
    ]) {
      await expect(client.read(offset, length)).rejects.toMatchObject({ code: 'EIO' });
    }
    await expect(client.write(at + 1, filled(1, 1))).rejects.toMatchObject({ code: 'EIO' });
    expectBytes(await client.read(0, at), apps.subarray(0, at));
    expectBytes(await client.read(at + BLOCK, MiB - at - BLOCK), apps.subarray(at + BLOCK));
    expect(server.stats().storeReads).toBeLessThan(30);
    expect(store.lines).toEqual([
      `The block at byte ${at} of ${kind} ${name} failed its checksum. Run glassdisk check.`,
    ]);

    const { status, stdout } = await cli(store.folder, 'check');
    expect(status).toBe(1);
    expect(stdout).toMatch(new RegExp(`^The ${kind} ${name} .* at bytes ${at}-${at + BLOCK - 1}.\n$`));
    await client.write(at, NOTE);
    expectBytes(await client.read(at, BLOCK), NOTE);
  },
);

test('a sealed file that is cut short under the server gives EIO, not zeroes', async () => {
  const { server, store } = await startLab();
  const client = await server.connect('alpha');
  truncateSync(layerFile(store, 'image', 'base', 'data'), MiB - 100);
  await expect(client.read(MiB - 1, 1)).rejects.toMatchObject({ code: 'EIO' });
  expect((await checkStore(store)).problems).toEqual([expect.stringContaining(`bytes ${MiB - BLOCK}-`)]);
});

testMatrix([
  ['map', (path) => flipBit(path, 600), 'its map is damaged at byte 512'],
  ['map', (path) => flipBit(path, 17), 'the header of its map is damaged'],
  ['map', (path) => truncateSync(path, 512), 'its map has lost 1 of 1 pages'],
  ['map', (path) => writeAt(path, 512, Buffer.alloc(512)), 'its map has lost 1 of 1 pages'],
  ['map', (path) => writeAt(path, 8, Buffer.of(4)), 'it has layer format 4, from a newer glassdisk'],
  [
    'map',
    (path, store) => copyFileSync(layerFile(store, 'user', 'beta', 'map'), path),
    'the header of its map is damaged',
  ],
  ['data', (path) => truncateSync(path, 0), 'its data file has been cut short'],
  ['data', (path) => rmSync(path), 'its file'],
])("damage to a user's %s (case %#) is refused by name, and stops no other disk", async ([part, damage, cause]) => {
  const { store, apps } = await usedStore();
  damage(layerFile(store, 'user', 'alpha', part), store);
  const server = await serve(store);
  await expect(server.connect('alpha')).rejects.toThrow(`Cannot open disk alpha: ${cause}`);
  expect((await checkStore(store)).problems).toEqual([expect.stringContaining(`disk alpha: ${cause}`)]);
  expectBytes(await (await server.connect('beta')).read(0, MiB), apps);
});

testMatrix(['filled with rubbish', 'deleted'])('rebuildable files that are %s do not stop the server', async (fate) => {
  const { store } = await usedStore();
  for (const path of [
    join(store.folder, 'server.lock'),
    join(store.folder, 'server.json'),
    layerFile(store, 'user', 'alpha', 'journal'),
  ]) {
    if (fate === 'deleted') rmSync(path, { force: true });
    else writeFileSync(path, seeded(1).bytes(5000));
  }
  expect(await cliOk(store.folder, 'stats')).toContain('No server is running');
  expectBytes(await (await (await serveProcess(store.folder)).connect('alpha')).read(0, BLOCK), NOTE);
  expect(await cliOk(store.folder, 'check')).toContain('The store is sound');
});

test('a store from a newer version is refused by name, and not touched', async () => {
  const { store } = await usedStore();
  const path = join(store.folder, 'catalog.db');
  new Database(path).exec('PRAGMA user_version = 99').close();
  const before = readFileSync(path);
  for (const command of ['serve', 'check'])
    expect(await cliError(store.folder, command)).toContain('format 99, from a newer glassdisk');
  expectBytes(readFileSync(path), before);
});

testMatrix([
  ['missing', rmSync, 'Cannot open the catalog'],
  ['empty', truncateSync, 'it is empty, but the store has layers'],
  ['rubbish', (path) => writeFileSync(path, seeded(1).bytes(5000)), 'not a database'],
])('a catalog that is %s is never replaced by a new one', async ([, damage, cause]) => {
  const { store } = await usedStore();
  damage(join(store.folder, 'catalog.db'));
  expect(await cliError(store.folder, 'user', 'list')).toContain(cause);
});

test('after a failed sync nothing on that disk succeeds, not even on a reconnect, until a new boot', async () => {
  const fileSystem = new FakeDisk(seeded(1));
  const store = openStore(undefined, { fileSystem });
  await stockStore(store);
  const server = await serve(store, { graceMs: 0 });
  const client = await server.connect('alpha/one');
  await client.write(0, NOTE, { fua: true });
  await client.write(BLOCK, NOTE);
  fileSystem.faults.sync = 1;
  await expect(client.flush()).rejects.toMatchObject({ code: 'EIO' });
  fileSystem.faults.sync = 0;
  await client.close();
  await untilClosed(server, 'alpha');

  const again = await server.connect('alpha/one');
  for (const request of [() => again.flush(), () => again.write(0, NOTE, { fua: true }), () => again.read(BLOCK, 1)]) {
    await expect(request()).rejects.toMatchObject({ code: 'EIO' });
  }
  await (await server.connect('beta')).write(0, NOTE, { fua: true });
  expectBytes(await (await server.connect('alpha/two')).read(0, BLOCK), NOTE);
  expect(store.lines).toEqual([expect.stringContaining('failed to sync disk alpha')]);
});
