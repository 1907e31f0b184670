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

/** What is used here of a socket's handle, which Node does not document. */
interface Handle {
  readonly fd?: number;
  readonly useUserBuffer?: unknown;
  readStop(): void;
}

class DirectSocket extends Socket {
  declare _handle: Handle | null;
  receiver: Receiver | undefined;
  isHeldOpen = false;
  closeLater: (() => void) | undefined;

  override _destroy(error: Error | null, done: (error?: Error | null) => void): void {
    if (this.isHeldOpen) {
      this._handle?.readStop();
      this.closeLater = () => super._destroy(error, done);
    } else super._destroy(error, done);
  }

  override resume(): this {
    return this.destroyed ? this : super.resume();
  }
}

/**
 * Makes a socket that allocates nothing per read. An ordinary one makes a new buffer each time, and collecting those
 * takes most of the time of a large write. Until `redirectInput`, it behaves as any other.
 */
export function createDirectSocket(options: SocketConstructorOpts = {}): Socket {
  // Node asks for the first buffer while it constructs the socket.
  let socket: DirectSocket | undefined;
  let target: Uint8Array = READ_BUFFER;
  const buffer = (): Uint8Array => {
    const payloadTarget = socket?.receiver?.payloadTarget();
    target = payloadTarget && payloadTarget.length >= MIN_IN_PLACE_BYTES ? payloadTarget : READ_BUFFER;
    return target;
  };
  const callback = (length: number): boolean => {
    if (!socket?.receiver) return (socket as Socket).push(Buffer.from(READ_BUFFER.subarray(0, length)));
    if (target === READ_BUFFER) socket.receiver.receive(READ_BUFFER.subarray(0, length));
    else socket.receiver.receivedInPlace(length);
    return true;
  };
  socket = new DirectSocket({ ...options, onread: { buffer, callback } } as SocketConstructorOpts);
  return socket;
}

/**
 * Node offers `onread` only to the sockets that one makes oneself, so this moves the handle of an accepted, still
 * paused socket into a new one. Should Node ever hide the handle, the socket is used as it is, only more slowly.
 */
export function makeDirect(accepted: Socket): Socket {
  const inner = accepted as unknown as { _handle?: Handle | null };
  const handle = inner._handle;
  if (typeof handle?.useUserBuffer !== 'function') return accepted;
  inner._handle = null;
  accepted.destroy();
  return createDirectSocket({ handle, allowHalfOpen: true } as SocketConstructorOpts);
}

/** Sends all further input of any socket to `receiver`, beginning with what the handshake left unread. */
export function redirectInput(socket: Socket, receiver: Receiver): void {
  if (!(socket instanceof DirectSocket)) {
    socket.on('data', receiver.receive).resume();
    return;
  }
  const unread: Buffer | null = socket.read();
  socket.receiver = receiver;
  socket.resume();
  if (unread) receiver.receive(unread);
}

/** The descriptor, if bytes may be written straight to it now: the socket is a plain one, and its stream has none. */
export function descriptorOf(socket: Socket): number | undefined {
  const fd = socket instanceof DirectSocket && socket.writableLength === 0 ? socket._handle?.fd : undefined;
  return fd !== undefined && fd >= 0 ? fd : undefined;
}

/**
 * Keeps the descriptor open until the result is called, even if the socket is destroyed. Another thread's write could
 * otherwise land in whichever socket or file gets the number next.
 */
export function holdOpen(socket: Socket): () => void {
  const direct = socket as DirectSocket;
  direct.isHeldOpen = true;
  return () => {
    direct.isHeldOpen = false;
    direct.closeLater?.();
  };
}
