// The memory beside the cache, as docs/development/limits.md states it.

import { expect, test } from 'vitest';
import { retainedBytes } from '../../src/simulator/retained-bytes.js';
import { BlockMap, DATA } from '../../src/vdisk/block-map.js';
import { BLOCK, KiB, MiB, startLab } from '../support/lab.js';

test('the index takes about 1% of the cache', async () => {
  const { server } = await startLab({ cacheBytes: 64 * MiB, policy: 'lru' });
  const cache = server.controls.cacheManager.cache.blocks;
  expect(retainedBytes(cache.directory, {})).toBeLessThan(0.0125 * 64 * MiB);
});

test('a map takes under 1 KiB for each 8 MiB that holds anything, wherever that lies', () => {
  const map = new BlockMap();
  for (let region = 0; region < 1000; region++) map.set((region * 1000 * 8 * MiB) / BLOCK, 1, DATA);
  expect(retainedBytes(map, {})).toBeLessThan(1000 * KiB);
});
