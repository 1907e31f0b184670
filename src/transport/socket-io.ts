// Promise-based reads and writes on a socket, for the handshakes.

import type { Duplex } from 'node:stream';
import { awaitDone } from '../base/callbacks.js';
import { GlassdiskError } from '../base/errors.js';

const WAKING_EVENTS = ['readable', 'end', 'close'];

/** Reads exactly this many bytes and leaves the rest in the socket. For handshakes, where speed does not matter. */
export function receive(socket: Duplex, length: number): Promise<Buffer> {
  if (length === 0) return Promise.resolve(Buffer.alloc(0));
  return new Promise((resolve, reject) => {
    const attempt = (): void => {
      const bytes: Buffer | null = socket.read(length);
      if (!bytes && !socket.readableEnded && !socket.destroyed) return;
      for (const event of WAKING_EVENTS) socket.off(event, attempt);
      if (bytes?.length === length) resolve(bytes);
      else reject(socket.errored ?? new GlassdiskError('the other side closed the connection', 'EIO'));
    };
    for (const event of WAKING_EVENTS) socket.on(event, attempt);
    attempt();
  });
}

/** Waits until the kernel has the bytes, so that a peer who does not read cannot make us buffer. */
export function send(socket: Duplex, ...parts: Buffer[]): Promise<void> {
  return awaitDone((done) => socket.write(Buffer.concat(parts), (error) => done(error ?? null)));
}
