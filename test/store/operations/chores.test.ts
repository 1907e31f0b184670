import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { backUp } from '../../../src/backup/back-up.js';
import { exportUser } from '../../../src/backup/export-user.js';
import { checkStore } from '../../../src/backup/recovery/check.js';
import { restoreFromBackup } from '../../../src/backup/restore-backup.js';
import { endBootForLoss, lossOf } from '../../../src/store/catalog/boots.js';
import { draftsIn } from '../../../src/store/catalog/drafts.js';
import { machinesIn, setMachine } from '../../../src/store/catalog/machines.js';
import { roomOf } from '../../../src/store/catalog/rooms.js';
import { asideIn } from '../../../src/store/catalog/set-aside.js';
import { snapshotsIn } from '../../../src/store/catalog/snapshots.js';
import { restoreAside } from '../../../src/store/operations/aside.js';
import { changeUsers } from '../../../src/store/operations/change-user.js';
import { createUser } from '../../../src/store/operations/create-user.js';
import { deleteUsers } from '../../../src/store/operations/delete-user.js';
import { beginDraft } from '../../../src/store/operations/drafts.js';
import { linkImage } from '../../../src/store/operations/link-image.js';
import { publishDraft } from '../../../src/store/operations/publish-version.js';
import { renameUser } from '../../../src/store/operations/rename-user.js';
import { resetUsers } from '../../../src/store/operations/reset-user.js';
import { resizeUser } from '../../../src/store/operations/resize-user.js';
import { restoreFromFile } from '../../../src/store/operations/restore-file.js';
import { restoreSnapshot } from '../../../src/store/operations/restore-snapshot.js';
import { takeSnapshot } from '../../../src/store/operations/take-snapshot.js';
import { startOrigin } from '../../support/campus.js';
import {
  BLOCK,
  contentsOf,
  eventually,
  expectBytes,
  fileWith,
  filled,
  openStore,
  readDisk,
  scratch,
  serveWhole,
  stockStore,
  visit,
} from '../../support/lab.js';
import { cliError, cliOk } from '../../support/programs.js';

const SIZE = 64 * BLOCK;
const NOTE = filled(BLOCK, 7);
const MAC = '52:54:00:00:00:01';
const APPS = { kind: 'group', name: 'apps' };

/** `alpha` has written a note. `store` reaches the server as a command does. */
async function startRoom() {
  const served = openStore();
  const disks = await stockStore(served, { size: SIZE });
  const server = await serveWhole(served, { policy: 'lru' });
  await visit(server, 'alpha/first', 0, NOTE);
  const store = openStore(served.folder);
  return {
    ...disks,
    store,
    server,
    noted: Buffer.concat([NOTE, disks.apps.subarray(BLOCK)]),
    diskOf: (name) => contentsOf(store, store.catalog.user(name).layerId),
    gd: (command) => cliOk(store.folder, ...command.split(' ')),
    refused: (command) => cliError(store.folder, ...command.split(' ')),
  };
}

test('all that belongs to a user follows it to its new name, and its machine cannot open a successor', async () => {
  const { store, server, noted, gd, refused } = await startRoom();
  const { catalog } = store;
  const backup = join(scratch(), 'backup');
  setMachine(catalog, { mac: MAC, user: 'alpha' });
  await changeUsers(store, ['alpha'], { room: 'lab1', quotaBytes: SIZE });
  await takeSnapshot(store, 'alpha', { snapshot: 'early' });
  await restoreSnapshot(store, 'alpha');
  await beginDraft(store, APPS, { borrower: 'alpha' });
  await backUp(store, backup);
  const client = await server.connect('alpha/second');
  await client.write(BLOCK, noted.fill(8, BLOCK, 2 * BLOCK).subarray(BLOCK, 2 * BLOCK));
  await expect(renameUser(store, 'alpha', 'beta', { force: true })).rejects.toThrow('beta already exists');
  await expect(renameUser(store, 'alpha', "a'b", { force: true })).rejects.toThrow('not a valid disk name');
  expect(await refused('user rename alpha gamma')).toContain('is in use');

  await gd('user rename alpha gamma --force');
  await expect(server.connect('alpha/second')).rejects.toThrow('That boot of alpha has ended');
  expect(catalog.user('gamma').quotaBytes).toBe(SIZE);
  expect([machinesIn(catalog), snapshotsIn(catalog), asideIn(catalog), draftsIn(catalog)]).toMatchObject([
    [{ user: 'gamma' }],
    [{ user: 'gamma' }],
    [{ name: 'gamma' }],
    [{ borrower: 'gamma' }],
  ]);
  expect(roomOf(catalog, 'gamma')).toBe('lab1');
  await expect(server.connect('alpha')).rejects.toThrow('no disk');
  await createUser(store, 'alpha', { group: 'apps' });
  for (const boot of ['alpha/second', 'gamma/first']) await expect(server.connect(boot)).rejects.toThrow('has ended');

  // A copy of a running machine has to ask the server for it by its new name.
  await server.connect('gamma/second');
  const capture = vi.spyOn(server, 'capture');
  await exportUser(store, 'gamma', `${backup}.raw`);
  await backUp(store, backup);
  expect(capture).toHaveBeenCalledWith('gamma', expect.anything());
  const copy = openStore(backup, { mode: 'read' });
  expectBytes(await contentsOf(copy, copy.catalog.user('gamma').layerId), noted);
  for (const each of [store, copy]) expect((await checkStore(each)).problems).toEqual([]);

  catalog.atomically(() => endBootForLoss(catalog, 'beta', 'of a test'));
  expect((await server.api('/api/users/beta/rename', { to: 'delta' })).status).toBe(200);
  expect([lossOf(catalog, 'beta'), lossOf(catalog, 'delta')?.cause]).toEqual([undefined, 'of a test']);
});

test('every table that names a user is one that a rename has been taught about', () => {
  const following = ['trials', 'drafts', 'snapshots', 'machines', 'room_members', 'personal_disks', 'sign_ins'];
  // These are for a boot under the old name.
  const dropped = ['grants', 'permits'];
  const select = `SELECT t.name FROM sqlite_schema t, pragma_foreign_key_list(t.name) WHERE "table" = 'users'`;
  expect(new Set(openStore().catalog.sql(select).pluck().all())).toEqual(
    new Set([...following, 'disk_ids', 'candidates', ...dropped]),
  );
});

test('a grown disk keeps its data, and its size through exports, backups and resets', async () => {
  const { store, server, apps, noted, diskOf, gd, refused } = await startRoom();
  await takeSnapshot(store, 'alpha', { snapshot: 'small' });
  expect(await refused('user resize alpha 4K')).toContain('has 256 KiB, and can only grow');
  await expect(resizeUser(store, 'alpha', 2 ** 49)).rejects.toThrow('larger than');
  await gd('user resize alpha 512K');
  await visit(server, 'alpha/first/resume', SIZE + 5, NOTE);
  const grown = Buffer.concat([noted, Buffer.alloc(5), NOTE], 2 * SIZE);
  expectBytes(await readDisk(server, 'alpha/first'), grown);

  const backup = join(scratch(), 'backup');
  await backUp(store, backup);
  await restoreFromBackup(store, 'from-backup', backup, { user: 'alpha' });
  for (const format of ['archive', 'changes', 'raw']) {
    const path = join(scratch(), `disk.${format}`);
    await exportUser(store, 'alpha', path);
    await restoreFromFile(store, format === 'raw' ? 'alpha' : `from-${format}`, path);
  }
  for (const name of ['alpha', 'from-backup', 'from-archive', 'from-changes']) {
    expectBytes(await diskOf(name), grown, name);
    expect(store.catalog.namesUnder(store.catalog.user(name).layerId).group, name).toBe('apps');
  }

  await resetUsers(store, ['alpha']);
  expectBytes(await diskOf('alpha'), Buffer.concat([apps], 2 * SIZE));
  expect((await restoreSnapshot(store, 'alpha')).report).toContain('The disk has 256 KiB again, as it had then.');
  expectBytes(await diskOf('alpha'), noted);

  const { user: draft } = await beginDraft(store, APPS);
  await resizeUser(store, draft, 3 * SIZE);
  await publishDraft(store, APPS, { promote: true });
  await resetUsers(store, ['from-backup']);
  expectBytes(await readDisk(server, 'from-backup'), Buffer.concat([apps], 3 * SIZE));
});

test('a volatile disk reads as zeroes past a linked image at every boot, also renamed on an edge', async () => {
  const origin = await startOrigin({ stock: { size: SIZE, users: [] }, policy: 'readahead' });
  const { store, server } = origin;
  const image = filled(3 * BLOCK + 512, 1);
  await linkImage(store, 'linked', fileWith(image));
  await createUser(store, 'pc', { image: 'linked' }, { volatile: true });
  await changeUsers(store, ['pc'], { room: 'lab1' });
  expect((await server.api('/api/users/pc/resize', { sizeBytes: SIZE })).status).toBe(200);
  await visit(server, 'pc/1', 10 * BLOCK + 1, NOTE);
  expectBytes(await readDisk(server, 'pc/2'), Buffer.concat([image], SIZE));

  const edge = await origin.addEdge('east', { policy: 'lru' });
  await server.origin.moves.move('pc', 'east');
  await createUser(store, 'taken', { image: 'linked' });
  await expect(renameUser(store, 'pc', 'other')).rejects.toThrow('lives on the edge east');
  await expect(renameUser(store, 'taken', 'pc')).rejects.toThrow('already exists, on the edge east');
  await expect(renameUser(edge.store, 'pc', 'taken')).rejects.toThrow('already exists, on the origin');
  await renameUser(edge.store, 'pc', 'far');
  expect(roomOf(edge.store.catalog, 'far')).toBe('lab1');
  expectBytes(await readDisk(edge.server, 'far/3'), Buffer.concat([image], SIZE));
  await eventually(() => expect(server.origin.status()).toMatchObject([{ users: ['far'] }]));
});

test('another image or kind asks only for lasting data, and an undo or a snapshot brings the old one back', async () => {
  const { store, server, base, apps, noted, diskOf, gd, refused } = await startRoom();
  const { catalog } = store;
  const undo = () => restoreAside(store, asideIn(catalog).at(-1).id);
  await takeSnapshot(store, 'alpha', { snapshot: 'early' });
  await gd('user set beta --image base');
  expectBytes(await readDisk(server, 'beta'), base);
  await gd('user set alpha --group apps --no-volatile');
  expect(await refused('user set alpha --image base --quota 1M')).toContain('erases all that was written');
  expect(catalog.user('alpha')).toMatchObject({ group: 'apps', quotaBytes: null, token: 'first' });

  expect(await gd('user set alpha --image base --yes')).toContain('To undo: glassdisk aside restore');
  await expect(server.connect('alpha/first')).rejects.toThrow('has ended');
  expectBytes(await diskOf('alpha'), base);
  await undo();
  expect(catalog.user('alpha').group).toBe('apps');
  await changeUsers(store, ['alpha'], { image: 'base' });
  await restoreSnapshot(store, 'alpha');
  expect(catalog.user('alpha').group).toBe('apps');

  expect(await refused('user set alpha --volatile')).toContain('erases all that was written');
  await changeUsers(store, ['alpha'], { volatile: true });
  await visit(server, 'alpha/2', BLOCK, NOTE);
  expectBytes(await readDisk(server, 'alpha/3'), apps);
  await undo();
  expectBytes(await readDisk(server, 'alpha/4'), noted);

  await changeUsers(store, ['beta'], { volatile: true, group: 'apps' });
  await visit(server, 'beta/1', 0, NOTE);
  await gd('user set beta --no-volatile');
  expectBytes(await readDisk(server, 'beta/2'), noted);
  const { user: draft } = await beginDraft(store, APPS);
  await expect(changeUsers(store, [draft], { volatile: true })).rejects.toThrow('is a draft');
});

test('what is written or changed while a question waits is not erased unasked', async () => {
  const { store, server, noted, diskOf } = await startRoom();
  const questions = [];
  const confirm = async (question) => {
    if (questions.push(question) === 1) await visit(server, 'beta', 0, NOTE);
    else throw new Error('declined');
  };
  await expect(changeUsers(store, ['alpha', 'beta'], { image: 'base' }, { confirm })).rejects.toThrow('declined');
  expect(questions).toEqual([
    expect.stringMatching(/written on alpha\.$/),
    expect.stringMatching(/written on beta\.$/),
  ]);
  for (const name of ['alpha', 'beta']) expectBytes(await diskOf(name), noted);

  await createUser(store, 'gamma', { image: 'base' });
  const meanwhile = { confirm: () => changeUsers(store, ['gamma'], { group: 'apps' }) };
  await expect(changeUsers(store, ['alpha', 'gamma'], { image: 'base' }, meanwhile)).rejects.toThrow('meanwhile');
  await expect(resetUsers(store, ['alpha', 'beta'], { confirm: () => deleteUsers(store, ['beta']) })).rejects.toThrow();
  expectBytes(await diskOf('alpha'), noted);
});

test('a chore for a room or a group is done for all of its users or none, and a dry run changes nothing', async () => {
  const { store, server, apps, noted, diskOf, gd, refused } = await startRoom();
  const { catalog } = store;
  const chore = (name, body) => server.api(`/api/chores/${name}`, body);
  await gd(`machine add ${MAC} kiosk --image base --volatile --room lab1`);
  await createUser(store, 'outside', { image: 'base' });
  await beginDraft(store, APPS);
  await gd('user set --in-group apps --room lab1');
  expect(await gd('user list')).toMatch(/ROOM\nalpha .* lab1\napps-draft .* -\n/);
  await gd('user snapshot --in-room lab1 exam');
  expect(snapshotsIn(catalog).map(({ user }) => user)).toEqual(['alpha', 'beta']);

  const before = catalog.contents();
  for (const [command, line] of [
    ['reset', 'Would reset alpha, and erase its data.\nWould reset beta.\nWould reset kiosk.'],
    ['set --image base --quota 1M', 'Would give alpha image base, a quota of 1 MiB, and erase its data.'],
    ['snapshot exam', 'Would fail for alpha, which has a snapshot exam already.'],
    ['delete', 'Would delete disk alpha, with all that is on it and its snapshots.'],
    ['delete exam', 'Would delete snapshot exam of beta.\nNothing was changed.'],
  ])
    expect(await gd(`user ${command} --in-room lab1 --dry-run`)).toContain(line);
  expect((await chore('delete', { inRoom: 'lab1', inGroup: 'apps', dryRun: true })).body.users).toEqual([
    'alpha',
    'beta',
  ]);
  for (const typo of [{ dryrun: true }, { dryRun: null }])
    expect((await chore('delete', { all: true, ...typo })).status).toBe(400);
  expect((await chore('delete', {})).status).toBe(409);
  expect(await refused('user reset --in-room lab2 --yes')).toContain('no room named "lab2". The rooms are: lab1');
  expect(await refused('user reset alpha --all --yes')).toContain('Either name disks, or');
  expect(await refused('user delete alpha --in-room lab1 --yes')).toContain('has a snapshot "alpha"');
  expect(await refused('user delete --in-room lab1')).toContain('deletes the disks alpha, beta, kiosk');
  expectBytes(catalog.contents(), before);

  await server.connect('kiosk/1');
  for (const name of ['reset', 'delete'])
    expect((await chore(name, { inRoom: 'lab1' })).body.error).toContain('Nothing was changed, because of kiosk.');
  expectBytes(await readDisk(server, 'alpha/first'), noted);
  await gd('user reset --in-room lab1 --force --yes');
  expectBytes(await diskOf('alpha'), apps);
  await chore('set', { users: ['beta'], changes: { room: null } });
  await chore('delete', { all: true, snapshot: 'exam' });
  expect(snapshotsIn(catalog)).toEqual([]);
  await chore('delete', { inRoom: 'lab1' });
  expect(catalog.users().map(({ name }) => name)).toEqual(['apps-draft', 'beta', 'outside']);
  expect((await checkStore(store)).problems).toEqual([]);
});
