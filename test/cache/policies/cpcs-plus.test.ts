import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { blockKey } from '../../../src/cache/block-key.js';
import { NO_ENTRY, RequestHistory } from '../../../src/cache/policies/cpcs-plus/request-history.js';
import { StoreCost } from '../../../src/cache/store-cost.js';
import { needTraces } from '../../support/needs.js';
import { LAB_STORM, range, rigPolicy, simulateFile, simulateReads } from '../../support/policies.js';
import { seeded } from '../../support/random.js';

/** Requests of two blocks that lie far apart, so that nothing but their order can foretell them. */
function scattered(seed, length, layer = 1) {
  const random = seeded(seed);
  return range(0, length).map(() => blockKey(layer, 64 * random.below(2 ** 20)));
}

/** Returns the share of the blocks that hit. */
function boot({ read }, keys, session, layerClass = 'system') {
  return (
    keys.reduce(
      (hits, key, index) => hits + read(session * 100 + index / 1e4, [key, key + 1], layerClass, session),
      0,
    ) /
    (2 * keys.length)
  );
}

test.for([
  ['lab-storm.csv.gz', { 1024: 0.84, 8192: 0.88 }],
  ['lab-morning.csv.gz', { 1024: 0.84, 8192: 0.88 }],
  ['win11-boot.csv.gz', { 8192: 0.55 }],
  ['P3.lis.gz', { 8192: 0.45 }],
])('on %s it reaches %j, for at most 1.2 store blocks per block', async ([name, targets], context) => {
  const path = name.startsWith('lab-storm') ? LAB_STORM : join(needTraces(context), name);
  for (const result of await simulateFile(path, ['cpcs+'], Object.keys(targets).map(Number))) {
    expect(result.hitRatio).toBeGreaterThanOrEqual(targets[result.cacheBlocks]);
    expect(result.storeBlocks / result.reads).toBeLessThanOrEqual(1.2);
  }
});

test.for([
  ['random blocks of a large disk', true, (random) => [random.below(1e6), 1]],
  ['random extents of a small one', true, (random) => [random.below(4000), 1 + random.below(16)]],
  ['random blocks that nearly fit', true, (random) => [random.below(1100), 1]],
  ['scattered blocks that just fit', false, (random) => [3 * random.below(1024), 1]],
  ['a loop that just fits', false, (_random, index) => [7 * (index % 1024), 1]],
  ['a few popular blocks among many', false, (random) => [Math.floor(1.0001 ** random.below(110_000)), 1]],
])('on %s it is within a point of LRU', ([, uniform, next]) => {
  const random = seeded(1);
  const reads = range(0, 40_000).map((index) => {
    const [block, blocks] = next(random, index);
    return { seconds: index / 200, client: index % 3, firstKey: blockKey(1, block), blocks };
  });
  const [lru, plus] = ['lru', 'cpcs+'].map((name) => simulateReads(reads, name, 1024).result());
  expect(plus.hitRatio).toBeGreaterThan(lru.hitRatio - 0.01);
  if (uniform) expect((plus.prefetchedBlocks - plus.usedPrefetches) / plus.storeBlocks).toBeLessThan(0.05);
});

test('a second boot hits though the cache holds a thirtieth of it and its order is shuffled a little', () => {
  const rig = rigPolicy('cpcs+', 128);
  const keys = scattered(1, 2000);
  expect(boot(rig, keys, 1)).toBe(0);
  expect(
    boot(
      rig,
      keys.map((_, index) => keys[index % 10 < 2 ? index ^ 1 : index]),
      2,
    ),
  ).toBeGreaterThan(0.95);
  const { orderUsed, readaheadUsed, l1Blocks, csBlocks } = rig.stats();
  expect([orderUsed > 3800, readaheadUsed, l1Blocks + csBlocks]).toEqual([true, 0, 128]);
});

test("it fetches from no layer that the session has not read, such as another user's", () => {
  const rig = rigPolicy('cpcs+', 128);
  const [shared, own] = [scattered(1, 500), scattered(2, 500, 2)];
  boot(
    rig,
    shared.flatMap((key, index) => [key, own[index]]),
    1,
  );
  rig.prefetched.length = 0;
  expect(boot(rig, shared, 2)).toBeGreaterThan(0.95);
  expect(rig.prefetched.filter((key) => key >= blockKey(2, 0))).toEqual([]);
});

test('a flood of random reads does not wear away what was learned', () => {
  const rig = rigPolicy('cpcs+:maxRequests=4096', 128);
  const keys = scattered(1, 1000);
  for (const session of [1, 2]) boot(rig, keys, session);
  boot(rig, scattered(2, 50_000), 3);
  expect(rig.stats().rememberedRequests).toBe(4096);
  expect(boot(rig, keys, 4)).toBeGreaterThan(0.9);
});

test('a boot that fits the history only once is still known after many', () => {
  const rig = rigPolicy('cpcs+:maxRequests=4096', 128);
  const keys = scattered(1, 3000);
  expect(range(1, 6).map((session) => boot(rig, keys, session) > 0.9)).toEqual([false, true, true, true, true, true]);
});

test('it looks as far ahead as the store is slow, and further into a cache with room, where that can wait', () => {
  const teacher = rigPolicy('cpcs+', 64);
  const keys = scattered(1, 2000);
  boot(teacher, keys, 1);
  const ahead = (storeSeconds) => {
    const rig = rigPolicy('cpcs+', 8192, { storeSeconds: () => storeSeconds });
    rig.directory.policy.restore(teacher.directory.policy.save());
    boot(rig, keys.slice(0, 200), 1);
    return [
      Math.max(...[...rig.prefetched, ...rig.waiting].map((key) => keys.indexOf(key))) - 199,
      rig.waiting.length > 0,
    ];
  };
  expect(ahead(0)).toEqual([3, false]);
  // The boot asks every 0.1 ms, so 20 requests pass while the store answers one.
  const [requests, someWait] = ahead(0.002);
  expect([requests > 100 && requests < 250, someWait]).toEqual([true, true]);
});

test('while every read hits, a request is remembered three times and no more', () => {
  const rig = rigPolicy('cpcs+', 8192);
  const keys = scattered(1, 1000);
  for (const session of range(1, 8)) boot(rig, keys, session);
  // A session rests only after its first 64 hits.
  expect(rig.stats().rememberedRequests).toBeLessThan(3 * 1000 + 5 * 64);
  const restarted = rigPolicy('cpcs+', 128);
  restarted.directory.policy.restore(rig.directory.policy.save());
  expect(boot(restarted, keys, 1)).toBeGreaterThan(0.95);
});

test('on a quick store it guesses nothing, and what it learns there serves on a slow one', () => {
  const cost = new StoreCost();
  for (const _ of range(0, 1000)) cost.addInline(1, 1e-5);
  const rig = rigPolicy('cpcs+', 128, { costOf: () => cost });
  const keys = scattered(1, 1000);
  for (const session of range(1, 4)) boot(rig, keys, session);
  expect([rig.prefetched, rig.waiting, rig.stats().minedBatches]).toEqual([[], [], 0]);
  for (const _ of range(0, 20)) cost.addInline(1, 0.01);
  expect(boot(rig, keys, 5)).toBeGreaterThan(0.9);
});

test('the history keeps its lists and its index whole while it forgets, and through saving', () => {
  const listsOf = (history) => {
    const entries = range(0, history.capacity).filter((entry) => history.blocks[entry] > 0);
    const heads = entries.filter((entry) => !entries.some((other) => history.next[other] === entry));
    const from = (entry) => (entry === NO_ENTRY ? [] : [history.blocks[entry], ...from(history.next[entry])]);
    return heads.map(from).sort();
  };
  const request = fc.tuple(fc.nat(2), fc.nat(4), fc.boolean());
  const property = fc.property(fc.array(request, { maxLength: 150, size: 'max' }), (requests) => {
    const history = new RequestHistory(24);
    const sessions = range(0, 3).map(() => ({ last: NO_ENTRY, serial: history.newSerial() }));
    // A request's length is its number, which tells the entries apart.
    for (const [index, [number, key, proven]] of requests.entries()) {
      const session = sessions[number];
      const last = history.holds(session.last, session.serial) ? session.last : NO_ENTRY;
      session.last = history.append(last, ++session.serial, key + 1, index + 1, proven);
    }
    const lists = listsOf(history);
    expect(lists.flat()).toHaveLength(history.size);
    for (const list of lists) {
      expect(list).toEqual(list.toSorted((a, b) => a - b));
      expect(new Set(list.map((number) => requests[number - 1][0])).size).toBe(1);
    }
    const copiesOf = (entry) => (entry === NO_ENTRY ? 0 : 1 + copiesOf(history.olderCopies[entry]));
    const copies = range(1, 5).map((key) => copiesOf(history.newestCopyOf(key)));
    expect([Math.max(...copies) <= 8, copies.reduce((sum, count) => sum + count)]).toEqual([true, history.size]);
    const restored = new RequestHistory(24);
    restored.restore(history.save());
    expect(listsOf(restored)).toEqual(lists);
  });
  fc.assert(property, { seed: 1 });
});
