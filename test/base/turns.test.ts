import { expect, test } from 'vitest';
import { Turns } from '../../src/base/turns.js';

test('work starts in order, a few at a time, and gives up its place when it fails or is aborted', async () => {
  const turns = new Turns(2);
  const ends = new Map();
  const leaving = new AbortController();
  const run = (name, signal) => turns.run(() => new Promise((...settle) => ends.set(name, settle)), signal);
  const [a, b, c, d, e] = [run('a'), run('b'), run('c', leaving.signal), run('d'), run('e')];
  leaving.abort(new Error('gone'));
  await expect(c).rejects.toThrow('gone');
  await expect(run('f', leaving.signal)).rejects.toThrow('gone');
  expect([[...ends.keys()], turns.waiting]).toEqual([['a', 'b'], 2]);
  ends.get('b')[1](new Error('failed'));
  await expect(b).rejects.toThrow('failed');
  expect([...ends.keys()]).toEqual(['a', 'b', 'd']);
  ends.get('a')[0](1);
  expect(await a).toBe(1);
  for (const name of 'de') ends.get(name)[0](name);
  expect(await Promise.all([d, e])).toEqual(['d', 'e']);
});
