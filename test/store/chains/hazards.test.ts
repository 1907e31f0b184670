// Moments at which work on a chain meets other work, or a failure, and which chance would seldom find.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { mendLayer } from '../../../src/backup/recovery/mend.js';
import { repairFromBackup } from '../../../src/backup/recovery/repair.js';
import { manifestOf } from '../../../src/store/catalog/backups.js';
import { replaceBookmarks } from '../../../src/store/catalog/chains/seals.js';
import { snapshotOf } from '../../../src/store/catalog/snapshots.js';
import { lockSealedLayers, Tidier } from '../../../src/store/chains/tidier.js';
import { deleteUsers } from '../../../src/store/operations/delete-user.js';
import { BLOCK, contentsOf, openStore } from '../../support/lab.js';
import { Trial } from '../../support/scenarios/chain-steps.js';
import { World } from '../../support/scenarios/chain-world.js';

const MERGES = ['merging a small layer into the one on it', 'merging a small layer into the one under it'];

/** Has `change` alter each file that is opened from now on, if its path matches. */
function changeFiles(disk, pattern, change) {
  const fileOf = disk.fileOf.bind(disk);
  vi.spyOn(disk, 'fileOf').mockImplementation((inode, generation, path) => {
    const file = fileOf(inode, generation, path);
    return pattern.test(path) ? { ...file, ...change(file, path) } : file;
  });
}

/** A running disk with trimmed ranges between its blocks, which has begun to give back the room of the first. */
async function whileReclaiming() {
  const world = await World.create();
  const punched = [];
  let goOn = null;
  const mayGoOn = new Promise((resolve) => {
    goOn = resolve;
  });
  changeFiles(world.disk, /\.data$/, (file) => ({
    async punchHole(position, length) {
      if (punched.push(position / BLOCK) === 1) await mayGoOn;
      await file.punchHole(position, length);
    },
  }));
  await world.write(0, 90);
  for (const block of [0, 30, 60]) await world.write(block, 29, { trims: true });
  const served = world.server.exports.servedDisk('pc');
  const { disk } = served.slot.device;
  const reclaiming = served.reclaim();
  await expect.poll(() => punched).toEqual([0]);
  const whilePaused = disk.whilePaused.bind(disk);
  disk.whilePaused = (work) => {
    goOn();
    return whilePaused(work);
  };
  return { world, served, punched, reclaiming };
}

test('a layer that is sealed has no more holes punched in it, since a merge may fill its gaps', async () => {
  const { served, punched, reclaiming } = await whileReclaiming();
  await served.seal('abc');
  await reclaiming;
  expect(punched).toEqual([0]);
});

test('a disk that is closed has no more holes punched in it, since another file may have its descriptor', async () => {
  const { served, punched, reclaiming } = await whileReclaiming();
  await served.vacate({ force: true });
  await reclaiming;
  expect(punched).toEqual([0]);
});

test('a second tidier waits although the lock file of the first has been removed', async () => {
  const store = openStore();
  const first = await lockSealedLayers(store);
  rmSync(join(store.folder, 'tidy.lock'));
  const onWaiting = vi.fn(() => first.release());
  (await lockSealedLayers(store, { onWaiting })).release();
  expect(onWaiting).toHaveBeenCalled();
});

test('mending the smaller of two layers that share files leaves the checksums of the larger', async () => {
  const trial = await Trial.of('merging across a resize');
  await trial.record();
  for (const copy of trial.copies) {
    await trial.inWorld(copy, 0, async (world) => {
      const { store } = world;
      for (const record of store.catalog.layers('ready')) if (record.seal) await mendLayer(store, record, () => {});
      await world.expectIntact();
    });
  }
});

test('a layer that is deleted while it is mended leaves no file behind', async () => {
  const world = await World.create();
  const { store, disk } = world;
  await world.write(0, 2);
  await world.stop();
  await world.snapshot('old');
  const record = store.catalog.layerOf('pc');
  const open = disk.open.bind(disk);
  vi.spyOn(disk, 'open').mockImplementation(async (path, mode) => {
    if (mode === 'create' && store.catalog.has('user', 'pc')) await deleteUsers(store, ['pc']);
    return open(path, mode);
  });
  await mendLayer(store, record, () => {}).catch(() => {});
  await world.expectTidy();
});

test('a repair follows damage into the layer with which its own is merged meanwhile', async () => {
  onTestFinished(() => vi.useRealTimers());
  const world = await World.create();
  const { store } = world;
  await world.write(0, 8);
  await world.snapshot('old');
  await world.write(6, 4);
  await world.stop();
  await world.backUp();
  const files = store.filesOf(store.catalog.layer(snapshotOf(store.catalog, 'pc', 'old').layerId));
  await (await files.open('data', 'write')).writeAsync(Buffer.from('damage'), BLOCK);
  await world.forget('old');
  let repairing = null;
  // The merge begins once the repair has found the damage, and waits for the lock.
  const pace = async () => {
    if (repairing) return;
    const locking = vi.spyOn(store.space.reserve, 'retryWhenFullSync');
    repairing = repairFromBackup(store, world.backup);
    await expect.poll(() => locking.mock.calls.length).toBeGreaterThan(0);
  };
  await new Tidier(store).run({ pace });
  expect((await repairing).failure).toBeUndefined();
  await world.expectIntact();
});

test.for(['at once', 'after a restart', 'once the disk is sealed'])(
  'a write whose sync has failed does not cost the block under it, when the tidier comes %s',
  async (when) => {
    const world = await World.create();
    const { store, disk } = world;
    await world.write(0, 20);
    await world.snapshot('old');
    await world.stop();
    await world.forget('old');
    // A backup's bookmark keeps the two from being merged.
    replaceBookmarks(store.catalog, 'backup', [store.catalog.layerOf('pc').deltaOf]);
    const failing = { isOn: false };
    changeFiles(disk, /\.map$/, (file, path) => ({
      sync() {
        if (!failing.isOn) return file.sync();
        disk.names.get(path).unsynced = [];
        return Promise.reject(new Error('EIO'));
      },
    }));
    await world.serve({ writeThrough: true });
    await world.write(30, 1);
    failing.isOn = true;
    await expect(world.write(0, 20)).rejects.toThrow();
    failing.isOn = false;
    if (when !== 'at once') await world.stop();
    if (when === 'after a restart') await world.serve();
    if (when === 'once the disk is sealed') await world.snapshot('new');
    await world.tidy();
    await world.stop();
    world.losePower();
    await world.expectIntact();
  },
);

test('a disk whose sync fails as it is sealed gets no snapshot', async () => {
  const world = await World.create();
  await world.write(0, 4);
  await world.write(2, 4, { flushes: false });
  const { top } = world.server.exports.servedDisk('pc').slot.device.disk;
  vi.spyOn(top.data.raw, 'sync').mockRejectedValue(new Error('EIO'));
  await expect(world.snapshot('new')).rejects.toThrow(/failed to sync/);
  await expect(world.snapshot('new')).rejects.toThrow(/failed to sync/);
  expect(world.store.catalog.layerOf('pc').seal).toBeUndefined();
  await world.expectTidy();
});

test('a mark that is cleared late does not take the checksums out of the label', async () => {
  const world = await World.create();
  await world.write(0, 4, { flushes: false });
  const { top } = world.server.exports.servedDisk('pc').slot.device.disk;
  const storeMark = vi.spyOn(top, 'storeMark').mockRejectedValue(new Error('ENOSPC'));
  await world.server.exports.servedDisk('pc').seal('abc');
  await world.tidy();
  storeMark.mockRestore();
  await top.settle();
  await world.expectTidy();
});

test('a sealed layer takes no write if the commit that sealed it has reported a failure', async () => {
  const world = await World.create();
  const { catalog } = world.store;
  await world.write(0, 4);
  const { layerId } = catalog.user('pc');
  const write = catalog.write.bind(catalog);
  const spy = vi.spyOn(catalog, 'write').mockImplementation(async (changes) => {
    const result = await write(changes);
    if (catalog.user('pc').layerId === layerId) return result;
    spy.mockRestore();
    throw new Error('EIO');
  });
  await world.snapshot('new');
  await expect(world.write(0, 4)).rejects.toThrow();
  world.facts.writes.pop();
  world.client.destroy();
  world.client = await world.server.connect('pc/boot1');
  await world.write(2, 4);
  await world.stop();
  await world.expectIntact();
});

test.for(MERGES)('%s does not disturb a reader, at whichever of its calls it happens', async (name) => {
  const trial = await Trial.of(name);
  const readsWithMergeAt = (point) =>
    trial.inWorld(trial.start, point, async (world) => {
      const { store, disk } = world;
      let calls = 0;
      const fileSystem = Object.create(disk);
      const afterMerge = async () => ++calls === point && world.tidy();
      fileSystem.open = async (path, mode) => {
        await afterMerge();
        const file = await disk.open(path, mode);
        return { ...file, read: (...args) => afterMerge().then(() => file.read(...args)) };
      };
      const reader = openStore(store.folder, { fileSystem, mode: 'read' });
      const bytes = await contentsOf(reader, snapshotOf(store.catalog, 'pc', 'new').layerId);
      world.expectWrites(bytes, world.facts.snapshots.new, `a read with a merge at call ${point}`);
      return calls >= point;
    });
  let point = 1;
  while (await readsWithMergeAt(point)) point++;
  expect(point).toBeGreaterThan(10);
});

test.for(MERGES)('a server that has lost the store changes no file while %s', async (name) => {
  const trial = await Trial.of(name);
  await trial.inWorld(trial.start, 0, async (world) => {
    await world.serve();
    let steps = 0;
    world.disk.onStep = () => ++steps === 3 && world.server.lease.lose('the test has ended it');
    await world.tidy();
    // Two syncs may have been under way together.
    expect([3, 4]).toContain(steps);
  });
});

test('a backup goes on when the layer under its changes is merged as it begins to copy them', async () => {
  onTestFinished(() => vi.useRealTimers());
  const world = await World.create();
  const { store } = world;
  await world.write(0, 8);
  await world.snapshot('old');
  await world.backUp();
  await world.write(4, 2);
  await world.stop();
  replaceBookmarks(store.catalog, manifestOf(world.openBackup().catalog).id, []);
  const openUserLayer = store.openUserLayer.bind(store);
  const spy = vi.spyOn(store, 'openUserLayer').mockImplementation(async (record, stopsAt) => {
    const layer = await openUserLayer(record, stopsAt);
    spy.mockRestore();
    await world.forget('old');
    await world.tidy();
    return layer;
  });
  await world.backUp();
  await world.expectIntact();
});
