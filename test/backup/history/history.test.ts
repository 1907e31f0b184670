import { cpSync, readdirSync, readFileSync, statSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { backUp } from '../../../src/backup/back-up.js';
import { layerInBackup, withBackup } from '../../../src/backup/history/open-backup.js';
import { runsOf } from '../../../src/backup/history/runs.js';
import { checkStore } from '../../../src/backup/recovery/check.js';
import { restoreFromBackup } from '../../../src/backup/restore-backup.js';
import { deletePeople } from '../../../src/people/delete-people.js';
import { erasePerson } from '../../../src/people/erase-person.js';
import { restorePerson } from '../../../src/people/restore-person.js';
import { findPerson } from '../../../src/store/catalog/people.js';
import { readAtOneInstant } from '../../../src/store/chains/instant.js';
import { createUser } from '../../../src/store/operations/create-user.js';
import { deleteUsers } from '../../../src/store/operations/delete-user.js';
import { importImage } from '../../../src/store/operations/import-image.js';
import { takeSnapshot } from '../../../src/store/operations/take-snapshot.js';
import { HostFile } from '../../../src/vdisk/files/host-file-system.js';
import { stockHome, stockPeople } from '../../people/stock.js';
import { allocatedBytes } from '../../support/files.js';
import {
  BLOCK,
  contentsOf,
  expectBytes,
  fileWith,
  filled,
  MiB,
  openStore,
  scratch,
  serve,
  visit,
} from '../../support/lab.js';
import { cliError, cliOk } from '../../support/programs.js';
import { seeded } from '../../support/random.js';
import { smallDisk } from '../../support/small-disk.js';

const dateOf = (day) => `2027-03-${`${day}`.padStart(2, '0')}`;
const filesIn = (folder) =>
  readdirSync(folder, { recursive: true, withFileTypes: true }).flatMap((entry) =>
    entry.isFile() ? [join(entry.parentPath, entry.name)] : [],
  );
const roomOf = (folder) => filesIn(join(folder, 'layers')).reduce((sum, path) => sum + allocatedBytes(path), 0);

/** `night` backs up at 02:00 on that day of March. */
async function startSchool(size = MiB) {
  vi.useFakeTimers({ toFake: ['Date'], shouldAdvanceTime: true, now: new Date(`${dateOf(1)}T01:00`) });
  onTestFinished(() => vi.useRealTimers());
  const store = openStore();
  await createUser(store, 'pc', { blankBytes: size });
  const server = await serve(store, { policy: 'lru' });
  const folder = join(scratch(), 'backup');
  const disk = Buffer.alloc(size);
  const write = (offset, bytes) => {
    disk.set(bytes, offset);
    return visit(server, 'pc', offset, bytes);
  };
  const night = (day, options = {}, to = folder) => {
    vi.setSystemTime(new Date(`${dateOf(day)}T02:00`));
    return backUp(store, to, options);
  };
  const diskAt = (at, name = 'pc', from = folder) =>
    withBackup(store, from, { at }, (opened) => contentsOf(opened.backup, layerInBackup(opened, name).id));
  const runs = () => runsOf(openStore(folder, { mode: 'read' }).catalog).map((run) => new Date(run).getDate());
  return { store, server, folder, disk, write, night, diskAt, runs };
}

test('a disk can be had from each of the last seven days, also after a night of ransomware', async () => {
  const { store, folder, disk, write, night, diskAt, runs } = await startSchool();
  const days = [];
  await write(0, seeded(1).bytes(MiB));
  for (let day = 1; day <= 10; day++) {
    await (day === 9 ? write(0, filled(MiB, 'ransom')) : write(day * BLOCK, filled(2 * BLOCK, day)));
    if (day % 3 === 0) await takeSnapshot(store, 'pc', { keep: 1 });
    days[day] = Buffer.from(disk);
    await night(day);
  }
  expect(runs()).toEqual([3, 4, 5, 6, 7, 8, 9, 10]);
  for (const day of runs()) expectBytes(await diskAt(dateOf(day)), days[day], `day ${day}`);
  expectBytes(await diskAt(`${dateOf(9)} 01:59`), days[8]);
  await expect(diskAt(dateOf(2))).rejects.toThrow('Its oldest is from 2027-03-03 02:00');
  for (const bad of ['yesterday', '2027-02-30', '03/04/2027', '2027-03-04 25:00', ''])
    await expect(diskAt(bad)).rejects.toThrow('is not a date');
  expect(await cliOk(store.folder, 'disk', 'restore', 'pc', '--at', dateOf(8), '--yes', '--dry-run')).toContain(
    `${folder} as of 2027-03-08 02:00`,
  );
  await restoreFromBackup(store, 'pc', folder, { at: dateOf(8), force: true });
  expectBytes(await contentsOf(store, store.catalog.user('pc').layerId), days[8]);
  expect((await night(11)).report[0]).toMatch(/Data copied: 1 MiB/);
  expect((await checkStore(openStore(folder, { mode: 'read' }))).problems).toEqual([]);
  expect(await cliOk(store.folder, 'backups')).toMatch(/2027-03-04 02:00 +1 +0/);
  expect(await cliError(store.folder, 'backup', folder, '--keep', '-1')).toContain('whole number of days');
});

test('after a long gap the run before it stays, and what has expired gives its room back', async () => {
  const { server, folder, write, night, runs } = await startSchool(4 * MiB);
  await write(0, filled(4 * MiB, 'large'));
  await night(1);
  await (await server.connect('pc')).trim(BLOCK, 4 * MiB - BLOCK);
  await night(20);
  expect([runs(), roomOf(folder) > 4 * MiB]).toEqual([[1, 20], true]);
  await night(28);
  expect([runs(), roomOf(folder) < MiB / 4]).toEqual([[20, 28], true]);
});

test('with 1% changed, a snapshot and a backup each read under a tenth of the disk, also in turns with another folder', async () => {
  const size = 32 * MiB;
  const { store, disk, write, night, diskAt } = await startSchool(size);
  const other = join(scratch(), 'other');
  await write(0, seeded(1).bytes(size));
  await night(1);
  await night(1, {}, other);
  const reads = vi.spyOn(HostFile.prototype, 'read');
  const shareRead = async (work) => {
    reads.mockClear();
    await work();
    return reads.mock.calls.reduce((sum, [target]) => sum + target.length, 0) / size;
  };
  for (let day = 2; day < 8; day++) {
    if (day !== 4) await write(day * MiB, filled(80 * BLOCK, day));
    if (day > 4) expect(await shareRead(() => takeSnapshot(store, 'pc', { keep: 1 }))).toBeLessThan(0.1);
    // The other folder has more days to catch up with.
    if (day === 7) expect(await shareRead(() => night(day, { keepDays: 1 }, other))).toBeLessThan(0.5);
    else expect(await shareRead(() => night(day, { keepDays: 1 })), `day ${day}`).toBeLessThan(0.1);
  }
  expectBytes(await diskAt(undefined, 'pc', other), disk);
});

test('the files of a layer do not change until it is merged', async () => {
  const { folder, write, night } = await startSchool();
  const seen = new Map();
  for (let day = 1; day <= 4; day++) {
    await write(0, filled(BLOCK, day));
    await night(day);
    for (const [path, bytes] of seen) expectBytes(readFileSync(path), bytes, path);
    for (const path of filesIn(join(folder, 'layers'))) seen.set(path, readFileSync(path));
  }
});

test('a deleted disk stays in the history, with the image that it lay on', async () => {
  const { store, server, folder, night } = await startSchool();
  await importImage(store, 'old', fileWith(filled(MiB, 'system')));
  await createUser(store, 'gone', { image: 'old' });
  await visit(server, 'gone', 0, filled(BLOCK, 'essay'));
  await night(1);
  await deleteUsers(store, ['gone'], { force: true });
  await server.stop();
  await cliOk(store.folder, 'image', 'delete', 'old', '--yes');
  for (const day of [2, 3]) await night(day);
  expect((await restoreFromBackup(store, 'gone', folder)).report[0]).toContain('as of 2027-03-01');
  expectBytes(
    await contentsOf(store, store.catalog.user('gone').layerId),
    filled(MiB, 'system').fill('essay', 0, BLOCK),
  );
  await deleteUsers(store, ['gone']);
  await night(12);
  expect(roomOf(folder)).toBeLessThan(MiB / 4);
});

test('a deleted person comes back from the history, or is erased from all of it', async () => {
  const { store, folder, night, diskAt } = await startSchool();
  const { catalog } = store;
  const traces = (text) => filesIn(folder).filter((path) => readFileSync(path).includes(text));
  stockPeople(store, ['ada'], { fullName: 'First Holder' });
  stockPeople(store, ['bob']);
  await stockHome(store, 'ada', filled(BLOCK, 'diary of the first'));
  await stockHome(store, 'bob', filled(BLOCK, 'bob'));
  await takeSnapshot(store, 'home.ada');
  await night(1);
  await deletePeople(store, ['ada']);
  await night(2);
  expect((await restorePerson(store, 'ada', folder)).report.at(-1)).toContain('as of 2027-03-01');
  await night(3);
  await deletePeople(store, ['ada']);
  stockPeople(store, ['ada'], { fullName: 'Second Holder' });
  await stockHome(store, 'ada', filled(BLOCK, 'diary of the second'));
  await night(4);

  await expect(erasePerson(store, 'ada')).rejects.toThrow('Several people have had the login ada');
  await erasePerson(store, 'ada', { at: dateOf(3) });
  for (const text of ['First Holder', 'diary of the first']) expect(traces(text)).toEqual([]);
  expect([findPerson(catalog, 'ada').fullName, traces('diary of the second').length]).toEqual(['Second Holder', 1]);
  await erasePerson(store, 'ada');
  for (const text of ['Second Holder', 'diary']) expect(traces(text)).toEqual([]);
  expect(findPerson(catalog, 'ada')).toBeUndefined();
  await expect(erasePerson(store, 'ada')).rejects.toThrow('no person named "ada"');
  expectBytes((await diskAt(dateOf(1), 'home.bob')).subarray(0, BLOCK), filled(BLOCK, 'bob'));
  await night(5);
  expect((await checkStore(openStore(folder, { mode: 'read' }))).problems).toEqual([]);
});

test('a run that expires while it is read is never given with the blocks of a later one', async () => {
  const { store, folder, write, night } = await startSchool();
  await write(0, filled(MiB, 'first'));
  await night(1);
  await write(0, filled(BLOCK, 'second'));
  const reading = withBackup(store, folder, {}, (opened) =>
    readAtOneInstant(
      opened.backup,
      () => layerInBackup(opened, 'pc'),
      (_layer, confirm) => night(2, { keepDays: 0 }).then(confirm),
    ),
  );
  await expect(reading).rejects.toThrow();
});

test('a store that is copied from its backup goes on to that folder, and in time drops the history that came with it', async () => {
  const { server, folder, disk, write, night, diskAt } = await startSchool();
  for (const day of [1, 2]) {
    await write(0, filled(MiB, day));
    await night(day);
  }
  await server.stop();
  const copy = join(scratch(), 'store');
  cpSync(folder, copy, { recursive: true });
  const successor = openStore(copy);
  await visit(await serve(successor), 'pc', 0, disk.fill('new', 0, BLOCK).subarray(0, BLOCK));
  vi.setSystemTime(new Date(dateOf(12)));
  expect((await backUp(successor, folder)).report[0]).toMatch(/Data copied: 4 KiB/);
  expectBytes(await diskAt(undefined), disk);
  expect([runsOf(successor.catalog), readdirSync(join(copy, 'history'))]).toEqual([[], []]);
  expect(successor.catalog.layers('ready').length).toBeLessThanOrEqual(2);
});

test('a backup that is short of room drops runs from the middle of a day, and never the first or last', async (context) => {
  const small = await smallDisk(context, '10m');
  const store = openStore();
  await createUser(store, 'pc', { blankBytes: 2 * MiB });
  const mount = small.folder.replace(/^\/proc\/\d+\/root/, '');
  // Midnight must not fall between the runs.
  vi.stubEnv('TZ', new Date().getUTCHours() % 23 === 0 ? 'Etc/GMT-12' : 'UTC');
  const said = [];
  for (let run = 1; run <= 5; run++) {
    const server = await serve(store, { policy: 'lru' });
    await visit(server, 'pc', 0, filled(2 * MiB, run));
    await server.stop();
    const { status, stdout } = await small.run(['--store', store.folder, 'backup', mount]);
    said.push(status, stdout.includes('For lack of room'));
  }
  expect(said.filter((each) => each !== false)).toContain(true);
  expect(said.filter((each) => typeof each === 'number')).toEqual([0, 0, 0, 0, 0]);
  expect(await small.gd('check')).toContain('sound');
});

test('a class is restored in one command, from its snapshots or from the history', async () => {
  const { store, folder, night } = await startSchool();
  const gd = (line) => cliOk(store.folder, ...line.split(' '));
  const firstBytes = () =>
    Promise.all(
      ['ada', 'bob', 'new'].map(
        async (name) => (await contentsOf(store, store.catalog.user(`home.${name}`).layerId))[0],
      ),
    );
  await store.server.stop();
  stockPeople(store, ['ada', 'bob', 'new'], { class: '7a' });
  for (const [at, name] of ['ada', 'bob'].entries()) await stockHome(store, name, filled(BLOCK, at + 1));
  await gd('disk snapshot --in-class 7a lesson');
  await night(1);
  await stockHome(store, 'new', filled(BLOCK, 3));
  await gd('disk reset home.ada home.bob --yes');
  expect(await cliError(store.folder, 'disk', 'restore', '--in-class', '7a', 'other', '--yes')).toContain(
    'None of these',
  );
  expect(await gd('disk restore --in-class 7a lesson --yes')).toContain('stay as they are: home.new');
  expect(await firstBytes()).toEqual([1, 2, 3]);
  await gd('disk reset home.ada home.bob --yes');
  await night(2);
  expect(
    await cliError(store.folder, 'disk', 'restore', '--all', '--from', folder, '--at', dateOf(1), '--yes'),
  ).toContain('were not restored: home.new.');
  expect(await firstBytes()).toEqual([1, 2, 3]);
  expect(await cliError(store.folder, 'disk', 'restore')).toContain('Name one disk');
});

test('a large layer in a backup stays as it is until a merge is worth it, or four weeks have passed', async () => {
  const { store, server, folder, disk, write, night, diskAt } = await startSchool(80 * MiB);
  for (let at = 0; at < 80; at += 16) await write(at * MiB, filled(16 * MiB, at + 1));
  await night(1);
  const large = store.catalog.user('pc').layerId;
  const path = join(folder, 'layers', `${large}.data`);
  const isSpared = () => statSync(path, { throwIfNoEntry: false })?.mtimeMs === Date.parse(dateOf(1));
  utimesSync(path, new Date(dateOf(1)), new Date(dateOf(1)));
  for (const day of [2, 4, 6]) {
    await write(day * MiB, filled(MiB, 'small'));
    await night(day, { keepDays: 1 });
  }
  expect([isSpared(), openStore(folder, { mode: 'read' }).catalog.layers('ready').length]).toEqual([true, 3]);
  await night(30, { keepDays: 1 });
  expect([isSpared(), roomOf(folder) < 81 * MiB]).toEqual([false, true]);
  for (const name of readdirSync(join(folder, 'layers')))
    utimesSync(join(folder, 'layers', name), new Date(), new Date());
  await (await server.connect('pc')).trim(0, 16 * MiB);
  await night(30, { keepDays: 1 });
  vi.setSystemTime(new Date('2027-04-02'));
  await backUp(store, folder, { keepDays: 1 });
  expect(roomOf(folder)).toBeLessThan(65 * MiB);
  expectBytes(await diskAt(undefined), disk.fill(0, 0, 16 * MiB));
});
