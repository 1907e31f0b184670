// A store and a server inside the test's own process, cleaned up when the test ends.

import { existsSync, mkdtempSync, rmSync, statfsSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, vi } from 'vitest';
import { startService } from '../../src/admin/service.js';
import { freePort } from '../../src/base/free-port.js';
import { choosePolicy } from '../../src/cache/policy-selection/policy-choice.js';
import { NbdClient } from '../../src/nbd/client/client.js';
import { formatUri } from '../../src/nbd/uri.js';
import { DiskServer } from '../../src/server/disk-server.js';
import { createGroup } from '../../src/store/operations/create-group.js';
import { createUser } from '../../src/store/operations/create-user.js';
import { importImage } from '../../src/store/operations/import-image.js';
import { Store } from '../../src/store/store.js';
import { LayerStack } from '../../src/vdisk/layer-stack.js';
import { seeded } from './random.js';

export const KiB = 1024;
export const MiB = 1024 * KiB;
export const GiB = 1024 * MiB;
export const BLOCK = 4096;

let roundsActions = null;
const cleanUp = (action) => (roundsActions ? roundsActions.unshift(action) : onTestFinished(action));

/** Cleans up after one round of a long test. Hundreds of stopped servers would slow every later test of the process. */
export async function inRound(run) {
  const actions = [];
  roundsActions = actions;
  onTestFinished(() => {
    roundsActions = null;
  });
  try {
    return await run();
  } finally {
    roundsActions = null;
    for (const action of actions) await action();
  }
}

/** A port that stays this test's even while nothing listens on it. */
export function ownPort() {
  const release = new AbortController();
  cleanUp(() => release.abort());
  return freePort(release.signal);
}

export function scratch() {
  const folder = mkdtempSync(join(tmpdir(), 'glassdisk-'));
  cleanUp(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** For a test that plays its crashes itself, so that real syncs would only take time. */
export function scratchInMemory() {
  const { bavail = 0, bsize = 0 } = existsSync('/dev/shm') ? statfsSync('/dev/shm') : {};
  if (bavail * bsize > GiB) vi.stubEnv('TMPDIR', '/dev/shm');
}

export function fileWith(bytes, name = 'disk.raw') {
  const path = join(scratch(), name);
  writeFileSync(path, bytes);
  return path;
}

export const filled = (length, byte) => Buffer.alloc(length, byte);

/** Reports where two buffers first differ, which `toEqual` would take minutes over. */
export function expectBytes(actual, wanted, label = 'bytes') {
  if (actual.equals(wanted)) return;
  expect(actual.length, `length of ${label}`).toBe(wanted.length);
  const differsAt = actual.findIndex((byte, at) => byte !== wanted[at]);
  expect(differsAt, `first difference in ${label}`).toBe(-1);
}

export const eventually = (check) => vi.waitFor(check, { timeout: 60_000, interval: 10 });

/** `store.lines` is what it has logged. */
export function openStore(folder = join(scratch(), 'store'), options = {}) {
  const lines = [];
  const store = new Store(folder, { log: (line) => lines.push(line), ...options });
  cleanUp(() => store.close());
  return Object.assign(store, { lines });
}

/** An image `base` with a hole in it, a group `apps` that changes and blanks parts of it, and users on the group. */
export async function stockStore(store, { size = MiB, users = ['alpha', 'beta'], ...options } = {}) {
  const random = seeded(size);
  const base = random.bytes(size).fill(0, 40 * BLOCK, 48 * BLOCK);
  const apps = Buffer.from(base).fill(0, 20 * BLOCK, 23 * BLOCK);
  random.bytes(5 * BLOCK + 100).copy(apps, 8 * BLOCK + 7);
  random.bytes(BLOCK).copy(apps, 44 * BLOCK);
  await importImage(store, 'base', fileWith(base));
  await createGroup(store, 'apps', 'base', fileWith(apps));
  for (const name of users) await createUser(store, name, { group: 'apps' }, options);
  return { base, apps };
}

export async function connect(uri, options = {}) {
  const client = await NbdClient.connect(uri, options);
  cleanUp(() => client.destroy());
  return client;
}

export async function serve(store, { policy = 'cpcs+', parameters = {}, ...options } = {}) {
  const server = await DiskServer.start(store, {
    listen: [{ host: '127.0.0.1', port: 0 }],
    cacheBytes: 4 * MiB,
    graceMs: 600_000,
    policy: choosePolicy(policy, parameters),
    ...options,
  });
  cleanUp(() => server.stop().catch(() => {}));
  return withClients(server);
}

function withClients(server) {
  const [address] = server.addresses;
  const uri = (name) => formatUri(address, name);
  return Object.assign(server, { address, uri, connect: (name, clientOptions) => connect(uri(name), clientOptions) });
}

export async function startLab({ stock, ...options } = {}) {
  const store = openStore();
  const disks = await stockStore(store, stock);
  return { store, ...disks, server: await serve(store, options) };
}

export function layerFile(store, kind, name, part) {
  return store.filesOf(store.catalog.layer(store.catalog[kind](name).layerId)).pathOf(part);
}

/** What a stack of layers reads as. */
export function contentsOf(store, layerId) {
  return store.withStack(layerId, async (layers) => {
    const { sizeBytes } = layers[0].record;
    const bytes = Buffer.alloc(Math.ceil(sizeBytes / BLOCK) * BLOCK);
    await new LayerStack(layers).read(0, bytes);
    return bytes.subarray(0, sizeBytes);
  });
}

/** Connects, writes, and leaves. Resolves once the server has seen it go. */
export async function visit(server, name, offset, bytes) {
  const client = await server.connect(name);
  await client.write(offset, bytes);
  await client.close();
  const user = name.split('/')[0];
  await eventually(() => expect(server.exports.servedDisk(user).address).toBeUndefined());
}

/** Resolves once the server has closed a disk that nobody is on, which it does when the grace period is over. */
export const untilClosed = (server, user) =>
  eventually(() => expect(server.exports.servedDisk(user).slot.device).toBeUndefined());

/** Until the test ends, a timer from `setTimeout` fires only when the test advances the clock. */
export function holdTimeouts() {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => vi.useRealTimers());
}

export async function readDisk(server, name) {
  const client = await server.connect(name);
  const bytes = await client.read(0, client.sizeBytes);
  await client.close();
  await eventually(() => expect(server.exports.servedDisk(name.split('/')[0]).address).toBeUndefined());
  return bytes;
}

/** With the admin and boot listeners, so that commands find it. */
export async function serveWhole(store, options = {}) {
  const anyPort = { host: '127.0.0.1', port: 0 };
  // TFTP needs the same number for UDP.
  const boot = { host: '127.0.0.1', port: await ownPort() };
  const settings = { listen: [anyPort], admin: anyPort, boot, cacheBytes: 4 * MiB, graceMs: 600_000 };
  const service = await startService(store, { ...settings, ...options });
  cleanUp(() => service.stop().catch(() => {}));
  const { url, token } = service.admin;
  const api = async (path, body, headers = {}) => {
    const response = await fetch(`${url}${path}`, {
      method: body ? 'POST' : 'GET',
      headers: { authorization: `Bearer ${token}`, ...(body && { 'content-type': 'application/json' }), ...headers },
      body: body && JSON.stringify(body),
    });
    return { status: response.status, body: await response.json() };
  };
  const bootUrl = `http://127.0.0.1:${service.boot.address.port}`;
  return Object.assign(withClients(service.server), { url, token, api, bootUrl, stopAll: service.stop });
}
