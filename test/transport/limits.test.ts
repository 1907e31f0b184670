import { setImmediate as nextTurn } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, onTestFinished, test, vi } from 'vitest';
import { connect, eventually, filled, holdTimeouts, KiB, MiB } from '../support/lab.js';
import { serveDevice } from '../support/mock-server.js';
import { CMD, REP, requestBytes, Wire } from '../support/wire.js';

const DISK = filled(32 * MiB, 5);
const many = (count, request) => Buffer.concat(Array(count).fill(request));

test('past the connection limit a client is told why, and a freed slot is given out again', async () => {
  const { server, address, uri } = await serveDevice(DISK, {}, { limits: { maxConnections: 2 } });
  const [first] = [await connect(uri), await connect(uri)];
  const [{ type, data }] = await (await Wire.greet(address)).go('disk');
  expect([type, data.toString()]).toEqual([REP.policy, 'The server is at its limit of 2 connections.']);
  first.destroy();
  await eventually(() => expect(server.connectionCount).toBe(1));
  expect(await (await connect(uri)).read(0, 1)).toEqual(filled(1, 5));
});

test('the handshake has a deadline, and an idle client after it has none', async () => {
  const { address, uri, lines } = await serveDevice(
    DISK,
    {},
    { limits: { handshakeTimeoutMs: 500, stallTimeoutMs: 20 } },
  );
  holdTimeouts();
  const idle = await connect(uri);
  const slow = await Wire.greet(address);
  vi.advanceTimersByTime(500);
  await slow.closed();
  expect(lines).toEqual([expect.stringContaining('its handshake took over 0.5 s')]);
  expect(await idle.read(0, 1)).toEqual(filled(1, 5));
});

test("the time that the server takes to open a disk does not count against the client's deadline", async () => {
  holdTimeouts();
  const attach = async () => {
    await nextTurn();
    vi.advanceTimersByTime(1200);
    return { device: { sizeBytes: MiB }, detach() {} };
  };
  const { uri } = await serveDevice(DISK, {}, { exports: { attach }, limits: { handshakeTimeoutMs: 500 } });
  expect((await connect(uri)).sizeBytes).toBe(MiB);
});

test('however a connection ends, its slot, its attachment and its loans come back', async () => {
  const { server, address, counts } = await serveDevice(DISK);
  const afterHandshake = (bytes) => async () => {
    const wire = await Wire.open(address, 'disk');
    wire.send(bytes);
    return wire;
  };
  const held = () => [...server.clients.values()][0].heldBytes;
  // Each has a way to open, and a sign that the server has got as far.
  const stages = [
    [() => Wire.dial(address), () => server.connectionCount === 1],
    [() => Wire.greet(address), () => server.connectionCount === 1],
    [afterHandshake(Buffer.alloc(5)), (sent) => [...server.clients.keys()][0].bytesRead === sent],
    [afterHandshake(requestBytes(CMD.write, 0, MiB)), () => held() >= MiB],
    [afterHandshake(many(64, requestBytes(CMD.read, 0, 32 * MiB))), () => counts.lent > 0],
  ];
  for (const [open, isReached] of stages) {
    for (const ending of ['destroy', 'resetAndDestroy']) {
      const { socket } = await open();
      await eventually(() => expect(isReached(socket.bytesWritten)).toBe(true));
      socket[ending]();
      await eventually(() => expect([server.connectionCount, counts.attached, counts.lent]).toEqual([0, 0, 0]));
    }
  }
});

test('nothing keeps a closed connection in memory', async () => {
  setFlagsFromString('--expose-gc');
  const collectGarbage = runInNewContext('gc');
  const device = { sizeBytes: MiB, flush: (done) => done(null) };
  const attachments = [];
  const attach = async () => {
    const attachment = { device, detach() {} };
    attachments.push(new WeakRef(attachment));
    return attachment;
  };
  const { uri } = await serveDevice(DISK, {}, { exports: { attach } });
  for (let cycle = 0; cycle < 200; cycle++) {
    const client = await connect(uri);
    await client.flush();
    await client[cycle % 2 ? 'close' : 'destroy']();
  }
  await eventually(() => {
    collectGarbage();
    // The most recent ones may still be named by the pacer, or by a variable of this test.
    expect(attachments.filter((reference) => reference.deref()).length).toBeLessThanOrEqual(2);
  });
});

test('a flood is held to the bytes in flight for one client, and every request is answered in the end', async () => {
  const held = [];
  const { uri } = await serveDevice(DISK, { write: (_offset, _data, done) => held.push(done) });
  const flooder = await connect(uri);
  const writes = Promise.all(Array.from({ length: 128 }, () => flooder.write(0, DISK.subarray(0, MiB))));
  await eventually(() => expect(held).toHaveLength(8));
  expect(await (await connect(uri)).read(0, MiB)).toHaveLength(MiB);
  expect(held).toHaveLength(8);
  for (let answered = 0; answered < 128; answered++) {
    await eventually(() => expect(held.length).toBeGreaterThan(0));
    expect(held.length).toBeLessThanOrEqual(8);
    held.shift()(null);
  }
  await writes;
});

test('clients that stop reading are held to the total, and starve nobody', async () => {
  const { address, uri, counts } = await serveDevice(DISK, {}, { limits: { stallTimeoutMs: 600_000 } });
  for (let index = 0; index < 30; index++) {
    (await Wire.open(address, 'disk')).send(many(128, requestBytes(CMD.read, 0, index < 10 ? 32 * MiB : 64 * KiB)));
  }
  const client = await connect(uri);
  for (let round = 0; round < 10; round++) {
    await Promise.all([4 * KiB, 128 * KiB, MiB].map((length) => client.read(0, length)));
    expect(counts.lent).toBeLessThanOrEqual(42 * MiB + 31 * 128 * KiB);
  }
});

test.for([
  ['reading', CMD.read],
  ['sending', CMD.write],
])('a client that stopped %s is dropped only when another waits for its memory', async ([, command]) => {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  onTestFinished(() => vi.useRealTimers());
  const { server, address, uri, lines } = await serveDevice(DISK, {}, { limits: { stallTimeoutMs: 300 } });
  (await Wire.open(address, 'disk')).send(requestBytes(command, 0, 32 * MiB));
  await eventually(() => expect([...server.clients.values()][0].heldBytes).toBeGreaterThanOrEqual(32 * MiB));
  // Ten timeouts, in which nobody else wants the memory.
  vi.advanceTimersByTime(3000);
  expect(lines).toEqual([]);
  const reading = (await connect(uri)).read(0, 32 * MiB);
  // Each look moves the clock on.
  await eventually(() => expect(lines).toEqual([expect.stringContaining('it stalled while holding memory')]));
  expect(await reading).toHaveLength(32 * MiB);
});

test('more large requests than the total allows are all served in turn', async () => {
  const { uri, lines } = await serveDevice(DISK);
  const clients = await Promise.all(Array.from({ length: 6 }, () => connect(uri)));
  await Promise.all(
    clients.flatMap((client, index) => [
      client.write(0, DISK),
      client.read(0, (index + 1) * 5 * MiB),
      client.read(0, 1),
    ]),
  );
  expect(lines).toEqual([]);
});
