import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { compactUser } from '../../../src/store/operations/compact-user.js';
import { createUser } from '../../../src/store/operations/create-user.js';
import { HostFile } from '../../../src/vdisk/files/host-file-system.js';
import { FakeDisk } from '../../support/fake-disk.js';
import { allocatedBytes } from '../../support/files.js';
import {
  BLOCK,
  connect,
  eventually,
  expectBytes,
  filled,
  GiB,
  layerFile,
  MiB,
  openStore,
  scratch,
  serve,
  startLab,
  stockStore,
} from '../../support/lab.js';
import { needNamespaces } from '../../support/needs.js';
import { BIN, cliOk, serveProcess, start } from '../../support/programs.js';
import { seeded } from '../../support/random.js';

const NO_SPACE = { code: 'ENOSPC' };
const NOTE = filled(BLOCK, 7);

test('a quota answers ENOSPC and changes nothing, allows overwrites, and comes back by trim and zero', async () => {
  const { server, store, apps } = await startLab({ stock: { quotaBytes: 4 * BLOCK } });
  const client = await server.connect('alpha');
  await client.write(0, filled(3 * BLOCK, 1));
  await expect(client.write(3 * BLOCK - 1, filled(BLOCK + 2, 2))).rejects.toMatchObject(NO_SPACE);
  expectBytes(await client.read(0, MiB), apps.fill(1, 0, 3 * BLOCK));
  await client.write(3 * BLOCK, filled(1, 2));
  await client.write(0, filled(4 * BLOCK, 3));
  await expect(client.zero(9 * BLOCK, 1)).rejects.toMatchObject(NO_SPACE);
  await expect(client.zero(9 * BLOCK, BLOCK, { allocate: true })).rejects.toMatchObject(NO_SPACE);
  await client.trim(0, BLOCK);
  await client.zero(BLOCK, BLOCK);
  await client.write(50 * BLOCK, filled(2 * BLOCK, 4));
  await server.stop();
  await expect((await (await serve(store)).connect('alpha')).write(60 * BLOCK, NOTE)).rejects.toMatchObject(NO_SPACE);
});

test('writes in flight together cannot exceed a quota', async () => {
  const store = openStore(undefined, { fileSystem: new FakeDisk(seeded(1)) });
  await createUser(store, 'pc', { blankBytes: MiB }, { quotaBytes: 10 * BLOCK });
  const client = await (await serve(store)).connect('pc');
  const results = await Promise.allSettled(
    Array.from({ length: 100 }, (_, block) => client.write(block * BLOCK, NOTE)),
  );
  expect(results.filter(({ status }) => status === 'fulfilled')).toHaveLength(10);
});

test('a changed quota applies to a connected machine', async () => {
  const store = scratch();
  await cliOk(store, 'user', 'create', 'pc', '--blank', '1M', '--quota', '0');
  const client = await (await serveProcess(store)).connect('pc');
  await expect(client.write(0, NOTE)).rejects.toMatchObject(NO_SPACE);
  await cliOk(store, 'user', 'set', 'pc', '--quota', 'none');
  await client.write(0, NOTE);
});

test.for(['by itself', 'by compact'])('trimmed space returns to the host %s', async (way) => {
  const store = openStore();
  const { apps } = await stockStore(store, { size: 8 * MiB });
  if (way === 'by compact') vi.spyOn(HostFile.prototype, 'punchHole').mockRejectedValue(new Error('not supported'));
  const first = await serve(store, { policy: 'lru' });
  const client = await first.connect('alpha');
  const taken = () => allocatedBytes(layerFile(store, 'user', 'alpha', 'data'));
  await client.write(0, filled(8 * MiB, 1));
  await client.trim(BLOCK, 8 * MiB - 2 * BLOCK);
  await expect(compactUser(store, 'alpha')).rejects.toThrow('is in use by 127.0.0.1');
  await client.close();
  if (way === 'by compact') {
    await first.disconnect('alpha');
    expect((await compactUser(store, 'alpha')).report[0]).toMatch(/took 8(\.\d)? MiB/);
  }
  await eventually(() => expect(taken()).toBeLessThan(MiB / 2));
  expectBytes(await (await first.connect('alpha')).read(0, 8 * MiB), apps.fill(1).fill(0, BLOCK, 8 * MiB - BLOCK));
});

test('trimmed space returns also from a disk that is closed as soon as its machine has left', async () => {
  const store = openStore();
  await createUser(store, 'pc', { blankBytes: 8 * MiB });
  const server = await serve(store, { policy: 'lru', graceMs: 0 });
  const client = await server.connect('pc');
  await client.write(0, filled(8 * MiB, 1));
  await client.trim(0, 8 * MiB);
  await client.close();
  await eventually(() => expect(server.exports.servedDisk('pc').slot.device).toBeUndefined());
  expect(allocatedBytes(layerFile(store, 'user', 'pc', 'data'))).toBeLessThan(MiB / 2);
});

test('a flush that found no room for the map succeeds later, and is then durable', async () => {
  const fileSystem = new FakeDisk(seeded(1));
  const store = openStore(undefined, { fileSystem });
  await createUser(store, 'pc', { blankBytes: MiB });
  const server = await serve(store);
  const client = await server.connect('pc');
  await client.write(0, NOTE);
  fileSystem.full = true;
  await expect(client.flush()).rejects.toMatchObject(NO_SPACE);
  fileSystem.full = false;
  await client.flush();
  fileSystem.losePower();
  await server.stop().catch(() => {});
  expectBytes(await (await (await serve(store)).connect('pc')).read(0, BLOCK), NOTE);
});

test('a full host disk harms no data, and serving resumes when there is room', async (context) => {
  needNamespaces(context);
  const mount = scratch();
  const script =
    'mount -t tmpfs -o size=4m none "$0" && "$@" user create pc --blank 1G && exec "$@" serve --listen 127.0.0.1:0 --admin 127.0.0.1:0';
  const server = start('unshare', ['-rm', 'sh', '-c', script, mount, process.execPath, BIN, '--store', mount]);
  await eventually(() => expect(server.output.stdout, server.output.stderr).toContain('Admin on'));
  const [uri] = /nbd:\S+/.exec(server.output.stdout);
  const ballast = join(`/proc/${server.child.pid}/root`, mount, 'ballast');

  const client = await connect(uri);
  const data = seeded(1).bytes(MiB);
  await client.write(0, data, { fua: true });
  expect(() => writeFileSync(ballast, filled(4 * MiB, 1))).toThrow('ENOSPC');
  await expect(client.write(MiB / 2, data)).rejects.toMatchObject(NO_SPACE);
  await client.write(MiB / 2, data.subarray(MiB / 2), { fua: true });
  expectBytes(await (await connect(uri)).read(0, 2 * MiB), Buffer.concat([data, Buffer.alloc(MiB)]));
  rmSync(ballast);
  await client.write(500 * MiB, data, { fua: true });
  expectBytes(await client.read(500 * MiB, MiB), data);
  expect((await server.kill('SIGTERM')).status).toBe(0);
});

test('a 10 TiB disk works on both sides of every power of two, and to its last sector', async () => {
  const size = 10 * 1024 * GiB;
  const store = openStore();
  await createUser(store, 'pc', { blankBytes: size });
  const offsets = [31, 32, 33, 40, 41, 42, 43].map((power) => 2 ** power - 700).concat(size - 1500);
  const server = await serve(store);
  const writer = await server.connect('pc');
  expect(writer.sizeBytes).toBe(size);
  for (const [index, offset] of offsets.entries()) await writer.write(offset, filled(1500, index + 1));
  await server.stop();
  const reader = await (await serve(store)).connect('pc');
  for (const [index, offset] of offsets.entries()) {
    expectBytes(await reader.read(offset - 1, 1501), filled(1501, index + 1).fill(0, 0, 1));
  }
  for (let at = 0; at < size; at += 2 * GiB) await reader.trim(at, 2 * GiB);
  await reader.flush();
  expect(allocatedBytes(layerFile(store, 'user', 'pc', 'map'))).toBeLessThan(MiB / 4);
  expectBytes(await reader.read(size - 512, 512), Buffer.alloc(512));
});

test.for(['zero', 'trim'])('a %s of nearly 4 GiB clears all of its range, and no more', async (command) => {
  const store = openStore();
  await createUser(store, 'pc', { blankBytes: 6 * GiB });
  const client = await (await serve(store)).connect('pc');
  const [start, length] = [GiB, 4 * GiB - BLOCK];
  const inside = [start, start + 65 * MiB, start + 3 * GiB, start + length - BLOCK];
  for (const offset of [...inside, start - BLOCK, start + length]) await client.write(offset, NOTE);
  await client[command](start, length);
  for (const offset of inside) expectBytes(await client.read(offset, BLOCK), Buffer.alloc(BLOCK));
  for (const offset of [start - BLOCK, start + length]) expectBytes(await client.read(offset, BLOCK), NOTE);
});

test('a layer that holds more than 4 GiB keeps count', async () => {
  // The data goes nowhere, which spares the host 4 GiB. Offsets past 2^32 meet real files in the tests above.
  const fileSystem = new FakeDisk(seeded(1));
  const write = fileSystem.write.bind(fileSystem);
  fileSystem.write = (inode, data, position) => (inode.size > GiB ? data.length : write(inode, data, position));
  const store = openStore(undefined, { fileSystem });
  await createUser(store, 'pc', { blankBytes: 8 * GiB }, { quotaBytes: 5 * GiB });
  const server = await serve(store);
  const client = await server.connect('pc');
  for (let at = 0; at < 5 * GiB; at += GiB) await client.zero(at, GiB, { allocate: true });
  await server.stop();
  const again = await (await serve(store)).connect('pc');
  await again.write(5 * GiB - BLOCK, NOTE);
  await expect(again.write(5 * GiB, NOTE)).rejects.toMatchObject(NO_SPACE);
});
