import { readdirSync, renameSync, rmSync, truncateSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { checkStore } from '../../../src/backup/recovery/check.js';
import { listGroups, listImages } from '../../../src/store/listings.js';
import { createGroup } from '../../../src/store/operations/create-group.js';
import { createUser } from '../../../src/store/operations/create-user.js';
import { importImage } from '../../../src/store/operations/import-image.js';
import { linkImage, relinkImage } from '../../../src/store/operations/link-image.js';
import { allocatedBytes, writeAt } from '../../support/files.js';
import {
  BLOCK,
  expectBytes,
  fileWith,
  filled,
  GiB,
  layerFile,
  MiB,
  openStore,
  scratch,
  serve,
  stockStore,
} from '../../support/lab.js';
import { serveDevice } from '../../support/mock-server.js';
import { needPrograms } from '../../support/needs.js';
import { seeded } from '../../support/random.js';

const IMAGE = seeded(1).bytes(MiB);

async function serveImage(add, source) {
  const store = openStore();
  await add(store, 'base', source);
  for (const name of ['pc', 'other']) await createUser(store, name, { image: 'base' });
  const server = await serve(store);
  return { store, server, client: await server.connect('pc') };
}

function sparseFile(size, pieces) {
  const path = fileWith('');
  truncateSync(path, size);
  for (const [position, bytes] of pieces) writeAt(path, position, bytes);
  return path;
}

test.for([
  ['an imported', importImage],
  ['a linked', linkImage],
])('%s image of an odd size is padded with zeroes to a whole sector', async ([, add]) => {
  const { client } = await serveImage(add, fileWith(IMAGE.subarray(0, 10_001)));
  const padded = Buffer.concat([IMAGE.subarray(0, 10_001), Buffer.alloc(239)]);
  expect(client.sizeBytes).toBe(10_240);
  expectBytes(await client.read(0, 10_240), padded);
  await client.write(10_239, filled(1, 9));
  expectBytes(await client.read(0, 10_240), padded.fill(9, 10_239));
});

test('an import leaves out zeroes, and a group keeps only its difference', async () => {
  const store = openStore();
  await stockStore(store);
  await createGroup(store, 'empty', 'base');
  expect(await listImages(store)).toEqual([
    { name: 'base', sizeBytes: MiB, storedBytes: 248 * BLOCK, linkedTo: null, version: 1 },
  ]);
  expect((await listGroups(store)).map(({ storedBytes }) => storedBytes)).toEqual([7 * BLOCK, 0]);
  expect(allocatedBytes(layerFile(store, 'group', 'apps', 'data'))).toBeLessThan(MiB / 4);
});

test('a sparse image above 1 TiB keeps its size, and holes in a changed disk hide its data', async (context) => {
  needPrograms(context, 'qemu-img');
  const size = 3 * 1024 * GiB + 512;
  const store = openStore();
  await importImage(
    store,
    'base',
    sparseFile(size, [
      [5 * GiB + 1, IMAGE],
      [size - MiB, IMAGE],
    ]),
  );
  await createGroup(
    store,
    'apps',
    'base',
    sparseFile(size, [
      [9 * GiB, IMAGE],
      [size - MiB, IMAGE],
    ]),
  );
  await createUser(store, 'pc', { group: 'apps' });
  const client = await (await serve(store)).connect('pc');
  expect(client.sizeBytes).toBe(size);
  expectBytes(await client.read(5 * GiB + 1, MiB), Buffer.alloc(MiB));
  for (const offset of [9 * GiB, size - MiB]) expectBytes(await client.read(offset, MiB), IMAGE);
  expect((await listGroups(store))[0].storedBytes).toBe(MiB);
});

test('what cannot be an image is refused by its cause, and leaves nothing behind', async () => {
  const store = openStore();
  for (const add of [importImage, linkImage]) {
    for (const [source, cause] of [
      [join(scratch(), 'gone.raw'), 'gone.raw: there is no such file'],
      [scratch(), 'not a regular file'],
      [fileWith(''), 'is empty'],
      [fileWith(Buffer.from('QFI\xfb\0\0\0\x03', 'latin1')), 'a qcow2 image'],
      [fileWith(gzipSync(IMAGE).subarray(0, 999)), add === linkImage ? 'compressed with gzip' : 'cut short'],
      [fileWith('<html>Not found</html>'), 'The download probably failed'],
    ]) {
      await expect(add(store, 'base', source)).rejects.toThrow(cause);
    }
  }
  expect(readdirSync(join(store.folder, 'layers'))).toEqual([]);
  await importImage(store, 'base', fileWith(IMAGE));
  await expect(createGroup(store, 'apps', 'base', fileWith(filled(512, 1)))).rejects.toThrow(
    'the same size as its image',
  );
});

test('of two imports under one name, one wins and the other cleans up', async () => {
  const store = openStore();
  const results = await Promise.allSettled([0, 1].map(() => importImage(store, 'base', fileWith(IMAGE))));
  expect(results.map(({ reason }) => reason?.message).sort()).toEqual(['The image base already exists.', undefined]);
  expect(readdirSync(join(store.folder, 'layers'))).toHaveLength(3);
});

describe('a linked file', () => {
  test('that is replaced or deleted under a running client goes on giving the old bytes, and is refused at the next start', async () => {
    const path = fileWith(IMAGE);
    const { client, server, store } = await serveImage(linkImage, path);
    renameSync(fileWith(filled(MiB, 1)), path);
    expectBytes(await client.read(0, BLOCK), IMAGE.subarray(0, BLOCK));
    await server.stop();
    await expect((await serve(store)).connect('pc')).rejects.toThrow(
      /linked image base .* has changed: its contents differ/,
    );
    rmSync(path);
    expect((await checkStore(store)).problems).toEqual([expect.stringMatching(/image base .* no such file/)]);
  });

  test('that is changed in place gives EIO and never the new bytes, and is refused by name', async () => {
    const path = fileWith(IMAGE);
    const { client, server } = await serveImage(linkImage, path);
    writeAt(path, 100 * BLOCK, filled(1, 0));
    await expect(client.read(100 * BLOCK, BLOCK)).rejects.toMatchObject({ code: 'EIO' });
    await expect(server.connect('other')).rejects.toThrow(/linked image base .* has changed/);
  });

  test('that was only touched works again after a relink, which refuses other bytes', async () => {
    const path = fileWith(IMAGE);
    const { client, server, store } = await serveImage(linkImage, path);
    utimesSync(path, 1, 1);
    expect((await checkStore(store)).problems).toEqual([expect.stringContaining('run glassdisk image relink')]);
    await expect(relinkImage(store, 'base', fileWith(filled(MiB, 1)))).rejects.toThrow('is not the image base');
    await relinkImage(store, 'base', path);
    for (const each of [await server.connect('other'), client]) expectBytes(await each.read(0, MiB), IMAGE);
  });
});

describe('a linked NBD export', () => {
  test('is not read in full, and is found again after its server restarts', async () => {
    const origin = await serveDevice(IMAGE);
    const { client } = await serveImage(linkImage, origin.uri);
    expect(origin.counts.readBytes).toBeLessThan(MiB / 2);
    await origin.server.stop();
    const read = client.read(0, MiB);
    await serveDevice(IMAGE, {}, { port: origin.address.port });
    expectBytes(await read, IMAGE);
  });

  test('that comes back as another image gives EIO, and is refused by name', async () => {
    const origin = await serveDevice(IMAGE);
    const { client, server, store } = await serveImage(linkImage, origin.uri);
    await origin.server.stop();
    await serveDevice(filled(MiB, 1), {}, { port: origin.address.port });
    await expect(client.read(0, BLOCK)).rejects.toMatchObject({ code: 'EIO' });
    await server.stop();
    await expect((await serve(store)).connect('pc')).rejects.toThrow(/linked image base .* has changed/);
  });

  test('whose read fails gives EIO once, and the right bytes afterwards', async () => {
    const state = { failing: false };
    const refusal = Object.assign(new Error('no'), { code: 'EPERM' });
    const origin = await serveDevice(IMAGE, {
      read: (offset, length, done) => (state.failing ? done(refusal) : done(null, origin.lend(offset, length))),
    });
    const { client } = await serveImage(linkImage, origin.uri);
    state.failing = true;
    await expect(client.read(0, MiB)).rejects.toMatchObject({ code: 'EIO' });
    state.failing = false;
    expectBytes(await client.read(0, MiB), IMAGE);
  });
});
