import { expect, test } from 'vitest';
import { publishFile } from '../../src/store/operations/publish-version.js';
import { FakeDisk } from '../support/fake-disk.js';
import {
  BLOCK,
  connect,
  eventually,
  expectBytes,
  fileWith,
  filled,
  MiB,
  openStore,
  readDisk,
  serveWhole,
  stockStore,
  visit,
} from '../support/lab.js';
import { needPrograms } from '../support/needs.js';
import { BIN, cliOk, start } from '../support/programs.js';
import { seeded } from '../support/random.js';

async function startLab(storeOptions, options) {
  const store = openStore(undefined, storeOptions);
  return { store, ...(await stockStore(store)), server: await serveWhole(store, options) };
}

test('the API wants its token, and refuses pages of other sites even with it', async () => {
  const { server, store } = await startLab();
  const { layerId } = store.catalog.user('alpha');
  for (const [headers, status] of [
    [{ authorization: '' }, 401],
    [{ authorization: 'Bearer wrong' }, 401],
    [{ authorization: '', cookie: `token=${server.token}` }, 401],
    [{ origin: 'http://127.0.0.1:1' }, 403],
    [{ origin: 'null' }, 403],
    [{ 'sec-fetch-site': 'same-site' }, 403],
  ]) {
    expect((await server.api('/api/users/alpha/reset', {}, headers)).status).toBe(status);
    expect((await server.api('/%61pi/tree', undefined, headers)).status).toBe(status);
  }
  expect(store.catalog.user('alpha').layerId).toBe(layerId);
  const preflight = await fetch(`${server.url}/api/policy`, {
    method: 'OPTIONS',
    headers: { origin: 'http://127.0.0.1:1' },
  });
  expect(preflight.headers.get('access-control-allow-origin')).toBe(null);
  expect((await server.api('/api/stats', undefined, { origin: server.url })).status).toBe(200);
});

test('it lists, resets and promotes, and names the cause of a refusal', async () => {
  const { server, store, apps } = await startLab();
  await publishFile(store, { kind: 'group', name: 'apps' }, fileWith(filled(MiB, 3)));
  await visit(server, 'alpha', 0, filled(BLOCK, 1));
  await server.connect('beta');
  expect((await server.api('/api/connections')).body).toMatchObject([
    { user: 'beta', address: '127.0.0.1', group: 'apps', groupVersion: 1 },
  ]);
  for (const [path, length] of [
    ['images', 1],
    ['groups', 1],
    ['users', 2],
    ['machines', 0],
  ])
    expect((await server.api(`/api/${path}`)).body).toHaveLength(length);
  expect(await server.api('/api/users/beta/reset', {})).toMatchObject({
    status: 409,
    body: { error: expect.stringContaining('in use') },
  });
  expect((await server.api('/api/users/beta/reset', { force: 'perhaps' })).status).toBe(400);
  expect((await server.api('/api/policy', { policy: fileWith('process.exit(9)', 'x.js') })).body.error).toContain(
    'no policy named',
  );
  expect((await server.api('/api/groups/apps/promote', {})).body).toMatchObject({ current: 2 });
  expect((await server.api('/api/groups/apps/rollback', {})).body).toMatchObject({ current: 1 });
  await server.api('/api/groups/apps/try', { version: 2, users: ['beta'] });
  for (const name of ['alpha', 'beta'])
    expect((await server.api(`/api/users/${name}/reset`, { force: true })).status).toBe(200);
  expectBytes(await readDisk(server, 'alpha'), apps);
  expectBytes(await readDisk(server, 'beta'), filled(MiB, 3));
  const bodiless = await fetch(`${server.url}/api/users/beta/compact`, {
    method: 'POST',
    headers: { authorization: `Bearer ${server.token}` },
  });
  expect(bodiless.status).toBe(200);
});

test("metrics pass Prometheus's own check, agree with the statistics, and name no user", async (context) => {
  needPrograms(context, 'promtool');
  const { server } = await startLab({}, { shadows: ['lru'] });
  const client = await server.connect('alpha');
  for (let read = 0; read < 14; read++) await client.read(0, 2 * BLOCK);
  const metrics = await (await fetch(`${server.url}/metrics`)).text();
  for (const line of [
    'read_blocks_total 28',
    `hit_blocks_total ${server.stats().hits}`,
    'read_latency_seconds_bucket{le="+Inf"} 2',
    'connected_users 1',
  ])
    expect(metrics).toContain(`\nglassdisk_${line}\n`);
  expect(metrics).not.toContain('alpha');
  const promtool = start('promtool', ['check', 'metrics']);
  promtool.child.stdin.end(metrics);
  expect(await promtool.ended).toMatchObject({ status: 0, stderr: '' });
});

test('health fails while a disk is off line, and a reset mends that', async () => {
  const fileSystem = new FakeDisk(seeded(1));
  const { server } = await startLab({ fileSystem });
  const health = () => server.api('/health', undefined, { authorization: '' });
  expect(await health()).toEqual({ status: 200, body: { status: 'ok', problems: [] } });
  const client = await server.connect('alpha');
  await client.write(0, filled(BLOCK, 1));
  fileSystem.faults.sync = 1;
  await expect(client.flush()).rejects.toThrow();
  fileSystem.faults.sync = 0;
  expect(await health()).toMatchObject({ status: 503, body: { problems: [expect.stringContaining('failed sync')] } });
  await server.api('/api/users/alpha/reset', { force: true });
  expect((await health()).status).toBe(200);
});

test('a JSON log has one object a line, and never the token', async () => {
  const store = openStore();
  await stockStore(store);
  const token = 'a-token-that-outlasts-restarts';
  const flags = [
    '--listen',
    '127.0.0.1:0',
    '--admin',
    '127.0.0.1:0',
    '--cache',
    '1M',
    '--admin-token-file',
    fileWith(`${token}\r\n`),
  ];
  const server = start(process.execPath, [BIN, '--store', store.folder, 'serve', '--log-format', 'json', ...flags]);
  await eventually(() => expect(server.output.stderr).toContain('\n'));
  const { listen, admin } = JSON.parse(server.output.stderr);
  expect(await cliOk(store.folder, 'dashboard')).toBe(`${admin}/#token=${token}\n`);
  await connect(`nbd://${listen}/alpha`);
  await expect(connect(`nbd://${listen}/no%0Abody`)).rejects.toThrow();
  await cliOk(store.folder, 'user', 'disconnect', 'alpha');
  const { stdout, stderr } = await server.kill('SIGTERM');
  const entries = stderr
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(entries.map(({ level, event }) => `${level} ${event}`)).toEqual([
    'info start',
    'info connect',
    'warn fault',
    'info disconnect',
    'info admin',
    'info stop',
  ]);
  expect(entries[1]).toMatchObject({ user: 'alpha', address: '127.0.0.1', time: expect.stringMatching(/Z$/) });
  expect(stdout + stderr).not.toContain(token);
});
