import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { checkStore } from '../../../src/backup/recovery/check.js';
import { recoverStore } from '../../../src/backup/recovery/recover.js';
import { awaitDone } from '../../../src/base/callbacks.js';
import { asideIn } from '../../../src/store/catalog/set-aside.js';
import { snapshotOf, snapshotsIn } from '../../../src/store/catalog/snapshots.js';
import { setUserAside } from '../../../src/store/catalog/user-changes.js';
import { readAtOneInstant } from '../../../src/store/chains/instant.js';
import { measure } from '../../../src/store/listings.js';
import { restoreAside } from '../../../src/store/operations/aside.js';
import { createUser } from '../../../src/store/operations/create-user.js';
import { deleteSnapshots, deleteUsers } from '../../../src/store/operations/delete-user.js';
import { resetUsers } from '../../../src/store/operations/reset-user.js';
import { restoreSnapshot } from '../../../src/store/operations/restore-snapshot.js';
import { takeSnapshot } from '../../../src/store/operations/take-snapshot.js';
import {
  BLOCK,
  contentsOf,
  eventually,
  expectBytes,
  filled,
  MiB,
  openStore,
  readDisk,
  scratch,
  serve,
  serveWhole,
  stockStore,
  visit,
} from '../../support/lab.js';
import { longTest } from '../../support/long.js';
import { needPrograms } from '../../support/needs.js';
import { cliError, cliOk, start } from '../../support/programs.js';
import { seeded } from '../../support/random.js';
import { Generations } from '../../support/scenarios/generations.js';

const captureFiles = ({ folder }) => readdirSync(folder).filter((name) => name.startsWith('capture-'));
const layerCount = ({ folder }) => readdirSync(join(folder, 'layers')).filter((name) => name.endsWith('.map')).length;
const layerOfAlpha = (store) => () => store.catalog.layer(store.catalog.user('alpha').layerId);

async function firstBlocks(layer, count = 1) {
  const bytes = Buffer.alloc(count * BLOCK);
  await awaitDone((done) => layer.read(0, bytes, done));
  return bytes;
}

/** A machine on `alpha`, which has written all of its disk. */
async function startMachine(size = MiB, stock = {}) {
  const store = openStore();
  await stockStore(store, { size, ...stock });
  const server = await serveWhole(store, { policy: 'lru' });
  const client = await server.connect('alpha/1');
  const disk = seeded(3).bytes(size);
  await client.write(0, disk);
  const change = (block, text, count = 1) =>
    client.write(
      block * BLOCK,
      disk.fill(text, block * BLOCK, (block + count) * BLOCK).subarray(block * BLOCK, (block + count) * BLOCK),
    );
  return { store, server, client, disk, change };
}

test('snapshots and exports of a machine that is writing are each from one instant', async () => {
  const { store, client, disk } = await startMachine(8 * MiB);
  const machine = new Generations(client, disk);
  const path = join(scratch(), 'alpha.raw');
  const spans = [];
  for (const name of ['one', 'two'])
    spans.push(await machine.during(() => cliOk(store.folder, 'user', 'snapshot', 'alpha', name)));
  spans.push(await machine.during(() => takeSnapshot(store, 'alpha')));
  const exported = await machine.during(() => cliOk(store.folder, 'user', 'export', 'alpha', path));
  machine.expectInstant(readFileSync(path), exported);
  for (const [index, { layerId }] of snapshotsIn(store.catalog).entries())
    machine.expectInstant(await contentsOf(store, layerId), spans[index]);
  expect(captureFiles(store)).toEqual([]);
  expect(store.lines).toEqual([]);
});

test('a capture keeps blocks that are trimmed, and punched out for the quota', async (context) => {
  needPrograms(context, 'fallocate');
  const store = openStore();
  await createUser(store, 'alpha', { blankBytes: 16 * MiB }, { quotaBytes: 2 * MiB });
  const server = await serve(store);
  const client = await server.connect('alpha/1');
  await client.write(0, filled(2 * MiB, 'early'));
  await readAtOneInstant(store, layerOfAlpha(store), async (layer, confirm) => {
    await client.trim(0, 2 * MiB);
    await client.write(8 * MiB, filled(2 * MiB, 'late'));
    expectBytes(readFileSync(store.filesOf(layer.record).pathOf('data')).subarray(0, BLOCK), filled(BLOCK, 0));
    expectBytes(await firstBlocks(layer, 512), filled(2 * MiB, 'early'));
    await confirm();
  });
});

test.for([
  ['its machine starts', false, ({ server }) => visit(server, 'alpha/2', 0, filled(BLOCK, 'late'))],
  [
    'the server restarts',
    true,
    async ({ store, server }) => {
      await server.stopAll();
      await visit(await serveWhole(store), 'alpha/1', 0, filled(BLOCK, 'late'));
    },
  ],
  [
    'the disk is reset',
    true,
    async ({ store, server }) => {
      await resetUsers(store, ['alpha'], { force: true });
      await visit(server, 'alpha/2', 0, filled(BLOCK, 'late'));
    },
  ],
])('a copy starts again if %s meanwhile, and keeps nobody out', async ([, isRunning, disturb]) => {
  const lab = await startMachine();
  if (!isRunning) await lab.server.disconnect('alpha');
  const command = openStore(lab.store.folder);
  let attempts = 0;
  const copy = await readAtOneInstant(command, layerOfAlpha(command), async (layer, confirm) => {
    const bytes = await firstBlocks(layer);
    if (++attempts === 1) await disturb(lab);
    await confirm();
    return bytes;
  });
  expect(attempts).toBe(2);
  expectBytes(copy, filled(BLOCK, 'late'));
  expect(captureFiles(command)).toEqual([]);
});

test('without room for old blocks the copy fails, and the machine goes on', async () => {
  const { store, client, change, disk } = await startMachine();
  const copying = readAtOneInstant(store, layerOfAlpha(store), async (_layer, confirm) => {
    vi.spyOn(store.space, 'hasRoomFor').mockReturnValue(false);
    await change(0, 'late');
    await confirm();
  });
  await expect(copying).rejects.toThrow(/Cannot copy the disk alpha while its machine runs: .* is full/);
  expectBytes(await client.read(0, MiB), disk);
  expect(captureFiles(store)).toEqual([]);
});

test('the capture of a command that is killed ends by itself', async () => {
  const { store } = await startMachine();
  const dist = new URL('../../../dist/store/', import.meta.url);
  const program = `const { Store } = await import('${dist}store.js'), { readAtOneInstant } = await import('${dist}instant.js');
    const store = new Store(process.argv[1]), { catalog } = store;
    await readAtOneInstant(store, () => catalog.layer(catalog.user('alpha').layerId), () => new Promise(() => setInterval(console.log, 50, 'reading')));`;
  const command = start(process.execPath, ['--input-type=module', '-e', program, store.folder]);
  await eventually(() => expect(command.output.stdout).toContain('reading'));
  expect(captureFiles(store)).toHaveLength(4);
  await command.kill();
  await eventually(() => expect(captureFiles(store)).toEqual([]));
});

test('a snapshot stores only what has changed, and outlives those whose blocks it shares', async () => {
  const { store, server, client, disk, change } = await startMachine();
  const before = layerCount(store);
  const wanted = {};
  const take = async (snapshot) => {
    await takeSnapshot(store, 'alpha', { snapshot });
    wanted[snapshot] = Buffer.from(disk);
    return (await measure(store, snapshotOf(store.catalog, 'alpha').layerId)).storedBytes;
  };
  expect([await take('full'), await take('same')]).toEqual([MiB, 0]);
  await change(5, 'a', 2);
  await client.trim(9 * BLOCK, BLOCK);
  disk.fill(0, 9 * BLOCK, 10 * BLOCK);
  expect(await take('small')).toBe(2 * BLOCK);
  await change(6, 'b');
  expect(await take('last')).toBe(BLOCK);

  for (const name of ['full', 'same', 'small']) {
    await deleteSnapshots(store, ['alpha'], name);
    for (const { name: left, layerId } of snapshotsIn(store.catalog))
      expectBytes(await contentsOf(store, layerId), wanted[left], left);
    expect((await checkStore(store)).problems).toEqual([]);
  }
  expect(layerCount(store)).toBe(before + 3);
  await restoreSnapshot(store, 'alpha', { force: true });
  await deleteSnapshots(store, ['alpha'], 'last');
  // The disk from before the restore is set aside.
  expect(layerCount(store)).toBe(before + 1);
  expectBytes(await readDisk(server, 'alpha/2'), wanted.last);
});

test('the room that rotating snapshots take stays bounded, and names of your own are never deleted', async () => {
  const { store, disk, change } = await startMachine(64 * BLOCK);
  await takeSnapshot(store, 'alpha', { snapshot: 'mine' });
  const stored = async () => {
    const layers = store.catalog.keptLayers().filter(({ owner }) => owner === 'alpha');
    const sizes = await Promise.all(layers.map(({ id }) => measure(store, id)));
    return sizes.reduce((sum, { storedBytes }) => sum + storedBytes, 0) / disk.length;
  };
  for (let round = 0; round < 9; round++) {
    await change(0, `round ${round}`, 60);
    await takeSnapshot(store, 'alpha', { keep: 2 });
    const changed = await stored();
    expect(changed).toBeLessThanOrEqual(6);
    if (round % 3 !== 1) continue;
    await takeSnapshot(store, 'alpha', { keep: 2 });
    expect(await stored()).toBeLessThanOrEqual(changed);
  }
  const snapshots = snapshotsIn(store.catalog);
  expect(snapshots.map(({ name }) => name.split('-')[0])).toEqual(['mine', 'auto', 'auto']);
  expectBytes(await contentsOf(store, snapshots[2].layerId), disk);
  await deleteUsers(store, ['alpha'], { force: true });
  expect(layerCount(store)).toBe(3);
});

longTest('a chain of snapshots ends at 32 layers', async () => {
  const { store, disk, change } = await startMachine();
  const fullCopies = [];
  for (let round = 0; round < 34; round++) {
    await change(round, 'new');
    await takeSnapshot(store, 'alpha', { keep: 1 });
    if (!store.catalog.layer(snapshotOf(store.catalog, 'alpha').layerId).deltaOf) fullCopies.push(round);
  }
  expect(fullCopies).toEqual([0, 32]);
  expectBytes(await contentsOf(store, snapshotOf(store.catalog, 'alpha').layerId), disk);
});

test('snapshots that share blocks survive a lost catalog, and being set aside and written to', async () => {
  const { store, server, disk, change } = await startMachine();
  await takeSnapshot(store, 'alpha', { snapshot: 'first' });
  const first = Buffer.from(disk);
  await change(1, 'late');
  await takeSnapshot(store, 'alpha', { snapshot: 'second' });
  await server.stopAll();
  for (const name of ['catalog.db', 'spare-catalog.db']) rmSync(join(store.folder, name), { force: true });
  await recoverStore(store.folder);

  const recovered = openStore(store.folder);
  expectBytes(await contentsOf(recovered, snapshotOf(recovered.catalog, 'alpha', 'second').layerId), disk);
  recovered.catalog.atomically(() => setUserAside(recovered.catalog, 'alpha', 'test'));
  const again = await serve(recovered);
  for (const [name, bytes] of [
    ['first', first],
    ['second', disk],
  ]) {
    await restoreAside(recovered, asideIn(recovered.catalog).find(({ snapshot }) => snapshot === name).id, { name });
    expectBytes(await readDisk(again, name), bytes, name);
    await visit(again, name, 0, filled(MiB, name));
  }
  expect((await checkStore(recovered)).problems).toEqual([]);
});

test('a server takes snapshots of the persistent users on a schedule, and keeps so many', async () => {
  const store = openStore();
  await stockStore(store, { users: ['alpha'] });
  await createUser(store, 'kiosk', { group: 'apps' }, { volatile: true });
  const server = await serve(store, { snapshots: { everyMs: 40, keep: 2 } });
  const seen = new Set();
  await eventually(() => {
    for (const { layerId } of snapshotsIn(store.catalog)) seen.add(layerId);
    expect(seen.size).toBeGreaterThan(3);
  });
  await server.stop();
  expect(snapshotsIn(store.catalog).map(({ user }) => user)).toEqual(['alpha', 'alpha']);
  expect(store.lines).toEqual([]);
});

test('a snapshot that a killed server left is removed by the next, even if that has the same process id', async () => {
  const store = openStore();
  const { catalog } = store;
  for (const id of ['01', '02'])
    catalog.beginLayer({ id, kind: 'user', owner: 'pc', parentId: null, sizeBytes: MiB, link: null });
  catalog.sql(`UPDATE layers SET created_at = '2020-01-01T00:00:00.000Z' WHERE id = '01'`).run();
  await store.sweep();
  expect(catalog.layers('building').map(({ id }) => id)).toEqual(['02']);
});

test('the command takes snapshots of all users, and names mistakes', async () => {
  const store = openStore();
  await stockStore(store);
  await cliOk(store.folder, 'user', 'snapshot', '--all', 'exam');
  for (let round = 0; round < 2; round++) await cliOk(store.folder, 'user', 'snapshot', '--all', '--keep', 1);
  expect(snapshotsIn(store.catalog).map(({ user, name }) => `${user} ${name.split('-')[0]}`)).toEqual([
    'alpha exam',
    'alpha auto',
    'beta exam',
    'beta auto',
  ]);
  const refused = (line) => cliError(store.folder, ...line.split(' '));
  await cliOk(store.folder, ...'user create kiosk --group apps --volatile'.split(' '));
  await cliOk(store.folder, ...'user set kiosk --room hall'.split(' '));
  expect(await refused('user snapshot --in-room hall')).toContain('volatile disks keep nothing: kiosk');
  expect(await refused('user reset --all --homes --yes')).toContain('There are no homes');
  expect(await refused('user snapshot')).toContain('Name one disk, or give --all');
  expect(await refused('user snapshot alpha x --keep 2')).toContain('Give no name');
  expect(await refused('user snapshot alpha auto-2020-01-01T000000')).toContain('Choose another');
  expect(await refused('serve --check --snapshot-keep 3')).toContain('needs --snapshot-every');
  expect(await refused('serve --check --snapshot-every 3')).toContain('such as 6h');
});
