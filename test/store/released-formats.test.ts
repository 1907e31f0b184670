import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import Database from 'better-sqlite3';
import { expect, test } from 'vitest';
import { checkStore } from '../../src/backup/recovery/check.js';
import { recoverStore } from '../../src/backup/recovery/recover.js';
import { freePort } from '../../src/base/free-port.js';
import { isPassword } from '../../src/base/passwords.js';
import { trialReadsOf } from '../../src/netboot/guests/trial-reads.js';
import { authenticate } from '../../src/people/authenticate.js';
import { directoryOf } from '../../src/people/directory/settings.js';
import { passwordHashOf } from '../../src/store/catalog/administrators.js';
import { lastBackupOf } from '../../src/store/catalog/backups.js';
import { examFor } from '../../src/store/catalog/exams.js';
import { homeDiskOf } from '../../src/store/catalog/people.js';
import { asideIn } from '../../src/store/catalog/set-aside.js';
import { openSignInsIn, signInsIn } from '../../src/store/catalog/sign-ins.js';
import { snapshotOf } from '../../src/store/catalog/snapshots.js';
import { listUsers } from '../../src/store/listings.js';
import { relinkImage } from '../../src/store/operations/link-image.js';
import { restoreFromFile } from '../../src/store/operations/restore-file.js';
import { flipBit } from '../support/files.js';
import {
  BLOCK,
  contentsOf,
  eventually,
  expectBytes,
  fileWith,
  filled,
  layerFile,
  MiB,
  openStore,
  readDisk,
  scratch,
  serve,
  serveWhole,
} from '../support/lab.js';
import { needPrograms } from '../support/needs.js';
import { cliError, cliOk, serveProcess, succeed } from '../support/programs.js';

async function unpack(context, format, of = 'store') {
  needPrograms(context, 'tar');
  const folder = scratch();
  const archive = fileURLToPath(new URL(`../fixtures/${of}-format-${format}.tar.gz`, import.meta.url));
  await succeed('tar', ['-xzf', archive, '--no-same-owner', '-C', folder]);
  return folder;
}

/** The disk of the next two fixtures, with these bytes in its first blocks. Null leaves a block to the image. */
function diskWithBlocks(...bytes) {
  const disk = filled(24 * BLOCK, 'system');
  for (const [block, byte] of bytes.entries()) if (byte !== null) disk.fill(byte, block * BLOCK, (block + 1) * BLOCK);
  return disk;
}
const EARLY = diskWithBlocks(1, 2, 0, 1);
const LATE = diskWithBlocks(1, null, null, null, null, 3);
const BACKED_UP = diskWithBlocks(1, null, null, null, null, 3, 4);
const NOW = diskWithBlocks(1, null, null, null, null, 3, 4, 5);

async function expectWhole(folder, disk, snapshots) {
  const store = openStore(folder, { mode: 'read' });
  const { catalog } = store;
  expect((await checkStore(store)).problems).toEqual([]);
  expectBytes(await contentsOf(store, catalog.user('kept').layerId), disk);
  for (const [name, bytes] of Object.entries(snapshots))
    expectBytes(await contentsOf(store, snapshotOf(catalog, 'kept', name).layerId), bytes, name);
}

test.for([
  ['store', 10],
  ['backup', 1],
])(
  'a %s of format %i keeps its snapshots through merges, and its backup takes the next run',
  async ([of, format], context) => {
    const unpacked = await unpack(context, format, of);
    const [folder, backup] = ['store', 'backup'].map((name) => join(unpacked, name));
    await expectWhole(folder, NOW, { early: EARLY, late: LATE });
    await expectWhole(backup, BACKED_UP, { early: EARLY, late: LATE });
    const { startedAt } = lastBackupOf(openStore(backup, { mode: 'read' }).catalog);

    // Without its seal, the disk that the earlier release set aside is compared with its copy, as the running one is.
    expect(await cliOk(folder, 'backup', backup, '--keep', 9999)).toMatch(/Data copied: 4 KiB/);
    for (const each of [folder, backup]) await expectWhole(each, NOW, { early: EARLY, late: LATE });
    await cliOk(folder, 'user', 'restore', 'before', '--user', 'kept', '--from', backup, '--at', startedAt);
    const store = openStore(folder);
    expectBytes(await contentsOf(store, store.catalog.user('before').layerId), BACKED_UP);

    await cliOk(folder, 'user', 'delete', 'kept', 'early', '--yes');
    await cliOk(folder, 'user', 'restore', 'kept', 'late', '--yes');
    await cliOk(folder, 'backup', backup, '--keep', 0);
    for (const each of [folder, backup]) await expectWhole(each, LATE, { late: LATE });
    expectBytes(await readDisk(await serve(store), 'kept'), LATE);
  },
);

test('a backup of format 1 that has decayed does not get checksums that would hide it', async (context) => {
  const unpacked = await unpack(context, 1, 'backup');
  const [folder, backup] = ['store', 'backup'].map((name) => join(unpacked, name));
  const { startedAt } = lastBackupOf(openStore(backup, { mode: 'read' }).catalog);
  flipBit(layerFile(openStore(backup, { mode: 'read' }), 'user', 'kept', 'data'), 0);
  expect(await cliOk(folder, 'backup', backup, '--keep', 9999)).toContain('could not mend, in disk kept');
  expect(await cliError(folder, 'user', 'restore', 'kept', '--from', backup, '--at', startedAt, '--yes')).toContain(
    'is damaged',
  );
  await cliOk(folder, 'backup', backup, '--keep', 0);
  await expectWhole(backup, NOW, { early: EARLY, late: LATE });
});

test('a store of format 12 keeps its exams, and whose their disks are', async (context) => {
  const { catalog } = openStore(await unpack(context, 12));
  expect(examFor(catalog, 'pupil1', 'pc2')).toMatchObject({ name: 'maths', room: 'lab1', image: 'base' });
  expect(openSignInsIn(catalog)).toEqual([{ person: 'pupil1', machine: 'pc1', home: 'exam-maths.pupil1' }]);
});

test('a store of format 13 keeps a hand-out for those who wait for it', async (context) => {
  const folder = await unpack(context, 13);
  await cliOk(folder, 'gc');
  expect(await cliOk(folder, 'person', 'hand-outs')).toMatch(/Maths\/sheet.txt .* 0 of 2 +pupil1, pupil2/);
  expect(await checkStore(openStore(folder))).toMatchObject({ layers: 1, problems: [] });
});

test('a store of format 11 keeps its log of sign-ins, its classes, its teachers, and who is suspended', async (context) => {
  const folder = await unpack(context, 11);
  expect(JSON.parse(await cliOk(folder, 'sign-ins', '--json'))).toMatchObject([
    { event: 'wrong-passwords', person: null, machine: 'pc1', room: 'lab1', count: 1 },
    { event: 'wrong-passwords', person: 'pupil1', count: 2 },
    { event: 'sign-in', person: 'pupil1', time: expect.stringMatching(/^2027-01-02T/) },
    { event: 'sign-out', person: 'pupil1', reason: 'takeover', to: 'pc2' },
    { event: 'sign-in', person: 'pupil1', machine: 'pc2', room: null },
  ]);
  expect(await cliOk(folder, 'person', 'list')).toMatch(/pupil1 .* 7a, chess .*\npupil2 .* suspended/);
  expect(await cliOk(folder, 'admin', 'list')).toMatch(/maria .* teacher of 7a, chess/);
  expect(openSignInsIn(openStore(folder).catalog)).toMatchObject([{ person: 'pupil1', machine: 'pc2' }]);
});

test('people get ids in an upgrade, and a store of format 14 keeps them, with its keyboard and temporary passwords', async (context) => {
  const peopleOf = async (folder) => JSON.parse(await cliOk(folder, 'person', 'list', '--json'));
  expect(await peopleOf(await unpack(context, 11))).toMatchObject([{ uid: 70_001 }, { uid: 70_002 }]);
  const folder = await unpack(context, 14);
  expect(await peopleOf(folder)).toMatchObject([
    { name: 'pupil1', uid: 70_001, mustChange: false },
    { name: 'pupil3', uid: 70_003, mustChange: true },
  ]);
  expect(await cliOk(folder, 'person', 'keyboard')).toContain('keyboard de');
});

test('a store of format 9 keeps the periods of its A/B', async (context) => {
  const { arms, endedAt } = JSON.parse(await cliOk(await unpack(context, 9), 'ab', 'status', '--json'));
  expect([endedAt, arms.a.periods + arms.b.periods, arms.a.reads + arms.b.reads]).toEqual([null, 3, 768]);
});

test('an A/B that split the cache goes on after the upgrade, without its old figures', async (context) => {
  const folder = await unpack(context, 2);
  new Database(join(folder, 'catalog.db')).exec('UPDATE experiments SET ended_at = NULL, promoted = NULL').close();
  const server = await serve(openStore(folder));
  await (await server.connect('pc1')).read(0, BLOCK);
  const { arms, endedAt, verdict } = await server.controls.report({});
  expect([endedAt, arms.a.reads + arms.b.reads]).toEqual([null, 1]);
  expect(verdict).toContain('It began under an earlier version');
});

test('a store of format 8 keeps the ids by which its disks are found in its backup', async (context) => {
  const folder = await unpack(context, 8);
  const [store, backup] = ['store', 'backup'].map((name) => openStore(join(folder, name)));
  expect(store.catalog.diskId('renamed')).toBe(backup.catalog.diskId('pc1'));
  expect(store.catalog.userWithId(asideIn(store.catalog)[0].diskId)).toBe('renamed');
  expect(store.catalog.diskId('pc1')).not.toBe(backup.catalog.diskId('pc1'));
  for (const each of [store, backup]) expect((await checkStore(each)).problems).toEqual([]);
});

test('a store of format 7 keeps its people, whose their disks are, its guards, its scripts and its directory', async (context) => {
  const folder = await unpack(context, 7);
  const store = openStore(join(folder, 'store'));
  const { catalog } = store;
  expect(await authenticate(store, 'pupil1', 'correct horse')).toMatchObject({ class: '7a' });
  expect(signInsIn(catalog)).toMatchObject([{ machine: 'pc1', person: 'pupil1', system: 'office.pupil1' }]);
  expect(catalog.user('pc1').access).toMatchObject({ guarded: true, signIn: true });
  expect(await cliOk(store.folder, 'group', 'script', 'office')).toBe('apt-get install -y hello\n');
  expect(directoryOf(catalog)).toMatchObject({ security: 'ldaps', bindAs: 'uid={name},dc=school,dc=example' });

  const server = await serve(store);
  for (const name of ['home.pupil1/guess', 'base-draft']) await expect(server.connect(name)).rejects.toThrow('granted');
  expectBytes(await readDisk(server, 'home.pupil1/current'), filled(4 * BLOCK, 0));
  await server.stop();
  const essay = filled(4 * BLOCK, 'essay');
  await cliOk(store.folder, 'aside', 'restore', '1', '--yes');
  expectBytes(await contentsOf(store, catalog.user('home.pupil1').layerId), essay);
  await cliOk(store.folder, 'user', 'delete', 'home.pupil1', '--yes');
  await restoreFromFile(store, 'copy', join(folder, 'home.archive'));
  expectBytes(await contentsOf(store, catalog.user(homeDiskOf(catalog, 'pupil1')).layerId), essay);
});

test('a store of format 6 keeps its rooms, its administrators, and its disks that are larger than their image', async (context) => {
  const folder = await unpack(context, 6);
  const store = openStore(join(folder, 'store'));
  expect(await isPassword('correct horse', passwordHashOf(store.catalog, 'maria'))).toBe(true);
  await restoreFromFile(store, 'copy', join(folder, 'grown.archive'));
  expect(await listUsers(store)).toMatchObject(
    [null, 'lab1'].map((room) => ({ room, image: 'base', sizeBytes: 32 * BLOCK })),
  );
  const disk = Buffer.concat([filled(24 * BLOCK, 'system')], 32 * BLOCK).fill('far', 30 * BLOCK, 31 * BLOCK);
  for (const { layerId } of store.catalog.users()) expectBytes(await contentsOf(store, layerId), disk);
});

test('a store of format 5 keeps its deltas, and its backup is whole although it was interrupted', async (context) => {
  const folder = await unpack(context, 5);
  const [store, backup] = ['store', 'backup'].map((name) => openStore(join(folder, name)));
  const early = filled(24 * BLOCK, 'system').fill('early', 0, 2 * BLOCK);
  const late = Buffer.from(early).fill('late', BLOCK, 2 * BLOCK);
  await cliOk(store.folder, 'user', 'set', 'kept', '--room', 'lab1');
  expect(backup.catalog.patchOf(backup.catalog.user('kept').layerId)).toBeDefined();
  for (const each of [store, backup]) expect((await checkStore(each)).problems).toEqual([]);
  await cliOk(store.folder, 'user', 'restore', 'copy', 'second', '--from', backup.folder, '--user', 'kept');
  const server = await serve(backup);
  expectBytes(await readDisk(server, 'kept'), Buffer.from(late).fill('last', 0, BLOCK));
  await server.stop();
  await cliOk(store.folder, 'user', 'restore', 'kept', 'second', '--yes');
  await cliOk(store.folder, 'backup', backup.folder);
  const original = await serve(store);
  for (const name of ['kept', 'copy']) expectBytes(await readDisk(original, name), late, name);
});

test('a store of format 4 keeps what is set aside, its ended boots, its spare catalog and its labels', async (context) => {
  const folder = await unpack(context, 4);
  const diskWith = (text) => filled(24 * BLOCK, 'system').fill(text, 0, BLOCK);
  for (const lost of [[], ['catalog.db']]) {
    const store = join(scratch(), 'store');
    cpSync(folder, store, { recursive: true });
    for (const name of lost) rmSync(join(store, name));
    await recoverStore(store);
    await cliOk(store, 'aside', 'restore', '1');
    const server = await serve(openStore(store));
    await expect(server.connect('gone/last')).rejects.toThrow('has ended');
    expectBytes(await readDisk(server, 'gone'), diskWith('aside'));
    expectBytes(await readDisk(server, 'kept'), diskWith('late'));
  }
  for (const name of ['catalog.db', 'spare-catalog.db']) rmSync(join(folder, name));
  await recoverStore(folder);
  await cliOk(folder, 'user', 'restore', 'kept', 'early', '--yes');
  expectBytes(await readDisk(await serve(openStore(folder)), 'kept'), diskWith('early'));
});

test('an origin and an edge of format 3 keep their versions, snapshots, homes and chunks, and archives restore', async (context) => {
  const folder = await unpack(context, 3);
  const [origin, edge] = ['origin', 'edge'].map((name) => openStore(join(folder, name)));
  const gd = (command) => cliOk(origin.folder, ...command.split(' '));
  const diskWith = (text, block = 0) => filled(24 * BLOCK, 'system').fill(text, block * BLOCK, (block + 1) * BLOCK);
  expect(JSON.parse(await gd('image versions base --json'))).toMatchObject([
    { number: 1, current: true },
    { number: 2, note: 'patched', triedBy: ['kiosk'] },
  ]);
  expect(await gd('image boot base')).toContain('quiet');
  expect(await gd('machine list')).toMatch(/52:54:00:00:00:01 +kept/);
  await gd('user restore kept early --yes');
  for (const name of ['whole', 'changes']) await gd(`user restore ${name} --from ${join(folder, `${name}.glassdisk`)}`);

  const admin = { host: '127.0.0.1', port: await freePort() };
  const following = await serveWhole(edge, { origin: { url: `http://127.0.0.1:${admin.port}`, waitSeconds: 0 } });
  expectBytes(await readDisk(following, 'away'), diskWith('late'), 'a disk with its origin down');
  const server = await serveWhole(origin, { admin });
  const disks = {
    kept: diskWith('early'),
    whole: diskWith('late'),
    changes: diskWith('late'),
    'kiosk/1': diskWith('second', 1),
    'base-draft': filled(24 * BLOCK, 'system'),
  };
  for (const [name, bytes] of Object.entries(disks)) expectBytes(await readDisk(server, name), bytes, name);
  await eventually(() => expect(server.origin.status()).toMatchObject([{ users: ['away'], connected: true }]));
  for (const store of [origin, edge]) expect((await checkStore(store)).problems).toEqual([]);
});

test.for([2, 3])('a model of format %i keeps its order and its sets', async (format, context) => {
  const server = await serve(openStore(join(await unpack(context, format, 'model'), 'store')));
  expect(server.stats().policyStats).toMatchObject({ rememberedRequests: 4, setExtents: 3 });
  expect(await server.warmUp.warm({ kind: 'image', name: 'os' })).toMatchObject({ residentBytes: 6 * BLOCK });
});

test('a store of format 2 keeps its settings, its A/B and its model', async (context) => {
  const store = openStore(await unpack(context, 2));
  const server = await serveProcess(store.folder);
  const json = async (...args) => JSON.parse(await cliOk(store.folder, ...args, '--json'));
  expect(await json('stats')).toMatchObject({
    policyLabel: 'cpcs+:maxWaste=0.3',
    policyStats: { rememberedRequests: 3 },
    shadows: { policies: [{ label: 'arc' }] },
  });
  expect(await json('ab', 'status')).toMatchObject({ promoted: 'a', arms: { a: { users: ['pc1'], reads: 3 } } });
  expectBytes(await (await server.connect('pc1')).read(0, 16 * BLOCK), filled(16 * BLOCK, 'system'));
});

test("an image's updates and a trial boot's reads, of format 1, are read, and the rollout can be finished", async (context) => {
  const folder = await unpack(context, 1, 'updates');
  expect(JSON.parse(await cliOk(folder, 'image', 'updates', '--json'))).toMatchObject([
    {
      schedule: { weekly: 'sun 02:00', first: ['pc1', 'pc3'], waitSeconds: 3600, keep: 3 },
      last: { startedAt: '2027-01-02T16:52:51.731Z', state: 'done' },
      rollout: { version: 2, promoteAt: '2027-01-02T17:52:52.020Z', booted: [] },
    },
  ]);
  await cliOk(folder, 'image', 'finish-update', 'debian');
  const store = openStore(folder);
  expect(store.versions.get({ kind: 'group', name: 'office' }).number).toBe(2);
  expect(await trialReadsOf(store, store.catalog.image('debian').layerId)).toEqual([
    [0, 10],
    [511, 512],
  ]);
  expect(await checkStore(store)).toMatchObject({ problems: [] });
});

test('a store of format 1 opens whole, and can be written to', async (context) => {
  const store = openStore(await unpack(context, 1));
  // This succeeds only if the stored sample is still computed in the same way.
  const linked = filled(40 * BLOCK + 7, 'linked');
  await relinkImage(store, 'linked', fileWith(linked));

  expect(await checkStore(store)).toMatchObject({ layers: 7, problems: [] });
  expect(await listUsers(store)).toMatchObject([
    { name: 'guarded', image: null, sizeBytes: 65_536, addresses: ['192.0.2.0/24'], identities: ['psk:lab'] },
    { name: 'kept', image: 'base', group: 'apps', volatile: false, quotaBytes: MiB, storedBytes: 2 * BLOCK },
    { name: 'kiosk', image: 'base', group: null, volatile: true },
    { name: 'onlink', image: 'linked' },
  ]);

  const base = Buffer.alloc(2004 * BLOCK + 512)
    .fill('system', 0, 4 * BLOCK)
    .fill('far', 1999 * BLOCK, 2001 * BLOCK)
    .fill('end', 2004 * BLOCK);
  const apps = Buffer.from(base)
    .fill('group', BLOCK, 2 * BLOCK)
    .fill(0, 2 * BLOCK, 3 * BLOCK);
  const disks = {
    kept: apps
      .fill('user', 100, 150)
      .fill(0, 3 * BLOCK, 4 * BLOCK)
      .fill('high', 2002 * BLOCK, 2003 * BLOCK),
    'kiosk/current': base.fill('boot', 0, BLOCK),
    onlink: Buffer.concat([linked, Buffer.alloc(505)]).fill('over', 10, 15),
  };
  for (const round of [1, 2]) {
    const server = await serve(store);
    await expect(server.connect('kiosk/old')).rejects.toThrow('has ended');
    for (const [name, bytes] of Object.entries(disks)) {
      const client = await server.connect(name);
      expectBytes(await client.read(0, client.sizeBytes), bytes, name);
      await client.write(9 * BLOCK, bytes.fill(round, 9 * BLOCK, 10 * BLOCK).subarray(9 * BLOCK, 10 * BLOCK));
    }
    await server.stop();
  }
});
