import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { formatUri, parseUri } from '../../src/nbd/address.js';
import { receive } from '../../src/nbd/socket-io.js';
import { connect, eventually, expectBytes, MiB } from '../support/lab.js';
import { serveDevice } from '../support/mock-server.js';
import { seeded } from '../support/random.js';
import { be } from '../support/wire.js';

async function scripted(script) {
  const server = createServer((socket) => script(socket.on('error', () => {}))).listen(0, '127.0.0.1');
  onTestFinished(() => server.close());
  await once(server, 'listening');
  return `nbd://127.0.0.1:${server.address().port}/x`;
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
  const client = await connect((await serveDevice(Buffer.alloc(MiB), { read() {} })).uri, { timeoutMs: 500 });
  await new Promise((resolve) => setTimeout(resolve, 700));
  expect(client.connected).toBe(true);
  await expect(client.read(0, 1)).rejects.toThrow('no answer in 0.5 s');
  await expect(client.flush()).rejects.toThrow('connection was lost');
});

test('it falls back to EXPORT_NAME where GO is not supported', async () => {
  const uri = await scripted(async (socket) => {
    socket.write('NBDMAGICIHAVEOPT\x00\x01');
    await receive(socket, 4 + 16 + 7);
    socket.write(Buffer.concat([be(8, 0x3e889045565a9n), be(4, 7), be(4, 2 ** 31 + 1), be(4, 0)]));
    await receive(socket, 16 + 1);
    socket.write(Buffer.concat([be(8, 5 * 2 ** 40), be(2, 1), Buffer.alloc(124)]));
  });
  expect((await connect(uri)).sizeBytes).toBe(5 * 2 ** 40);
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
});
