// One seeded life of a disk on the fake disk: concurrent changes, faults, crashes and takeovers, with every sector checked.

import { awaitDone } from '../../../src/base/callbacks.js';
import { CachedDisk } from '../../../src/cache/cached-disk.js';
import { LiveCache } from '../../../src/cache/live-cache.js';
import { choosePolicy } from '../../../src/cache/policy-selection/policy-choice.js';
import { Disk } from '../../../src/vdisk/disk.js';
import { fenced } from '../../../src/vdisk/files/fenced-file-system.js';
import { LayerFiles } from '../../../src/vdisk/layer-files.js';
import { LayerWriter } from '../../../src/vdisk/layer-writer.js';
import { SealedLayer } from '../../../src/vdisk/sealed-layer.js';
import { UserLayer } from '../../../src/vdisk/user-layer.js';
import { FakeDisk } from '../fake-disk.js';
import { seeded } from '../random.js';

export const CRASHES_PER_RUN = 4;

const SECTOR = 512;
const SIZE = 8000 * 4096;
/** First sectors of stretches that lie across the boundaries of map pages. The image has data in the first two. */
const AREAS = [0, 1997 * 8, 5997 * 8];
const AREA_SECTORS = 48;
const NO_FAULTS = { read: 0, write: 0, sync: 0, short: 0.2 };

export class Violation extends Error {}

/** Each sector is filled with one 32-bit number, which names the write. */
function sectorsOf(values) {
  return Buffer.concat(values.map((value) => Buffer.from(new Uint32Array(SECTOR / 4).fill(value).buffer)));
}

export function readBytes(device, offset, length) {
  return new Promise((resolve, reject) => {
    device.read(offset, length, (error, loan) => {
      if (error) return reject(error);
      resolve(Buffer.concat(loan.chunks));
      loan.release();
    });
  });
}

/** What each sector may hold: any entry of its history from a floor on. Changes enter in the order of their calls. */
class Oracle {
  sectors = new Map();

  reset(sector, value) {
    this.sectors.set(sector, { values: [value], acknowledged: 0, flushed: 0 });
  }

  /** Returns what to call once the change is acknowledged. */
  begin(first, values) {
    const entries = values.map((value, index) => {
      const history = this.sectors.get(first + index);
      return [history, history.values.push(value) - 1];
    });
    return () => {
      for (const [history, at] of entries) history.acknowledged = Math.max(history.acknowledged, at);
    };
  }

  beginFlush() {
    const covered = [...this.sectors.values()].map((history) => [history, history.acknowledged]);
    return () => {
      for (const [history, at] of covered) history.flushed = Math.max(history.flushed, at);
    };
  }

  forgetUnflushed() {
    for (const history of this.sectors.values()) history.acknowledged = history.flushed;
  }

  /** Returns what to call with the bytes that were read. It returns their values. */
  beginRead(first, count, { racesWithChanges = false } = {}) {
    const floors = Array.from({ length: count }, (_, index) => this.sectors.get(first + index).acknowledged);
    return (bytes) =>
      floors.map((floor, index) => {
        const sector = bytes.subarray(index * SECTOR, (index + 1) * SECTOR);
        const value = sector.readUInt32LE();
        const allowed = this.sectors.get(first + index).values.slice(floor);
        if (sector.equals(sectorsOf([value])) && allowed.includes(value)) return value;
        // A read that runs beside a write may see part of it.
        const mixed = () =>
          sector.every((byte, at) => allowed.some((each) => ((each >> (8 * (at % 4))) & 0xff) === byte));
        if (racesWithChanges && mixed()) return value;
        throw new Violation(`sector ${first + index} holds ${value}, and may hold only ${allowed}`);
      });
  }
}

/** The lease of one process, which runs out after so many checks, as if it had been frozen there. */
class Lease {
  checksLeft = Number.POSITIVE_INFINITY;
  failure = undefined;

  isHeld() {
    if (--this.checksLeft < 0) this.failure ??= new Error('Another host has taken over.');
    return !this.failure;
  }
}

/** Keeps a flush's promise, but syncs the data after the map instead of before it. */
function withMapFirst(fake) {
  const owed = [];
  const fileSystem = Object.create(fake);
  fileSystem.open = async (path, mode) => {
    const file = await fake.open(path, mode);
    return path.endsWith('.data') ? { ...file, sync: async () => owed.push(file) } : file;
  };
  for (const name of ['remove', 'syncFolder']) fileSystem[name] = (path) => fake[name](path);
  return { fileSystem, afterFlush: async () => owed.at(-1)?.sync() };
}

export async function crashRun(seed, { mapFirst = false, hidesLoss = false } = {}) {
  const random = seeded(seed);
  const fake = new FakeDisk(random);
  const { fileSystem, afterFlush } = mapFirst ? withMapFirst(fake) : { fileSystem: fake, afterFlush: () => {} };
  const filesOf = (id, kind, from) => new LayerFiles(from, '/layers', { id, kind, owner: id, sizeBytes: SIZE });
  const oracle = new Oracle();
  const writeThrough = !mapFirst && seed % 5 === 4;
  const savesInBackground = !mapFirst && seed % 3 === 1;
  let lease = new Lease();
  let lastValue = 0;
  const newValues = (count) => Array.from({ length: count }, () => ++lastValue);

  const image = await LayerWriter.create(filesOf('a', 'system', fake));
  for (const first of AREAS) {
    const values = first === AREAS[2] ? Array(AREA_SECTORS).fill(0) : newValues(AREA_SECTORS);
    for (const [index, value] of values.entries()) oracle.reset(first + index, value);
    if (values[0] !== 0) await image.write(first / 8, sectorsOf(values));
  }
  await image.finish();
  await (await LayerWriter.create(filesOf('b', 'user', fake))).finish();

  async function open() {
    const cache = new LiveCache(4, (residency) => choosePolicy('lru').create(residency));
    const below = await SealedLayer.open(filesOf('a', 'system', fake), () => {});
    lease = new Lease();
    const top = await UserLayer.open(filesOf('b', 'user', fenced(fileSystem, lease)), () => {}, { writeThrough });
    top.savesInBackground = savesInBackground;
    // The seed, and not the clock, decides when the timer goes off and which flushes come in quick succession.
    Object.defineProperties(top.timer, {
      start: { value: () => (top.timer.interval = 'running') },
      flushedLately: { get: () => random.chance(0.5) },
    });
    return new CachedDisk(new Disk(top, [below], cache), cache, { client: 0, number: 0 });
  }

  function letTimePass({ disk: { top } }, periods) {
    for (let period = 0; period < periods && top.timer.interval; period++) top.timer.check();
    return top.queue.run(async () => {});
  }

  /** Returns whether the request was acknowledged. */
  async function oneRequest(device, kind = random.pick(['write', 'write', 'write', 'zero', 'read', 'read', 'flush'])) {
    const start = random.chance(0.5) ? random.below(AREA_SECTORS) : random.below(AREA_SECTORS / 8) * 8;
    const count = Math.min(AREA_SECTORS - start, random.chance(0.5) ? 1 + random.below(20) : 8 + 8 * random.below(2));
    const first = random.pick(AREAS) + start;
    const range = [first * SECTOR, count * SECTOR];
    const values = kind === 'write' ? newValues(count) : Array(count).fill(0);
    const afterFailedSync = fake.syncFailed;
    const afterTakeover = lease.failure !== undefined;
    if (random.chance(0.1)) void letTimePass(device, 1 + random.below(2));
    if (kind === 'write' && random.chance(0.1)) device.expectFlush();
    const [onSuccess, work] = {
      write: () => [oracle.begin(first, values), awaitDone((done) => device.write(range[0], sectorsOf(values), done))],
      zero: () => [oracle.begin(first, values), awaitDone((done) => device.zero(...range, random.chance(0.2), done))],
      read: () => [oracle.beginRead(first, count, { racesWithChanges: true }), readBytes(device, ...range)],
      flush: () => [oracle.beginFlush(), awaitDone((done) => device.flush(done)).then(afterFlush)],
    }[kind]();
    const [result] = await Promise.allSettled([work]);
    if (result.status === 'rejected' || fake.crashed) return false;
    if (kind === 'write' && afterTakeover) throw new Violation('a write succeeded after a takeover');
    if (lease.failure) return false;
    if (kind === 'flush' && savesInBackground) return true;
    if (kind === 'flush' && afterFailedSync) throw new Violation('a flush succeeded after a failed sync');
    onSuccess(result.value);
    return true;
  }

  let device = await open();
  for (let crash = 0; crash < CRASHES_PER_RUN; crash++) {
    if (!mapFirst && random.chance(0.5)) fake.faults = { read: 0.03, write: 0.03, sync: 0.03, short: 0.2 };
    const isTakeover = random.chance(0.2);
    if (isTakeover) lease.checksLeft = random.below(100);
    else fake.crashAt = fake.calls + 1 + random.below(150);
    const lane = async (length, kinds = []) => {
      for (let turn = 0; turn < length && !fake.crashed; turn++) await oneRequest(device, kinds[turn % 2]);
    };
    if (random.chance(0.3)) await lane(14, ['write', 'flush']);
    const length = random.pick([2, 30, 30]);
    await Promise.all([lane(length), lane(length), lane(length)]);
    const endsFlushed = random.chance(0.5) && (await oneRequest(device, 'flush'));
    // A save that was under way may not cover the last change, and another may be waiting for it.
    for (let turn = 0; turn < 3; turn++) await letTimePass(device, endsFlushed ? 2 : 0);
    const isMarkSure = fake.faults.write === 0 && !fake.syncFailed && !fake.crashed && !lease.failure;

    // A failed sync and then a kill before the journal is removed is a double fault, which is documented as not covered.
    // A host that takes over finds what a loss of power would have left.
    const powerLost = mapFirst || isTakeover || random.chance(0.6) || (fake.syncFailed && fake.crashed);
    const mustGoOn = writeThrough || (isMarkSure && endsFlushed) || (!powerLost && !fake.syncFailed);
    if (powerLost) fake.losePower();
    else fake.restartProcess();
    fake.faults = NO_FAULTS;
    if (random.chance(0.3)) {
      // Recovery itself is cut short.
      fake.crashAt = fake.calls + 1 + random.below(20);
      await open().catch(() => {});
      fake.restartProcess();
    }
    device = await open();
    // A boot that is not ended must find every write that was acknowledged.
    const { top } = device.disk;
    if (top.causeOfLoss && mustGoOn) throw new Violation(`a boot was ended without need, because ${top.causeOfLoss}`);
    if (top.causeOfLoss && !hidesLoss) oracle.forgetUnflushed();
    await top.forgetLoss();
    for (const first of AREAS) {
      const values = oracle.beginRead(
        first,
        AREA_SECTORS,
      )(await readBytes(device, first * SECTOR, AREA_SECTORS * SECTOR));
      if (powerLost) for (const [index, value] of values.entries()) oracle.reset(first + index, value);
    }
  }
}
