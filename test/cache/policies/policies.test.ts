// What sets each of the smaller policies apart.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { chooseLivePolicy, choosePolicy } from '../../../src/cache/policy-selection/policy-choice.js';
import { range, rigPolicy, simulateReads } from '../../support/policies.js';

test('parameters are checked by name and range', () => {
  expect(() => choosePolicy('arc2')).toThrow('no policy named "arc2". Choose one of: cpcs');
  expect(() => choosePolicy('cpcs', { constructor: 1 })).toThrow('no parameter "constructor"');
  expect(() => choosePolicy('cpcs', { sigma: 2 })).toThrow('sigma of cpcs must be a number from 0 to 1');
  expect(() => choosePolicy('cpcs', { maxNodes: 1.5 })).toThrow('a whole number');
  expect(() => choosePolicy('cpcs', { sigma: 0.01 })).toThrow('must be less than sigma');
  expect(() => choosePolicy('cpcs+:sigma=0.03', { epsilon: 0.03 })).toThrow('must be less than sigma');
  for (const text of ['cpcs+:epsilon=0.05', 'cpcs+:sigma=0.001', 'cpcs+:sigma=0.2:epsilon=0.05'])
    expect(choosePolicy(text).label).toBe(text);
  expect(() => choosePolicy('cpcs', { batchSeconds: 0.1 })).toThrow('times transactionSeconds');
  expect(() => choosePolicy('cpcs:sigma')).toThrow('"sigma" is not a setting');
  expect(() => chooseLivePolicy('opt')).toThrow('only glassdisk sim can run it');
  expect(choosePolicy('CPCS:tau=0.8:sigma=0.17', { epsilon: 0.05 }).label).toBe('cpcs:epsilon=0.05:tau=0.8');
});

/** Reads one block for each letter, and returns those that are resident afterwards. Capitals are user blocks. */
function after(policy, capacity, letters) {
  const { read, directory } = rigPolicy(policy, capacity);
  for (const letter of letters) read(0, [letter.charCodeAt(0)], /[A-Z]/.test(letter) ? 'user' : 'system');
  const resident = [...new Set(letters)].filter((letter) => directory.slotOf(letter.charCodeAt(0)) >= 0);
  return resident.sort().join('');
}

test.for([
  ['fifo', 2, 'abac', 'bc'],
  ['lru', 2, 'abac', 'ac'],
  ['lfu', 2, 'aaabbc', 'ac'],
  ['lrfu:halfLife=100', 2, 'aaabbc', 'ac'],
  ['lrfu:halfLife=0.1', 2, 'aaabbc', 'bc'],
  ['lru-2', 2, 'aabc', 'ac'],
  ['lru-2', 2, 'aabcbd', 'bd'],
  ['lru-2:history=0', 2, 'aabcbd', 'ad'],
  ['lru-2:correlatedReads=1', 2, 'aabc', 'bc'],
  ['2q', 4, 'abcdeafghij', 'ahij'],
  ['mq', 2, 'aabcd', 'ad'],
  ['mq:lifetime=1', 2, 'aabcdefg', 'fg'],
  ['fmpq', 2, 'aBCD', 'Da'],
  ['fmpq:agePeriod=1', 2, 'aBCDE', 'DE'],
  ['arc', 3, 'aabcdefg', 'afg'],
  ['lirs', 3, 'abcdef', 'abf'],
  ['lirs', 3, 'abcdecef', 'cef'],
  ['s3-fifo', 3, 'aaabbcdef', 'aef'],
  ['sieve', 3, 'abcadef', 'aef'],
  ['secondhit-lru', 2, 'abcaadcb', 'bc'],
  ['secondhit-lfu', 2, 'abcaadcb', 'ab'],
  ['secondhit-crates', 2, 'abcaadcb', 'bc'],
  ['none', 2, 'aa', ''],
])('%s with %d blocks, after %s, holds %s', ([policy, capacity, letters, resident]) => {
  expect(after(policy, capacity, letters)).toBe(resident);
});

test('opt has as many hits as the best of all ways to evict', () => {
  const best = (keys, resident) => {
    if (keys.length === 0) return 0;
    const [key, ...rest] = keys;
    if (resident.includes(key)) return 1 + best(rest, resident);
    if (resident.length < 3) return best(rest, [...resident, key]);
    return Math.max(...resident.map((_, victim) => best(rest, resident.with(victim, key))));
  };
  const property = fc.property(fc.array(fc.nat(5), { minLength: 1, maxLength: 12, size: 'max' }), (keys) => {
    const reads = keys.map((key) => ({ firstKey: key, blocks: 1 }));
    expect(simulateReads(reads, 'opt', 3).result().hits).toBe(best(keys, []));
  });
  fc.assert(property, { seed: 1 });
});

test('readahead follows interleaved streams with a growing window, and leaves scattered reads alone', () => {
  const { read, prefetched } = rigPolicy('readahead', 4096);
  for (const key of [9000, 100, 7000]) read(0, range(key, 4));
  expect(prefetched).toEqual([]);
  const hits = range(0, 200).flatMap((step) => [20_000, 50_000].map((start) => read(0, range(start + 4 * step, 4))));
  expect(hits).toEqual([0, 0, 0, 0, ...Array(396).fill(4)]);
  expect(Math.max(...prefetched) - 50_800).toBeGreaterThan(32);
  expect(Math.max(...prefetched) - 50_800).toBeLessThan(256);
});

test('popularity brings back the most read blocks after a scan has flushed them', () => {
  const { read, prefetched } = rigPolicy('popularity:topShare=0.25', 8);
  for (const key of [1, 1, 1, 2, 2, 2, 3, 3, ...range(100, 20)]) read(0, [key]);
  expect(prefetched).toEqual([]);
  read(5, [200]);
  expect(prefetched.toSorted()).toEqual([1, 2]);
});
