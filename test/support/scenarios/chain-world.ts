// A store and its backup on a fake disk, with a record of what their disk `pc` was promised. It can be copied at any
// step, and the copy started as after a kill or a loss of power.
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { expect, vi } from 'vitest';
import { backUp } from '../../../src/backup/back-up.js';
import { layerInBackup, withBackup } from '../../../src/backup/history/open-backup.js';
import { runsOf } from '../../../src/backup/history/runs.js';
import { checkStore } from '../../../src/backup/recovery/check.js';
import { pinningCommands } from '../../../src/store/catalog/chains/pins.js';
import { layersWithoutSums, mergeablePairs } from '../../../src/store/catalog/chains/seals.js';
import { removeSnapshot, snapshotOf, snapshotsIn } from '../../../src/store/catalog/snapshots.js';
import { Tidier } from '../../../src/store/chains/tidier.js';
import { lostWritesOf } from '../../../src/store/lost-writes.js';
import { createUser } from '../../../src/store/operations/create-user.js';
import { importImage } from '../../../src/store/operations/import-image.js';
import { takeSnapshot } from '../../../src/store/operations/take-snapshot.js';
import { isStore } from '../../../src/store/store-folder.js';
import { FakeDisk } from '../fake-disk.js';
import { BLOCK, contentsOf, fileWith, openStore, scratch, serve } from '../lab.js';
import { seeded } from '../random.js';

export const BLOCKS = 96;
export const DAY_MS = 86_400_000;
const IMAGE_BLOCKS = 24;
const SECTOR = 512;
/** No process has it. */
const DEAD_PID = 2 ** 30;
const [TRIMMED, IMAGE] = [0, 255];

/** Every block says where it belongs, and which write made it. */
const wordOf = (block, version) => (version === TRIMMED ? 0 : block * 256 + version);

function bytesOf(first, count, version) {
  const words = new Uint32Array((count * BLOCK) / 4);
  for (let at = 0; at < count; at++) words.fill(wordOf(first + at, version), (at * BLOCK) / 4, ((at + 1) * BLOCK) / 4);
  return Buffer.from(words.buffer);
}

export class World {
  /**
   * `writes` has every change to `pc`, in order. A snapshot or a run must have those before its `from`, may have those
   * before its `to`, and must exist if it `isPromised`.
   */
  facts = { writes: [], snapshots: {}, runs: {}, boot: 0 };
  server = undefined;
  client = undefined;

  static async create() {
    const world = new World(scratch(), new FakeDisk(seeded(0)));
    const image = Buffer.concat([bytesOf(0, IMAGE_BLOCKS, IMAGE)], BLOCKS * BLOCK);
    await importImage(world.store, 'base', fileWith(image));
    await createUser(world.store, 'pc', { image: 'base' });
    return world;
  }

  /** Paths are in the catalogs, so every copy starts in the folder of the original. */
  static from({ root, disk, files, facts }, random) {
    rmSync(root, { recursive: true });
    for (const [path, bytes] of files) {
      mkdirSync(bytes ? dirname(path) : path, { recursive: true });
      if (bytes) writeFileSync(path, bytes);
    }
    const world = Object.assign(new World(root, disk.clone(random)), { facts: structuredClone(facts) });
    const orphan = ({ catalog }) => catalog.run(`UPDATE layers SET builder_pid = ? WHERE state = 'building'`, DEAD_PID);
    orphan(world.store);
    if (isStore(world.backup)) orphan(world.openBackup());
    for (const kept of [world.facts.snapshots, world.facts.runs].flatMap(Object.values))
      kept.to ??= facts.writes.length;
    return world;
  }

  constructor(root, disk) {
    Object.assign(this, { root, disk, backup: join(root, 'backup') });
    this.store = openStore(join(root, 'store'), { fileSystem: disk });
  }

  /** The catalogs are real, and commit as a whole. So their state at a crash is what they hold at that moment. */
  copy() {
    const { root, store } = this;
    const files = readdirSync(root, { recursive: true, withFileTypes: true })
      .map((entry) => [join(entry.parentPath, entry.name), entry])
      .filter(([path]) => !/\.lock$|-journal$|\/reserve\/|\/server\.|\/owner/.test(path.slice(root.length)))
      .filter(([path, entry]) => entry.isDirectory() || path.endsWith('.db'))
      .map(([path, entry]) => [
        path,
        entry.isFile() && (path === store.catalog.path ? store.catalog.contents() : readFileSync(path)),
      ]);
    return { root, files, disk: this.disk.clone(), facts: structuredClone(this.facts) };
  }

  losePower() {
    this.disk.losePower();
    for (const write of this.facts.writes) write.isAtRisk ||= !write.isFlushed;
  }

  openBackup() {
    return openStore(this.backup, { fileSystem: this.disk, mode: 'change' });
  }

  async serve(options) {
    this.server ??= await serve(this.store, { policy: 'lru', cacheBytes: 4 * BLOCK, ...options });
    // The tests choose when it tidies.
    await this.server.upkeep.stop();
    this.client ??= await this.server.connect(`pc/boot${++this.facts.boot}`);
  }

  async stop() {
    const { server, client } = this;
    this.server = this.client = undefined;
    client?.destroy();
    await server?.stop();
    if (server) this.noteFlush();
  }

  async write(block, count, { trims = false, flushes = true } = {}) {
    await this.serve();
    const { client, facts } = this;
    const write = { block, count, version: trims ? TRIMMED : facts.writes.length + 1, boot: facts.boot };
    facts.writes.push(write);
    if (trims) await client.trim(block * BLOCK, count * BLOCK);
    else await client.write(block * BLOCK, bytesOf(block, count, write.version));
    write.isAcknowledged = true;
    if (flushes) await client.flush().then(() => this.noteFlush());
  }

  noteFlush(writes = this.facts.writes) {
    for (const write of writes) if (write.boot === this.facts.boot) write.isFlushed ||= write.isAcknowledged;
  }

  async keep(among, name, work) {
    const { writes } = this.facts;
    const kept = { from: writes.findLastIndex(({ isAcknowledged }) => isAcknowledged) + 1 };
    among[name] = kept;
    await work().finally(() => Object.assign(kept, { to: writes.length }));
    kept.isPromised = true;
    this.noteFlush(writes.slice(0, kept.from));
  }

  hasSnapshot(name) {
    return snapshotsIn(this.store.catalog, 'pc').some((each) => each.name === name);
  }

  async snapshot(snapshot) {
    if (!this.hasSnapshot(snapshot))
      await this.keep(this.facts.snapshots, snapshot, () => takeSnapshot(this.store, 'pc', { snapshot }));
  }

  /** Leaves the tidying for later. */
  async forget(name) {
    const { catalog } = this.store;
    await catalog.write(() => removeSnapshot(catalog, snapshotOf(catalog, 'pc', name)));
    delete this.facts.snapshots[name];
  }

  /** Runs a day after the last. The caller puts the clock right. */
  async backUp(keepDays = 7) {
    const { runs } = this.facts;
    const times = Object.keys(runs);
    vi.setSystemTime(Date.parse(times.at(-1) ?? '2030-01-01') + DAY_MS);
    for (const run of times.slice(0, -keepDays)) runs[run].isPromised = false;
    this.emptyStaging();
    await this.keep(runs, new Date().toISOString(), async () =>
      expect((await backUp(this.store, this.backup, { keepDays })).faults).toEqual([]),
    );
  }

  /** A backup does that without the file system. */
  emptyStaging() {
    for (const names of [this.disk.names, this.disk.durableNames])
      for (const path of names.keys()) if (basename(dirname(path)) === 'incoming') names.delete(path);
  }

  tidy(store = this.store) {
    return new Tidier(store).run({ hollows: () => true });
  }

  /** Every state that was promised reads right, and `check` finds nothing. */
  async expectIntact() {
    const { store, facts } = this;
    const { catalog } = store;
    const { user, cause } = await lostWritesOf(store, 'pc');
    // Only the end of its boot excuses the loss of a write that was not flushed.
    for (const write of facts.writes)
      if (write.isAtRisk && (cause || user.token !== `boot${write.boot}`)) write.isAcknowledged = write.isFlushed;
    this.expectWrites(await contentsOf(store, user.layerId), { from: facts.writes.length }, 'the disk');
    const snapshots = new Map(snapshotsIn(catalog, 'pc').map(({ name, layerId }) => [name, layerId]));
    await this.expectKept(facts.snapshots, [...snapshots.keys()], (name) => contentsOf(store, snapshots.get(name)));
    expect((await checkStore(store)).problems).toEqual([]);
    if (!isStore(this.backup)) return;
    const backup = this.openBackup();
    await this.expectKept(facts.runs, runsOf(backup.catalog), (at) =>
      withBackup(store, this.backup, { at }, (opened) => contentsOf(opened.backup, layerInBackup(opened, 'pc').id)),
    );
    expect((await checkStore(backup)).problems).toEqual([]);
  }

  async expectKept(promises, names, read) {
    for (const [name, { isPromised }] of Object.entries(promises)) if (isPromised) expect(names).toContain(name);
    for (const name of names) this.expectWrites(await read(name), promises[name], name);
  }

  expectWrites(bytes, { from, to = from }, label) {
    const words = new Uint32Array(bytes.buffer, bytes.byteOffset, bytes.length / 4);
    for (let block = 0; block < bytes.length / BLOCK; block++) {
      let versions = [block < IMAGE_BLOCKS ? IMAGE : TRIMMED];
      for (const [at, write] of this.facts.writes.slice(0, to).entries())
        if (block >= write.block && block < write.block + write.count)
          versions = at < from && write.isAcknowledged ? [write.version] : [...versions, write.version];
      const allowed = versions.map((version) => wordOf(block, version));
      for (let at = block * BLOCK; at < (block + 1) * BLOCK; at += SECTOR)
        if (!allowed.includes(words[at / 4])) expect(allowed, `block ${block} of ${label}`).toContain(words[at / 4]);
    }
  }

  /** No work is left, and no file that nothing needs. Returns how many blocks the disks' layers take. */
  async expectTidy(store = this.store) {
    const { catalog } = store;
    const unfinished = [catalog.layers('building'), catalog.layers('dead'), pinningCommands(catalog)];
    expect([...unfinished, layersWithoutSums(catalog), mergeablePairs(catalog)].flat()).toEqual([]);
    const names = await this.disk.list(join(store.folder, 'layers'));
    const layers = catalog.layers('ready');
    expect(names.filter((name) => !layers.some(({ id }) => name.startsWith(id)))).toEqual([]);
    const own = layers.filter(({ kind }) => kind === 'user');
    const files = own.map((record) => this.disk.names.get(store.filesOf(record).pathOf('data')));
    expect(new Set(files).size, 'layers that have a file of their own').toBe(files.length);
    for (const { id } of own.filter(({ seal }) => seal)) {
      const { map, label } = await this.ownPartOf(store, id);
      if (map.dataBlocks > 0) expect(label?.seal, 'a label that says there are checksums').toBeDefined();
    }
    return files.reduce((sum, { cached }) => sum + (cached.size * SECTOR) / BLOCK, 0);
  }

  async ownPartOf(store, id) {
    const files = store.filesOf(store.catalog.layer(id));
    const { map, header } = await files.readMap(await files.open('map', 'read'));
    return { map, label: header.label };
  }
}
