// Sockets that read into a shared buffer, or straight into a request's payload, without allocating.

import { Socket, type SocketConstructorOpts } from 'node:net';

/** All sockets read into this, one at a time. Whoever wants to keep any of it must copy it before returning. */
const READ_BUFFER = Buffer.allocUnsafeSlow(128 * 1024);

/** A shorter payload is copied from the shared buffer, since a system call of its own would cost more than the copy. */
const MIN_IN_PLACE_BYTES = 32 * 1024;

export interface Receiver {
  /** Gets bytes that it must consume or copy before it returns. */
  receive(borrowed: Buffer): void;
  /** The buffer for the next bytes, if they are all payload. The socket may read straight into it, but need not. */
  payloadTarget(): Uint8Array | undefined;
  /** The socket has read this many bytes straight into the start of `payloadTarget()`. */
  receivedInPlace(length: number): void;
}

const routes = new WeakMap<Socket, { receiver?: Receiver }>();

/**
 * Makes a socket that allocates nothing per read. An ordinary one makes a new buffer each time, and collecting those
 * takes most of the time of a large write. Until `redirectInput`, it behaves as any other.
 */
export function createDirectSocket(options: SocketConstructorOpts = {}): Socket {
  const route: { receiver?: Receiver } = {};
  let target: Uint8Array = READ_BUFFER;
  const buffer = (): Uint8Array => {
    const payloadTarget = route.receiver?.payloadTarget();
    target = payloadTarget && payloadTarget.length >= MIN_IN_PLACE_BYTES ? payloadTarget : READ_BUFFER;
    return target;
  };
  const callback = (length: number): boolean => {
    if (!route.receiver) return socket.push(Buffer.from(READ_BUFFER.subarray(0, length)));
    if (target === READ_BUFFER) route.receiver.receive(READ_BUFFER.subarray(0, length));
    else route.receiver.receivedInPlace(length);
    return true;
  };
  const socket: Socket = new Socket({ ...options, onread: { buffer, callback } } as SocketConstructorOpts);
  routes.set(socket, route);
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

/** Sends all further input of any socket to `receiver`, beginning with what the handshake left unread. */
export function redirectInput(socket: Socket, receiver: Receiver): void {
  const route = routes.get(socket);
  if (!route) {
    socket.on('data', receiver.receive).resume();
    return;
  }
  const unread: Buffer | null = socket.read();
  route.receiver = receiver;
  socket.resume();
  if (unread) receiver.receive(unread);
}
