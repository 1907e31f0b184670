// What the cache has learned, across restarts, switches and new images.

import { copyFileSync, existsSync, mkdirSync, readFileSync, statSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { createUser } from '../../../src/store/operations/create-user.js';
import { importImage } from '../../../src/store/operations/import-image.js';
import { linkImage } from '../../../src/store/operations/link-image.js';
import { flipBit, writeAt } from '../../support/files.js';
import { BLOCK, eventually, expectBytes, fileWith, MiB, openStore, serve } from '../../support/lab.js';
import { longTest } from '../../support/long.js';
import { serveDevice } from '../../support/mock-server.js';
import { range } from '../../support/policies.js';
import { cliOk, serveProcess } from '../../support/programs.js';
import { seeded } from '../../support/random.js';

const DISK = seeded(1).bytes(8 * MiB);
/** Every eighth block, in an order that only memory can foretell. */
const BOOT = range(0, 256).map((index) => 8 * ((index * index * 30 + index * 101) % 256) * BLOCK);

async function storeWith(images) {
  const store = openStore();
  for (const [name, bytes] of Object.entries(images)) {
    await importImage(store, name, fileWith(bytes));
    await createUser(store, name, { image: name });
  }
  return store;
}

async function play(server, user, disk = DISK) {
  const client = await server.connect(user);
  for (const offset of BOOT) {
    expectBytes(await client.read(offset, BLOCK), disk.subarray(offset, offset + BLOCK));
    await nextTurn();
  }
  await client.close();
}

/** The share of one boot that hits on a server just started. */
async function coldHits(store, user, disk, options) {
  const server = await serve(store, options);
  await play(server, user, disk);
  await server.stop();
  return server.stats().hits / BOOT.length;
}

test('a boot that was seen once hits after a restart, also if another policy ran in between', async () => {
  const store = await storeWith({ old: DISK });
  expect(new Set(BOOT).size).toBe(256);
  expect(await coldHits(store, 'old')).toBeLessThan(0.05);
  expect(await coldHits(store, 'old', DISK, { policy: 'lru' })).toBe(0);
  expect(await coldHits(store, 'old')).toBeGreaterThan(0.9);
  expect(statSync(join(store.folder, 'model')).mode & 0o77).toBe(0);
  expect(store.lines).toEqual([]);
});

longTest('the model is saved when reads pause, and so survives kill -9', async () => {
  const store = await storeWith({ old: DISK });
  const server = await serveProcess(store.folder);
  await play(server, 'old');
  await eventually(() => expect(existsSync(join(store.folder, 'model'))).toBe(true));
  await server.kill();
  await play(await serveProcess(store.folder), 'old');
  expect(JSON.parse(await cliOk(store.folder, 'stats', '--json')).hits).toBeGreaterThan(200);
});

test('the model outlasts a switch of policy, and goes to whichever arm of an A/B comes first', async () => {
  const server = await serve(await storeWith({ old: DISK }));
  await play(server, 'old');
  await server.controls.setPolicy({ policy: 'lru' });
  await server.controls.startExperiment({ a: 'cpcs+:maxWaste=0.5', b: 'cpcs+' });
  await play(server, 'old');
  const { a, b } = (await server.controls.report({})).arms;
  expect((a.hitRatio ?? b.hitRatio).value).toBeGreaterThan(0.9);
});

test('a new version of an image inherits the model and serves its own bytes; an unrelated image starts afresh', async () => {
  const updated = Buffer.concat([DISK, Buffer.alloc(MiB)]).fill('changed', 2 * MiB, 5 * MiB);
  const other = seeded(2).bytes(8 * MiB);
  const store = await storeWith({ old: DISK, updated, other });
  await linkImage(store, 'linked', fileWith(updated));
  await createUser(store, 'linked', { image: 'linked' });
  await coldHits(store, 'old');
  expect(await coldHits(store, 'updated', updated)).toBeGreaterThan(0.9);
  expect(await coldHits(store, 'linked', updated)).toBeGreaterThan(0.9);
  expect(await coldHits(store, 'other', other)).toBeLessThan(0.05);
});

test('a model that is damaged, newer or unwritable costs one line in the log, and never a read', async () => {
  const store = await storeWith({ old: DISK });
  const [path, good] = ['model', 'good'].map((name) => join(store.folder, name));
  await coldHits(store, 'old');
  copyFileSync(path, good);
  for (const [damage, cause] of [
    [() => flipBit(path, readFileSync(path).length - 9), 'it failed its checksum'],
    [() => truncateSync(path, 100), 'it failed its checksum'],
    [() => truncateSync(path, 0), 'it is not a model'],
    [() => writeAt(path, 8, Buffer.of(9)), 'it has format 9, from a newer glassdisk'],
  ]) {
    copyFileSync(good, path);
    damage();
    expect(await coldHits(store, 'old')).toBeLessThan(0.05);
    expect(store.lines.splice(0)).toEqual([expect.stringContaining(cause)]);
  }
  mkdirSync(`${path}.part`);
  expect(await coldHits(store, 'old')).toBeGreaterThan(0.9);
  expect(store.lines).toEqual([expect.stringContaining('is not saved yet')]);
});

test('a linked export that is kept busy gets more connections, and losing one loses no read', async () => {
  const held = [];
  let holding = false;
  const read = (offset, length, done) => {
    const answer = () => done(null, remote.lend(offset, length));
    // The samples by which a connection is checked lie on other blocks.
    if (holding && offset % (8 * BLOCK) === 3 * BLOCK && length === 2 * BLOCK) held.push(answer);
    else answer();
  };
  const remote = await serveDevice(DISK, { read });
  const store = openStore();
  await linkImage(store, 'far', remote.uri);
  await createUser(store, 'far', { image: 'far' });
  const client = await (await serve(store, { policy: 'none' })).connect('far');
  const readAll = (offsets) =>
    Promise.all(
      offsets.map(async (at) =>
        expectBytes(await client.read(at + 3 * BLOCK, 2 * BLOCK), DISK.subarray(at + 3 * BLOCK, at + 5 * BLOCK)),
      ),
    );
  holding = true;
  const reads = [readAll(BOOT.slice(0, 20))];
  await eventually(() => expect(remote.counts.attached).toBe(4));
  reads.push(readAll(BOOT.slice(20, 60)));
  await eventually(() => expect(held).toHaveLength(60));
  holding = false;
  for (const disconnect of remote.disconnects.slice(-2)) disconnect();
  for (const answer of held) answer();
  await Promise.all(reads);
});
