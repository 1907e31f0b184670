import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BlockMap } from '../../src/vdisk/block-map.js';
import { RangeLock } from '../../src/vdisk/range-lock.js';

test('a block map agrees with a plain array, across pages and above block 2^32', () => {
  const BLOCKS = 7000;
  const BASE = 2 ** 33 * 5;
  const change = fc.tuple(fc.nat(BLOCKS - 1), fc.oneof(fc.nat(9), fc.nat(BLOCKS)), fc.nat(2));
  const property = fc.property(fc.array(change, { minLength: 1 }), (changes) => {
    const map = new BlockMap();
    const model = new Uint8Array(BLOCKS);
    for (const [block, more, state] of changes) {
      map.set(BASE + block, Math.min(more + 1, BLOCKS - block), state);
      model.fill(state, block, block + more + 1);
    }
    const fromRuns = new Uint8Array(BLOCKS);
    for (const [block, count, state] of map.runs()) fromRuns.fill(state, block - BASE, block - BASE + count);
    expect(Buffer.compare(fromRuns, model)).toBe(0);
    expect(map.dataBlocks).toBe(model.filter((state) => state === 1).length);
    expect(map.missingIn(BASE, BLOCKS)).toBe(BLOCKS - map.dataBlocks);
    for (const [block] of changes) {
      const length = model.subarray(block).findIndex((state) => state !== model[block]);
      expect(map.stateAt(BASE + block)).toBe(model[block]);
      expect(map.runLength(BASE + block, BLOCKS - block)).toBe(length < 0 ? BLOCKS - block : length);
    }
  });
  fc.assert(property, { seed: 1 });
});

test('the range lock runs separate tasks at once and overlapping ones in order, without recursing', () => {
  const lock = new RangeLock();
  const holds = [];
  const order = [];
  for (const from of [0, 10]) lock.acquire(from, from + 10, (hold) => holds.push(hold));
  for (let index = 0; index < 5000; index++) {
    lock.acquire(9, 11, (hold) => {
      order.push(index);
      lock.release(hold);
    });
  }
  lock.release(holds[1]);
  expect(order).toEqual([]);
  lock.release(holds[0]);
  expect(order).toEqual(Array.from({ length: 5000 }, (_, index) => index));
});
