// The work on a disk's chain of layers, interrupted at each of its steps and then run again.
import { expect, onTestFinished, vi } from 'vitest';
import { withPastCatalog } from '../../../src/backup/history/open-backup.js';
import { runsOf } from '../../../src/backup/history/runs.js';
import { repairFromBackup } from '../../../src/backup/recovery/repair.js';
import { erasePerson } from '../../../src/people/erase-person.js';
import { Catalog } from '../../../src/store/catalog/catalog.js';
import { addPersonalDisk, findPerson, insertPerson } from '../../../src/store/catalog/people.js';
import { withSealedDisks } from '../../../src/store/chains/seal-disks.js';
import { createUser } from '../../../src/store/operations/create-user.js';
import { resizeUser } from '../../../src/store/operations/resize-user.js';
import { BLOCK, filled, inRound, scratchInMemory } from '../lab.js';
import { seeded } from '../random.js';
import { BLOCKS, World } from './chain-world.js';

/** Waits for all, even if one fails. */
const together = (...work) => Promise.allSettled(work).then(() => Promise.all(work));
const tidy = (world) => world.tidy();
const sealOnly = (world) => withSealedDisks(world.store, ['pc'], async () => {});

/** Two snapshots, of which the first is no longer wanted. The second also trims two blocks of the first. */
const pairOf = (lower, upper, between) => async (world) => {
  await world.write(...lower);
  await world.snapshot('old');
  await between?.(world);
  await world.write(...upper);
  await world.write(lower[0], 2, { trims: true });
  await world.snapshot('new');
  await world.stop();
  await world.forget('old');
};
const grow = (world) => resizeUser(world.store, 'pc', 2 * BLOCKS * BLOCK);

/**
 * `again` finishes the work after an interruption, and is by default the same. `blocks` is the room that the disk's
 * layers must then take, and `done` checks whatever else the work is for. With `isDamaged`, the start is not intact.
 */
export const WORK = {
  'sealing a running disk': {
    async prepare(world) {
      await world.write(0, 6);
      await world.snapshot('old');
      await world.write(4, 4);
    },
    async work(world) {
      await world.write(5, 2, { flushes: false });
      await world.write(30, 2, { flushes: false });
      // One write comes just before the pause, and one waits for its end.
      const { disk } = world.server.exports.servedDisk('pc').slot.device;
      const writes = [];
      const write = (block) => writes[writes.push(world.write(block, 2, { flushes: false }).catch(() => {})) - 1];
      disk.whilePaused = async (work) => {
        delete disk.whilePaused;
        await write(7);
        write(12);
        return disk.whilePaused(work);
      };
      await world.snapshot('new').finally(() => delete disk.whilePaused && Promise.all(writes));
      await world.write(2, 4);
      await world.write(31, 2, { flushes: false });
    },
    again: (world) => world.snapshot('new'),
  },
  'sealing a disk whose server was killed': {
    async prepare(world) {
      await world.write(0, 4);
      await world.write(2, 4, { flushes: false });
    },
    work: (world) => world.snapshot('new'),
  },
  'opening a sealed disk': {
    prepare: (world) => world.write(0, 6).then(() => world.stop().then(() => world.snapshot('old'))),
    work: (world) => world.write(4, 4),
  },
  'taking checksums': {
    async prepare(world) {
      await world.write(0, 80);
      await world.write(4, 72, { trims: true });
      await world.stop();
      await sealOnly(world);
    },
    work: tidy,
    // If only some punches land, too little is left to be worth punching.
    blocks: 72,
  },
  'merging a small layer into the one on it': { prepare: pairOf([4, 6], [8, 12]), work: tidy, blocks: 14 },
  'merging a small layer into the one under it': { prepare: pairOf([4, 16], [18, 4]), work: tidy, blocks: 16 },
  'merging without hard links': {
    async prepare(world) {
      await pairOf([4, 16], [18, 4])(world);
      world.disk.hasLinks = false;
    },
    work: tidy,
    blocks: 16,
  },
  'merging across a resize': {
    prepare: pairOf([4, 16], [BLOCKS + 40, 4], (world) => world.stop().then(() => grow(world))),
    work: tidy,
    blocks: 18,
  },
  'hollowing under a running disk': {
    async prepare(world) {
      await world.write(0, 44);
      await world.snapshot('old');
      await world.write(2, 16);
      await world.stop();
      await world.forget('old');
    },
    async work(world) {
      // A write that is committed at once leaves no mark, so the tidier may see its map before that is durable.
      await world.serve({ writeThrough: true });
      await world.write(24, 16);
      await together(world.tidy(), world.write(1, 1));
      await world.server.exports.reopenChains();
    },
    async again(world) {
      await world.tidy();
      world.losePower();
      await world.expectIntact();
      await world.write(1, 1);
      await world.write(24, 16);
      await world.stop();
    },
    blocks: 45,
  },
  resizing: {
    prepare: (world) => world.write(0, 4).then(() => world.write(2, 4, { flushes: false })),
    work: grow,
    done: ({ store }) => expect(store.catalog.layerOf('pc').sizeBytes).toBe(2 * BLOCKS * BLOCK),
  },
  'a backup that expires a run': {
    async prepare(world) {
      for (const [block, count] of [
        [0, 12],
        [10, 4],
      ]) {
        await world.write(block, count);
        await world.backUp();
      }
      await world.write(1, 2);
      await world.stop();
    },
    work: (world) => world.backUp(1),
    async done(world) {
      const backup = world.openBackup();
      expect(runsOf(backup.catalog)).toHaveLength(2);
      expect(await world.expectTidy(backup)).toBeLessThanOrEqual(16);
    },
  },
  'erasing a person': {
    async prepare(world) {
      const { store } = world;
      const { catalog } = store;
      await createUser(store, 'home', { blankBytes: 8 * BLOCK });
      insertPerson(catalog, { name: 'ann', fullName: '', class: null, homeBytes: 8 * BLOCK }, null);
      addPersonalDisk(catalog, { user: 'home', person: 'ann', role: 'home' });
      for (const block of [0, 1]) {
        await world.write(block, 2);
        await (await world.server.connect('home')).write(block * BLOCK, filled(BLOCK, 7));
        await world.backUp();
        await world.stop();
      }
    },
    work: ({ store }) => erasePerson(store, 'ann'),
    async again(world) {
      await erasePerson(world.store, 'ann').catch((error) => expect(error.message).toMatch(/no person named/));
    },
    async done(world) {
      const backup = world.openBackup();
      await world.expectTidy(backup);
      for (const { catalog } of [world.store, backup])
        expect(catalog.layers('ready').map(({ owner }) => owner)).not.toContain('home');
      for (const run of runsOf(backup.catalog))
        expect(withPastCatalog(backup, run, 'read', (past) => findPerson(past, 'ann'))).toBeUndefined();
    },
  },
  'mending from a backup': {
    isDamaged: true,
    async prepare(world) {
      const { store, disk } = world;
      await world.write(0, 8);
      await world.stop();
      await world.backUp();
      const files = store.filesOf(store.catalog.layerOf('pc'));
      for (const [part, position] of [
        ['data', 2 * BLOCK],
        ['sums', 5 * 4],
      ]) {
        const file = await files.open(part, 'write');
        await file.writeAsync(filled(4, 0xee), position);
        await file.raw.sync();
      }
      disk.losePower();
    },
    async work({ store, backup }) {
      expect((await repairFromBackup(store, backup)).failure).toBeUndefined();
    },
  },
};

export const TWO_FAULTS = 'a kill, and a loss of power in the next run';
const FAULTS = ['a loss of power', 'a kill', 'a full disk'];

/** A piece of work, ready to be interrupted. `ignoresSync` is for the fake disk. */
export class Trial {
  /** The world before each step, and at the end. */
  copies = [];

  static async of(name, ignoresSync = () => false) {
    scratchInMemory();
    onTestFinished(() => vi.useRealTimers());
    const trial = Object.assign(new Trial(), WORK[name], { name, ignoresSync });
    const world = await World.create();
    await trial.prepare(world);
    trial.start = world.copy();
    await world.stop();
    world.store.close();
    return trial;
  }

  /** Runs the work without a fault, and keeps a copy of every step. */
  record() {
    return this.copiesOf(this.start, this.work, 0, this.copies);
  }

  copiesOf(start, work, seed, copies = []) {
    return this.inWorld(start, seed, async (world) => {
      await withSteps(world, work, () => copies.push(world.copy()));
      copies.push(world.copy());
      return copies;
    });
  }

  async expectSurvives(fault, step, seed = step) {
    try {
      let copy = fault === 'a full disk' ? await this.fillAt(step, seed) : this.copies[step];
      if (fault === TWO_FAULTS) copy = await this.partOfNextRun(copy, seed);
      const ended = await this.inWorld(copy, seed, async (world) => {
        if (fault.includes('a loss of power')) world.losePower();
        if (!this.isDamaged || copy === this.copies.at(-1)) await world.expectIntact();
        await (this.again ?? this.work)(world);
        await world.stop();
        await world.tidy();
        expect(world.store.lines.filter((line) => !/boot of pc has ended/.test(line))).toEqual([]);
        // What was done after the interruption must last too.
        world.losePower();
        await world.expectIntact();
        await this.done?.(world);
        return world.expectTidy();
      });
      if (this.blocks) expect(ended, 'blocks that take room').toBeLessThanOrEqual(this.blocks);
    } catch (error) {
      error.message = `${this.name}, with ${fault} at step ${step} (seed ${seed}): ${error.message}`;
      throw error;
    }
  }

  /** Another process may have the id of the killed one. Then no sweep comes first, with its sync of the folder. */
  async partOfNextRun(copy, seed) {
    const random = seeded(seed);
    const again = (world) => {
      if (random.chance(0.5)) world.store.catalog.run('UPDATE layers SET builder_pid = ?', process.ppid);
      return (this.again ?? this.work)(world);
    };
    return random.pick(await this.copiesOf(copy, again, seed));
  }

  /** The process lives on. In every other round the catalog cannot commit either, as when the reserve is used up. */
  fillAt(step, seed) {
    return this.inWorld(this.start, seed, async (world) => {
      const { disk } = world;
      let steps = 0;
      const onStep = (isCommit) => {
        if (steps++ === step) Object.assign(disk, { full: true, hasNoInodes: seed % 4 > 1 });
        if (disk.full && isCommit && seed % 2) throw Object.assign(new Error('The disk is full.'), { code: 'ENOSPC' });
      };
      await withSteps(world, this.work, onStep).catch((error) => disk.full || Promise.reject(error));
      disk.full = disk.hasNoInodes = false;
      // A machine that is still on the disk must find all of its writes.
      const bytes = await world.client?.read(0, BLOCKS * BLOCK);
      if (bytes) world.expectWrites(Buffer.from(bytes), { from: world.facts.writes.length }, 'the running disk');
      await world.stop();
      return world.copy();
    });
  }

  inWorld(copy, seed, use) {
    return inRound(() => {
      const world = World.from(copy, seeded(seed));
      world.disk.ignoresSync = this.ignoresSync;
      return use(world);
    });
  }
}

/** A step is a change to a file or a transaction of a catalog. */
async function withSteps(world, work, onStep) {
  const { atomically, write } = Catalog.prototype;
  const spies = [
    vi.spyOn(Catalog.prototype, 'atomically').mockImplementation(function (changes) {
      if (!this.current.database.inTransaction) onStep(true);
      return atomically.call(this, changes);
    }),
    vi.spyOn(Catalog.prototype, 'write').mockImplementation(async function (changes) {
      if (this.serverAccess) onStep(true);
      return write.call(this, changes);
    }),
  ];
  world.disk.onStep = onStep;
  try {
    await work(world);
  } finally {
    world.disk.onStep = () => {};
    for (const spy of spies) spy.mockRestore();
  }
}

/** Meets each fault at one step in every `stride`, and at the end. */
export async function expectSurvives(name, stride) {
  const trial = await Trial.of(name);
  await trial.record();
  const last = trial.copies.length - 1;
  expect(last).toBeGreaterThan(5);
  // A merge that is run again starts from files that the two layers share.
  const faults = name.startsWith('merging') ? [...FAULTS, TWO_FAULTS] : FAULTS;
  for (const [offset, fault] of faults.entries())
    for (let step = last - (offset % stride); step >= 0; step -= stride) await trial.expectSurvives(fault, step);
}
