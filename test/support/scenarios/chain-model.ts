// Random work on one disk and its backup, against byte arrays of what each of its states must read as.
import { join } from 'node:path';
import { expect, onTestFinished, vi } from 'vitest';
import { backUp } from '../../../src/backup/back-up.js';
import { layerInBackup, withBackup } from '../../../src/backup/history/open-backup.js';
import { runsOf } from '../../../src/backup/history/runs.js';
import { checkStore } from '../../../src/backup/recovery/check.js';
import { asideIn, dropAside } from '../../../src/store/catalog/set-aside.js';
import { removeSnapshot, snapshotOf, snapshotsIn } from '../../../src/store/catalog/snapshots.js';
import { Tidier } from '../../../src/store/chains/tidier.js';
import { deleteAside, restoreAside } from '../../../src/store/operations/aside.js';
import { compactUser } from '../../../src/store/operations/compact-user.js';
import { createUser } from '../../../src/store/operations/create-user.js';
import { deleteSnapshots } from '../../../src/store/operations/delete-user.js';
import { importImage } from '../../../src/store/operations/import-image.js';
import { resetUsers } from '../../../src/store/operations/reset-user.js';
import { resizeUser } from '../../../src/store/operations/resize-user.js';
import { restoreSnapshot } from '../../../src/store/operations/restore-snapshot.js';
import { takeSnapshot } from '../../../src/store/operations/take-snapshot.js';
import { FakeDisk } from '../fake-disk.js';
import {
  BLOCK,
  contentsOf,
  expectBytes,
  fileWith,
  inRound,
  openStore,
  scratch,
  scratchInMemory,
  serve,
} from '../lab.js';
import { seeded } from '../random.js';

const IMAGE_BLOCKS = 64;
/** Less than this is not worth punching. */
const MAX_DEAD_BLOCKS = 65;
const DAY_MS = 86_400_000;
const FORCE = { force: true };

/** Each with how often it is chosen. */
const ACTIONS = {
  write: 12,
  trim: 4,
  flush: 2,
  snapshot: 5,
  deleteSnapshot: 4,
  restore: 2,
  restoreAside: 1,
  deleteAside: 2,
  reset: 1,
  resize: 1,
  compact: 1,
  tidy: 3,
  leave: 2,
  stopServer: 1,
  losePower: 1,
  backUp: 2,
};
const CHOICES = Object.entries(ACTIONS).flatMap(([name, weight]) => Array(weight).fill(name));

class Model {
  snapshots = new Map();
  aside = new Map();
  runs = new Map();
  boots = 0;
  serial = 0;

  constructor(seed) {
    this.random = seeded(seed);
    this.disk = Object.assign(new FakeDisk(seeded(seed)), { hasLinks: seed % 4 !== 3 });
    const root = scratch();
    this.backup = join(root, 'backup');
    this.store = openStore(join(root, 'store'), { fileSystem: this.disk });
    this.image = this.random.bytes(IMAGE_BLOCKS * BLOCK).fill(0, 10 * BLOCK, 14 * BLOCK);
    this.bytes = Buffer.from(this.image);
  }

  async start() {
    vi.setSystemTime('2030-01-01');
    await importImage(this.store, 'base', fileWith(this.image));
    await createUser(this.store, 'pc', { image: 'base' });
  }

  async connect() {
    if (!this.server) {
      this.server = await serve(this.store, { policy: 'lru', cacheBytes: 8 * BLOCK });
      // It would tidy at times that the seed does not choose.
      await this.server.upkeep.stop();
    }
    this.client ??= await this.server.connect(`pc/boot${++this.boots}`);
    return this.client;
  }

  /** Short or long enough to be hollowed, as [offset, length]. */
  range(unit) {
    const { random, bytes } = this;
    const offset = random.below(bytes.length / unit) * unit;
    const length = (1 + random.below((random.pick([2, 8, 48]) * BLOCK) / unit)) * unit;
    return [offset, Math.min(length, bytes.length - offset)];
  }

  async write() {
    const [offset, length] = this.range(this.random.pick([512, BLOCK]));
    const data = this.random.chance(0.1) ? Buffer.alloc(length) : this.random.bytes(length);
    await (await this.connect()).write(offset, data);
    this.bytes.set(data, offset);
  }

  async trim() {
    const [offset, length] = this.range(BLOCK);
    await (await this.connect()).trim(offset, length);
    this.bytes.fill(0, offset, offset + length);
  }

  flush() {
    return this.client?.flush();
  }

  async leave() {
    this.client?.destroy();
    this.client = undefined;
    await expect.poll(() => this.server?.exports.servedDisk('pc').address, { interval: 1 }).toBeUndefined();
  }

  async stopServer() {
    await this.leave();
    await this.server?.stop();
    this.server = undefined;
  }

  async losePower() {
    await this.stopServer();
    this.disk.losePower();
  }

  async snapshot() {
    const snapshot = `s${++this.serial}`;
    await takeSnapshot(this.store, 'pc', { snapshot });
    this.snapshots.set(snapshot, Buffer.from(this.bytes));
  }

  /** Half of them leave the tidying for later, so that several layers wait to be merged. */
  async deleteSnapshot(name = this.random.pick([...this.snapshots.keys()])) {
    const { store } = this;
    const { catalog } = store;
    if (!this.snapshots.delete(name)) return;
    if (this.random.chance(0.5)) await deleteSnapshots(store, ['pc'], name);
    else await catalog.write(() => removeSnapshot(catalog, snapshotOf(catalog, 'pc', name)));
  }

  async replace(bytes, work) {
    if (!bytes) return;
    await this.leave();
    await work();
    for (const { id } of asideIn(this.store.catalog)) if (id > (this.lastAsideId ?? 0)) this.aside.set(id, this.bytes);
    this.bytes = Buffer.from(bytes);
  }

  restore() {
    const snapshot = this.random.pick([...this.snapshots.keys()]);
    return this.replace(this.snapshots.get(snapshot), () => restoreSnapshot(this.store, 'pc', { snapshot, ...FORCE }));
  }

  restoreAside() {
    const disk = this.random.pick(asideIn(this.store.catalog));
    return this.replace(this.aside.get(disk?.id), () => restoreAside(this.store, disk.id, FORCE));
  }

  async deleteAside() {
    const disk = this.random.pick(asideIn(this.store.catalog));
    if (disk) await deleteAside(this.store, disk.id);
  }

  reset() {
    return this.replace(Buffer.concat([this.image], this.bytes.length), () => resetUsers(this.store, ['pc'], FORCE));
  }

  async resize() {
    await this.leave();
    this.bytes = Buffer.concat([this.bytes], this.bytes.length + (1 + this.random.below(40)) * BLOCK);
    await resizeUser(this.store, 'pc', this.bytes.length, FORCE);
  }

  async compact() {
    await this.leave();
    await compactUser(this.store, 'pc');
  }

  /** A server may go on for a while with the files that it has open. */
  async tidy() {
    await this.server?.exports.reclaim();
    await new Tidier(this.store).run({ hollows: () => true });
    if (this.random.chance(0.5)) await this.server?.exports.reopenChains();
  }

  async backUp(keepDays = this.random.pick([1, 2, 4])) {
    const { store, backup, runs } = this;
    vi.setSystemTime(Date.now() + DAY_MS);
    expect((await backUp(store, backup, { keepDays })).faults).toEqual([]);
    runs.set(new Date().toISOString(), Buffer.from(this.bytes));
    for (const run of [...runs.keys()].slice(0, -keepDays - 1)) runs.delete(run);
    await this.expectBackupRight();
  }

  async expectBackupRight() {
    const { store, backup, runs } = this;
    if (runs.size === 0) return;
    await withBackup(store, backup, {}, async ({ backup: copy }) => {
      expect(runsOf(copy.catalog)).toEqual([...runs.keys()]);
      for (const { name, layerId } of snapshotsIn(copy.catalog))
        if (this.snapshots.has(name)) expectBytes(await contentsOf(copy, layerId), this.snapshots.get(name), name);
      expect((await checkStore(copy)).problems).toEqual([]);
    });
    for (const [at, wanted] of runs) {
      const read = (opened) => contentsOf(opened.backup, layerInBackup(opened, 'pc').id);
      expectBytes(await withBackup(store, backup, { at }, read), wanted, `the run of ${at}`);
    }
  }

  async expectStoreRight() {
    const { store, client, bytes } = this;
    const { catalog } = store;
    if (client) expectBytes(await client.read(0, bytes.length), bytes, 'the running disk');
    expectBytes(await contentsOf(store, catalog.user('pc').layerId), bytes, 'the disk');
    for (const [name, wanted] of this.snapshots)
      expectBytes(await contentsOf(store, snapshotOf(catalog, 'pc', name).layerId), wanted, name);
    const aside = asideIn(catalog);
    for (const { id, layerId } of aside)
      expectBytes(await contentsOf(store, layerId), this.aside.get(id), `aside ${id}`);
    this.lastAsideId = Math.max(this.lastAsideId ?? 0, ...aside.map(({ id }) => id));
    expect(store.lines).toEqual([]);
  }

  /** Once nothing of the past is wanted, the store and the backup each hold the disk once, in one layer. */
  async expectRoomBack() {
    const { store, disk } = this;
    const { catalog } = store;
    await this.stopServer();
    for (const name of [...this.snapshots.keys()]) await this.deleteSnapshot(name);
    for (const each of asideIn(catalog)) catalog.atomically(() => dropAside(catalog, each));
    await this.backUp(0);
    await this.losePower();
    await this.expectStoreRight();
    expect((await checkStore(store)).problems).toEqual([]);
    for (const each of [store, openStore(this.backup, { fileSystem: disk, mode: 'read' })]) {
      const layers = each.catalog.layers('ready');
      const own = layers.filter(({ kind }) => kind === 'user');
      expect(own).toHaveLength(1);
      const names = await disk.list(join(each.folder, 'layers'));
      expect(names.filter((name) => !layers.some(({ id }) => name.startsWith(id)))).toEqual([]);
      const { map, close } = await each.openUserLayer(own[0]);
      await close();
      const { raw } = await each.filesOf(own[0]).open('data', 'read');
      expect((await raw.allocatedBytes()) / BLOCK - map.dataBlocks).toBeLessThanOrEqual(MAX_DEAD_BLOCKS);
    }
  }
}

export function expectFollowsModel(seed, steps) {
  scratchInMemory();
  onTestFinished(() => vi.useRealTimers());
  return inRound(async () => {
    const model = new Model(seed);
    const done = [];
    await model.start();
    try {
      while (done.length < steps) {
        done.push(model.random.pick(CHOICES));
        await model[done.at(-1)]();
        await model.expectStoreRight();
      }
      await model.expectRoomBack();
    } catch (error) {
      error.message = `Seed ${seed}, after ${done.join(', ')}: ${error.message}`;
      throw error;
    }
  });
}
