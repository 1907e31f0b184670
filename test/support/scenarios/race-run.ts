// Two commands and a writing machine on one store, interleaved step by step. One command may be killed at a step.

import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, vi } from 'vitest';
import { backUp } from '../../../src/backup/back-up.js';
import { exportUser } from '../../../src/backup/export-user.js';
import { checkStore } from '../../../src/backup/recovery/check.js';
import { repairFromBackup } from '../../../src/backup/recovery/repair.js';
import { GlassdiskError } from '../../../src/base/errors.js';
import { NbdClient } from '../../../src/nbd/client/client.js';
import { formatUri } from '../../../src/nbd/uri.js';
import { damagedLayersIn } from '../../../src/store/catalog/chains/damage.js';
import { mergeablePairs } from '../../../src/store/catalog/chains/seals.js';
import { asideIn } from '../../../src/store/catalog/set-aside.js';
import { removeSnapshot, snapshotOf, snapshotsIn } from '../../../src/store/catalog/snapshots.js';
import { Tidier } from '../../../src/store/chains/tidier.js';
import { PASS_MS, verifyShare } from '../../../src/store/chains/verify.js';
import { restoreAside } from '../../../src/store/operations/aside.js';
import { changeUsers } from '../../../src/store/operations/change-user.js';
import { collectGarbage } from '../../../src/store/operations/collect-garbage.js';
import { compactUser } from '../../../src/store/operations/compact-user.js';
import { createUser } from '../../../src/store/operations/create-user.js';
import { deleteSnapshots, deleteUsers, discardDraft } from '../../../src/store/operations/delete-user.js';
import { beginDraft } from '../../../src/store/operations/drafts.js';
import { importImage } from '../../../src/store/operations/import-image.js';
import { publishDraft } from '../../../src/store/operations/publish-version.js';
import { renameUser } from '../../../src/store/operations/rename-user.js';
import { resetUsers } from '../../../src/store/operations/reset-user.js';
import { resizeUser } from '../../../src/store/operations/resize-user.js';
import { restoreFromFile } from '../../../src/store/operations/restore-file.js';
import { restoreSnapshot } from '../../../src/store/operations/restore-snapshot.js';
import { takeSnapshot } from '../../../src/store/operations/take-snapshot.js';
import { Store } from '../../../src/store/store.js';
import { isLocked } from '../../../src/store/store-lock.js';
import { hostFileSystem } from '../../../src/vdisk/files/host-file-system.js';
import { BLOCK, contentsOf, expectBytes, fileWith, filled, openStore, scratch, scratchInMemory } from '../lab.js';
import { Succession } from './takeovers.js';

const BLOCKS = 160;
/** A machine writes below this block, and the disk's past lies from here on. */
const PAST = 128;
const SIZE = BLOCKS * BLOCK;
/** No process has it. */
const DEAD_PID = 2 ** 30;

const FORCE = { force: true };
const DECLINE = { confirm: () => Promise.reject(new GlassdiskError('Nothing was changed.')) };

/**
 * `erases` names the disk whose writes an operation says it will take away, and `keeps` says that it sets them aside.
 * `copy` reads the copy of `pc` that it makes. `on` is the disk that the machine should write to, if that is not `pc`.
 * One that `onlyReads` the store stops before each file that it opens, since it would otherwise be a single step.
 * One that `needsPast` gets layers to merge and to hollow, and one that `needsBackup` an earlier run.
 */
export const OPERATIONS = {
  reset: { erases: 'pc', keeps: true, run: (store, { pc }) => resetUsers(store, [pc], FORCE) },
  'restore of a snapshot': {
    erases: 'pc',
    keeps: true,
    run: (store, { pc }) => restoreSnapshot(store, pc, { snapshot: 'early', ...FORCE }),
  },
  'restore of a file': {
    erases: 'pc',
    keeps: true,
    run: (store, { pc, file }) => restoreFromFile(store, pc, file, FORCE),
  },
  'return of a disk that is set aside': {
    erases: 'pc',
    keeps: true,
    run: (store, { asideId }) => restoreAside(store, asideId, FORCE),
  },
  'deletion and new creation': {
    erases: 'pc',
    async run(store, { pc, line }) {
      await deleteUsers(store, [pc], FORCE);
      await createUser(store, pc, { image: line.name }).catch(() => {});
    },
  },
  snapshot: {
    copy: (store, { pc }) => contentsOf(store, snapshotsIn(store.catalog, pc).at(-1).layerId),
    run: (store, { pc }) => takeSnapshot(store, pc, { keep: 1 }),
  },
  'backup with expiry': {
    needsPast: true,
    needsBackup: true,
    async copy(_store, { pc, backup }) {
      const copy = openStore(backup, { mode: 'read' });
      return contentsOf(copy, copy.catalog.user(pc).layerId);
    },
    async run(store, { backup }) {
      expect((await backUp(store, backup, { keepDays: 0 })).faults).toEqual([]);
    },
  },
  tidying: {
    needsPast: true,
    run: (store) => new Tidier(store).run({ hollows: () => true }).then(() => store.server.refresh()),
  },
  verification: { onlyReads: true, needsPast: true, run: (store) => verifyShare(store, PASS_MS) },
  repair: {
    needsPast: true,
    needsBackup: true,
    async run(store, { backup }) {
      expect((await repairFromBackup(store, backup)).failure).toBeUndefined();
    },
  },
  renaming: {
    erases: 'pc',
    keeps: true,
    dropsSnapshot: true,
    run: (store, { pc, fresh }) => renameUser(store, pc, fresh, FORCE),
  },
  resizing: { run: (store, { pc }) => resizeUser(store, pc, 2 * SIZE, FORCE) },
  'change of image': {
    erases: 'pc',
    keeps: true,
    run: (store, { pc, otherImage }) => changeUsers(store, [pc], { image: otherImage }, FORCE),
  },
  'deletion of a snapshot': { dropsSnapshot: true, run: (store, { pc }) => deleteSnapshots(store, [pc], 'early') },
  compaction: { run: (store, { pc }) => compactUser(store, pc) },
  export: {
    onlyReads: true,
    copy: (_store, { out }) => readFileSync(out),
    run: (store, { pc, out }) => exportUser(store, pc, out),
  },
  'creation of a new user': { on: 'fresh', run: (store, { fresh }) => createUser(store, fresh, { blankBytes: SIZE }) },
  'restore as a new user': {
    on: 'fresh',
    run: (store, { fresh, file }) => restoreFromFile(store, fresh, file, DECLINE),
  },
  'return as a new user': {
    on: 'fresh',
    run: (store, { fresh, asideId }) => restoreAside(store, asideId, { name: fresh, ...DECLINE }),
  },
  publication: { on: 'draft', run: (store, { line }) => publishDraft(store, line) },
  'discarding of a draft': { on: 'draft', erases: 'draft', run: (store, { line }) => discardDraft(store, line, FORCE) },
  gc: { run: (store) => collectGarbage(store) },
  'takeover after lost writes': {
    async run({ catalog }, { server, loseWrite }) {
      await loseWrite();
      // Steps in which the other command finds no server.
      for (let round = 0; round < 3; round++) await catalog.write(() => {});
      await server.takeOver();
    },
  },
  'removal of the locks': {
    async run({ folder, catalog }) {
      for (let round = 0; round < 3; round++) {
        await catalog.write(() => {});
        for (const name of readdirSync(folder)) if (name.endsWith('.lock')) rmSync(join(folder, name), { force: true });
      }
    },
  },
};

/** A command with a store of its own, which stops before every change to a file or the catalog. */
class Command {
  steps = 0;
  outcome = undefined;
  paused = [];
  onPause = () => {};
  building = [];

  constructor(folder, operation, names, killAt, clock) {
    Object.assign(this, { operation, killAt });
    const gated =
      (call) =>
      (...args) =>
        this.pause().then(() => call(...args));
    const fileSystem = {
      epoch: hostFileSystem.epoch,
      remove: (path) =>
        path.endsWith('.map') ? gated(hostFileSystem.remove)(path) : this.live(hostFileSystem.remove, path),
      rename: (from, to) =>
        from.endsWith('.map') || dirname(from) === dirname(to)
          ? gated(hostFileSystem.rename)(from, to)
          : this.live((path) => hostFileSystem.rename(path, to), from),
      link: (from, to) => this.live((path) => hostFileSystem.link(path, to), from),
      list: hostFileSystem.list,
      syncFolder: (path) => this.live(hostFileSystem.syncFolder, path),
      open: async (path, mode) => {
        const isStep = mode !== 'read' || operation.onlyReads;
        const file = await (isStep ? gated(hostFileSystem.open)(path, mode) : hostFileSystem.open(path, mode));
        return Object.assign(file, { sync: gated(file.sync.bind(file)), punchHole: gated(file.punchHole.bind(file)) });
      },
    };
    this.store = new Store(folder, { fileSystem });
    const { catalog } = this.store;
    catalog.write = gated(catalog.write.bind(catalog));
    const beginLayer = catalog.beginLayer.bind(catalog);
    catalog.beginLayer = (record) => this.building.push(record.id) && beginLayer(record);
    this.ended = this.pause()
      .then(() => operation.run(this.store, names))
      .then(
        () => 'done',
        (error) => {
          if (!this.killed && !(error instanceof GlassdiskError)) this.crash = error;
          return 'failed';
        },
      )
      .then((outcome) => {
        this.outcome = this.killed ? 'killed' : outcome;
        this.endedAt = clock();
        this.store.close();
      });
  }

  live(call, path) {
    return this.killed ? Promise.reject(new Error('killed')) : call(path);
  }

  async pause() {
    if (!this.killed) {
      await new Promise((resolve) => {
        this.paused.push(resolve);
        this.onPause();
      });
    }
    if (this.killed) throw new Error('killed');
  }

  /** Lets it run to its next stop. From its death on, nothing that it does reaches the catalog or a layer. */
  async step() {
    if (this.paused.length > 0 && ++this.steps === this.killAt) {
      const { catalog } = this.store;
      for (const id of this.building) catalog.sql('UPDATE layers SET builder_pid = ? WHERE id = ?').run(DEAD_PID, id);
      this.killed = true;
      catalog.close();
    }
    const stopped = new Promise((resolve) => {
      this.onPause = resolve;
    });
    // It may be waiting for the other command, which has stopped while it tidies.
    const timer = setInterval(() => isLocked(join(this.store.folder, 'tidy.lock')) && this.onPause(), 10);
    for (const resume of this.paused.splice(0)) resume();
    await Promise.race([stopped, this.ended]).finally(() => clearInterval(timer));
  }
}

/** Writes each time to a block of its own, flushes, and may hang up. When it is cut off, it boots again. */
class Machine {
  flushed = [];
  boots = 0;
  client = undefined;

  constructor(server, name, nextBlock, clock) {
    Object.assign(this, { server, name, nextBlock, clock });
  }

  async write() {
    const block = this.nextBlock();
    if (block >= PAST) return;
    const startedAt = this.clock();
    try {
      this.client ??= await NbdClient.connect(formatUri(this.server.address, `${this.name}/boot${this.boots}`));
      await this.client.write(block * BLOCK, filled(BLOCK, block));
      await this.client.flush();
      this.flushed.push({ block, startedAt });
    } catch (error) {
      if (/has ended/.test(error.message)) this.boots++;
      await this.leave();
    }
  }

  async leave() {
    this.client?.destroy();
    this.client = undefined;
    await vi.waitFor(() => expect(this.server.machineOn(this.name)).toBeUndefined(), {
      interval: 1,
      timeout: 60_000,
    });
  }
}

const has = (disk, block) => disk?.subarray(block * BLOCK, (block + 1) * BLOCK).equals(filled(BLOCK, block)) ?? false;

/** The writes of a disk's past, as [block, count, byte], each with the snapshot that follows it. */
const PAST_WRITES = [[[0, 24, 1], 'large'], [[0, 2, 2], 'late'], [[8, 20, 3], 'hidden'], [[8, 20, 4]]];
const DAMAGED_BLOCK = PAST + 4;

function expectPast(disk, writes, label) {
  const wanted = Buffer.alloc(28 * BLOCK);
  for (const [[block, count, byte]] of PAST_WRITES.slice(0, writes))
    wanted.fill(byte, block * BLOCK, (block + count) * BLOCK);
  expectBytes(disk.subarray(PAST * BLOCK, PAST * BLOCK + wanted.length), wanted, label);
}

async function writePast(store, machine) {
  machine.client = await NbdClient.connect(formatUri(machine.server.address, `${machine.name}/past`));
  for (const [[block, count, byte], snapshot] of PAST_WRITES) {
    await machine.client.write((PAST + block) * BLOCK, filled(count * BLOCK, byte));
    if (snapshot) await takeSnapshot(store, machine.name, { snapshot });
  }
  await machine.client.flush();
  await machine.leave();
}

/** Returns a function that runs one race, on users of its own, and says whether the first command was killed. */
export async function startRaces() {
  scratchInMemory();
  const store = openStore();
  const { catalog, versions } = store;
  const [file, image] = [200, 201].map((byte) => fileWith(Buffer.concat([filled(BLOCK, byte)], SIZE)));
  const outFolder = scratch();
  const server = await Succession.start(store, {
    policy: 'lru',
    cacheBytes: 16 * BLOCK,
    listen: [{ path: join(scratch(), 'nbd') }],
  });
  let round = 0;

  return async (first, second, random, killAt) => {
    // The server would tidy at times that the seed does not choose.
    await server.server.upkeep.stop();
    const label = `${first} against ${second}, killed at ${killAt}`;
    const operations = [first, second].map((name) => OPERATIONS[name]);
    const line = { kind: 'image', name: `image${++round}` };
    const names = {
      line,
      file,
      otherImage: `other${round}`,
      pc: `pc${round}`,
      fresh: `fresh${round}`,
      out: join(outFolder, `${round}.raw`),
      backup: join(outFolder, `${round}`),
    };
    let [time, block] = [0, 0];
    const clock = () => ++time;
    const machineOn = (name) => new Machine(server, name, () => ++block, clock);

    await importImage(store, line.name, image);
    if (operations.includes(OPERATIONS['change of image'])) await importImage(store, names.otherImage, file);
    await createUser(store, names.pc, { image: line.name });
    if (operations.some(({ on }) => on === 'draft')) names.draft = (await beginDraft(store, line)).user;
    const machines = Object.fromEntries(
      [...new Set(operations.map(({ on = 'pc' }) => on))].map((disk) => [disk, machineOn(names[disk])]),
    );
    const earlier = machineOn(names.pc);
    earlier.boots = 100;
    await earlier.write();
    await earlier.leave();
    await takeSnapshot(store, names.pc, { snapshot: 'early' });
    await resetUsers(store, [names.pc]);
    names.asideId = asideIn(catalog).at(-1).id;
    const [hasPast, backsUp] = ['needsPast', 'needsBackup'].map((need) => operations.some((each) => each[need]));
    const repair = operations.indexOf(OPERATIONS.repair);
    if (hasPast) await writePast(store, earlier);
    if (backsUp) await backUp(store, names.backup);
    if (repair >= 0) {
      const files = store.filesOf(catalog.layer(snapshotOf(catalog, names.pc, 'large').layerId));
      await (await files.open('data', 'write')).writeAsync(filled(1, 0xee), DAMAGED_BLOCK * BLOCK);
      await files.close();
    }
    for (const name of hasPast ? ['large', 'hidden'] : [])
      await catalog.write(() => removeSnapshot(catalog, snapshotOf(catalog, names.pc, name)));
    for (const machine of Object.values(machines)) await machine.write().then(() => machine.leave());

    const loseWrite = () =>
      server.dieLosingWriteOf(`${names.pc}/boot${machines.pc.boots}`, (BLOCKS - 1) * BLOCK, filled(BLOCK, BLOCKS - 1));
    Object.assign(names, { server, loseWrite });
    const commands = operations.map(
      (operation, index) => new Command(store.folder, operation, names, index === 0 ? killAt : undefined, clock),
    );
    // Unequal shares, so that one command also runs whole between two steps of the other.
    const share = random.pick([0.05, 0.3, 0.5, 0.7, 0.95]);
    const startedAt = clock();
    for (let left = commands; left.length > 0; left = commands.filter(({ outcome }) => !outcome)) {
      const machine = random.pick(Object.values(machines));
      if (random.chance(0.3)) await machine.write();
      if (random.chance(0.7)) await machine.leave();
      await (random.chance(share) ? left[0] : left.at(-1)).step();
    }
    await server.takeOver();
    await server.server.upkeep.stop();
    for (const boot of server.lostBoots.splice(0))
      await expect(server.server.connect(boot), `${label}: ${boot}`).rejects.toThrow(/has ended|no disk/);
    for (const machine of Object.values(machines)) {
      for (let again = 0; again < 2; again++) await machine.write();
      await machine.leave();
    }

    for (const { crash } of commands) if (crash) throw new Error(label, { cause: crash });
    if (repair < 0) expect(damagedLayersIn(catalog), label).toEqual([]);
    else if (commands[repair].outcome !== 'done') await repairFromBackup(store, names.backup);
    const mayHave = (test) => commands.filter(({ operation, outcome }) => test(operation) && outcome !== 'failed');
    const diskOf = (name) => (catalog.has('user', name) ? contentsOf(store, catalog.user(name).layerId) : undefined);
    const aside = asideIn(catalog).filter(({ name }) => name === names.pc);
    for (const [disk, { flushed }] of Object.entries(machines)) {
      const erasers = mayHave(({ erases }) => erases === disk);
      const now = await (diskOf(names[disk]) ??
        (disk === 'draft' ? contentsOf(store, versions.of(line).at(-1).layerId) : undefined));
      const elsewhere = await Promise.all([
        diskOf(names.fresh),
        ...aside.map(({ layerId }) => contentsOf(store, layerId)),
      ]);
      for (const write of flushed.filter((each) => !has(now, each.block))) {
        const lost = `${label}: block ${write.block} of ${disk}`;
        expect(
          erasers.some(({ endedAt }) => endedAt > write.startedAt),
          `${lost} is lost`,
        ).toBe(true);
        if (erasers.length === 1 && erasers[0].operation.keeps)
          expect(
            elsewhere.some((kept) => has(kept, write.block)),
            `${lost} is not set aside`,
          ).toBe(true);
      }
      for (const { operation, outcome } of commands) {
        if (disk !== 'pc' || erasers.length > 0 || !operation.copy || outcome !== 'done') continue;
        const copy = await operation.copy(store, names);
        for (const write of flushed.filter((each) => each.startedAt < startedAt))
          expect(has(copy, write.block), `${label}: block ${write.block} in the copy`).toBe(true);
        // One instant: the machine wrote in order, so the copy has no write without all of those before it.
        const present = flushed.map((write) => has(copy, write.block));
        expect(present, label).toEqual(present.toSorted().reverse());
      }
    }
    if (mayHave(({ dropsSnapshot, erases, keeps }) => dropsSnapshot || (erases === 'pc' && !keeps)).length === 0)
      expect(has(await contentsOf(store, snapshotOf(catalog, names.pc, 'early').layerId), 1), label).toBe(true);

    const expectPastKept = async () => {
      for (const { layerId } of snapshotsIn(catalog).filter(({ name }) => name === 'late'))
        expectPast(await contentsOf(store, layerId), 2, `${label}: the snapshot`);
      if (mayHave(({ erases }) => erases === 'pc').length > 0) return;
      expectPast(await diskOf(names.pc), PAST_WRITES.length, `${label}: the disk`);
      const client = await NbdClient.connect(formatUri(server.address, `${names.pc}/last`));
      const served = await client.read(0, SIZE).finally(() => client.destroy());
      expectPast(served, PAST_WRITES.length, `${label}: the served disk`);
    };
    if (hasPast) await expectPastKept();

    if (backsUp) expect((await checkStore(openStore(names.backup, { mode: 'read' }))).problems, label).toEqual([]);

    // What a killed command left is finished or swept, and nothing else is.
    await new Tidier(store).run({ hollows: () => true });
    if (hasPast) await expectPastKept();
    expect(mergeablePairs(catalog), label).toEqual([]);
    expect((await checkStore(store)).problems, label).toEqual([]);
    const named = [...catalog.users(), ...snapshotsIn(catalog), ...asideIn(catalog), ...versions.all()];
    const withBases = (id) => (id ? [id, ...withBases(catalog.layer(id).deltaOf)] : []);
    const onDisk = new Set(readdirSync(join(store.folder, 'layers')).map((name) => name.split('.')[0]));
    expect([...onDisk].sort(), label).toEqual([...new Set(named.flatMap(({ layerId }) => withBases(layerId)))].sort());
    for (const { name } of catalog.users()) await deleteUsers(store, [name], FORCE);
    catalog.atomically(() => catalog.sql('DELETE FROM versions').run() && catalog.sql('DELETE FROM images').run());
    await collectGarbage(store);
    return commands[0].outcome === 'killed';
  };
}
