import { writeFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { hostFileSystem } from '../../src/vdisk/files/host-file-system.js';
import {
  BLOCK,
  eventually,
  expectBytes,
  filled,
  layerFile,
  openStore,
  serve,
  startLab,
  stockStore,
  untilClosed,
} from '../support/lab.js';
import { CMD, OPT, requestBytes, Wire } from '../support/wire.js';

const NOTE = filled(BLOCK, 7);
const ELSEWHERE = { localAddress: '127.0.0.2' };
const volatileLab = (options = {}) => startLab({ stock: { volatile: true }, ...options });

async function leaveNote(server, name) {
  const client = await server.connect(name);
  await client.write(0, NOTE);
  return client;
}

async function hasNote(server, name) {
  const client = await server.connect(name);
  const bytes = await client.read(0, BLOCK);
  await client.close();
  return bytes.equals(NOTE);
}

test("one user's writes are seen by its other connections, and by no other user", async () => {
  const { server } = await startLab();
  await leaveNote(server, 'alpha');
  expect([await hasNote(server, 'alpha'), await hasNote(server, 'beta')]).toEqual([true, false]);
});

test('users of a shared layer share one cached copy', async () => {
  const { server } = await startLab({ policy: 'lru' });
  for (const name of ['alpha', 'beta']) await (await server.connect(name)).read(0, 16 * BLOCK);
  expect(server.stats()).toMatchObject({ reads: 32, hits: 16, storeBlocks: 16 });
});

test.for([
  ['persistent', true],
  ['volatile', false],
])('a new token fences the old boot of a %s user', async ([kind, kept]) => {
  const { server, store } = await startLab({ stock: { volatile: kind === 'volatile' } });
  const old = await leaveNote(server, 'alpha/one');
  expect(await hasNote(server, 'alpha/two')).toBe(kept);
  await expect(old.write(0, NOTE)).rejects.toThrow('connection was lost');
  await expect(server.connect('alpha/one')).rejects.toThrow('That boot of alpha has ended');
  expect(store.catalog.layers('ready').length + store.catalog.layers('dead').length).toBe(4);
});

test('the same token is a reconnect, even after the grace period and a restart', async () => {
  const { server, store } = await volatileLab({ graceMs: 10 });
  const first = await leaveNote(server, 'alpha/one');
  expect(await hasNote(server, '/alpha/one')).toBe(true);
  await first.close();
  await untilClosed(server, 'alpha');
  expect(await hasNote(server, 'alpha/one')).toBe(true);
  await server.stop();
  expect(await hasNote(await serve(store, { graceMs: 0 }), 'alpha/one')).toBe(true);
});

test('asking about an export with a new token is not a boot', async () => {
  const { server } = await volatileLab();
  const client = await leaveNote(server, 'alpha/one');
  await (await Wire.greet(server.address)).go('alpha/two', OPT.info);
  expectBytes(await client.read(0, BLOCK), NOTE);
});

test('without a token, a volatile disk is kept within the grace period, across a restart too', async () => {
  const { server, store } = await volatileLab();
  await (await leaveNote(server, 'alpha')).close();
  expect(await hasNote(server, 'alpha')).toBe(true);
  await server.stop();
  expect(await hasNote(await serve(store), 'alpha')).toBe(true);
});

test('without a token, it is reset once the grace period is over, and never while connected', async () => {
  const { server, store } = await volatileLab({ graceMs: 50 });
  const client = await leaveNote(server, 'alpha');
  const { layerId } = store.catalog.user('alpha');
  const clock = vi.spyOn(performance, 'now').mockReturnValue(performance.now() + 3_600_000);
  // As the timer of an earlier grace period would.
  server.exports.servedDisk('alpha').afterGrace();
  expect(await hasNote(server, 'alpha')).toBe(true);
  clock.mockRestore();
  await client.close();
  await eventually(() => expect(store.catalog.user('alpha').layerId).not.toBe(layerId));
  await server.stop();
  expect(await hasNote(await serve(store), 'alpha')).toBe(false);
});

test('a boot whose disk was reset for a caller without a token cannot come back', async () => {
  const { server } = await volatileLab({ graceMs: 0 });
  await (await leaveNote(server, 'alpha/one')).close();
  await eventually(() => expect(server.stats().connections).toBe(0));
  expect(await hasNote(server, 'alpha')).toBe(false);
  await expect(server.connect('alpha/one')).rejects.toThrow('has ended');
});

test('a volatile user whose layer is damaged still boots', async () => {
  const { server, store } = await volatileLab();
  writeFileSync(layerFile(store, 'user', 'alpha', 'map'), 'rubbish');
  expect(await hasNote(server, 'alpha/one')).toBe(false);
});

test('a second machine is refused while the first is alive, and let in when it has gone', async () => {
  const { server } = await startLab();
  const first = await leaveNote(server, 'alpha/one');
  for (const name of ['alpha', 'alpha/one', 'alpha/two']) {
    await expect(server.connect(name, ELSEWHERE)).rejects.toThrow('in use by the machine at 127.0.0.1');
  }
  await first.close();
  await eventually(() => expect(server.stats().connections).toBe(0));
  expectBytes(await (await server.connect('alpha/two', ELSEWHERE)).read(0, BLOCK), NOTE);
});

test.for([
  ['with a new token', 'alpha/one', 'alpha/two'],
  ['with the same token', 'alpha/one', 'alpha/one'],
  ['without a token', 'alpha', 'alpha'],
])(
  'a machine gets straight back in %s, and a late write of its dead connection undoes nothing',
  async ([, before, after]) => {
    const { server, apps } = await startLab();
    const dead = await Wire.open(server.address, before);
    dead.send(requestBytes(CMD.read, 0, 1), requestBytes(CMD.write, 0, 3 * BLOCK), filled(100, 1));
    await dead.reply(1);
    const client = await server.connect(after);
    await client.write(BLOCK, NOTE);
    await client.flush();
    dead.send(filled(3 * BLOCK - 100, 1));
    const fenced = before !== after;
    await (fenced ? dead.closed() : dead.reply());
    const around = fenced ? apps : filled(3 * BLOCK, 1);
    expectBytes(
      await client.read(0, 3 * BLOCK),
      Buffer.concat([around.subarray(0, BLOCK), NOTE, around.subarray(2 * BLOCK, 3 * BLOCK)]),
    );
  },
);

test('a reboot in the middle of flushes is not taken for a failing store', async () => {
  const { server, store } = await volatileLab();
  for (let boot = 0; boot < 20; boot++) {
    const client = await server.connect(`alpha/boot${boot}`);
    await client.write(0, NOTE);
    for (let block = 1; block < 50; block++) client.write(block * BLOCK, NOTE, { fua: true }).catch(() => {});
  }
  expect(await hasNote(server, 'alpha/last')).toBe(false);
  expect(store.lines).toEqual([]);
});

test('a write that the old boot left in the store ends before the new boot sees the disk', async () => {
  const stuck = [];
  const fileSystem = {
    ...hostFileSystem,
    async open(path, mode) {
      const file = await hostFileSystem.open(path, mode);
      const write = file.write.bind(file);
      if (mode === 'write' && path.endsWith('.data')) file.write = (...args) => stuck.push(() => write(...args));
      return file;
    },
  };
  const store = openStore(undefined, { fileSystem });
  await stockStore(store);
  const server = await serve(store);
  const cutOff = leaveNote(server, 'alpha/one').catch(() => {});
  await eventually(() => expect(stuck).toHaveLength(1));
  const drain = vi.spyOn(server.exports.servedDisk('alpha').slot.device.disk, 'drain');
  const commit = vi.spyOn(store.catalog, 'write');
  const next = hasNote(server, 'alpha/two');
  await cutOff;
  // A server that did not wait for the write would have gone on to begin the boot by now.
  expect([drain.mock.settledResults, commit.mock.calls]).toEqual([[{ type: 'incomplete' }], []]);
  stuck[0]();
  expect(await next).toBe(true);
});
