// A boot goes on after its server has died only if none of its acknowledged writes can be missing.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { performance } from 'node:perf_hooks';
import { expect, onTestFinished, test, vi } from 'vitest';
import { lossOf } from '../../src/store/catalog/boots.js';
import { asideIn } from '../../src/store/catalog/set-aside.js';
import { restoreAside } from '../../src/store/operations/aside.js';
import { compactUser } from '../../src/store/operations/compact-user.js';
import { createUser } from '../../src/store/operations/create-user.js';
import { resetUsers } from '../../src/store/operations/reset-user.js';
import { hostFileSystem } from '../../src/vdisk/files/host-file-system.js';
import { encodeHeader, readHeader, seedOf } from '../../src/vdisk/map-format.js';
import { UserLayer } from '../../src/vdisk/user-layer.js';
import { startOrigin } from '../support/campus.js';
import { FakeDisk } from '../support/fake-disk.js';
import {
  BLOCK,
  eventually,
  expectBytes,
  filled,
  layerFile,
  MiB,
  openStore,
  serve,
  serveWhole,
} from '../support/lab.js';
import { longTest } from '../support/long.js';
import { seeded } from '../support/random.js';
import { crash } from '../support/scenarios/takeovers.js';

const NOTE = filled(BLOCK, 7);
const POWER_LOST = /boot of pc has ended\. Its unflushed writes may be lost, because the server's host lost power/;
const GRACE_MS = 600_000;

/** A server dies after `work`, and its host loses every write that was not synced. */
async function afterPowerLoss(work, { user = {}, ...options } = {}) {
  const fileSystem = new FakeDisk(seeded(1));
  const store = openStore(undefined, { fileSystem });
  await createUser(store, 'pc', { blankBytes: MiB }, user);
  const server = await serve(store, options);
  await work(await server.connect('pc/boot'), fileSystem, server);
  await crash(store, server, fileSystem);
  for (const inode of fileSystem.names.values()) inode.unsynced = [];
  fileSystem.losePower();
  return { store, fileSystem };
}

const write = (client) => client.write(0, NOTE);
const writeAndFlush = (client) => write(client).then(() => client.flush());

/** A handshake from another host, which sends nothing over a network. */
const attachRemotely = (server, name) =>
  server.exports
    .attach(name, { address: '192.0.2.7' }, () => {}, { isSilent: false, answers: async () => true })
    .then(({ detach }) => detach());

test.for([
  ['a write', write, {}],
  ['an overwrite, which changes no map', (client) => writeAndFlush(client).then(() => write(client)), {}],
  ['a trim', (client) => writeAndFlush(client).then(() => client.trim(0, BLOCK)), {}],
  ['a write to a volatile disk', write, { user: { volatile: true } }],
])('the loss of %s ends the boot for good, and a new one works', async ([, work, options]) => {
  const { store } = await afterPowerLoss(work, options);
  const first = await serveWhole(store);
  await expect(first.connect('pc/boot')).rejects.toThrow(POWER_LOST);
  expect(store.lines.filter((line) => line.startsWith('The boot of pc has ended'))).toHaveLength(1);
  expect(await (await fetch(`${first.url}/metrics`)).text()).toContain('\nglassdisk_lost_write_boots_total 1\n');
  await first.stopAll();
  const second = await serve(store);
  await expect(second.connect('pc/boot')).rejects.toThrow(POWER_LOST);
  await write(await second.connect('pc/next'));
  await second.stop();
  expectBytes(await (await (await serve(store)).connect('pc/next')).read(0, BLOCK), NOTE);
});

test.for([
  ['a flush', writeAndFlush, {}],
  ['a write with FUA', (client) => client.write(0, NOTE, { fua: true }), {}],
  ['any write in write-through mode', write, { writeThrough: true }],
  [
    'a write that found no room for the mark',
    async (client, fileSystem) => {
      await client.write(0, filled(BLOCK, 1), { fua: true });
      fileSystem.full = true;
      await write(client);
      fileSystem.full = false;
    },
    {},
  ],
])('a boot goes on if the power goes right after %s', async ([, work, options]) => {
  const { store } = await afterPowerLoss(work, options);
  expectBytes(await (await (await serve(store)).connect('pc/boot')).read(0, BLOCK), NOTE);
});

/** Time then passes only when the test says so. */
function stopTheClock() {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  vi.spyOn(performance, 'now').mockReturnValue(performance.now());
  onTestFinished(() => void vi.useRealTimers());
}

const writeFourAndFlush = async (client) => {
  for (let block = 0; block < 4; block++) await client.write(block * BLOCK, NOTE);
  await client.flush();
};
const VOLATILE = { user: { volatile: true } };

test.for([
  ['a persistent disk', 'pc/boot', {}, 10],
  ['a volatile disk without a token', 'pc', VOLATILE, 10],
  ['a volatile disk with a token', 'pc/boot', VOLATILE, 0],
])('on %s (%s), a busy machine waits for one sync of the mark, and at most one for each flush', async (row) => {
  const [, exportName, options, syncs] = row;
  stopTheClock();
  await afterPowerLoss(async (first, fileSystem, server) => {
    const sync = vi.spyOn(fileSystem, 'sync');
    const syncsOf = async (step, client) => {
      sync.mockClear();
      for (let turn = 0; turn < 10; turn++) await step(client);
      return sync.mock.calls.length;
    };
    expect(await syncsOf(write, first)).toBe(1);
    const client = await server.connect(exportName);
    await syncsOf(writeFourAndFlush, client);
    expect(await syncsOf(writeFourAndFlush, client)).toBe(syncs);
    expect(await syncsOf(() => client.write(0, NOTE, { fua: true }), client)).toBe(syncs);
  }, options);
});

test.for([
  ['a persistent disk after many flushes', {}, writeFourAndFlush],
  ['a volatile disk after many flushes', VOLATILE, writeFourAndFlush],
  ['a volatile disk without a flush', VOLATILE, write],
])('the boot of %s outlives a loss of power once it has been quiet, and not before', async ([, options, step]) => {
  stopTheClock();
  const workThenWait = (ms) => async (client, _, server) => {
    for (let turn = 0; turn < 3; turn++) await step(client);
    vi.advanceTimersByTime(ms);
    await server.exports.servedDisk('pc').slot.device.disk.top.queue.run(async () => {});
  };
  const quiet = await afterPowerLoss(workThenWait(2000), options);
  expectBytes(await (await (await serve(quiet.store)).connect('pc/boot')).read(0, BLOCK), NOTE);
  const busy = await afterPowerLoss(workThenWait(0), options);
  await expect((await serve(busy.store)).connect('pc/boot')).rejects.toThrow(POWER_LOST);
});

test('a volatile disk that is never quiet is saved all the same, so a failing store stops its boot', async () => {
  stopTheClock();
  const { store } = await afterPowerLoss(async (client, fileSystem) => {
    await writeAndFlush(client);
    fileSystem.faults.sync = 1;
    for (let second = 0; second < 5; second++) {
      await write(client);
      vi.advanceTimersByTime(1000);
    }
    await eventually(() => expect(client.flush()).rejects.toThrow());
    fileSystem.faults.sync = 0;
  }, VOLATILE);
  await expect((await serve(store)).connect('pc/boot')).rejects.toThrow('boot of pc has ended');
});

test.for([
  ['a compaction', (store) => compactUser(store, 'pc')],
  [
    'a reset that is undone',
    (store) => resetUsers(store, ['pc']).then(() => restoreAside(store, asideIn(store.catalog)[0].id)),
  ],
  [
    'another opening of the layer',
    async (store) => (await UserLayer.open(store.filesOf(store.catalog.layers('ready')[0]), () => {})).close(),
  ],
])('%s before the server starts does not hide the loss', async ([, command]) => {
  const { store } = await afterPowerLoss((client) => writeAndFlush(client).then(() => write(client)));
  await command(store);
  const server = await serve(store);
  await expect(server.connect('pc/boot')).rejects.toThrow('boot of pc has ended');
  await expect(attachRemotely(server, 'pc')).rejects.toThrow(POWER_LOST);
  await server.connect('pc/next');
});

test('a boot whose writes are lost does not go on at the edge that its user is moved to', async () => {
  const origin = await startOrigin();
  const east = await origin.addEdge('east');
  // Files as a crash leaves them, put back so late that only the move can find the loss.
  const path = layerFile(origin.store, 'user', 'alpha', 'map');
  const client = await origin.server.connect('alpha/boot');
  await write(client);
  const marked = readFileSync(path);
  await origin.server.vacate('alpha', { force: true });
  writeFileSync(path, marked);
  await origin.gd('user move alpha east');
  await expect(east.server.connect('alpha/boot')).rejects.toThrow('boot of alpha has ended');
});

longTest('wherever the power goes again while a compaction ends the boot, it stays ended', async () => {
  for (let point = 1, crashed = true; crashed; point += 4) {
    const { store, fileSystem } = await afterPowerLoss(write);
    fileSystem.crashAt = fileSystem.calls + point;
    await compactUser(store, 'pc').catch((error) => expect(fileSystem.crashed, error.message).toBe(true));
    crashed = fileSystem.crashed;
    fileSystem.losePower();
    const server = await serve(store);
    await expect(server.connect('pc/boot'), `crash point ${point}`).rejects.toThrow('boot of pc has ended');
    await server.stop();
  }
});

test('while the catalog has no room to end the boot, the machine is refused and the evidence stays', async () => {
  const { store } = await afterPowerLoss(write);
  const failing = vi.spyOn(store.catalog, 'saveSetting').mockImplementation(() => {
    throw store.space.fullError();
  });
  const first = await serve(store);
  await expect(first.connect('pc/boot')).rejects.toThrow('is full');
  await first.stop();
  failing.mockRestore();
  await expect((await serve(store)).connect('pc/boot')).rejects.toThrow(POWER_LOST);
});

test.for([
  ['has a journal of another boot of the host', 'another boot', true],
  ['was killed in this boot of the host', hostFileSystem.epoch, false],
])('a layer from a release without marks that %s', async ([, epoch, ends]) => {
  const fileSystem = { ...hostFileSystem, epoch };
  const store = openStore(undefined, { fileSystem });
  await createUser(store, 'pc', { blankBytes: MiB });
  const server = await serve(store);
  await write(await server.connect('pc/boot'));
  await crash(store, server, hostFileSystem);
  const files = store.filesOf(store.catalog.layers('ready')[0]);
  const [map, seed] = [await files.open('map', 'write'), seedOf(files.record.id)];
  await map.writeAsync(encodeHeader({ ...(await readHeader(map, seed)), mark: undefined }, seed), 0);
  await (await files.open('journal', 'write')).writeAsync(Buffer.alloc(512), 0);
  await files.close();
  const connecting = (await serve(store)).connect('pc/boot');
  if (ends) await expect(connecting).rejects.toThrow(POWER_LOST);
  else expectBytes(await (await connecting).read(0, BLOCK), NOTE);
});

test.for(['removed', 'damaged'])('after a crash, a journal that is %s ends the boot', async (fate) => {
  const store = openStore();
  await createUser(store, 'pc', { blankBytes: MiB });
  const server = await serve(store);
  await write(await server.connect('pc/boot'));
  await crash(store, server, hostFileSystem);
  const path = layerFile(store, 'user', 'pc', 'journal');
  if (fate === 'removed') rmSync(path);
  else writeFileSync(path, readFileSync(path).fill(1, 600, 601));
  await expect((await serve(store)).connect('pc/boot')).rejects.toThrow(/boot of pc has ended.*journal was damaged/);
});

test.for([false, true])(
  'without a token, another host is refused until it has stayed away for the grace period (volatile: %s)',
  async (volatile) => {
    const { store } = await afterPowerLoss(write, { user: { volatile } });
    const server = await serve(store, { graceMs: GRACE_MS });
    await server.settling;
    const realNow = performance.now.bind(performance);
    let skippedMs = 0;
    vi.spyOn(performance, 'now').mockImplementation(() => realNow() + skippedMs);
    for (let attempt = 0; attempt < 3; attempt++) {
      await expect(attachRemotely(server, 'pc')).rejects.toThrow(/boot of pc has ended.*disk disconnect pc/);
      skippedMs += GRACE_MS / 2;
    }
    skippedMs += GRACE_MS / 2;
    await attachRemotely(server, 'pc');
  },
);

test.for([
  ['a boot with a token', (server) => attachRemotely(server, 'pc/next')],
  ['user disconnect', (_, store) => store.server.disconnect('pc')],
  [
    'a grace period in which it does not ask',
    async (server, store) => {
      await server.stop();
      const next = await serve(store, { graceMs: 1 });
      await eventually(() => expect(lossOf(store.catalog, 'pc').refusesTokenless).toBe(false));
      return next;
    },
  ],
])('that refusal spares loopback, outlasts a restart, and is ended by %s', async ([, end]) => {
  const { store } = await afterPowerLoss(write);
  const first = await serve(store);
  await (await first.connect('pc')).close();
  await first.stop();
  const second = await serve(store);
  await expect(attachRemotely(second, 'pc')).rejects.toThrow(POWER_LOST);
  await end(second, store);
  await store.server.stop();
  await attachRemotely(await serve(store), 'pc');
});
