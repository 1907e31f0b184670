import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { BLOCK, eventually, expectBytes, fileWith, MiB, openStore, scratch, stockStore } from '../support/lab.js';
import { longTest, testMatrix } from '../support/long.js';
import { needPrograms } from '../support/needs.js';
import { cliOk, run, serveProcess, start, succeed } from '../support/programs.js';
import { seeded } from '../support/random.js';

const SIZE = 16 * MiB;

async function served(...flags) {
  const store = openStore();
  const { apps } = await stockStore(store, { size: SIZE });
  return { apps, ...(await serveProcess(store.folder, '--cache', '1MiB', ...flags)) };
}

test('nbdinfo sees the exports, their abilities and their holes', async (context) => {
  needPrograms(context, 'nbdinfo');
  const { uri } = await served();
  const info = JSON.parse(await succeed('nbdinfo', ['--list', '--json', uri('')]));
  expect(info).toMatchObject({ protocol: 'newstyle-fixed', structured: true });
  const abilities = Object.fromEntries(
    ['cache', 'df', 'flush', 'fua', 'multi_conn', 'trim', 'zero'].map((name) => [`can_${name}`, true]),
  );
  const common = { 'export-size': SIZE, contexts: ['base:allocation'], is_read_only: false, ...abilities };
  expect(info.exports).toMatchObject(['alpha', 'beta'].map((name) => ({ 'export-name': name, ...common })));
  const holes = JSON.parse(await succeed('nbdinfo', ['--map', '--json', uri('alpha')])).filter(
    ({ type }) => type === 3,
  );
  expect(holes.map(({ offset, length }) => [offset / BLOCK, length / BLOCK])).toEqual([
    [20, 3],
    [40, 4],
    [45, 3],
  ]);
});

testMatrix(['TCP', 'a Unix socket'])(
  'nbdcopy copies out and in over %s, and qemu-img finds the same bytes',
  async (transport, context) => {
    needPrograms(context, 'nbdcopy', 'qemu-img');
    const { uri, apps } = await served(...(transport === 'TCP' ? [] : ['--listen', join(scratch(), 'nbd.sock')]));
    const copy = join(scratch(), 'copy.raw');
    await succeed('nbdcopy', ['--connections=4', '--threads=4', uri('alpha'), copy]);
    expectBytes(readFileSync(copy), apps);

    const changed = fileWith(
      seeded(2)
        .bytes(SIZE)
        .fill(0, MiB + 5, 3 * MiB),
    );
    await succeed('nbdcopy', ['--flush', '--connections=4', '--threads=4', changed, uri('alpha')]);
    const compare = async (file, name) =>
      (await run('qemu-img', ['compare', '-f', 'raw', '-F', 'raw', file, uri(name)])).status;
    expect([await compare(changed, 'alpha'), await compare(copy, 'beta'), await compare(changed, 'beta')]).toEqual([
      0, 0, 1,
    ]);
  },
);

test('qemu-io writes, zeroes and discards at any alignment', async (context) => {
  needPrograms(context, 'qemu-io');
  const { uri, apps, connect } = await served();
  const commands = [
    'write -P 1 4095 10000',
    'write -f -P 2 1M 3M',
    'write -z -u 1100001 500000',
    'write -z 2M 70000',
    'discard 3M 64k',
    'aio_write -P 3 5M 1',
    'aio_write -P 4 5242881 4096',
    'aio_flush',
    'read -P 1 4095 10000',
    'read -P 0 1100001 500000',
  ];
  const output = await succeed('qemu-io', [
    '-f',
    'raw',
    '-d',
    'unmap',
    uri('alpha'),
    ...commands.flatMap((each) => ['-c', each]),
  ]);
  expect(output).not.toContain('failed');
  for (const [byte, offset, length] of [
    [1, 4095, 10_000],
    [2, MiB, 3 * MiB],
    [0, 1_100_001, 500_000],
    [0, 2 * MiB, 70_000],
    [0, 3 * MiB, 65_536],
    [3, 5 * MiB, 1],
    [4, 5 * MiB + 1, 4096],
  ]) {
    apps.fill(byte, offset, offset + length);
  }
  expectBytes(await (await connect('alpha')).read(0, SIZE), apps);
  expect((await run('qemu-io', ['-f', 'raw', uri('nobody'), '-c', 'flush'])).stderr).toContain(
    'There is no disk named "nobody".',
  );
});

longTest('fio verifies random writes of mixed sizes, on two disks at once', async (context) => {
  needPrograms(context, 'fio');
  const { uri } = await served();
  const shared =
    '--ioengine=nbd --rw=randwrite --bsrange=512-128k --iodepth=32 --fsync=64 --verify=crc32c --verify_backlog=100 --verify_fatal=1 --loops=2 --output-format=json';
  const jobs = ['alpha', 'beta'].flatMap((name) => [`--name=${name}`, `--uri=${uri(name)}`]);
  const output = await succeed('fio', [...shared.split(' '), ...jobs], { cwd: scratch() });
  const results = JSON.parse(output.slice(output.indexOf('{'))).jobs;
  expect(results.map(({ error, read }) => [error, read.io_bytes >= SIZE])).toEqual([
    [0, true],
    [0, true],
  ]);
});

test('an image is linked from nbdkit', async (context) => {
  needPrograms(context, 'nbdkit');
  const [store, socket, ready] = [scratch(), join(scratch(), 'kit.sock'), join(scratch(), 'pid')];
  start('nbdkit', ['-f', '-r', '-U', socket, '-P', ready, 'pattern', '4G']);
  await eventually(() => expect(existsSync(ready)).toBe(true));
  await cliOk(store, 'image', 'link', 'base', `nbd+unix:///?socket=${socket}`);
  await cliOk(store, 'user', 'create', 'pc', '--image', 'base');
  const client = await (await serveProcess(store)).connect('pc');
  expect((await client.read(2 ** 32 - 8, 8)).readBigUInt64BE()).toBe(2n ** 32n - 8n);
});
