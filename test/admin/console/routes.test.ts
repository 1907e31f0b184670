import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { expect, onTestFinished, test } from 'vitest';
import { backUp } from '../../../src/backup/back-up.js';
import { addPersonalDisk } from '../../../src/store/catalog/people.js';
import { readChanges, readLastChanges } from '../../../src/store/change-log.js';
import { createUser } from '../../../src/store/operations/create-user.js';
import { importImage } from '../../../src/store/operations/import-image.js';
import { debugfs, extFile } from '../../support/disks.js';
import { eventually, openStore, scratch, serveWhole, stockStore } from '../../support/lab.js';

function lock(folder, begin) {
  const database = new Database(join(folder, 'catalog.db'));
  onTestFinished(() => database.close());
  database.exec(begin);
  return () => database.exec('ROLLBACK');
}

test('a machine is on by its own disk, a draft or a sign-in, and a sign-in counts only while its system is on', async () => {
  const store = openStore();
  const { catalog } = store;
  await stockStore(store, { users: ['alpha', 'beta', 'own'] });
  catalog.sql(`INSERT INTO people (name, full_name, home_bytes, created_at) VALUES ('pupil1', 'Pupil 1', 1, '')`).run();
  addPersonalDisk(catalog, { user: 'own', person: 'pupil1', role: 'system' });
  catalog
    .sql(`INSERT INTO sign_ins (machine, person, system, signed_in_at) VALUES ('alpha', 'pupil1', 'own', '')`)
    .run();
  const server = await serveWhole(store);
  await server.api('/api/groups/apps/draft', { machine: 'beta' });
  const now = async () =>
    (await server.api('/api/room')).body.machines.map(({ name, on, person }) => [name, on?.disk, person?.fullName]);
  const off = (name) => [name, undefined, undefined];
  expect(await now()).toEqual([off('alpha'), off('beta')]);
  const [own] = [await server.connect('own'), await server.connect('apps-draft')];
  expect(await now()).toEqual([
    ['alpha', 'own', 'Pupil 1'],
    ['beta', 'apps-draft', undefined],
  ]);
  await own.close();
  await server.connect('alpha');
  await eventually(async () => expect((await now())[0]).toEqual(['alpha', 'alpha', undefined]));

  const get = (headers) =>
    fetch(`${server.url}/api/room`, { headers: { authorization: `Bearer ${server.token}`, ...headers } });
  await eventually(async () => {
    const tag = (await get()).headers.get('etag');
    expect((await get({ 'if-none-match': tag })).status).toBe(304);
  });
});

test('a job is on record as unfinished until it ends, and a dry run is not on record', async () => {
  const store = openStore();
  await stockStore(store);
  const server = await serveWhole(store);
  const outcomes = async () => (await readChanges(store.folder)).changes.map(({ outcome }) => outcome);
  await server.api('/api/chores/reset', { all: true, dryRun: true });
  expect(await outcomes()).toEqual([]);

  const unlock = lock(store.folder, 'BEGIN IMMEDIATE');
  const rename = (name) =>
    server.api(`/api/users/${name}/rename`, { to: 'gamma' }, { 'glassdisk-job': 'To%20%E2%9C%93%' });
  const answers = await Promise.all(['alpha', 'beta'].map(rename));
  expect(answers).toMatchObject(Array(2).fill({ status: 202, body: { job: { title: 'To ✓%', state: 'running' } } }));
  expect(await outcomes()).toEqual(['unfinished', 'unfinished']);
  unlock();
  await eventually(async () => expect((await outcomes()).sort()).toEqual(['done', 'failed']));
  expect((await server.api('/api/jobs')).body.map(({ state, report }) => `${state}: ${report}`).sort()).toEqual([
    expect.stringMatching(/^done: Renamed disk \w+ to gamma/),
    'failed: The disk gamma already exists.',
  ]);

  // This route has no dry run, so it makes its change.
  await server.api('/api/users/gamma/reset', { dryRun: true });
  const { changes } = await readChanges(store.folder);
  expect(changes).toHaveLength(3);
  expect(await readLastChanges(store.folder, 1)).toEqual(changes.slice(-1));
});

test('files come only from disks and the last backup, and a locked backup holds up nothing else', async (context) => {
  const store = openStore();
  const volume = extFile(context, { 'home/essay': 'words', 'home/vast': 'x', 'home/out': { link: '/etc/passwd' } });
  debugfs(context, volume, 'set_inode_field home/vast size 0x80000000');
  await importImage(store, 'base', volume);
  await createUser(store, 'pc', { image: 'base' });
  const server = await serveWhole(store);
  const refusal = async (body) => (await server.api('/api/users/pc/fetch', body)).body.error;
  expect(await refusal({ path: '/home/essay', fromBackup: true })).toContain('never been backed up');
  const backup = join(scratch(), 'backup');
  await backUp(openStore(store.folder), backup);
  for (const field of ['backup', 'from', 'target', 'fromBackup'])
    expect((await server.api('/api/users/pc/fetch', { path: '/home/essay', [field]: backup })).status).toBe(400);
  for (const path of ['/home/out', '../../../../etc/passwd']) expect(await refusal({ path })).toContain('There is no');
  expect(await refusal({ path: '/home' })).toContain('is not a file');
  expect(await refusal({ path: '/home/vast' })).toContain('has over 1 GiB');
  expect(readdirSync(store.folder).filter((name) => /^(scratch|capture)/.test(name))).toEqual([]);

  const unlock = lock(backup, 'BEGIN EXCLUSIVE');
  const fromBackup = server.api('/api/users/pc/files?path=/home&fromBackup=true');
  const fromDisk = await server.api('/api/users/pc/files?path=/home');
  expect(fromDisk.body.files.map(({ name }) => name)).toEqual(['essay', 'out', 'vast']);
  unlock();
  expect(await fromBackup).toEqual(fromDisk);
});
