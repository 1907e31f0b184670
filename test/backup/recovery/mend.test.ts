import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { backUp } from '../../../src/backup/back-up.js';
import { exportUser } from '../../../src/backup/export-user.js';
import { checkStore } from '../../../src/backup/recovery/check.js';
import { statusOf } from '../../../src/server/status.js';
import { damagedLayersIn } from '../../../src/store/catalog/chains/damage.js';
import { Tidier } from '../../../src/store/chains/tidier.js';
import { verifyShare } from '../../../src/store/chains/verify.js';
import { deleteSnapshots } from '../../../src/store/operations/delete-user.js';
import { renameUser } from '../../../src/store/operations/rename-user.js';
import { takeSnapshot } from '../../../src/store/operations/take-snapshot.js';
import { HostFile } from '../../../src/vdisk/files/host-file-system.js';
import { flipBit } from '../../support/files.js';
import {
  BLOCK,
  contentsOf,
  eventually,
  expectBytes,
  filled,
  layerFile,
  MiB,
  openStore,
  readDisk,
  scratch,
  serve,
  serveWhole,
  stockStore,
  visit,
} from '../../support/lab.js';
import { cli, cliError, cliOk } from '../../support/programs.js';
import { seeded } from '../../support/random.js';

const DAY_MS = 86_400_000;
const damageIn = async (store) => (await statusOf(store, [])).findings.filter(({ topic }) => topic === 'damage');
/** The file of the layer at the bottom of the disk's chain. */
const oldestFile = (store, part, name = 'alpha') =>
  store.filesOf(store.catalog.chainFrom(store.catalog.user(name).layerId).at(-1)).pathOf(part);

async function backedUpSchool(size = MiB) {
  const store = openStore();
  await stockStore(store, { size, users: ['alpha'] });
  const server = await serveWhole(store, { policy: 'none' });
  const disk = seeded(3).bytes(size);
  await visit(server, 'alpha', 0, disk);
  const folder = join(scratch(), 'backup');
  await backUp(store, folder);
  return { store, server, disk, folder };
}

function skipDays() {
  vi.useFakeTimers({ toFake: ['Date'], shouldAdvanceTime: true });
  onTestFinished(() => vi.useRealTimers());
  return (days) => vi.setSystemTime(Date.now() + days * DAY_MS);
}

test.for([
  ['a block', 'data', (path) => flipBit(path, 9 * BLOCK)],
  ['a checksum', 'sums', (path) => flipBit(path, 9 * 4)],
  ['the file of blocks', 'data', rmSync],
])('damage to %s of a disk is never served, is named, and is mended by one command', async ([, part, damage]) => {
  const { store, server, disk, folder } = await backedUpSchool();
  await server.disconnect('alpha');
  await renameUser(store, 'alpha', 'renamed');
  damage(oldestFile(store, part, 'renamed'));
  const reading = server.connect('renamed').then((client) => client.read(0, MiB).finally(() => client.close()));
  await expect(reading).rejects.toThrow();
  expect(await cli(store.folder, 'check')).toMatchObject({
    status: 1,
    stdout: expect.stringContaining('disk renamed'),
  });
  await cli(store.folder, 'backup', folder);
  const backup = openStore(folder, { mode: 'read' });
  expectBytes(await contentsOf(backup, backup.catalog.user('renamed').layerId), disk);
  expect(await cliOk(store.folder, 'repair')).toContain('Blocks that were mended');
  expectBytes(await readDisk(server, 'renamed'), disk);
  expect([(await checkStore(store)).problems, await damageIn(store)]).toEqual([[], []]);
});

test('a running disk gets checksums with its snapshot, and a read that fails one shows in status', async () => {
  const { store, server } = await backedUpSchool();
  const client = await server.connect('alpha');
  await client.write(0, filled(2 * BLOCK, 'since the backup'));
  const path = layerFile(store, 'user', 'alpha', 'data');
  await cliOk(store.folder, 'disk', 'snapshot', 'alpha');
  flipBit(path, 0);
  await expect(client.read(0, BLOCK)).rejects.toMatchObject({ code: 'EIO' });
  await eventually(async () => expect(await damageIn(store)).toMatchObject([{ names: ['disk alpha'] }]));
  expect(await cliError(store.folder, 'repair', 'alpha')).toContain('Damage remains in disk alpha');
  await server.disconnect('alpha');
  const { report } = await exportUser(store, 'alpha', join(scratch(), 'alpha.raw'), { rescue: true });
  expect(report.slice(-2)).toEqual([expect.stringContaining('cannot be read'), '  0-4095']);
});

test('damage goes along in a merge and is still mended, unless the block was overwritten', async () => {
  const { store, server, disk, folder } = await backedUpSchool();
  for (const block of [0, 9]) flipBit(oldestFile(store, 'data'), block * BLOCK);
  await verifyShare(store, 28 * DAY_MS);
  await visit(server, 'alpha', 0, disk.fill('new', 0, BLOCK).subarray(0, BLOCK));
  await server.disconnect('alpha');
  await takeSnapshot(store, 'alpha', { snapshot: 'passing' });
  await deleteSnapshots(store, ['alpha'], 'passing');
  await backUp(store, folder);
  await new Tidier(store).run();
  await verifyShare(store, 0);
  expect(store.catalog.chainFrom(store.catalog.user('alpha').layerId)).toHaveLength(1);
  expect(damagedLayersIn(store.catalog)).toMatchObject([{ owner: 'alpha', block: 9 }]);
  expect(await cliOk(store.folder, 'repair', '--from', folder)).toMatch(/mended from .*: 1\./);
  expectBytes(await readDisk(server, 'alpha'), disk);
});

test('all of a store is read within a month, a share each day, and status says what was found', async () => {
  const skip = skipDays();
  const { store, server } = await backedUpSchool(24 * MiB);
  await server.stopAll();
  flipBit(oldestFile(store, 'data'), 24 * MiB - 1);
  flipBit(layerFile(store, 'image', 'base', 'data'), 7 * MiB);
  const reads = vi.spyOn(HostFile.prototype, 'read');
  for (let day = 0; day < 29; day++) {
    reads.mockClear();
    await verifyShare(store, 0);
    // A layer that is known to be damaged is looked at again each time.
    expect(reads.mock.calls.reduce((sum, [target]) => sum + target.length, 0)).toBeLessThan(12 * MiB);
    skip(1);
  }
  expect((await damageIn(store))[0].names.toSorted()).toEqual(['disk alpha', 'image base']);
  expect((await statusOf(store, [])).verified).toEqual({ store: expect.any(String) });
});

test('a server verifies its store by itself', async () => {
  const { store, server } = await backedUpSchool();
  await server.stopAll();
  flipBit(oldestFile(store, 'data'), 0);
  await verifyShare(store, 0);
  store.catalog.run('DELETE FROM damage');
  await serve(store, { policy: 'none' });
  skipDays()(30);
  const now = performance.now.bind(performance);
  vi.spyOn(performance, 'now').mockImplementation(() => now() + 61_000);
  await eventually(async () => expect(await damageIn(store)).toHaveLength(1));
});

test('a block that only the history has cannot be mended, is reported until it expires, and spoils no later run', async () => {
  const skip = skipDays();
  const { store, server, disk, folder } = await backedUpSchool();
  await visit(server, 'alpha', 0, disk.fill('new', 0, BLOCK).subarray(0, BLOCK));
  await backUp(store, folder);
  await new Tidier(store).run();
  flipBit(oldestFile(openStore(folder, { mode: 'read' }), 'data'), 0);
  skip(30);
  expect((await backUp(store, folder, { keepDays: 60 })).report.join()).toContain('could not mend, in disk alpha');
  expect(await damageIn(store)).toMatchObject([{ level: 'warning', names: ['disk alpha'] }]);
  const backup = openStore(folder, { mode: 'read' });
  expectBytes(await contentsOf(backup, backup.catalog.user('alpha').layerId), disk);
  await backUp(store, folder);
  expect([await damageIn(store), (await checkStore(openStore(folder, { mode: 'read' }))).problems]).toEqual([[], []]);
});
