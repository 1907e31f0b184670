// Real processes, real files and real signals.
import { appendFileSync, readdirSync, truncateSync } from 'node:fs';
import { constants } from 'node:os';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { eventually, expectBytes, fileWith, filled, GiB, MiB, scratch } from '../support/lab.js';
import { needPrograms } from '../support/needs.js';
import { BIN, cliError, cliOk, serveProcess, start } from '../support/programs.js';
import { killUnderLoad, storeWithUser } from '../support/scenarios/kills.js';

test('kill -9 under load over iSCSI loses no flushed write, nor on Linux any acknowledged one', () =>
  killUnderLoad(1, { iscsi: true, laneSectors: 1024 }));

test('SIGTERM ends the server cleanly with a client attached, and keeps what was not flushed', async () => {
  const store = await storeWithUser(filled(MiB, 1));
  const server = await serveProcess(store);
  await (await server.connect('pc')).write(5, filled(10, 2));
  expect(await server.kill('SIGTERM')).toMatchObject({ status: 0, stderr: '' });
  expect(JSON.parse(await cliOk(store, 'user', 'list', '--json'))[0].storedBytes).toBe(4096);
  expectBytes(await (await (await serveProcess(store)).connect('pc')).read(5, 10), filled(10, 2));
});

test('a second server on a store is refused, and a killed one blocks neither its store nor its socket', async () => {
  const store = await storeWithUser(filled(MiB, 1));
  const listen = ['--listen', `unix:${join(scratch(), 'nbd.sock')}`];
  const first = await serveProcess(store, ...listen);
  expect(await cliError(store, 'serve', '--listen', '127.0.0.1:0')).toContain(`The store ${store} is in use`);
  expect(await cliError(scratch(), 'serve', ...listen)).toContain('already in use');
  expect(JSON.parse(await cliOk(store, 'stats', '--json')).running).toBe(true);
  await first.kill();
  expect(JSON.parse(await cliOk(store, 'stats', '--json')).running).toBe(false);
  expect((await (await serveProcess(store, ...listen)).connect('pc')).sizeBytes).toBe(MiB);
});

test('a killed import leaves no image, and its files go with the next one', async () => {
  const store = scratch();
  const source = fileWith(filled(MiB, 1));
  truncateSync(source, 1024 * GiB);
  appendFileSync(source, 'end');
  // Without qemu-img on its path, it has to read every hole, and so is still busy when it is killed.
  const importing = start(process.execPath, [BIN, '--store', store, 'image', 'import', 'base', source], {
    env: { PATH: '' },
  });
  await eventually(() => expect(readdirSync(join(store, 'layers'))).toHaveLength(2));
  await importing.kill();
  expect(await cliOk(store, 'image', 'list', '--json')).toBe('[]\n');
  await cliOk(store, 'image', 'import', 'base', fileWith(filled(MiB, 2)));
  expect(readdirSync(join(store, 'layers'))).toHaveLength(3);
});

test.for(['SIGTERM', 'SIGKILL'])(
  'QEMU with reconnect-delay writes on through a restart by %s',
  async (signal, context) => {
    needPrograms(context, 'qemu-io');
    const store = scratch();
    await cliOk(store, 'user', 'create', 'vm', '--blank', '64M', '--volatile');
    const first = await serveProcess(store);
    const writes = Array.from({ length: 200 }, (_, index) => `-P ${index + 1} ${index * 100}k 100k`);
    const commands = [
      ...writes.slice(0, 150).flatMap((write) => [`write ${write}`, 'sleep 5']),
      // However late the server is stopped, there are writes left for the next one.
      `sigraise ${constants.signals.SIGSTOP}`,
      ...writes.slice(150).map((write) => `write ${write}`),
      'flush',
      ...writes.map((write) => `read ${write}`),
    ];
    const image = `driver=nbd,host=127.0.0.1,port=${first.port},export=vm/boot,reconnect-delay=60`;
    // With writeback, as a guest's disk has it, nothing is flushed before the end.
    const qemu = start('qemu-io', [
      '-t',
      'writeback',
      '--image-opts',
      image,
      ...commands.flatMap((each) => ['-c', each]),
    ]);
    const watcher = await first.connect('vm/boot');
    await eventually(async () => expect(await watcher.read(20 * 100 * 1024, 1)).toEqual(filled(1, 21)));
    await first.kill(signal);
    expect(qemu.child.exitCode).toBe(null);
    await serveProcess(store, '--listen', `127.0.0.1:${first.port}`);
    await eventually(() => {
      qemu.child.kill('SIGCONT');
      expect(qemu.child.exitCode).not.toBe(null);
    });
    const { status, stdout, stderr } = await qemu.ended;
    expect(stdout + stderr).not.toContain('failed');
    expect([status, stdout.match(/read 102400\/102400/g).length]).toEqual([0, 200]);
  },
);
