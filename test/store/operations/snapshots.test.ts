import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { checkStore } from '../../../src/backup/recovery/check.js';
import { recoverStore } from '../../../src/backup/recovery/recover.js';
import { awaitDone } from '../../../src/base/callbacks.js';
import { asideIn } from '../../../src/store/catalog/set-aside.js';
import { snapshotOf, snapshotsIn } from '../../../src/store/catalog/snapshots.js';
import { setUserAside } from '../../../src/store/catalog/user-changes.js';
import { readAtOneInstant } from '../../../src/store/chains/instant.js';
import { Tidier } from '../../../src/store/chains/tidier.js';
import { listUsers } from '../../../src/store/listings.js';
import { restoreAside } from '../../../src/store/operations/aside.js';
import { createUser } from '../../../src/store/operations/create-user.js';
import { deleteSnapshots, deleteUsers } from '../../../src/store/operations/delete-user.js';
import { resetUsers } from '../../../src/store/operations/reset-user.js';
import { restoreSnapshot } from '../../../src/store/operations/restore-snapshot.js';
import { takeSnapshot } from '../../../src/store/operations/take-snapshot.js';
import { allocatedBytes } from '../../support/files.js';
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
import { needPrograms } from '../../support/needs.js';
import { cliError, cliOk, start } from '../../support/programs.js';
import { seeded } from '../../support/random.js';
import { Generations } from '../../support/scenarios/generations.js';

const pinsIn = ({ folder, catalog }) => [
  ...readdirSync(folder).filter((name) => name.startsWith('pin-')),
  ...catalog.values('SELECT holder FROM pins'),
];
const roomOf = (store, owner = 'alpha') =>
  store.catalog
    .layers('ready')
    .reduce((sum, layer) => sum + (layer.owner === owner ? allocatedBytes(store.filesOf(layer).pathOf('data')) : 0), 0);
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
  expect(pinsIn(store)).toEqual([]);
  expect(store.lines).toEqual([]);
});

test('a copy keeps blocks that are trimmed, and they do not count towards the quota', async (context) => {
  needPrograms(context, 'fallocate');
  const store = openStore();
  await createUser(store, 'alpha', { blankBytes: 16 * MiB }, { quotaBytes: 2 * MiB });
  const server = await serve(store);
  const client = await server.connect('alpha/1');
  await client.write(0, filled(2 * MiB, 'early'));
  await readAtOneInstant(store, layerOfAlpha(store), async (layer, confirm) => {
    await client.trim(0, 2 * MiB);
    await client.write(8 * MiB, filled(2 * MiB, 'late'));
    await expect(client.write(0, filled(BLOCK, 'more'))).rejects.toMatchObject({ code: 'ENOSPC' });
    await new Tidier(store).run({ hollows: () => true });
    expectBytes(await firstBlocks(layer, 512), filled(2 * MiB, 'early'));
    await confirm();
  });
});

test('a disk at its quota can overwrite what a snapshot holds, and no more', async () => {
  const store = openStore();
  await createUser(store, 'alpha', { blankBytes: 4 * MiB }, { quotaBytes: MiB });
  const server = await serve(store);
  for (const text of ['first', 'second', 'third']) {
    const client = await server.connect('alpha');
    await client.write(0, filled(MiB, text));
    await expect(client.write(MiB, filled(BLOCK, text))).rejects.toMatchObject({ code: 'ENOSPC' });
    if (text === 'second') await server.disconnect('alpha');
    await takeSnapshot(store, 'alpha');
  }
  expect(await listUsers(store)).toMatchObject([{ storedBytes: MiB }]);
});

test.for([
  ['starts again if its machine starts', 'late', ({ server }) => visit(server, 'alpha/2', 0, filled(BLOCK, 'late'))],
  [
    'goes on if the server restarts',
    'early',
    async ({ store, server }) => {
      await server.stopAll();
      await visit(await serveWhole(store), 'alpha/1', 0, filled(BLOCK, 'late'));
    },
  ],
  [
    'goes on if the disk is reset',
    'early',
    async ({ store, server }) => {
      await resetUsers(store, ['alpha'], { force: true });
      await visit(server, 'alpha/2', 0, filled(BLOCK, 'late'));
    },
  ],
])('a copy %s meanwhile, and keeps nobody out', async ([, wanted, disturb]) => {
  const lab = await startMachine();
  await lab.change(0, 'early');
  if (wanted === 'late') await lab.server.disconnect('alpha');
  const command = openStore(lab.store.folder);
  let attempts = 0;
  const copy = await readAtOneInstant(command, layerOfAlpha(command), async (layer, confirm) => {
    if (++attempts === 1) await disturb(lab);
    const bytes = await firstBlocks(layer);
    await confirm();
    return bytes;
  });
  expectBytes(copy, filled(BLOCK, wanted));
  expect(pinsIn(command)).toEqual([]);
});

test('the pin of a command that is killed goes by itself', async () => {
  const { store } = await startMachine();
  const dist = new URL('../../../dist/store/', import.meta.url);
  const program = `const { Store } = await import('${dist}store.js'), { readAtOneInstant } = await import('${dist}chains/instant.js');
    const store = new Store(process.argv[1]), { catalog } = store;
    await readAtOneInstant(store, () => catalog.layer(catalog.user('alpha').layerId), () => new Promise(() => setInterval(console.log, 50, 'reading')));`;
  const command = start(process.execPath, ['--input-type=module', '-e', program, store.folder]);
  await eventually(() => expect(command.output.stdout).toContain('reading'));
  expect(pinsIn(store)).toHaveLength(2);
  await command.kill();
  await new Tidier(store).run();
  expect(pinsIn(store)).toEqual([]);
});

test('a snapshot takes room only as blocks change, and outlives those under it', async () => {
  const { store, server, client, disk, change } = await startMachine();
  const before = layerCount(store);
  const wanted = {};
  const take = async (snapshot) => {
    await takeSnapshot(store, 'alpha', { snapshot });
    wanted[snapshot] = Buffer.from(disk);
    return roomOf(store) - MiB;
  };
  expect([await take('full'), await take('same')]).toEqual([0, 0]);
  await change(5, 'a', 2);
  await client.trim(9 * BLOCK, BLOCK);
  disk.fill(0, 9 * BLOCK, 10 * BLOCK);
  expect(await take('small')).toBe(2 * BLOCK);
  await change(6, 'b');
  expect(await take('last')).toBe(3 * BLOCK);

  for (const name of ['full', 'same', 'small']) {
    await deleteSnapshots(store, ['alpha'], name);
    for (const { name: left, layerId } of snapshotsIn(store.catalog))
      expectBytes(await contentsOf(store, layerId), wanted[left], left);
    expect((await checkStore(store)).problems).toEqual([]);
  }
  await eventually(() => expect([layerCount(store), roomOf(store)]).toEqual([before + 1, MiB - BLOCK]));
  await change(7, 'mistake');
  const { report } = await restoreSnapshot(store, 'alpha', { force: true });
  await deleteSnapshots(store, ['alpha'], 'last');
  expect([report[1], roomOf(store)]).toEqual([expect.stringContaining('aside restore 1'), MiB]);
  expectBytes(await readDisk(server, 'alpha/2'), wanted.last);
  await restoreAside(store, 1, { force: true });
  expectBytes(await readDisk(server, 'alpha/3'), disk);
});

test('the room that rotating snapshots take stays bounded, and names of your own are never deleted', async () => {
  const { store, disk, change } = await startMachine(64 * BLOCK);
  await takeSnapshot(store, 'alpha', { snapshot: 'mine' });
  for (let round = 0; round < 6; round++) {
    await change(0, `round ${round}`, 60);
    await takeSnapshot(store, 'alpha', { keep: 2 });
    await eventually(() => expect(roomOf(store)).toBe((64 + 60 * Math.min(2, round + 1)) * BLOCK));
  }
  const snapshots = snapshotsIn(store.catalog);
  expect(snapshots.map(({ name }) => name.split('-')[0])).toEqual(['mine', 'auto', 'auto']);
  expectBytes(await contentsOf(store, snapshots[2].layerId), disk);
  await deleteUsers(store, ['alpha'], { force: true });
  expect(layerCount(store)).toBe(3);
});

test('a snapshot of a disk that has not been opened since its last one makes no file', async () => {
  const { store, server } = await startMachine();
  await server.disconnect('alpha');
  await takeSnapshot(store, 'alpha');
  const files = readdirSync(join(store.folder, 'layers'));
  for (let day = 0; day < 3; day++) await takeSnapshot(store, 'alpha', { keep: 2 });
  expect(readdirSync(join(store.folder, 'layers'))).toEqual(files);
});

test('deleted files give their room back under a running disk, once no snapshot has them', async (context) => {
  needPrograms(context, 'fallocate');
  const { store, client, disk } = await startMachine();
  await takeSnapshot(store, 'alpha', { snapshot: 'full' });
  await client.trim(BLOCK, MiB - BLOCK);
  await client.flush();
  await new Tidier(store).run({ hollows: () => true });
  expect(roomOf(store)).toBe(MiB);
  await deleteSnapshots(store, ['alpha'], 'full');
  await eventually(async () => {
    await new Tidier(store).run({ hollows: () => true });
    expect(roomOf(store)).toBe(BLOCK);
  });
  expectBytes(await client.read(0, MiB), disk.fill(0, BLOCK));
  expect((await checkStore(store)).problems).toEqual([]);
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
    for (const { name } of snapshotsIn(store.catalog)) seen.add(name);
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
