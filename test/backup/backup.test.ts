import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { backUp } from '../../src/backup/back-up.js';
import { troubleWithBackup } from '../../src/backup/copying/trouble.js';
import { checkStore } from '../../src/backup/recovery/check.js';
import { recoverStore } from '../../src/backup/recovery/recover.js';
import { lastBackupOf, noteRun, saveLastBackup, unfinishedRunOf } from '../../src/store/catalog/backups.js';
import { machinesIn } from '../../src/store/catalog/machines.js';
import { asideIn } from '../../src/store/catalog/set-aside.js';
import { snapshotOf, snapshotsIn } from '../../src/store/catalog/snapshots.js';
import { createUser } from '../../src/store/operations/create-user.js';
import { deleteSnapshots } from '../../src/store/operations/delete-user.js';
import { importImage } from '../../src/store/operations/import-image.js';
import { takeSnapshot } from '../../src/store/operations/take-snapshot.js';
import { hostFileSystem } from '../../src/vdisk/files/host-file-system.js';
import { StoreSpace } from '../../src/vdisk/space/store-space.js';
import { flipBit } from '../support/files.js';
import {
  BLOCK,
  contentsOf,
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
  stockStore,
  visit,
} from '../support/lab.js';
import { cli, cliError, cliOk } from '../support/programs.js';
import { seeded } from '../support/random.js';
import { Generations } from '../support/scenarios/generations.js';
import { smallDisk } from '../support/small-disk.js';

const diskOf = (store, name) => contentsOf(store, store.catalog.user(name).layerId);
const opened = (folder) => openStore(folder, { mode: 'change' });
const expectSound = async (folder) => expect((await checkStore(opened(folder))).problems).toEqual([]);

/** A machine on `alpha`, which has written all of its disk. */
async function startSchool(size = MiB) {
  const store = openStore();
  const { apps } = await stockStore(store, { size });
  const server = await serveWhole(store, { policy: 'lru' });
  const client = await server.connect('alpha/1');
  const disk = seeded(3).bytes(size);
  await client.write(0, disk);
  const folder = join(scratch(), 'backup');
  const words = (line) => line.replace('DIR', folder).split(' ');
  const change = (block, text) =>
    client.write(
      block * BLOCK,
      disk.fill(text, block * BLOCK, (block + 1) * BLOCK).subarray(block * BLOCK, (block + 1) * BLOCK),
    );
  return {
    ...{ store, server, client, apps, disk, folder, change },
    gd: (line) => cliOk(store.folder, ...words(line)),
    refused: (line) => cliError(store.folder, ...words(line)),
  };
}

test('a backup under writes is a store with everything in it, and each disk from one instant', async () => {
  const { store, server, client, apps, disk, folder, gd } = await startSchool(4 * MiB);
  await createUser(store, 'kiosk', { group: 'apps' }, { volatile: true });
  await visit(server, 'kiosk/1', 0, filled(BLOCK, 'passing'));
  for (const line of [
    'user snapshot alpha one',
    'user snapshot alpha two',
    'machine add 52:54:00:00:00:01 alpha',
    'policy set arc',
  ])
    await gd(line);
  await deleteSnapshots(store, ['alpha'], 'one');
  const machine = new Generations(client, disk);
  for (let run = 0; run < 2; run++) {
    const span = await machine.during(() => gd('backup DIR'));
    machine.expectInstant(await diskOf(opened(folder), 'alpha'), span);
    expect(await cliOk(folder, 'check')).toContain('sound');
  }
  const backup = opened(folder);
  expect(machinesIn(backup.catalog)).toEqual(machinesIn(store.catalog));
  expect(backup.catalog.setting('policy')).toBe('arc');
  expectBytes(await contentsOf(backup, snapshotOf(backup.catalog, 'alpha').layerId), disk);
  const copy = await serve(backup);
  await expect(copy.connect('alpha/1')).rejects.toThrow('has ended');
  expectBytes(await readDisk(copy, 'kiosk/2'), apps);
  expect(store.lines).toEqual([]);
});

test('a later backup copies only what has changed, with or without the server, and drops what is gone', async () => {
  const { store, server, client, disk, folder, gd, change } = await startSchool();
  await gd('backup DIR');
  expect(await gd('backup DIR')).toMatch(/Data copied: 0 ?B/);
  await change(3, 'new');
  expect(await gd('backup DIR')).toMatch(/Data copied: 4 ?KiB/);
  await client.trim(0, MiB / 2);
  await server.stopAll();
  await gd('user delete beta --yes');
  expect(await gd('backup DIR --keep 0')).toMatch(/Disks: 1. Data copied: 0 ?B/);
  expectBytes(await diskOf(opened(folder), 'alpha'), disk.fill(0, 0, MiB / 2));
  expect(statSync(layerFile(opened(folder), 'user', 'alpha', 'data')).blocks * 512).toBeLessThan(MiB);
  const maps = (where) => readdirSync(join(where, 'layers')).filter((name) => name.endsWith('.map'));
  expect(maps(folder)).toEqual(maps(store.folder));
  expect(readdirSync(folder).sort()).toEqual([
    'catalog.db',
    'history',
    'layers',
    'server.lock',
    'spare-catalog.db',
    'tidy.lock',
  ]);
  expect(readdirSync(join(folder, 'history'))).toHaveLength(1);
});

test('a backup has the disks as they were when it began, and takes up those that lose a layer meanwhile', async () => {
  const { store, apps, disk, folder, gd } = await startSchool();
  const { open } = hostFileSystem;
  const spy = vi.spyOn(hostFileSystem, 'open').mockImplementation(async (path, mode) => {
    if (mode !== 'create' || !path.startsWith(folder)) return open(path, mode);
    spy.mockRestore();
    for (const line of ['user delete alpha --yes --force', 'user create alpha --group apps', 'user reset beta --yes'])
      await gd(line);
    return open(path, mode);
  });
  await backUp(openStore(store.folder), folder);
  await expectSound(folder);
  expectBytes(await diskOf(opened(folder), 'alpha'), disk);

  await visit(store.server, 'beta', 0, filled(BLOCK, 'passing'));
  await takeSnapshot(store, 'beta', { snapshot: 'passing' });
  await gd('user restore beta --from DIR --yes --force');
  await gd('aside delete 1 --yes');
  const again = vi.spyOn(hostFileSystem, 'open').mockImplementation(async (path, mode) => {
    if (mode !== 'create' || !path.startsWith(join(folder, 'incoming'))) return open(path, mode);
    again.mockRestore();
    await gd('user delete beta passing --yes');
    return open(path, mode);
  });
  await backUp(openStore(store.folder), folder);
  await expectSound(folder);
  expect(snapshotsIn(opened(folder).catalog)).toEqual([]);
  for (const name of ['alpha', 'beta']) expectBytes(await diskOf(opened(folder), name), apps, name);
});

test('a folder that holds anything else is refused, and left as it is', async () => {
  const { store, folder, gd, refused } = await startSchool();
  const other = openStore();
  await stockStore(other);
  const [papers, hidden, link] = [scratch(), scratch(), join(scratch(), 'link')];
  writeFileSync(join(papers, 'thesis.odt'), 'x');
  mkdirSync(join(hidden, 'incoming'));
  writeFileSync(join(hidden, 'incoming', 'letter'), 'x');
  symlinkSync(store.folder, link);
  await backUp(other, folder);
  for (const [path, cause] of [
    [papers, 'holds other files, such as "thesis.odt"'],
    [hidden, 'holds other files, such as "incoming"'],
    [other.folder, 'is a store, and not a backup'],
    [folder, 'is a backup of another store'],
    [link, 'is the store itself'],
    [join(store.folder, 'copy'), 'lies in it'],
  ]) {
    const list = () => existsSync(path) && readdirSync(path, { recursive: true });
    const before = list();
    expect(await refused(`backup ${path} --force`)).toContain(cause);
    expect(list()).toEqual(before);
  }
  expect(await refused(`backup ${join(papers, 'thesis.odt')}`)).toContain('not a directory');
  const fresh = scratch();
  mkdirSync(join(fresh, 'lost+found'));
  expect(await gd(`backup ${fresh}`)).toContain('Backed up');
});

test('a backup that has been served is updated, unless it has writes of its own', async () => {
  const { disk, folder, gd, refused } = await startSchool();
  await gd('backup DIR');
  const reading = await serve(opened(folder));
  await readDisk(reading, 'alpha');
  expect(await refused('backup DIR')).toContain('is in use');
  await reading.stop();
  await gd('backup DIR --keep 0');
  flipBit(layerFile(opened(folder), 'user', 'alpha', 'data'), 5000);
  expect((await checkStore(opened(folder))).problems).toHaveLength(1);
  await gd('backup DIR --verify');
  const writing = await serve(opened(folder));
  await visit(writing, 'alpha', 0, filled(BLOCK, 'only here'));
  await writing.stop();
  await expectSound(folder);
  await cliOk(folder, 'user', 'create', 'local', '--group', 'apps');
  expect(await refused('backup DIR')).toContain('has changes to alpha, local');
  await gd('backup DIR --force');
  expectBytes(await diskOf(opened(folder), 'alpha'), disk);
  await expectSound(folder);
});

test('damage in a backup is noticed and mended', async () => {
  const { store, disk, folder, gd, refused } = await startSchool();
  await takeSnapshot(store, 'alpha');
  await gd('backup DIR');
  const backup = opened(folder);
  const snapshot = backup.filesOf(backup.catalog.layer(snapshotOf(backup.catalog, 'alpha').layerId));
  for (const path of [layerFile(backup, 'image', 'base', 'data'), snapshot.pathOf('data')]) flipBit(path, 100 * BLOCK);
  rmSync(layerFile(backup, 'user', 'beta', 'map'));
  expect((await checkStore(backup)).problems).toHaveLength(3);
  expect(await refused('user restore copy --from DIR --user alpha')).toContain('is damaged');
  expect(await gd('backup DIR --verify')).toContain('were mended from the store: 2');
  await expectSound(folder);
  expectBytes(await diskOf(opened(folder), 'alpha'), disk);
});

test('damage in the store never replaces a good copy, and holds up no other disk', async () => {
  const { store, server, disk, folder, gd, refused, change } = await startSchool();
  await visit(server, 'beta', 0, filled(BLOCK, 'good'));
  await takeSnapshot(store, 'beta');
  await gd('backup DIR');
  const { startedAt } = lastBackupOf(store.catalog);
  await change(1, 'late');
  await visit(server, 'beta', 0, filled(BLOCK, 'rotting'));
  await takeSnapshot(store, 'beta');
  const rotting = store.filesOf(store.catalog.layer(snapshotOf(store.catalog, 'beta').layerId));
  await createUser(store, 'gamma', { group: 'apps' });
  await server.stopAll();
  flipBit(layerFile(store, 'image', 'base', 'data'), 100 * BLOCK);
  flipBit(layerFile(store, 'user', 'gamma', 'map'), 17);
  flipBit(rotting.pathOf('data'), 0);
  expect(await cli(store.folder, 'backup', folder)).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/Cannot back up disk beta: .*failed its checksum.*disk gamma: .*has no copy of it/s),
  });
  expect(lastBackupOf(store.catalog).startedAt).toBe(startedAt);
  expect(troubleWithBackup(store.catalog)).toContain('failed. Cannot back up disk beta');
  await expectSound(folder);
  expectBytes(await diskOf(opened(folder), 'alpha'), disk);
  expectBytes((await diskOf(opened(folder), 'beta')).subarray(0, BLOCK), filled(BLOCK, 'good'));

  await importImage(store, 'new', fileWith(filled(MiB, 1)));
  flipBit(layerFile(store, 'image', 'new', 'data'), 0);
  expect(await refused('backup DIR')).toMatch(/Cannot back up image new: .*failed its checksum/);
  await expectSound(folder);
});

test('a copy that does not read back as it was written is not taken', async () => {
  const { store, disk, folder, gd, change } = await startSchool();
  await gd('backup DIR');
  const before = Buffer.from(disk);
  await change(0, 'late');
  const open = async (path, mode) => {
    const file = await hostFileSystem.open(path, mode);
    const write = file.write.bind(file);
    if (path.endsWith('.data')) file.write = (bytes, at, done) => write(filled(bytes.length, 'garbled'), at, done);
    return file;
  };
  const command = openStore(store.folder, { fileSystem: { ...hostFileSystem, open } });
  await expect(backUp(command, folder)).rejects.toThrow('does not read back');
  expectBytes(await diskOf(opened(folder), 'alpha'), before);
});

test('a backup that runs out of room leaves the previous one whole', async (context) => {
  const small = await smallDisk(context, '6m');
  const { store, client, disk, gd } = await startSchool(2 * MiB);
  const mount = small.folder.replace(/^\/proc\/\d+\/root/, '');
  const backUpThere = () => small.run(['--store', store.folder, 'backup', mount]);
  await gd('user delete beta --yes');
  expect(await backUpThere()).toMatchObject({ status: 0 });
  await client.write(0, filled(2 * MiB, 'late'));
  expect(await backUpThere()).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/not enough room.*previous backup/),
  });
  expect(await small.gd('check')).toContain('sound');
  const copy = join(scratch(), 'copy');
  cpSync(small.folder, copy, { recursive: true });
  expectBytes(await diskOf(opened(copy), 'alpha'), disk);
});

test('one user is restored from a backup, with or without its version, and from its snapshots', async () => {
  const { store, server, disk, folder, gd, refused, change } = await startSchool();
  await gd('machine add 52:54:00:00:00:01 alpha');
  await gd('user create kiosk --group apps --volatile');
  await gd('user snapshot alpha first');
  const first = Buffer.from(disk);
  await change(0, 'second');
  await gd('backup DIR');
  const second = Buffer.from(disk);
  await change(1, 'third');

  expect(await refused('user restore alpha --from DIR --yes')).toContain('in use');
  expect(await refused('user restore nobody --from DIR')).toContain(`In ${folder}: There is no disk named "nobody"`);
  expect(await refused('user restore x --from DIR --user kiosk')).toContain('is volatile');
  await gd('user restore alpha --from DIR --yes --force');
  expectBytes(await readDisk(server, 'alpha/2'), second);
  await gd('user restore older first --from DIR --user alpha');
  expectBytes(await readDisk(server, 'older'), first);
  await gd('user delete alpha --yes');
  await gd('user restore alpha --from DIR');
  expect(store.catalog.user('alpha')).toMatchObject({ group: 'apps' });
  expect(machinesIn(store.catalog)).toEqual([{ mac: '52:54:00:00:00:01', user: 'alpha' }]);

  const empty = openStore();
  await cliOk(empty.folder, 'user', 'restore', 'beta', '--from', folder);
  expectBytes(await diskOf(empty, 'beta'), await diskOf(store, 'beta'));
});

test('a dead server is restored from its backup, and then backs up to the same folder', async () => {
  const { server, disk, folder, gd } = await startSchool();
  await gd('backup DIR');
  await server.stopAll();
  const successor = join(scratch(), 'store');
  await cliOk(folder, 'backup', successor);
  const serving = await serveWhole(opened(successor));
  expectBytes(await readDisk(serving, 'alpha/2'), disk);
  await visit(serving, 'alpha/2', 0, disk.fill('new', 0, BLOCK).subarray(0, BLOCK));
  expect(await cliOk(successor, 'backup', folder)).toMatch(/Data copied: 4 ?KiB/);
  await serving.stopAll();
  expect(await cliError(folder, 'backup', successor)).toContain('has changes to alpha');

  rmSync(join(folder, 'catalog.db'));
  await recoverStore(folder);
  expectBytes(await diskOf(opened(folder), 'alpha'), disk);
});

test('the metrics and the API give the age of the last backup', async () => {
  const { store, server, folder, gd } = await startSchool();
  const age = async () =>
    /^glassdisk_backup_age_seconds (\d+)$/m.exec(await (await fetch(`${server.url}/metrics`)).text())?.[1];
  expect([await age(), (await server.api('/api/backup')).body]).toEqual([undefined, {}]);
  await gd('backup DIR');
  vi.spyOn(Date, 'now').mockReturnValue(Date.parse((await server.api('/api/backup')).body.startedAt) + 90_000);
  expect([await age(), (await server.api('/api/backup')).body]).toMatchObject(['90', { folder, ageSeconds: 90 }]);
  Date.now.mockReturnValue(Date.now() - 86_400_000);
  expect([await age(), troubleWithBackup(store.catalog)]).toEqual([undefined, expect.stringContaining('clock')]);
});

async function backedUpStore() {
  const store = openStore();
  await stockStore(store, { size: 64 * BLOCK, users: ['alphabetical'] });
  const folder = join(scratch(), 'backup');
  await backUp(store, folder);
  return { store, catalog: store.catalog, folder };
}

test('a damaged catalog replaces neither the backup nor the spare', async () => {
  const { store, catalog, folder } = await backedUpStore();
  catalog.sql(`INSERT INTO room_members VALUES ('alphabetical', 'Marker')`).run();
  store.close();
  flipBit(catalog.path, readFileSync(catalog.path).indexOf('alphabeticalMarker') + 1);
  const damaged = opened(store.folder);
  await expect(backUp(damaged, folder)).rejects.toThrow('The catalog is damaged');
  expect(() => damaged.catalog.saveSpare()).toThrow('is damaged');
  await expectSound(folder);
});

test('a run that fails or is killed is reported until one succeeds', async () => {
  const { store, catalog, folder } = await backedUpStore();
  await expect(backUp(store, fileWith('x'))).rejects.toThrow('not a directory');
  expect(troubleWithBackup(catalog)).toMatch(/failed\. .*not a directory/);
  noteRun(catalog, lastBackupOf(catalog));
  expect(troubleWithBackup(catalog)).toBeUndefined();
  catalog.saveSetting('backupRun', { ...unfinishedRunOf(catalog), pid: 2 ** 30 });
  expect(troubleWithBackup(catalog)).toContain('stopped half way');
  await backUp(store, folder);
  for (const each of [store, opened(folder)]) expect(unfinishedRunOf(each.catalog)).toBeUndefined();
});

test('a backup does not begin anew under a disk that is not mounted', async (context) => {
  const small = await smallDisk(context, '6m');
  const { store, catalog } = await backedUpStore();
  // Only the small disk's own commands see it mounted.
  const mount = small.folder.replace(/^\/proc\/\d+\/root/, '');
  const folder = join(mount, 'backup');
  expect(await small.run(['--store', store.folder, 'backup', folder])).toMatchObject({ status: 0 });
  await expect(backUp(store, folder)).rejects.toThrow('Nothing is mounted at');
  expect(existsSync(folder)).toBe(false);
  await backUp(store, folder, { force: true });
  await backUp(store, folder);
  const unrecorded = join(scratch(), 'backup');
  saveLastBackup(catalog, { ...lastBackupOf(catalog), folder: unrecorded });
  await expect(backUp(store, unrecorded)).rejects.toThrow('is gone');
});

test('a backup on a disk that is low on space keeps what is set aside', async () => {
  const { store, folder, gd } = await startSchool();
  await gd('user reset alpha --yes --force');
  vi.spyOn(StoreSpace.prototype, 'isLow', 'get').mockImplementation(function () {
    return this.folder === folder;
  });
  await backUp(openStore(store.folder), folder);
  expect(asideIn(opened(folder).catalog)).toMatchObject([{ name: 'alpha' }]);
});

test('the configuration and the keys that it names are copied privately, and outlast their originals', async () => {
  const { store, folder } = await backedUpStore();
  const etc = scratch();
  const files = { 'c.yaml': 'admin-tls-key: key.pem\ntls-certificates: .\n', 'key.pem': 'a', 'server-key.pem': 'b' };
  for (const [name, text] of Object.entries({ ...files, 'ca-key.pem': 'c' })) writeFileSync(join(etc, name), text);
  const run = () => cliOk(store.folder, '--config', join(etc, 'c.yaml'), 'backup', folder);
  await run();
  rmSync(join(etc, 'key.pem'));
  expect(await run()).toContain('key.pem is not backed up');
  const copy = join(folder, 'configuration', etc);
  expect([readdirSync(copy).sort(), statSync(copy).mode & 0o777]).toEqual([Object.keys(files), 0o700]);
  for (const [name, text] of Object.entries(files))
    expect([readFileSync(join(copy, name), 'utf8'), statSync(join(copy, name)).mode & 0o777]).toEqual([text, 0o600]);
});

test('a store with no byte left, not even its reserve, is still backed up', async (context) => {
  const small = await smallDisk(context, '8m');
  const folder = join(scratch(), 'backup');
  await small.gd('user create pc --blank 1M');
  await small.gd(`backup ${folder}`);
  const server = await small.serve();
  await (await server.connect('pc')).write(0, filled(MiB, 'late'));
  await server.kill('SIGTERM');
  rmSync(join(small.folder, 'reserve'), { recursive: true });
  small.fill();
  expect(await small.gd(`backup ${folder}`)).toContain('too full to note');
  expectBytes(await diskOf(opened(folder), 'pc'), filled(MiB, 'late'));
});
