// How the read path and cpcs+ treat stores that are short of reads, of bytes, or of nothing but time.
import { expect, test } from 'vitest';
import { Clock } from '../../src/base/clock.js';
import { fetchWindow } from '../../src/cache/fetch-window.js';
import { StoreCost } from '../../src/cache/store-cost.js';
import { parseDevice } from '../../src/simulator/timing/device.js';
import { SimulatedStore } from '../../src/simulator/timing/simulated-store.js';
import { playRows, readRow } from '../support/clock.js';
import { testMatrix } from '../support/long.js';
import { range } from '../support/policies.js';
import { seeded } from '../support/random.js';

const SERIAL = 'latency=8ms:bandwidth=100M:parallelism=1';
const PARALLEL = 'latency=3ms:bandwidth=2G:parallelism=64';
const THIN = 'latency=0.5ms:bandwidth=10M:parallelism=64';
const FAST = 'latency=0.05ms:bandwidth=2G:parallelism=64';
const within = (value, share) => expect.toSatisfy((actual) => Math.abs(actual / value - 1) < share);

/** Sends reads of all sizes, alone and in bursts. */
function observe(device, cost = new StoreCost(), clock = new Clock()) {
  const [store, random] = [new SimulatedStore(parseDevice(device)), seeded(1)];
  for (let round = 0; round < 300; round++) {
    for (let reads = random.pick([1, 1, 3]); reads > 0; reads--) {
      const [blocks, start] = [random.pick([1, 4, 8, 60, 250]), clock.seconds];
      const isAlone = cost.begin(blocks);
      clock.at(store.read(blocks * 4096, start), () => cost.end(blocks, isAlone, start, clock.seconds));
    }
    clock.run();
  }
  return cost;
}

test('the cost of a read, of a block and of running several are learned from the reads themselves', () => {
  expect(observe(SERIAL)).toMatchObject({
    isSerial: true,
    latencySeconds: within(0.008, 0.1),
    blockSeconds: within(4096 / (100 * 2 ** 20), 0.2),
  });
  expect(observe(PARALLEL)).toMatchObject({ isSlow: true, isSerial: false, latencySeconds: within(0.003, 0.1) });
  expect(observe(THIN)).toMatchObject({ isSerial: false, blockSeconds: within(4096 / (10 * 2 ** 20), 0.2) });
  expect(observe(THIN).gapBlocks).toBeLessThan(2);
  expect(observe(FAST)).toMatchObject({ isSlow: false, gapBlocks: 0 });
});

test('a store is quick while the page cache answers, although the host stalls a read now and then', () => {
  const cost = observe(FAST);
  const isQuickAfter = (reads, secondsOf) => {
    for (const read of range(0, reads)) cost.addInline(16, secondsOf(read));
    return cost.isQuick;
  };
  expect(cost.isQuick).toBe(false);
  expect(isQuickAfter(2000, (read) => (read % 50 === 0 ? 0.05 : 4e-5))).toBe(true);
  expect(isQuickAfter(20, (read) => (read % 2 === 0 ? 0.008 : 4e-5))).toBe(false);
});

test('it follows a store that changes', () => {
  const [cost, clock] = [new StoreCost(), new Clock()];
  const kinds = [FAST, SERIAL, PARALLEL, SERIAL, FAST].map((device) => {
    const { isSlow, isSerial } = observe(device, cost, clock);
    return isSerial ? 'serial' : isSlow ? 'parallel' : 'fast';
  });
  expect(kinds).toEqual(['fast', 'serial', 'parallel', 'serial', 'fast']);
});

test('guesses queue up only where a demand read would not wait for them', () => {
  const guessesAtOnce = (device) => {
    const cost = observe(device);
    while (cost.hasRoom && cost.runningReads < 16) cost.begin(16);
    return cost.runningReads;
  };
  expect([SERIAL, THIN, PARALLEL, FAST].map(guessesAtOnce)).toEqual([1, 1, 16, 16]);
});

test('a fetch reaches across a gap only if what lies beyond pays for it', () => {
  const cost = { bestBlocks: 256, blockSeconds: 1, readSeconds: 100, gapBlocks: 100 };
  const windowFor = (chanceOf) => fetchWindow({ first: 100, end: 104 }, { first: 0, end: 256 }, cost, chanceOf);
  const likely = (first, end, chance) => (block) => (block >= first && block < end ? chance : 0);
  expect(windowFor(likely(130, 150, 1))).toEqual({ first: 100, end: 150 });
  expect(windowFor(likely(60, 80, 1))).toEqual({ first: 60, end: 104 });
  expect(windowFor(likely(130, 150, 0.05))).toEqual({ first: 100, end: 104 });
  expect(windowFor(likely(200, 201, 1))).toEqual({ first: 100, end: 104 });
  expect(windowFor((block) => (block === 120 ? -1 : Number(block > 100)))).toEqual({ first: 100, end: 120 });
});

/** Every boot reads the same 30 files of 16 pieces, each time in another order, and a few blocks of its own. */
function boot(seed) {
  const random = seeded(seed);
  const pieces = range(0, 480).map((index) => 2048 * (index >> 4) + 10 * (index % 16));
  return [...pieces, ...range(0, 20).map(() => 100_000 + random.below(1e6))]
    .map((block) => [random.below(1e9), block])
    .sort(([a], [b]) => a - b)
    .map(([, block]) => readRow(100 * seed, `pc${seed}`, block, 8));
}

async function speedUp(device, policy, train = range(1, 4).flatMap(boot), rows = boot(9)) {
  const options = { device, pauses: false, cacheBlocks: 32_768 };
  const [lru, own] = [await playRows(rows, options), await playRows(rows, { ...options, policy, train })];
  return lru.waitSeconds / own.waitSeconds;
}

test('on a serial store the sets save reads where the order foretells nothing', async () => {
  const [withSets, without] = [
    await speedUp(SERIAL, 'cpcs+:order=0'),
    await speedUp(SERIAL, 'cpcs+:order=0:patterns=0'),
  ];
  expect(withSets).toBeGreaterThan(Math.max(5, 2 * without));
});

test('on a parallel store a miss brings the rest of its pattern, and only into a cache with room', async () => {
  const options = { policy: 'cpcs+:order=0:readahead=0', device: PARALLEL, pauses: false, train: [1, 2].flatMap(boot) };
  const [roomy, small] = [
    await playRows(boot(1), { ...options, cacheBlocks: 32_768 }),
    await playRows(boot(1), { ...options, cacheBlocks: 512 }),
  ];
  expect(roomy.policyStats.patternUsed).toBeGreaterThan(roomy.reads / 2);
  expect(small.storeBlocks / small.reads).toBeLessThan(1.15);
  const afterOne = await playRows(boot(1), { ...options, cacheBlocks: 32_768, train: boot(1) });
  expect(afterOne.policyStats.patternPrefetched).toBe(0);
});

test('a link that machines keep busy is not taken for a serial store, so nothing is taken along there', async () => {
  const rows = range(4, 4).flatMap(boot);
  const options = {
    policy: 'cpcs+',
    device: 'link',
    pauses: false,
    cacheBlocks: 1024,
    train: range(1, 3).flatMap(boot),
  };
  const { policyStats, reads } = await playRows(rows, options);
  expect(policyStats.setPrefetched).toBeLessThan(reads / 100);
});

testMatrix([SERIAL, PARALLEL, THIN, FAST])('cpcs+ is about as fast as lru or faster on %s', async (device) => {
  const scattered = (seed) =>
    range(0, 4000).map(
      (
        (random) => () =>
          readRow(seed, 'pc', random.below(2e5), 2)
      )(seeded(seed)),
    );
  expect(await speedUp(device, 'cpcs+')).toBeGreaterThan(0.95);
  // Finding out that nothing can be foreseen costs a few hundred blocks, and this boot has only 4,000.
  expect(await speedUp(device, 'cpcs+', scattered(1), boot(9))).toBeGreaterThan(0.9);
  expect(await speedUp(device, 'cpcs+', scattered(1), scattered(2))).toBeGreaterThan(0.95);
});

test('under random reads the sets soon stop taking blocks along, even where bytes cost the store nothing', async () => {
  const random = seeded(1);
  const rows = range(0, 8).flatMap((pc) => range(0, 1500).map(() => readRow(100 * pc, `pc${pc}`, random.below(5120))));
  const device = 'latency=0.3ms:bandwidth=1000G:parallelism=1';
  const { storeBlocks, reads } = await playRows(rows, { policy: 'cpcs+', cacheBlocks: 512, device });
  expect(storeBlocks / reads).toBeLessThan(2);
});
