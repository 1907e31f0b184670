import { join } from 'node:path';
import Database from 'better-sqlite3';
import { expect, onTestFinished, test, vi } from 'vitest';
import { BackgroundWorker } from '../../../src/base/threads/background-worker.js';
import { changeBootSettings } from '../../../src/netboot/boot-settings.js';
import { setMachine } from '../../../src/store/catalog/machines.js';
import { createUser } from '../../../src/store/operations/create-user.js';
import { takeSnapshot } from '../../../src/store/operations/take-snapshot.js';
import { startOrigin } from '../../support/campus.js';
import {
  BLOCK,
  eventually,
  expectBytes,
  fileWith,
  filled,
  MiB,
  openStore,
  startLab,
  stockStore,
  visit,
} from '../../support/lab.js';
import { cliOk, serveProcess } from '../../support/programs.js';

/** Returns what unlocks it. A server in this process that waited for the lock would keep the test from doing so. */
function lockCatalog({ folder }, begin = 'BEGIN EXCLUSIVE') {
  const database = new Database(join(folder, 'catalog.db'));
  onTestFinished(() => database.close());
  database.exec(begin);
  return () => database.exec('ROLLBACK');
}

/** Returns a check that the lock has turned the server away, and that its watch has looked at the catalog. */
function meetingLock({ catalog }) {
  const { serverAccess } = catalog;
  const whenUnlocked = serverAccess.whenUnlocked.bind(serverAccess);
  const reads = vi.spyOn(catalog, 'read');
  const codes = new Set();
  const noted = async (attempt) => {
    try {
      return await attempt();
    } catch (error) {
      codes.add(error.code);
      throw error;
    }
  };
  vi.spyOn(serverAccess, 'whenUnlocked').mockImplementation((startMs, attempt) =>
    whenUnlocked(startMs, () => noted(attempt)),
  );
  return () =>
    expect([codes.has('SQLITE_BUSY'), reads.mock.calls.some(([{ name }]) => name === 'look')]).toEqual([true, true]);
}

test.for([
  ['a writer that is committing', 'BEGIN EXCLUSIVE'],
  ['a writer that has begun', 'BEGIN IMMEDIATE'],
  ['a reader', 'BEGIN; SELECT * FROM users'],
])('while %s has the catalog locked, connected machines go on, and new boots wait for it', async ([, begin]) => {
  const origin = await startOrigin();
  const edge = await origin.addEdge('east');
  await createUser(edge.store, 'near', { group: 'apps' });
  await createUser(edge.store, 'late', { group: 'apps' });
  const running = [await origin.server.connect('alpha/1'), await edge.server.connect('near/1')];
  const checks = [origin, edge].map(({ store }) => meetingLock(store));
  const unlock = [origin, edge].map(({ store }) => lockCatalog(store, begin));
  let booted = 0;
  const booting = [origin.server.connect('beta/1'), edge.server.connect('late/1')].map((boot) =>
    boot.then(() => booted++),
  );
  const listing = origin.server.api('/api/users');
  for (const check of checks) await eventually(check);
  for (const client of running) {
    await client.write(0, filled(BLOCK, 1), { fua: true });
    expectBytes(await client.read(BLOCK, MiB - BLOCK), origin.apps.subarray(BLOCK));
  }
  expect(booted).toBe(0);
  for (const release of unlock) release();
  await Promise.all(booting);
  expect((await listing).body).toHaveLength(2);
  expect([origin.store.catalog.user('beta').token, edge.store.catalog.user('late').token]).toEqual(['1', '1']);
});

test('with the catalog locked for good, /health and /metrics answer, and the server stops cleanly', async () => {
  const store = openStore();
  await stockStore(store);
  const server = await serveProcess(store.folder);
  const [, url] = /Admin on (\S+)/.exec(server.output.stdout);
  await (await server.connect('alpha')).write(0, filled(BLOCK, 1));
  lockCatalog(store);
  const booting = server.connect('beta/1').catch((error) => error);
  const [health, metrics] = await Promise.all(['health', 'metrics'].map((path) => fetch(`${url}/${path}`)));
  expect([health.status, (await health.json()).problems]).toEqual([
    503,
    [expect.stringContaining('catalog is locked')],
  ]);
  expect(await metrics.text()).toContain('glassdisk_connected_users 1\n');
  expect((await server.kill('SIGTERM')).status).toBe(0);
  expect(await booting).toBeInstanceOf(Error);
});

test('what a change of the server has checked still holds when it is committed', async () => {
  const { store } = await startLab();
  const { catalog } = store;
  const other = openStore(store.folder).catalog;
  const addOne = (to) => to.saveSetting('count', (to.setting('count') ?? 0) + 1);
  // Each change is overtaken once, between its checks and its commit.
  const { run } = BackgroundWorker.prototype;
  const overtaken = new Set();
  let turn = 0;
  vi.spyOn(BackgroundWorker.prototype, 'run').mockImplementation(function (task, parts) {
    if (task.changes && task.state && !overtaken.has(turn) && overtaken.add(turn))
      other.atomically(() => addOne(other));
    return run.call(this, task, parts);
  });
  for (; turn < 20; turn++) await catalog.write(() => addOne(catalog));
  expect(other.setting('count')).toBe(40);
  const failing = catalog.write(() => {
    addOne(catalog);
    throw new Error('no');
  });
  await expect(failing).rejects.toThrow('no');
  expect(other.setting('count')).toBe(40);
});

test('no route, boot or move makes a call to SQLite that could wait', async () => {
  const origin = await startOrigin({ stock: { volatile: true }, graceMs: 1 });
  const edge = await origin.addEdge('east');
  const { store, server } = origin;
  const mac = '52:54:00:00:00:01';
  setMachine(store.catalog, { mac, user: 'alpha' });
  await createUser(store, 'kept', { group: 'apps' });
  await takeSnapshot(store, 'kept');
  const [kernel, initrd] = ['kernel', 'initrd'].map((name) => fileWith(name, name));
  await changeBootSettings(store, store.versions.get({ kind: 'image', name: 'base' }), { kernel, initrd });
  const waits = [];
  for (const { own } of [store.catalog, edge.store.catalog]) {
    for (const method of ['sql', 'reading', 'atomically']) {
      const call = own[method].bind(own);
      own[method] = (...args) => waits.push(new Error(method).stack) && call(...args);
    }
  }

  await server.api('/api/ab/start', { a: 'lru', b: 'arc' });
  for (const name of ['alpha/1', 'alpha/2', 'beta', 'kept']) await visit(server, name, 0, filled(BLOCK, 1));
  const script = await (await fetch(`${server.bootUrl}/machines/${mac}/script`)).text();
  expect(await (await fetch(`${server.bootUrl}${/\/machines\/\S+\/kernel/.exec(script)[0]}`)).text()).toBe('kernel');
  const gets = ['stats', 'connections', 'tree', 'images', 'groups', 'users', 'machines', 'edges', 'policies'];
  gets.push('room', 'versions', 'users/kept', 'aside', 'changes', 'jobs');
  await fetch(`${server.bootUrl}/machines/52:54:00:00:00:02/script`);
  for (const path of [...gets.map((name) => `/api/${name}`), '/api/status', '/api/machines/waiting', '/health'])
    expect((await server.api(path)).status, path).toBe(200);
  await fetch(`${server.url}/metrics`);
  const posts = [
    ...['ab/status', 'ab/list', 'ab/stop', 'refresh', 'recording/start', 'recording/stop'].map((path) => [path, {}]),
    ...['disconnect', 'compact', 'refresh', 'reset', 'restore', 'vacate'].map((action) => [`users/kept/${action}`, {}]),
    ['aside/1/restore', {}],
    ['aside/2/delete', {}],
    ['machines/enrol', { users: ['fresh'], image: 'base', room: 'lab2' }],
    ...['draft', 'discard', 'draft', 'publish'].map((action) => [`groups/apps/${action}`, {}]),
    ['ab/promote', { arm: 'a' }],
    ['policy', { policy: 'fifo' }],
    ['shadows', { policies: [] }],
    ['groups/apps/try', { version: 1, users: ['kept'] }],
    ['users/kept/resize', { sizeBytes: 2 * MiB }],
    ['chores/set', { users: ['kept'], changes: { image: 'base', room: 'lab1' } }],
    ...['snapshot', 'reset'].map((chore) => [`chores/${chore}`, { inRoom: 'lab1' }]),
    ['users/beta/rename', { to: 'gamma' }],
    ['chores/delete', { users: ['gamma'] }],
    ['users/kept/move', { to: 'east' }],
  ];
  for (const [path, body] of posts) expect(await server.api(`/api/${path}`, body), path).toMatchObject({ status: 200 });
  await cliOk(edge.store.folder, 'user', 'create', 'near', '--group', 'apps');
  await visit(edge.server, 'kept/1', 10, filled(1, 1));
  expect((await server.api('/api/users/kept/move', { to: 'origin' })).status).toBe(200);
  await edge.stop();
  await origin.stop();
  expect(waits).toEqual([]);
});

test('an error in the background is logged, and the server goes on', async () => {
  const store = openStore();
  const { apps } = await stockStore(store);
  const policy = fileWith(
    `process.on('SIGUSR2', () => {
      Promise.reject(new Error('rejected'));
      throw new Error('thrown');
    });
    export { default } from '${new URL('../../support/example-policy.js', import.meta.url)}';`,
    'noisy.mjs',
  );
  const server = await serveProcess(store.folder, '--policy', policy);
  const client = await server.connect('alpha');
  server.child.kill('SIGUSR2');
  await eventually(() => expect(server.output.stderr).toMatch(/thrown[\s\S]*rejected/));
  expectBytes(await client.read(0, MiB), apps);
  expect((await server.kill('SIGTERM')).status).toBe(0);
});
