import { Socket, type SocketConstructorOpts } from 'node:net';

/** All sockets read into this, one at a time. Whoever wants to keep any of it must copy it before returning. */
const READ_BUFFER = Buffer.allocUnsafeSlow(128 * 1024);

export type Sink = (borrowed: Buffer) => void;

const sinks = new WeakMap<Socket, { sink?: Sink }>();

/**
 * Makes a socket that allocates nothing per read. An ordinary one makes a new buffer each time, and collecting those
 * takes most of the time of a large write. Until `divert`, it behaves as any other.
 */
export function createDirectSocket(options: SocketConstructorOpts = {}): Socket {
  const route: { sink?: Sink } = {};
  const callback = (length: number): boolean => {
    const bytes = READ_BUFFER.subarray(0, length);
    if (!route.sink) return socket.push(Buffer.from(bytes));
    route.sink(bytes);
    return true;
  };
  const socket: Socket = new Socket({ ...options, onread: { buffer: READ_BUFFER, callback } } as SocketConstructorOpts);
  sinks.set(socket, route);
  return socket;
}

/**
 * Node offers `onread` only to the sockets that one makes oneself, so this moves the handle of an accepted, still
 * paused socket into a new one. Should Node ever hide the handle, the socket is used as it is, only more slowly.
 */
export function makeDirect(accepted: Socket): Socket {
  const inner = accepted as unknown as { _handle?: { useUserBuffer?: unknown } | null };
  const handle = inner._handle;
  if (typeof handle?.useUserBuffer !== 'function') return accepted;
  inner._handle = null;
  accepted.destroy();
  return createDirectSocket({ handle, allowHalfOpen: true } as SocketConstructorOpts);
}

/** Sends all further input of any socket to `sink`, beginning with what the handshake left unread. */
export function divert(socket: Socket, sink: Sink): void {
  const route = sinks.get(socket);
  if (!route) {
    socket.on('data', sink).resume();
    return;
  }
  const unread: Buffer | null = socket.read();
  route.sink = sink;
  socket.resume();
  if (unread) sink(unread);
}
