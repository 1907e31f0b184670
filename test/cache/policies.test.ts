import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { drive, loadLabStorm } from '../../native-free-bench/trace-drive.js';
import { Directory } from '../../src/cache/directory.js';
import { choosePolicy, POLICIES } from '../../src/cache/policies/registry.js';
import { KeyTable } from '../../src/key-table.js';
import { createInlineMiner } from '../../src/mining/miner.js';
import { BLOCK, startLab } from '../support/lab.js';
import { seeded } from '../support/random.js';

function randomTrace(seed, length, keys, perSecond) {
  const random = seeded(seed);
  return Array.from({ length }, (_, index) => ({
    timeSeconds: index / perSecond,
    client: 0,
    layerClass: random.pick(['system', 'group', 'user']),
    firstKey: random.below(keys),
    blocks: 1 + random.below(4),
  }));
}

test('the key table agrees with a Map', () => {
  const key = fc.tuple(fc.nat(3), fc.nat(12)).map(([layer, block]) => layer * 2 ** 36 + block);
  const property = fc.property(fc.array(key, { maxLength: 300, size: 'max' }), (keys) => {
    const table = new KeyTable(16);
    const model = new Map();
    for (const each of keys) {
      expect(table.slotOf(each)).toBe(model.get(each) ?? -1);
      if (model.has(each)) table.remove(model.get(each));
      if (!model.delete(each) && model.size < 16) model.set(each, table.add(each));
      expect(table.size).toBe(new Set(model.values()).size);
    }
  });
  fc.assert(property, { seed: 1 });
});

test.for(POLICIES.map(({ name }) => name))('%s gives the same result twice, at any capacity', (name) => {
  // The directory throws if a policy ever exceeds the capacity.
  const trace = randomTrace(1, 5000, 60, 25);
  for (const capacity of [1, 2, 7, 40]) {
    const [first, second] = [0, 1].map(() => ({ ...drive(trace, choosePolicy(name), capacity), policyStats: null }));
    expect(first).toEqual(second);
  }
});

test('a live server counts the same hits as a run over the same trace', async () => {
  const { server } = await startLab({ policy: 'lru', cacheBytes: 16 * BLOCK });
  const client = await server.connect('alpha');
  const trace = randomTrace(2, 1000, 50, 25).map((read) => ({ ...read, firstKey: read.firstKey + 100 }));
  for (const { firstKey, blocks } of trace) await client.read(firstKey * BLOCK, blocks * BLOCK);
  const { reads, hits, storeBlocks } = drive(trace, choosePolicy('lru'), 16);
  expect(server.stats()).toMatchObject({ reads, hits, storeBlocks });
});

test('parameters are checked by name and range', () => {
  expect(() => choosePolicy('arc2')).toThrow('no policy named "arc2". Choose one of: cpcs');
  expect(() => choosePolicy('cpcs', { constructor: 1 })).toThrow('no parameter "constructor"');
  expect(() => choosePolicy('cpcs', { sigma: 2 })).toThrow('sigma of cpcs must be a number from 0 to 1');
  expect(() => choosePolicy('cpcs', { maxNodes: 1.5 })).toThrow('a whole number');
  expect(() => choosePolicy('cpcs', { sigma: 0.01 })).toThrow('must be less than sigma');
  expect(() => choosePolicy('cpcs', { batchSeconds: 0.1 })).toThrow('times transactionSeconds');
});

describe('cpcs', () => {
  function cpcs(capacity, parameters = {}) {
    const prefetched = [];
    const backing = { holds: () => true, prefetch: (key) => prefetched.push(key), vacated() {} };
    const directory = new Directory(
      capacity,
      (cache) => choosePolicy('cpcs', parameters).create(cache, createInlineMiner),
      backing,
    );
    const read = (time, keys, layerClass = 'system') => {
      directory.policy.beginRead(0, time);
      const hits = keys.filter((key) => directory.access(key, layerClass) >= 0).length;
      directory.policy.endRead();
      return hits;
    };
    return { directory, prefetched, read, stats: () => directory.policy.stats() };
  }
  const range = (from, count) => Array.from({ length: count }, (_, index) => from + index);

  test('a miss on a block of a pattern brings the rest into L1, strongest first, and a hit brings nothing', () => {
    const { read, prefetched, stats } = cpcs(40);
    for (let second = 0; second < 20; second++) read(second, second < 8 ? [1, 2, 3, 50] : [1, 2, 3]);
    read(39, range(1000, 100));
    expect(read(40, [2])).toBe(0);
    expect(prefetched).toEqual([3, 1, 50]);
    expect(stats()).toMatchObject({ l1Blocks: 4, minedBatches: 1 });
    expect(read(41, [1, 3, 50])).toBe(3);
    expect(prefetched).toHaveLength(3);
  });

  test("other blocks go to the queue of their layer, and one layer's flood leaves the others their share", () => {
    const { read, stats } = cpcs(100);
    read(0, range(0, 10), 'group');
    read(0, range(100, 3), 'user');
    read(0, range(1000, 500), 'system');
    expect(stats()).toMatchObject({ l1Blocks: 0, csBlocks: 87, caBlocks: 10, cuBlocks: 3 });
    expect(read(1, range(0, 10), 'group')).toBe(10);
  });

  test('on random reads, where its patterns mean nothing, store traffic stays within maxWaste', () => {
    const { reads, storeBlocks, policyStats } = drive(randomTrace(3, 60_000, 5000, 500), choosePolicy('cpcs'), 256);
    expect(policyStats.treeBlocks).toBeGreaterThan(0);
    expect(storeBlocks / reads).toBeLessThanOrEqual(1.4);
  });

  test("on the lab storm it has twice LRU's hits, for at most 1.5 store blocks per block", () => {
    const trace = loadLabStorm();
    for (const capacity of [1024, 2048, 4096, 8192]) {
      const [lru, mined] = ['lru', 'cpcs'].map((name) => drive(trace, choosePolicy(name), capacity));
      expect(lru.reads).toBe(1_511_692);
      expect(mined.hits).toBeGreaterThanOrEqual(2 * lru.hits);
      expect(mined.storeBlocks / mined.reads).toBeLessThanOrEqual(1.5);
      // libCacheSim's result for the same reads.
      if (capacity === 8192) expect((lru.hits / lru.reads).toFixed(4)).toBe('0.1011');
    }
  });
});
