import { rmSync, truncateSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { describeUser } from '../../src/store/listings.js';
import { LayerFiles } from '../../src/vdisk/layer-files.js';
import { BLOCK, filled, layerFile, startLab } from '../support/lab.js';

test('a map is read again only if it has changed, or so lately that a further change might not show', async () => {
  const { store, server } = await startLab();
  const client = await server.connect('alpha');
  const reads = vi.spyOn(LayerFiles.prototype, 'readMap');
  const measure = async (name = 'alpha') => {
    reads.mockClear();
    return [(await describeUser(store, name)).storedBytes, reads.mock.calls.length];
  };
  const startMs = Date.now();
  const now = vi.spyOn(Date, 'now').mockReturnValue(startMs);
  await client.write(0, filled(BLOCK, 1), { fua: true });
  expect(await measure()).toEqual([BLOCK, 1]);
  expect(await measure()).toEqual([BLOCK, 1]);

  now.mockReturnValue(startMs + 3_600_000);
  expect(await measure()).toEqual([BLOCK, 1]);
  expect(await measure()).toEqual([BLOCK, 0]);
  // The file system's clock, which is not mocked, must move on too.
  await sleep(1100);
  await client.write(BLOCK, filled(BLOCK, 1), { fua: true });
  expect(await measure()).toEqual([2 * BLOCK, 1]);

  expect(await measure('beta')).toEqual([0, 1]);
  truncateSync(layerFile(store, 'user', 'beta', 'map'), 100);
  expect(await measure('beta')).toEqual([null, 1]);
  rmSync(layerFile(store, 'user', 'alpha', 'map'));
  expect(await measure()).toEqual([null, 0]);
});
