import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { formatUri, parseUri } from '../../../src/nbd/uri.js';
import { receive } from '../../../src/transport/socket-io.js';
import { connect, eventually, expectBytes, filled, holdTimeouts, KiB, MiB } from '../../support/lab.js';
import { serveDevice } from '../../support/mock-server.js';
import { seeded } from '../../support/random.js';
import {
  blockSizes,
  exportInfo,
  greet,
  nextOption,
  optionReply,
  scripted,
  scriptedExport,
  simpleReply,
} from '../../support/scripted-server.js';
import { be, CMD, OPT, REP } from '../../support/wire.js';

/** The timeout is for requests alone. On a busy host, a handshake may take longer. */
async function connectWithTimeout(uri, timeoutMs) {
  holdTimeouts();
  const client = await connect(uri, { timeoutMs });
  vi.useRealTimers();
  return client;
}

test('requests are pipelined, and replies are matched in any order', async () => {
  const bytes = seeded(1).bytes(MiB);
  const held = [];
  const { uri, lend } = await serveDevice(bytes, {
    read: (offset, length, done) => held.push(() => done(null, lend(offset, length))),
  });
  const client = await connect(uri);
  const reads = Array.from({ length: 100 }, (_, index) => client.read(index, index * 500 + 1));
  await eventually(() => expect(held).toHaveLength(100));
  for (const answer of held.reverse()) answer();
  for (const [index, read] of reads.entries()) expectBytes(await read, bytes.subarray(index, index * 501 + 1));
});

test('a silent server fails the request after the timeout, but an idle connection stays', async () => {
  const client = await connectWithTimeout((await scriptedExport({ answer() {} })).uri, 500);
  await sleep(700);
  expect(client.connected).toBe(true);
  await expect(client.read(0, 1)).rejects.toThrow('no answer in 0.5 s');
  await expect(client.flush()).rejects.toThrow('connection was lost');
});

test('it falls back to EXPORT_NAME where GO is not supported', async () => {
  const uri = await scripted(async (socket) => {
    socket.write('NBDMAGICIHAVEOPT\x00\x01');
    await receive(socket, 4 + 16 + 9);
    socket.write(Buffer.concat([be(8, 0x3e889045565a9n), be(4, 7), be(4, 2 ** 31 + 1), be(4, 0)]));
    await receive(socket, 16 + 1);
    socket.write(Buffer.concat([be(8, 5 * 2 ** 40), be(2, 1), Buffer.alloc(124)]));
  });
  expect((await connect(uri)).sizeBytes).toBe(5 * 2 ** 40);
});

test('a server that is not fixed newstyle gets no flag and no option that it does not know', async () => {
  const seen = [];
  const uri = await scripted(async (socket) => {
    socket.write('NBDMAGICIHAVEOPT\x40\x00');
    seen.push((await receive(socket, 4)).readUInt32BE(), (await nextOption(socket)).option);
    socket.end();
  });
  await expect(connect(uri)).rejects.toThrow('closed the connection when asked for the export "x"');
  expect(seen).toEqual([0, OPT.exportName]);
});

test.for([
  [REP.shutdown, '', 'it is shutting down'],
  [REP.tlsRequired, 'No.', 'it requires TLS'],
  [REP.unknown, '', 'there is no export named "x"'],
  [2 ** 31 + 77, 'Out\x1b of luck.', 'refused: Out of luck.'],
])('the refusal %i is answered with NBD_OPT_ABORT', async ([type, text, message]) => {
  const options = [];
  const uri = await scripted(async (socket) => {
    await greet(socket);
    socket.write(optionReply(REP.info, exportInfo(MiB)));
    socket.write(optionReply(type, Buffer.from(text)));
    options.push(await nextOption(socket));
    socket.end();
  });
  await expect(connect(uri)).rejects.toThrow(message);
  expect(options).toEqual([{ option: OPT.abort, data: Buffer.alloc(0) }]);
});

test('information comes in any order, and what is unknown is ignored', async () => {
  const unknown = Buffer.concat([be(2, 999), filled(200 * KiB, 1)]);
  const { uri } = await scriptedExport({ infos: [blockSizes(512, 512, KiB), unknown, exportInfo(MiB, 0xf001)] });
  expect(await connect(uri)).toMatchObject({ sizeBytes: MiB, minimumBlockBytes: 512 });
});

test.for([
  ['no size', [optionReply(REP.ack)], 'malformed'],
  ['a short size', [optionReply(REP.info, exportInfo(MiB).subarray(0, 11))], 'malformed'],
  ['no type of information', [optionReply(REP.info, be(1, 0))], 'malformed'],
  ['the reply to another option', [optionReply(REP.unsup, undefined, OPT.list)], 'malformed'],
  ['a wrong magic number', [filled(20, 1)], 'malformed'],
  ['a reply of 4 GiB', [optionReply(REP.info).fill(0xff, 16)], 'malformed'],
  ['short block sizes', [optionReply(REP.info, blockSizes(1, 512, MiB).subarray(0, 10))], 'malformed'],
  ['a minimum of 0', [optionReply(REP.info, blockSizes(0, 512, MiB))], 'not valid'],
  ['a minimum of 1000', [optionReply(REP.info, blockSizes(1000, 4096, MiB))], 'not valid'],
  ['a minimum of 128 KiB', [optionReply(REP.info, blockSizes(128 * KiB, MiB, MiB))], 'not valid'],
  ['a maximum of 0', [optionReply(REP.info, blockSizes(1, 512, 0))], 'not valid'],
])('a handshake with %s is refused', async ([, replies, message]) => {
  const uri = await scripted(async (socket) => {
    await greet(socket);
    socket.write(Buffer.concat(replies));
  });
  await expect(connect(uri)).rejects.toThrow(message);
});

test('a name that the protocol forbids is not sent', async () => {
  const { uri } = await scriptedExport();
  for (const name of ['%00', 'a'.repeat(4096)]) await expect(connect(uri + name)).rejects.toThrow('at most 4096 bytes');
});

test.for([
  ['no block sizes', [], [0, 1024], [MiB, 100]],
  ['a minimum of 1', [blockSizes(1, 4096, 2 ** 32 - 1)], [500, 20], [MiB + 90, 10]],
])('with %s, reads are aligned as the protocol advises, and never pass the end', async ([, sizes, ...wanted]) => {
  const { uri, requests } = await scriptedExport({ infos: [exportInfo(MiB + 100), ...sizes] });
  const client = await connect(uri);
  await client.read(500, 20);
  await client.read(MiB + 90, 10);
  expect(requests.map(({ offset, length }) => [offset, length])).toEqual(wanted);
});

test('a long request is cut at a multiple of the preferred size, and fails only when every part has ended', async () => {
  const { uri, requests } = await scriptedExport({
    infos: [exportInfo(MiB), blockSizes(512, 4096, 10_000)],
    answer: (request) => (request.offset === 0 ? request.reply(5) : undefined),
  });
  const errors = [];
  const read = (await connect(uri)).read(0, 20 * KiB).catch((error) => errors.push(error.code));
  await eventually(() => expect(requests.map(({ length }) => length)).toEqual([8192, 8192, 4096]));
  await sleep(20);
  expect(errors).toEqual([]);
  for (const request of requests.slice(1)) request.reply();
  await read;
  expect(errors).toEqual(['EIO']);
});

test('a request that the protocol forbids fails without being sent', async () => {
  const { uri, requests } = await scriptedExport({ infos: [exportInfo(64 * MiB + 1), blockSizes(512, 512, MiB)] });
  const client = await connect(uri);
  const readOnly = await scriptedExport({ infos: [exportInfo(MiB, 0xffff)] });
  const reader = await connect(readOnly.uri);
  const sector = filled(512, 1);
  for (const [request, code] of [
    [() => client.flush(), 'ENOTSUP'],
    [() => client.trim(0, 512), 'ENOTSUP'],
    [() => client.zero(0, 512), 'ENOTSUP'],
    [() => client.cache(0, 512), 'ENOTSUP'],
    [() => client.write(0, sector, { fua: true }), 'ENOTSUP'],
    [() => client.write(1, sector), 'EINVAL'],
    [() => client.write(64 * MiB, sector), 'ENOSPC'],
    [() => client.read(64 * MiB, 1), 'EINVAL'],
    [() => client.read(0, 32 * MiB + 1), 'EINVAL'],
    [() => reader.write(0, sector), 'EPERM'],
    [() => reader.trim(0, 512), 'EPERM'],
    [() => reader.zero(0, 512), 'EPERM'],
  ]) {
    await expect(request()).rejects.toMatchObject({ code });
  }
  expect(await client.read(0, 0)).toHaveLength(0);
  await Promise.all([client.close(), reader.close()]);
  expect([...requests, ...readOnly.requests].map(({ command }) => command)).toEqual([CMD.disc, CMD.disc]);
});

test('every error keeps its name, an unknown one counts as EINVAL, and the connection lives', async () => {
  const { uri } = await scriptedExport({ answer: (request) => request.reply(request.offset / 512) });
  const client = await connect(uri);
  for (const [errno, code] of [
    [12, 'ENOMEM'],
    [95, 'ENOTSUP'],
    [999, 'EINVAL'],
  ]) {
    await expect(client.read(errno * 512, 512)).rejects.toMatchObject({ code });
  }
  expect(await client.read(0, 512)).toHaveLength(512);
});

test('after ESHUTDOWN it sends nothing but NBD_CMD_DISC, and still takes the replies that it is owed', async () => {
  const { uri, requests } = await scriptedExport({
    // The first read is answered only when the client has said that it is leaving.
    answer: (request) => {
      if (request.command === CMD.disc) requests[0].reply();
      else if (request.offset > 0) request.reply(108);
    },
  });
  const client = await connect(uri);
  const owed = client.read(0, 512);
  await expect(client.read(512, 512)).rejects.toMatchObject({ code: 'ESHUTDOWN' });
  await expect(client.read(0, 512)).rejects.toThrow('shutting down');
  expect(await owed).toHaveLength(512);
  expect(requests.slice(2)).toMatchObject([{ command: CMD.disc, offset: 0, length: 0 }]);
});

test('it waits for its replies before it disconnects', async () => {
  const order = [];
  const { uri } = await scriptedExport({
    answer: (request) => {
      order.push(request.command);
      if (request.command === CMD.read) setImmediate(() => order.push('reply') && request.reply());
    },
  });
  const client = await connect(uri);
  await Promise.all([client.read(0, 512), client.close()]);
  expect(order).toEqual([CMD.read, 'reply', CMD.disc]);
});

test.for([
  ['a wrong magic number', ({ cookie }) => simpleReply(cookie, 0).fill(1, 0, 4)],
  ['an unknown cookie', ({ cookie }) => simpleReply(cookie + 2n ** 32n, 0)],
  ['half of its data', ({ cookie }) => Buffer.concat([simpleReply(cookie, 0), filled(256, 1)])],
])('a reply with %s fails the request and the connection', async ([, bytesFor]) => {
  const { uri } = await scriptedExport({ answer: (request, socket) => socket.end(bytesFor(request)) });
  const client = await connect(uri);
  await expect(client.read(0, 512)).rejects.toThrow('connection was lost');
  expect(client.connected).toBe(false);
});

test.for([
  ['answers nothing', () => false, 'lost: no answer in 0.3 s'],
  ['loses one request', ({ offset }) => offset > 0, 'a request had no answer in 1.2 s'],
])('a server that %s is given up, though new requests keep going out', async ([, isAnswered, message]) => {
  const { uri } = await scriptedExport({ answer: (request) => isAnswered(request) && request.reply() });
  const client = await connectWithTimeout(uri, 300);
  const more = setInterval(() => client.read(512, 512).catch(() => {}), 10);
  onTestFinished(() => clearInterval(more));
  await expect(client.read(0, 512)).rejects.toThrow(message);
});

test('what is not an NBD server is named as such', async () => {
  await expect(connect(await scripted((socket) => socket.end('SSH-2.0-Example\r\n')))).rejects.toThrow(
    'not an NBD server',
  );
  await expect(connect(await scripted((socket) => socket.end()))).rejects.toThrow('closed the connection');
  await expect(connect(await scripted(() => {}), { timeoutMs: 50 })).rejects.toThrow('no answer');
});

test('URIs are read as doc/uri.md of the NBD project gives them', () => {
  expect(parseUri('nbd://example.com')).toEqual({ address: { host: 'example.com', port: 10809 }, exportName: '' });
  expect(parseUri('nbd://[::1]:99//a%20b/c')).toEqual({ address: { host: '::1', port: 99 }, exportName: '/a b/c' });
  const address = { path: '/run/a+b &c.sock' };
  expect(parseUri(formatUri(address, 'disk'))).toEqual({ address, exportName: 'disk' });
  for (const bad of ['http://example.com/', 'nbd+unix:///x', 'nbd://h:99999/'])
    expect(() => parseUri(bad)).toThrow('not of the form');
  for (const secure of ['nbds://example.com/', 'nbds+unix:///?socket=s'])
    expect(() => parseUri(secure)).toThrow('requires TLS');
});
