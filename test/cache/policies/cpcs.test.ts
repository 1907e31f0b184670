import { expect, test } from 'vitest';
import { BootRecorder } from '../../../src/mining/tcfp/boot-recorder.js';
import { longTest } from '../../support/long.js';
import { LAB_STORM, randomReads, range, rigPolicy, simulateFile, simulateReads } from '../../support/policies.js';

const cpcs = (capacity) => rigPolicy('cpcs', capacity);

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

test('with a boot as a transaction, boots that are an hour apart teach what they have in common', () => {
  const thirdBoot = (policy) => {
    const { read, prefetched } = rigPolicy(policy, 40);
    for (const boot of [0, 1]) {
      for (const [step, key] of [1, 2, 3, 10 + boot].entries()) read(3600 * boot + 5 * step, [key], 'system', boot);
      read(3600 * boot + 20, range(1000 * (boot + 1), 100), 'system', boot);
    }
    read(7200, [1], 'system', 2);
    return prefetched;
  };
  expect(thirdBoot('cpcs')).toEqual([]);
  expect(thirdBoot('cpcs:bootsPerBatch=2:sigma=0.9')).toEqual([2, 3]);
});

test('a boot that never pauses ends at its share of a batch, and the oldest ends when too much is under way', () => {
  const batchesOf = (sessions) => {
    const batches = [];
    const recorder = new BootRecorder({ bootsPerBatch: 2, idleSeconds: 30, maxBlocks: 6 }, ({ keys, ends }) =>
      batches.push([[...keys], [...ends]]),
    );
    for (const [key, session] of sessions.entries()) {
      recorder.advanceTo(0, session);
      recorder.add(key);
    }
    return batches;
  };
  expect(batchesOf([7, 7, 7, 7, 7, 7, 7])).toEqual([[range(0, 6), [3, 6]]]);
  expect(batchesOf([1, 2, 1, 2, 3, 4, 5, 6, 7])).toEqual([
    [
      [0, 2, 1, 3],
      [2, 4],
    ],
  ]);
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
  const { reads, storeBlocks, policyStats } = simulateReads(randomReads(3, 60_000, 5000, 500), 'cpcs', 256).result();
  expect(policyStats.treeBlocks).toBeGreaterThan(0);
  expect(storeBlocks / reads).toBeLessThanOrEqual(1.4);
});

longTest("on the lab storm it has twice LRU's hits, for at most 1.5 store blocks per block", async () => {
  const results = await simulateFile(LAB_STORM, ['lru', 'cpcs'], [1024, 2048, 4096, 8192]);
  for (const [index, lru] of results.slice(0, 4).entries()) {
    const mined = results[4 + index];
    expect(lru.reads).toBe(1_511_692);
    expect(mined.hits).toBeGreaterThanOrEqual(2 * lru.hits);
    expect(mined.storeBlocks / mined.reads).toBeLessThanOrEqual(1.5);
  }
  // libCacheSim's result for the same reads.
  expect(results[3].hitRatio.toFixed(4)).toBe('0.1011');
});
