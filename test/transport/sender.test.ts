import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { expect, onTestFinished, test, vi } from 'vitest';
import { threadPool } from '../../src/base/threads/pool.js';
import { makeDirect } from '../../src/transport/direct-socket.js';
import { Sender } from '../../src/transport/sender.js';
import { expectBytes, MiB } from '../support/lab.js';

async function socketPair(inPool) {
  vi.spyOn(Sender.prototype, 'isWorthHandingOver').mockReturnValue(inPool);
  const listener = createServer({ pauseOnConnect: true, allowHalfOpen: true }).listen(0, '127.0.0.1');
  await once(listener, 'listening');
  const client = connect(listener.address().port, '127.0.0.1').on('error', () => {});
  const socket = makeDirect((await once(listener, 'connection'))[0]).on('error', () => {});
  onTestFinished(() => {
    listener.close();
    for (const each of [client, socket]) each.destroy();
  });
  return { socket, client };
}

test.for([false, true])('writes larger than the kernel takes arrive whole and in order (pool: %s)', async (inPool) => {
  const { socket, client } = await socketPair(inPool);
  const writes = [[16, 9 * MiB, 5, 3 * MiB], [1], [7 * MiB, 100]].map((sizes) =>
    sizes.map((size) => randomBytes(size)),
  );
  const waiting = [...writes];
  const sendMore = () => {
    for (let next = waiting.shift(); next; next = waiting.shift())
      if (!sender.write(next, Buffer.concat(next).length)) return;
    socket.end();
  };
  const sender = new Sender(socket, sendMore);
  sendMore();
  expect(waiting).toHaveLength(2);
  expectBytes(await buffer(client), Buffer.concat(writes.flat()));
});

test('a socket that is destroyed keeps its descriptor until another thread has done writing to it', async () => {
  const { socket, client } = await socketPair(true);
  const onWritten = vi.fn();
  new Sender(socket.resume(), onWritten).write([Buffer.from('last words')], 10);
  const { fd } = socket._handle;
  client.write('more requests');
  socket.destroy();
  expect(socket.resume()._handle.fd).toBe(fd);
  await once(socket, 'close');
  expect(onWritten).not.toHaveBeenCalled();
});

test.for([false, true])('a write to a client that has gone closes the socket (pool: %s)', async (inPool) => {
  const { socket, client } = await socketPair(inPool);
  await once(client.resetAndDestroy(), 'close');
  const sendMore = () => {
    while (!socket.destroyed && sender.write([Buffer.alloc(MiB)], MiB));
  };
  const sender = new Sender(socket, sendMore);
  sendMore();
  await new Promise((resolve) => socket.once('close', resolve));
  expect(socket.errored.code).toMatch(/EPIPE|ECONNRESET/);
});

test('no reply waits in the pool behind calls to a slow disk', async () => {
  const { socket } = await socketPair(true);
  threadPool.calls += 1000;
  onTestFinished(() => {
    threadPool.calls -= 1000;
  });
  expect(new Sender(socket, () => {}).write([Buffer.alloc(100)], 100)).toBe(true);
});
