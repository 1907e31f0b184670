// The figures under "Space" in docs/lab/guarantees.md, on file systems of sizes that a test cannot make.

import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { expect, onTestFinished, test, vi } from 'vitest';
import { asideIn } from '../../../src/store/catalog/set-aside.js';
import { setUserAside } from '../../../src/store/catalog/user-changes.js';
import { createUser } from '../../../src/store/operations/create-user.js';
import { resetUsers } from '../../../src/store/operations/reset-user.js';
import { hostFileSystem } from '../../../src/vdisk/files/host-file-system.js';
import { StoreSpace } from '../../../src/vdisk/space/store-space.js';
import { BLOCK, filled, GiB, MiB, openStore, serve, startLab, visit } from '../../support/lab.js';

/** Until the test ends, every file system has these figures. */
function pretend(totalBytes, freeBytes, inodes = { files: 0, ffree: 0 }) {
  const stats = { bsize: 1, blocks: totalBytes, bfree: freeBytes, bavail: freeBytes, ...inodes };
  const spies = [
    vi.spyOn(fs, 'statfsSync').mockReturnValue(stats),
    vi.spyOn(fs.promises, 'statfs').mockResolvedValue(stats),
  ];
  syncBuiltinESMExports();
  onTestFinished(() => {
    for (const spy of spies) spy.mockRestore();
    syncBuiltinESMExports();
  });
}

function spaceWith(totalBytes, freeBytes, inodes) {
  pretend(totalBytes, freeBytes, inodes);
  return new StoreSpace('store', () => {}).measure();
}

test.for([
  ['4 TiB', 4096 * GiB, 20 * GiB, 64 * MiB],
  ['100 GiB', 100 * GiB, 10 * GiB, 64 * MiB],
  ['1000 MiB', 1000 * MiB, 100 * MiB, 50 * MiB],
  ['400 MiB', 400 * MiB, 64 * MiB, 20 * MiB],
  ['100 MiB', 100 * MiB, 25 * MiB, 5 * MiB],
])('on %s, space is low and blocks are refused at the stated lines', async ([, total, low, floor]) => {
  expect((await spaceWith(total, low)).warning).toBeUndefined();
  expect((await spaceWith(total, low - BLOCK)).warning).toContain('Disk space is low');
  expect((await spaceWith(total, floor + BLOCK)).take(BLOCK)).toBeUndefined();
  expect((await spaceWith(total, floor + BLOCK)).take(2 * BLOCK)).toMatchObject({ code: 'ENOSPC' });
});

test.for([
  [1000, 100],
  [1_000_000, 10_000],
])('with %i inodes, there is a warning below %i free ones', async ([files, ffree]) => {
  expect((await spaceWith(GiB, GiB, { files, ffree })).warning).toBeUndefined();
  expect((await spaceWith(GiB, GiB, { files, ffree: ffree - 1 })).warning).toContain('Inodes are low');
});

test.for([
  [2, 1],
  [16, 2],
])('a file with a quota of %i MiB may take %i MiB more, and not a block beyond', async ([quota, slack]) => {
  const open = async (path, mode) => Object.assign(await hostFileSystem.open(path, mode), { punchHole: undefined });
  const store = openStore(undefined, { fileSystem: { ...hostFileSystem, open } });
  await createUser(store, 'pc', { blankBytes: 32 * MiB }, { quotaBytes: quota * MiB });
  const client = await (await serve(store)).connect('pc');
  await client.write(0, filled(quota * MiB, 1));
  await client.trim(0, quota * MiB);
  await client.write(quota * MiB, filled(slack * MiB, 1));
  await expect(client.write(31 * MiB, filled(BLOCK, 1))).rejects.toMatchObject({ code: 'ENOSPC' });
});

test('while space is low a reset keeps nothing, and a disk that may be the only copy stays', async () => {
  const { store, server } = await startLab();
  const { catalog } = store;
  await visit(server, 'alpha', 0, filled(BLOCK, 1));
  await catalog.write(() => setUserAside(catalog, 'beta', 'unfinished move'));
  pretend(100 * GiB, GiB);
  expect((await resetUsers(store, ['alpha'])).report.join()).not.toContain('undo');
  await store.sweep();
  expect(asideIn(catalog)).toMatchObject([{ name: 'beta' }]);
});
