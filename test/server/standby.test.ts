// Standbys as real processes. standby.long.test.ts freezes one for a whole lease.
import { once } from 'node:events';
import { readdirSync, renameSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { whenAddressIsFree } from '../../src/server/busy-address.js';
import { createUser } from '../../src/store/operations/create-user.js';
import { readServerFile } from '../../src/store/server-file.js';
import { listen } from '../../src/transport/listen.js';
import { BLOCK, connect, eventually, expectBytes, filled, MiB, openStore, ownPort, scratch } from '../support/lab.js';
import { cliError } from '../support/programs.js';
import { startStandby } from '../support/scenarios/takeovers.js';

const NOTE = filled(BLOCK, 7);

test('standbys wait for a store to appear, take it one after the other, and stop on a signal', async () => {
  const made = openStore();
  await createUser(made, 'pc', { blankBytes: MiB });
  made.close();
  const [folder, socket] = [scratch(), join(scratch(), 'nbd')];
  const waiting = new Set(await Promise.all([0, 1, 2].map(() => startStandby(folder, socket))));
  for (const { output } of waiting) expect(output.stdout).toBe(`Standing by until there is a store at ${folder}.\n`);
  expect([readdirSync(folder), readdirSync(join(socket, '..'))]).toEqual([[], []]);
  const nextServer = async () => {
    const isServing = ({ output }) => output.stdout.includes('Admin on');
    await eventually(() => expect([...waiting].filter(isServing)).toHaveLength(1));
    const server = [...waiting].find(isServing);
    waiting.delete(server);
    expect(readServerFile(folder).pid).toBe(server.child.pid);
    return server;
  };
  const reconnect = () => connect(`nbd+unix:///pc/boot?socket=${socket}`);

  renameSync(made.folder, folder);
  const first = await nextServer();
  await (await reconnect()).write(0, NOTE);
  await first.kill();
  const second = await nextServer();
  expectBytes(await (await reconnect()).read(0, BLOCK), NOTE);
  for (const each of [...waiting, second]) expect(await each.kill('SIGTERM')).toMatchObject({ status: 0, stderr: '' });
});

test('a standby reports a bad option at once', async () => {
  expect(await cliError(openStore().folder, 'serve', '--standby', '--policy', 'nothing')).toContain('nothing');
});

test('a takeover waits for a port that is still taken, for as long as it has patience', async () => {
  const [old, next] = [createServer(), createServer()];
  onTestFinished(() => next.close());
  const address = await listen(old, { host: '127.0.0.1', port: await ownPort() });
  await expect(whenAddressIsFree(() => listen(next, address), AbortSignal.abort())).rejects.toThrow('already in use');
  const listening = whenAddressIsFree(() => listen(next, address), new AbortController().signal);
  await once(next, 'error');
  old.close();
  expect(await listening).toEqual(address);
});
