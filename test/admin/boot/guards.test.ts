// Guarded disks open only for the boots that the server has granted.
import { expect, test } from 'vitest';
import { parseTargetName, TARGET_PREFIX } from '../../../src/iscsi/target-name.js';
import { statusOf } from '../../../src/server/status.js';
import { serveWhole } from '../../support/lab.js';
import { cliError } from '../../support/programs.js';
import { OPT, Wire } from '../../support/wire.js';
import { argumentOf, startClassroom } from './classroom.js';

const UNGRANTED = /opens only for a boot that the server has granted/;
const expire = ({ catalog }, table) => catalog.sql(`UPDATE ${table} SET expires_at = '2000'`).run();

test('a guarded disk opens for its latest grant alone, and its secret is in no log or listing', async (context) => {
  const room = await startClassroom(context);
  const { pc1, store, gd, said } = room;
  const [stale, granted] = [await pc1.script(), await pc1.script()].map((script) => argumentOf(script, 'export'));
  const token = granted.split('/')[1];
  expect(token).toMatch(/^[\da-f]{32}$/);
  for (const name of ['pc1', 'pc1/guess', stale])
    for (const option of [OPT.info, OPT.go]) await expect(pc1.open(name, option)).rejects.toThrow(UNGRANTED);
  await expect(pc1.open(`${granted}/resum`)).rejects.toThrow('"pc1/..." is not DISK or DISK/TOKEN');
  expect(() => parseTargetName(`${TARGET_PREFIX}:pc1:${token}:resum`)).toThrow(`"${TARGET_PREFIX}:pc1:..." is not`);
  expect(await (await Wire.greet(room.server.address, { localAddress: '127.0.1.1' })).list()).toEqual([]);

  await room.server.stopAll();
  room.server = await serveWhole(store);
  await pc1.open(granted);
  expire(store, 'grants');
  await pc1.open(`${granted}/resume`);
  await expect(pc1.open('pc1/unknown/resume')).rejects.toThrow('boot of pc1 has ended');
  const routes = ['users', 'connections', 'stats', 'tree', 'status'].map((name) => room.server.api(`/api/${name}`));
  expect(JSON.stringify([said, await Promise.all(routes), await gd('user', 'list', '--json')])).not.toContain(token);

  const late = argumentOf(await pc1.script(), 'export');
  expire(store, 'grants');
  await expect(pc1.open(late)).rejects.toThrow(UNGRANTED);
  await pc1.open((await gd('user', 'grant', 'pc1')).trim());
  await expect(pc1.open(granted)).rejects.toThrow('boot of pc1 has ended');
});

test('a token that someone took away cannot keep its machine from booting again', async (context) => {
  const { pc1, pc2, gd } = await startClassroom(context);
  await gd('user', 'set', 'pc1', '--allow', '127.0.1.1', '--allow', '127.0.1.0/24');
  const taken = argumentOf(await pc1.script(), 'export');
  await pc2.open(taken);
  await pc1.boot(await pc1.script());
  await expect(pc2.open(taken)).rejects.toThrow('boot of pc1 has ended');
});

test('a range does not show which machine is asking, so it gets no grant', async (context) => {
  const { pc1, pc2, gd } = await startClassroom(context);
  expect(await pc2.fetchText(`${pc1.folder}/script`)).toContain('may not be opened from 127.0.1.2');
  await gd('user', 'set', 'pc1', '--allow', '127.0.1.0/24');
  expect(await pc2.fetchText(`${pc1.folder}/script`)).toContain('cannot tell that 127.0.1.2 is 52:54:00:00:00:01');
});

test('a new guard ends the boot that chose its own token, and status names the disks without one', async (context) => {
  const { pc1, gd, store } = await startClassroom(context);
  const unguarded = async () => (await statusOf(store, [])).findings.find(({ topic }) => topic === 'unguarded');
  await gd('user', 'set', 'pc1', '--no-guarded');
  expect((await unguarded()).message).toMatch(/: pc1\.$/);
  await pc1.open('pc1/mine');
  await gd('user', 'set', 'pc1', '--guarded', '--force');
  await expect(pc1.open('pc1/mine')).rejects.toThrow('boot of pc1 has ended');
  await gd('user', 'set', 'pc1', '--allow', '127.0.1.1', '--quota', '1G');
  expect(await unguarded()).toBeUndefined();
  expect(await cliError(store.folder, 'user', 'set', 'pc1', '--sign-in', '--no-volatile')).toMatch(/must be volatile/);
  expect(await cliError(store.folder, 'user', 'set', 'pc1', '--sign-in', '--no-guarded')).toMatch(/always guarded/);
});

test("a draft is guarded too, and its machine boots it once for each of an administrator's permits", async (context) => {
  const { pc1, gd, store, server } = await startClassroom(context);
  const next = async () => (await pc1.boot(await pc1.script())).root.split('/')[0];
  expect(await gd('image', 'draft', 'base', '--machine', 'pc1')).toContain('glassdisk image permit base');
  await expect(pc1.open('base-draft/guess')).rejects.toThrow(UNGRANTED);
  // A download that fails does not use the permit up.
  await pc1.script();
  expect([await next(), await next()]).toEqual(['base-draft', 'pc1']);
  expect((await server.api('/api/images/base/permit', {})).status).toBe(200);
  expect([await next(), await next()]).toEqual(['base-draft', 'pc1']);
  await gd('image', 'permit', 'base');
  expire(store, 'permits');
  expect(await next()).toBe('pc1');

  await gd('image', 'discard', 'base', '--force', '--yes');
  expect(await gd('image', 'draft', 'base')).toContain('glassdisk disk grant base-draft');
  await expect(pc1.open('base-draft')).rejects.toThrow(UNGRANTED);
});
