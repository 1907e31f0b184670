// Follows "The disk is full" in docs/lab/troubleshooting.md.

import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createUser } from '../../../src/store/operations/create-user.js';
import { FakeDisk } from '../../support/fake-disk.js';
import { allocatedBytes } from '../../support/files.js';
import {
  BLOCK,
  eventually,
  expectBytes,
  fileWith,
  filled,
  layerFile,
  MiB,
  openStore,
  serve,
} from '../../support/lab.js';
import { longTest, testMatrix } from '../../support/long.js';
import { needPrograms } from '../../support/needs.js';
import { seeded } from '../../support/random.js';
import { smallDisk } from '../../support/small-disk.js';

const NO_SPACE = { code: 'ENOSPC' };

test('whatever a machine writes and trims, and across restarts, its file stays within its quota and the slack', async (context) => {
  needPrograms(context, 'fallocate');
  const [size, quota] = [64 * MiB, 2 * MiB];
  const store = openStore();
  await createUser(store, 'pc', { blankBytes: size }, { quotaBytes: quota });
  const random = seeded(1);
  const disk = Buffer.alloc(size);
  for (let life = 0; life < 3; life++) {
    const server = await serve(store);
    const client = await server.connect('pc');
    const lane = async (first) => {
      for (let turn = 0; turn < 30; turn++) {
        const [at, bytes] = [first + random.below(3800) * BLOCK + random.pick([0, 100]), random.bytes(60 * BLOCK)];
        await client.write(at, bytes);
        // One block in ten outlives the trim, so that holes are punched beside live data.
        const kept = turn % 10 === 0 ? BLOCK : 0;
        const [from, to] = [Math.floor(at / BLOCK) * BLOCK + kept, Math.ceil((at + bytes.length) / BLOCK) * BLOCK];
        await (random.chance(0.5) ? client.trim(from, to - from) : client.zero(from, to - from));
        bytes.copy(disk, at);
        disk.fill(0, from, to);
        // The host's own index of the file's extents takes a few blocks too.
        expect(allocatedBytes(layerFile(store, 'user', 'pc', 'data'))).toBeLessThan(quota + MiB + 16 * BLOCK);
      }
    };
    await Promise.all([0, 16, 32, 48].map((first) => lane(first * MiB)));
    await server.stop();
  }
  const client = await (await serve(store)).connect('pc');
  for (const at of [0, 32 * MiB]) expectBytes(await client.read(at, 32 * MiB), disk.subarray(at, at + 32 * MiB));
});

test.for(['is under way', 'has failed'])('the bound holds while a return of trimmed room %s', async (state) => {
  const fileSystem = new FakeDisk(seeded(1));
  const fileOf = fileSystem.fileOf.bind(fileSystem);
  let [data, goOn] = [undefined, () => {}];
  fileSystem.fileOf = (...names) => {
    const file = fileOf(...names);
    const punchHole = async (position, length) => {
      if (!data) {
        data = file;
        if (state === 'has failed') throw new Error('no program could be started');
        await new Promise((resolve) => {
          goOn = resolve;
        });
      }
      await file.punchHole(position, length);
    };
    return { ...file, punchHole };
  };
  const store = openStore(undefined, { fileSystem });
  await createUser(store, 'pc', { blankBytes: 16 * MiB }, { quotaBytes: 2 * MiB });
  const server = await serve(store);
  const client = await server.connect('pc');
  await client.write(0, filled(2 * MiB, 1));
  await client.trim(0, 2 * MiB - BLOCK);
  const reclaiming = server.exports.servedDisk('pc').reclaim();
  await eventually(() => expect(data).toBeDefined());
  await client.write(8 * MiB, filled(2 * MiB - BLOCK, 2));
  const allocated = await data.allocatedBytes();
  goOn();
  await reclaiming;
  expect(allocated).toBeLessThanOrEqual(3 * MiB);
  expectBytes(await client.read(2 * MiB - BLOCK, BLOCK), filled(BLOCK, 1));
  expectBytes(await client.read(8 * MiB, MiB), filled(MiB, 2));
});

test('where holes cannot be punched the bound holds too, and the error says what to run', async () => {
  const fileSystem = new FakeDisk(seeded(1));
  const fileOf = fileSystem.fileOf.bind(fileSystem);
  fileSystem.fileOf = (...file) => ({ ...fileOf(...file), punchHole: undefined });
  const store = openStore(undefined, { fileSystem });
  await createUser(store, 'pc', { blankBytes: 8 * MiB }, { quotaBytes: MiB });
  const client = await (await serve(store)).connect('pc');
  for (const at of [0, MiB]) await client.write(at, filled(MiB, 1)).then(() => client.trim(at, MiB));
  await expect(client.write(2 * MiB, filled(BLOCK, 1))).rejects.toMatchObject(NO_SPACE);
  expect(store.lines.join('\n')).toContain('glassdisk disk compact pc');
});

longTest('machines stop short of filling the disk, after a warning in the log and in /health', async (context) => {
  const disk = await smallDisk(context, '128m');
  await disk.gd('user create hog --blank 1G');
  await disk.gd('user create pc --blank 8M --volatile');
  const server = await disk.serve();
  expect(await server.health()).toEqual({ status: 'ok', problems: [] });
  const hog = await server.connect('hog');
  let at = 0;
  for (; disk.freeBytes() > 28 * MiB; at += MiB) await hog.write(at, filled(MiB, 1));
  expect(await server.health()).toMatchObject({ status: 'ok', warnings: [expect.stringContaining('space is low')] });
  await eventually(() => expect(server.output.stderr).toContain('Disk space is low'));

  const fill = async () => {
    for (; ; at += MiB) await hog.write(at, filled(MiB, 1));
  };
  await expect(fill()).rejects.toMatchObject(NO_SPACE);
  expect(disk.freeBytes()).toBeGreaterThan(6 * MiB);
  expect(await server.health()).toMatchObject({ status: 'failing', problems: [expect.stringContaining('is full')] });
  await hog.write(0, filled(MiB, 2), { fua: true });
  expectBytes(await (await server.connect('pc/boot')).read(0, BLOCK), filled(BLOCK, 0));

  await disk.gd('user reset hog --force --yes');
  expect(await server.health()).toEqual({ status: 'ok', problems: [] });
  await (await server.connect('hog')).write(0, filled(32 * MiB, 3), { fua: true });
});

testMatrix(['running', 'stopped'])(
  'with no byte left and the server %s, each way to free space works',
  async (state, context) => {
    const disk = await smallDisk(context, '32m');
    const [first, second] = [1, 2].map((seed) => fileWith(seeded(seed).bytes(2 * MiB)));
    await disk.gd(`image import base ${first}`);
    await disk.gd(`image publish base --from ${second} --promote`);
    for (const name of ['trimmed', 'reset', 'deleted']) await disk.gd(`user create ${name} --blank 8M`);
    const server = await disk.serve();
    for (const name of ['reset', 'deleted']) {
      const client = await server.connect(name);
      await client.write(0, filled(3 * MiB, 1));
      await client.close();
    }
    await disk.gd('user snapshot deleted old');
    const later = await server.connect('deleted');
    await later.write(0, filled(3 * MiB, 2));
    await later.close();
    const trimming = await server.connect('trimmed');
    await trimming.write(0, filled(3 * MiB, 1));
    await trimming.trim(MiB, 2 * MiB);
    await trimming.close();
    if (state === 'stopped') await server.kill('SIGTERM');
    const ways = ['user reset reset -y', 'user delete deleted old -y', 'user delete deleted -y', 'gc --all -y'];
    // A running server gives trimmed blocks back by itself.
    await disk.gd('user compact trimmed');
    for (const way of ways) {
      disk.fill();
      await disk.gd(way);
      expect(disk.freeBytes(), way).toBeGreaterThan(MiB);
    }
    disk.fill();
    expect(await disk.gd('check')).toContain('sound');
    const again = state === 'stopped' ? await disk.serve() : server;
    expectBytes(await (await again.connect('trimmed/new')).read(0, 2 * MiB), filled(2 * MiB, 1).fill(0, MiB));
  },
);

testMatrix([
  ['a clean stop', 'SIGTERM', true],
  ['kill -9', 'SIGKILL', true],
  ['kill -9 with no reserve', 'SIGKILL', false],
])('after %s on a full disk, every acknowledged write can be read', async ([, signal, hasReserve], context) => {
  const disk = await smallDisk(context, '16m');
  await disk.gd('user create pc --blank 1G');
  const places = Array.from({ length: 30 }, (_, index) => index * 8 * MiB);
  let server = await disk.serve();
  const writer = await server.connect('pc/boot');
  // Not flushed, so the map has yet to grow for them.
  for (const at of places) await writer.write(at, filled(BLOCK, 7));
  disk.fill();
  expect((await server.kill(signal)).status).toBe(signal === 'SIGTERM' ? 0 : null);
  // After a clean stop they are in the map, where a reboot of the host leaves them.
  const layers = join(disk.folder, 'layers');
  if (signal === 'SIGTERM')
    rmSync(
      join(
        layers,
        readdirSync(layers).find((name) => name.endsWith('.journal')),
      ),
    );
  if (!hasReserve) rmSync(join(disk.folder, 'reserve'), { recursive: true });
  for (const isFull of [true, true, false]) {
    if (isFull) disk.fill();
    else disk.empty();
    server = await disk.serve();
    const client = await server.connect('pc/boot');
    for (const at of places) expectBytes(await client.read(at, BLOCK), filled(BLOCK, 7));
    await server.kill();
  }
  expect(readdirSync(join(disk.folder, 'reserve'))).toHaveLength(8);
});

longTest('a disk that was kept to undo a reset gives way when space is low', async (context) => {
  const disk = await smallDisk(context, '32m');
  await disk.gd('user create pc --blank 8M');
  const server = await disk.serve();
  await (await server.connect('pc')).write(0, filled(4 * MiB, 1));
  expect(await disk.gd('user reset pc --force --yes')).toContain('To undo');
  disk.fill(2 * MiB);
  await disk.gd('gc');
  expect(await disk.gd('aside list')).toContain('No disks');
  expect(disk.freeBytes()).toBeGreaterThan(5 * MiB);
});
