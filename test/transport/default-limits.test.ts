// The figures in docs/development/limits.md. limits.test.ts shows what most of them do, with smaller ones.

import { expect, onTestFinished, test, vi } from 'vitest';
import { createUser } from '../../src/store/operations/create-user.js';
import { isProbeDue, ROUND_MS, SILENT_ROUNDS } from '../../src/transport/keepalive.js';
import { DEFAULT_LIMITS } from '../../src/transport/limits.js';
import { connect, eventually, filled, KiB, MiB, openStore } from '../support/lab.js';
import { serveDevice } from '../support/mock-server.js';
import { serveProcess } from '../support/programs.js';
import { CMD, ERRNO, requestBytes, Wire } from '../support/wire.js';

function fakeClock(...toFake) {
  vi.useFakeTimers({ toFake });
  onTestFinished(() => vi.useRealTimers());
}

test('the defaults are the stated ones', () => {
  expect(DEFAULT_LIMITS).toEqual({
    maxConnections: 2048,
    handshakeTimeoutMs: 10_000,
    maxOptionBytes: 64 * KiB,
    clientInFlightBytes: 8 * MiB,
    totalInFlightBytes: 32 * MiB,
    stallTimeoutMs: 5000,
  });
});

test('--max-connections sets the limit', async () => {
  const store = openStore();
  await createUser(store, 'pc', { blankBytes: MiB });
  const server = await serveProcess(store.folder, '--max-connections', '1');
  await server.connect('pc');
  await expect(server.connect('pc')).rejects.toThrow('limit of 1 connections');
});

test('256 connections past the limit wait to be told why, and the next is just closed', async () => {
  const { address, uri } = await serveDevice(filled(MiB, 1), {}, { limits: { maxConnections: 1 } });
  await connect(uri);
  // So that none of them runs out of time.
  fakeClock('setTimeout');
  await Promise.all(Array.from({ length: 256 }, () => Wire.greet(address)));
  await expect(Wire.greet(address)).rejects.toThrow();
});

test('a structured read of more than 32 MiB gets EOVERFLOW', async () => {
  const { address } = await serveDevice(Buffer.alloc(33 * MiB));
  const wire = await Wire.open(address, 'disk', { structured: true });
  expect((await wire.request(CMD.read, 0, 32 * MiB + 1)).error).toBe(ERRNO.EOVERFLOW);
});

test('a request counts as at least 8 KiB, so a connection has 1,024 small ones in flight', async () => {
  const held = [];
  const { address, uri } = await serveDevice(filled(MiB, 1), { write: (_offset, _data, done) => held.push(done) });
  const write = [requestBytes(CMD.write, 0, 1), filled(1, 1)];
  (await Wire.open(address, 'disk')).send(...Array(1100).fill(write).flat());
  await eventually(() => expect(held.length).toBeGreaterThanOrEqual(1024));
  await (await connect(uri)).read(0, 1);
  expect(held).toHaveLength(1024);
  for (let answered = 0; answered < 1100; answered++) {
    if (held.length === 0) await eventually(() => expect(held).not.toHaveLength(0));
    held.shift()(null);
  }
});

test('a vanished client is noticed in half a minute, outlives an outage of nine minutes, and is dropped within 11', () => {
  // The outage begins at most one round before the first probe. The kernel gives up in place of the eleventh.
  const probesMs = [...Array(100).keys()].filter(isProbeDue).map((round) => round * ROUND_MS);
  expect((1 + SILENT_ROUNDS) * ROUND_MS).toBeLessThanOrEqual(30_000);
  expect(probesMs[9]).toBeGreaterThanOrEqual(9 * 60_000);
  expect(ROUND_MS + probesMs[10]).toBeLessThanOrEqual(11 * 60_000);
});
