// The worked examples of Wang, Chen, Li and Sheng (2018), and the rules of the stream around them.
import { describe, expect, test } from 'vitest';
import { BatchRecorder } from '../../src/mining/tcfp/batch.js';
import { grow } from '../../src/mining/tcfp/fp-growth.js';
import { TcfpStream } from '../../src/mining/tcfp/tcfp-stream.js';
import { TiltedFrame } from '../../src/mining/tcfp/tilted-windows.js';
import { batchOf, pathsOf, settings } from '../support/mining.js';

const TABLE_1 = [
  [1, 2, 5],
  [2, 4, 6],
  [2, 3],
  [1, 2, 4, 6],
  [1, 3],
  [2, 3],
  [1, 3],
  [1, 2, 3, 5],
  [1, 2, 3],
];
const F_LIST = [2, 1, 3, 4, 5, 6];

function mineTable1(variant) {
  const transactions = TABLE_1.map((items) => items.map((item) => F_LIST.indexOf(item)).sort());
  const { itemsets } = grow(transactions, { minSupport: (0.2 - 0.01) * 9, variant });
  return itemsets.map(({ items, support }) => `${items.map((item) => F_LIST[item]).join('')}:${support}`).sort();
}

test('plain FP-growth gives Table 2', () => {
  const table = '6:2 46:2 26:2 246:2 5:2 25:2 15:2 215:2 4:2 24:2 3:6 23:4 213:2 13:4 1:6 21:4 2:7';
  expect(mineTable1('plain')).toEqual(table.split(' ').sort());
});

test('Algorithm 1 gives Table 3', () => {
  expect(mineTable1('tcfp')).toEqual('246:2 215:2 24:2 23:4 13:4 213:2 21:4'.split(' ').sort());
});

test('Algorithm 1 builds no further trees for items that always occur together', () => {
  const stepsOf = (variant) => grow(Array(2).fill([0, 1, 2]), { minSupport: 2, variant }).steps;
  expect(stepsOf('tcfp')).toBe(0);
  expect(stepsOf('plain')).toBeGreaterThan(0);
});

test('the stream builds the tree of Example 2', () => {
  const stream = new TcfpStream(settings({ sigma: 0.2, epsilon: 0.01 }));
  expect(stream.add(batchOf(0, TABLE_1))).toBe(true);
  expect(Object.fromEntries(pathsOf(stream))).toEqual({
    2: [4],
    '2,4': [2],
    '2,4,6': [2],
    '2,1': [4],
    '2,1,5': [2],
    '2,1,3': [2],
    '2,3': [4],
    1: [4],
    '1,3': [4],
  });
});

describe('later batches', () => {
  const times = (count, items) => Array.from({ length: 40 }, (_, index) => (index < count ? items : []));

  test('the bar is (σ − ε) × |B| for the first batch, and τ times that afterwards', () => {
    const stream = new TcfpStream(settings());
    const batch = (number, rare, common) =>
      batchOf(
        number,
        times(rare, [1, 2]).map((items, at) => [...items, ...times(common, [3, 4])[39 - at]]),
      );
    stream.add(batch(0, 5, 6));
    expect([...pathsOf(stream).keys()]).toEqual(['3', '3,4']);
    stream.add(batch(1, 3, 0));
    expect(pathsOf(stream).has('1,2')).toBe(false);
    stream.add(batch(2, 4, 0));
    expect(pathsOf(stream).get('1,2')).toEqual([4]);
  });

  test('a new pattern needs more than ε × |B|, and one that is in the tree does not', () => {
    const stream = new TcfpStream(settings({ sigma: 0.3, epsilon: 0.2, tau: 0.5 }));
    stream.add(batchOf(0, times(40, [1, 2])));
    stream.add(batchOf(1, times(3, [1, 2])));
    stream.add(batchOf(2, times(3, [8, 9])));
    expect(Object.fromEntries(pathsOf(stream))).toEqual({ 1: [0, 43], '1,2': [0, 43] });
  });

  test('a pattern stays on one path when the order of frequencies changes, and bat keeps batches apart', () => {
    const stream = new TcfpStream(settings());
    stream.add(batchOf(0, [...times(10, [1, 2]).slice(0, 20), ...times(20, [1]).slice(0, 20)]));
    stream.add(batchOf(1, [...times(7, [2, 1]).slice(0, 20), ...times(20, [2]).slice(0, 20)]));
    expect(Object.fromEntries(pathsOf(stream))).toEqual({ 1: [7, 10], '1,2': [7, 10] });
  });

  test('a pattern that stops occurring is pruned, and its blocks are forgotten', () => {
    const stream = new TcfpStream(settings());
    stream.add(batchOf(0, times(8, [1, 2])));
    for (let number = 1; number < 30; number++) stream.add(batchOf(number, times(8, [3, 4])));
    expect([...pathsOf(stream).keys()]).toEqual(['3', '3,4']);
    expect([...stream.order.keys()]).toEqual([3, 4]);
  });
});

describe('tilted-time windows', () => {
  function frameAfter(counts) {
    const frame = new TiltedFrame();
    const supports = [];
    for (const count of counts) {
      frame.advance();
      frame.shift(supports);
      supports[0] = count;
    }
    return { frame, supports };
  }

  test('eight batches fall into windows of 1, 1, 2 and 4, as in Figure 5', () => {
    const { frame, supports } = frameAfter([1, 2, 4, 8, 16, 32, 64, 128]);
    expect(frame.spans).toEqual([1, 1, 2, 4]);
    expect(supports).toEqual([128, 64, 48, 15]);
  });

  test('their number is logarithmic, and no count is lost', () => {
    const { frame, supports } = frameAfter(Array(100_000).fill(1));
    expect(supports).toEqual(frame.spans);
    expect(supports.reduce((sum, count) => sum + count)).toBe(100_000);
    expect(supports.length).toBeLessThanOrEqual(2 * Math.log2(100_000));
  });

  test.for([
    [
      [9, 9, 1, 1],
      [9, 9],
    ],
    [
      [9, 0, 0, 28],
      [9, 0, 0, 28],
    ],
    [
      [9, 9, 5, 1],
      [9, 9, 5],
    ],
    [[0, 0, 0, 5], []],
    [
      [9, 0, 0, 9],
      [9, 0, 0, 9],
    ],
  ])('the tail of %j is pruned to %j', ([supports, pruned]) => {
    frameAfter(Array(8).fill(0)).frame.pruneTail(supports, 7, 1);
    expect(supports).toEqual(pruned);
  });
});

test('reads are cut into transactions and batches by time, within a bound', () => {
  const batches = [];
  const recorder = new BatchRecorder({ transactionSeconds: 1, transactionsPerBatch: 3, maxBlocks: 3 }, (batch) =>
    batches.push(batch),
  );
  for (const [time, key] of [
    [10, 1],
    [10.5, 2],
    [10.9, 3],
    [12, 4],
    [11, 5],
    [20, 6],
    [22, 7],
  ]) {
    recorder.advanceTo(time);
    recorder.add(key);
  }
  expect(batches).toEqual([batchOf(0, [[1, 2], [], [4]]), batchOf(3, [[], [6], []])]);
});
