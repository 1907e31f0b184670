import { existsSync, statSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { listen } from '../../src/transport/listen.js';
import { scratch } from '../support/lab.js';

test('a socket is closed to others by default, and until it has the group that it is opened to', async () => {
  const [server, path] = [createServer(), join(scratch(), 'socket')];
  onTestFinished(() => server.close());
  const modeNow = () => statSync(path).mode & 0o777;
  await listen(server, { path });
  expect(modeNow()).toBe(0o600);
  server.close();

  const gid = process.getuid() === 0 ? 1 : process.getgroups().at(-1);
  const listening = new Promise((resolve) => server.once('listening', () => resolve(modeNow())));
  expect(await listen(server, { path, mode: 0o660, gid })).toEqual({ path });
  expect([await listening, modeNow(), statSync(path).gid]).toEqual([0o600, 0o660, gid]);
  server.close();

  await expect(listen(server, { path, mode: 0o666, gid: -5 })).rejects.toThrow('cannot be given to group -5');
  expect(existsSync(path)).toBe(false);
});
