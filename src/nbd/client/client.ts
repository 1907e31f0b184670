import { once } from 'node:events';
import type { Socket } from 'node:net';
import { afterAll, awaitDone, type Done } from '../../base/callbacks.js';
import { codeOf, GlassdiskError, messageOf } from '../../base/errors.js';
import { createDirectSocket, redirectInput } from '../../transport/direct-socket.js';
import { Inbox } from '../../transport/inbox.js';
import { keepAlive } from '../../transport/keepalive.js';
import { readOffset, writeOffset } from '../../transport/offsets.js';
import { Command, CommandFlag, errnoName, Magic, REQUEST_BYTES, SIMPLE_REPLY_BYTES } from '../protocol.js';
import { parseUri } from '../uri.js';
import { checkExportName, negotiate, type RemoteExport } from './handshake.js';
import { addressableBytes, protocolErrorFor, requestError } from './rules.js';
import { roundDown, roundUp } from './size-constraints.js';
import { CHECKS_PER_TIMEOUT, StallDetector } from './stall-detector.js';

const DEFAULT_TIMEOUT_MS = 30_000;
/**
 * How long a disconnect waits for replies in flight. It is short, as a server that is stopping may be waiting for us.
 */
const DRAIN_MS = 500;

export interface ClientOptions {
  /** How long the server may stay silent while it owes us something. */
  readonly timeoutMs?: number;
  readonly localAddress?: string;
  /** Drops the connection, at any stage. */
  readonly signal?: AbortSignal;
}

interface Pending {
  /** Where the data of a read goes. */
  readonly target: Uint8Array | undefined;
  readonly done: Done;
  filled: number;
}

/**
 * A pipelining NBD client: any number of requests may be in flight. Those made in one tick leave in one system call.
 * It fits each request to the server's size constraints.
 */
export class NbdClient {
  readonly sizeBytes: number;
  /** Less than the size if that is not a multiple of the minimum block size. */
  readonly addressableBytes: number;
  /** Every request but a read must be aligned to this. */
  readonly minimumBlockBytes: number;
  /** A longer read or write is sent in parts. A server may also refuse a longer trim or zero, which is not. */
  readonly maximumPayloadBytes: number;
  readonly flags: number;
  private readonly pending = new Map<number, Pending>();
  private readonly inbox = new Inbox();
  private readonly ended: Promise<unknown>;
  /** The cookie of the read whose data is arriving. */
  private receiving: number | undefined;
  private nextCookie = 1;
  /** Set once the client takes no new request. */
  private failure: Error | undefined;
  /** Runs while a soft disconnect waits for the requests in flight. */
  private draining: NodeJS.Timeout | undefined;

  static async connect(
    uri: string,
    { timeoutMs = DEFAULT_TIMEOUT_MS, localAddress, signal }: ClientOptions = {},
  ): Promise<NbdClient> {
    const { address, exportName } = parseUri(uri);
    const socket = createDirectSocket({ signal }).on('error', () => {});
    const deadline = setTimeout(() => socket.destroy(new Error(`no answer in ${timeoutMs / 1000} s`)), timeoutMs);
    try {
      checkExportName(exportName);
      // Connecting would revive a socket that the signal has already destroyed.
      signal?.throwIfAborted();
      socket.connect({ ...address, localAddress }).setNoDelay();
      await once(socket, 'connect');
      return new NbdClient(socket, await negotiate(socket, exportName), timeoutMs);
    } catch (error) {
      socket.destroy();
      const reason = codeOf(error) === 'ECONNREFUSED' ? 'nothing is listening there' : messageOf(error);
      throw new GlassdiskError(`Cannot open ${uri}: ${reason}.`, 'EIO');
    } finally {
      clearTimeout(deadline);
    }
  }

  private constructor(
    private readonly socket: Socket,
    private readonly remote: RemoteExport,
    timeoutMs: number,
  ) {
    this.sizeBytes = remote.sizeBytes;
    this.addressableBytes = addressableBytes(remote);
    this.minimumBlockBytes = remote.constraints.minimumBytes;
    this.maximumPayloadBytes = remote.constraints.maximumBytes;
    this.flags = remote.flags;
    this.ended = new Promise((resolve) => socket.once('close', resolve));
    socket.on('close', () => this.fail(socket.errored?.message ?? 'the connection closed'));
    this.watchForStalls(timeoutMs);
    keepAlive(socket);
    redirectInput(socket, {
      receive: (bytes) => this.inbox.offer(bytes, this.receive),
      payloadTarget: () => {
        const request = this.pending.get(this.receiving ?? 0);
        return request?.target?.subarray(request.filled);
      },
      receivedInPlace: (length) => this.receiveData(this.receiving as number, length),
    });
  }

  get connected(): boolean {
    return !this.failure;
  }

  get inFlight(): number {
    return this.pending.size;
  }

  /** `data` is the payload of a write, or where the data of a read goes. */
  submit(
    command: number,
    flags: number,
    offset: number,
    length: number,
    data: Uint8Array | undefined,
    done: Done,
  ): void {
    const error = this.failure ?? protocolErrorFor(this.remote, command, flags, offset, length);
    const { readUnitBytes } = this.remote.constraints;
    // What a server does with a request of no length is unspecified.
    if (error || (length === 0 && command !== Command.flush)) {
      process.nextTick(done, error ?? null);
    } else if (command === Command.read && ((offset | length) & (readUnitBytes - 1)) !== 0) {
      this.readWidened(offset, data as Uint8Array, done);
    } else {
      this.sendInParts(command, flags, offset, length, data, done);
    }
  }

  async read(offset: number, length: number): Promise<Buffer> {
    const data = Buffer.allocUnsafe(length);
    await awaitDone((done) => this.submit(Command.read, 0, offset, length, data, done));
    return data;
  }

  write(offset: number, data: Uint8Array, { fua = false } = {}): Promise<void> {
    return awaitDone((done) => this.submit(Command.write, fua ? CommandFlag.fua : 0, offset, data.length, data, done));
  }

  zero(offset: number, length: number, { allocate = false } = {}): Promise<void> {
    return this.call(Command.writeZeroes, allocate ? CommandFlag.noHole : 0, offset, length);
  }

  trim(offset: number, length: number): Promise<void> {
    return this.call(Command.trim, 0, offset, length);
  }

  cache(offset: number, length: number): Promise<void> {
    return this.call(Command.cache, 0, offset, length);
  }

  flush(): Promise<void> {
    return this.call(Command.flush, 0, 0, 0);
  }

  /** Disconnects politely: requests in flight are still answered. */
  async close(): Promise<void> {
    this.disconnectSoftly('The NBD client is closed.');
    await this.ended;
  }

  /** Disconnects at once, and fails the requests in flight. */
  destroy(): void {
    this.fail('the client was closed');
  }

  private call(command: number, flags: number, offset: number, length: number): Promise<void> {
    return awaitDone((done) => this.submit(command, flags, offset, length, undefined, done));
  }

  /** Reads the whole blocks around a range, and copies the range out of them. */
  private readWidened(offset: number, target: Uint8Array, done: Done): void {
    const { readUnitBytes } = this.remote.constraints;
    const start = roundDown(offset, readUnitBytes);
    const end = Math.min(roundUp(offset + target.length, readUnitBytes), this.sizeBytes);
    const blocks = Buffer.allocUnsafe(end - start);
    this.sendInParts(Command.read, 0, start, blocks.length, blocks, (error) => {
      if (!error) blocks.copy(target, 0, offset - start);
      done(error);
    });
  }

  /** Even after an error, `done` waits for every part: until then the socket may still use `data`. */
  private sendInParts(
    command: number,
    flags: number,
    offset: number,
    length: number,
    data: Uint8Array | undefined,
    done: Done,
  ): void {
    const { maximumBytes } = this.remote.constraints;
    if (length <= maximumBytes || (command !== Command.read && command !== Command.write)) {
      this.pending.set(this.nextCookie, { target: command === Command.read ? data : undefined, done, filled: 0 });
      this.sendHeader(command, flags, offset, length);
      if (command === Command.write && data) this.socket.write(data);
      return;
    }
    const partDone = afterAll(Math.ceil(length / maximumBytes), done);
    for (let at = 0; at < length; at += maximumBytes) {
      const partBytes = Math.min(maximumBytes, length - at);
      this.sendInParts(command, flags, offset + at, partBytes, data?.subarray(at, at + partBytes), partDone);
    }
  }

  private sendHeader(command: number, flags: number, offset: number, length: number): void {
    const header = Buffer.allocUnsafe(REQUEST_BYTES);
    header.writeUInt32BE(Magic.request, 0);
    header.writeUInt16BE(flags, 4);
    header.writeUInt16BE(command, 6);
    writeOffset(header, 8, this.nextCookie++);
    writeOffset(header, 16, offset);
    header.writeUInt32BE(length, 24);
    if (this.socket.writableCorked === 0) {
      this.socket.cork();
      process.nextTick(() => this.socket.uncork());
    }
    this.socket.write(header);
  }

  private readonly receive = (): void => {
    const { inbox } = this;
    while (!this.socket.destroyed && inbox.available >= (this.receiving === undefined ? SIMPLE_REPLY_BYTES : 1)) {
      if (this.receiving === undefined) this.receiveHeader();
      else this.receiveData(this.receiving);
    }
  };

  private receiveHeader(): void {
    const { bytes, at } = this.inbox;
    this.inbox.skip(SIMPLE_REPLY_BYTES);
    const errno = bytes.readUInt32BE(at + 4);
    const cookie = readOffset(bytes, at + 8);
    const request = this.pending.get(cookie);
    if (bytes.readUInt32BE(at) !== Magic.simpleReply || !request) {
      this.fail('the server sent a malformed reply');
    } else if (errno !== 0) {
      const code = errnoName(errno);
      if (code === 'ESHUTDOWN') this.disconnectSoftly('The NBD server is shutting down.');
      const message = `The NBD server answered ${code ?? `error ${errno}`}.`;
      this.complete(cookie, request, requestError(message, code ?? 'EINVAL'));
    } else if (request.target?.length) {
      this.receiving = cookie;
    } else {
      this.complete(cookie, request, null);
    }
  }

  /**
   * Takes the next data of a read from the inbox, or accounts for bytes that the socket has put straight in the target.
   */
  private receiveData(cookie: number, receivedInPlace = 0): void {
    const request = this.pending.get(cookie) as Pending;
    const target = request.target as Uint8Array;
    request.filled += receivedInPlace || this.inbox.moveTo(target, request.filled, target.length - request.filled);
    if (request.filled === target.length) this.complete(cookie, request, null);
  }

  private complete(cookie: number, request: Pending, error: Error | null): void {
    this.receiving = undefined;
    this.pending.delete(cookie);
    if (this.draining && this.pending.size === 0) this.sendDisconnect();
    request.done(error);
  }

  private disconnectSoftly(reason: string): void {
    if (this.failure) return;
    this.failure = new GlassdiskError(reason, 'EIO');
    if (this.pending.size === 0) this.sendDisconnect();
    else this.draining = setTimeout(() => this.sendDisconnect(), DRAIN_MS);
  }

  private sendDisconnect(): void {
    clearTimeout(this.draining);
    this.draining = undefined;
    if (!this.socket.writable) return;
    this.sendHeader(Command.disconnect, 0, 0, 0);
    this.socket.end();
  }

  private watchForStalls(timeoutMs: number): void {
    const { socket, pending } = this;
    const detector = new StallDetector(timeoutMs);
    const timer = setInterval(() => {
      const [oldest] = pending;
      const stall = detector.check({
        waiting: oldest !== undefined || !this.connected,
        sending: socket.writableLength > 0,
        receivedBytes: socket.bytesRead,
        oldestCookie: oldest?.[0],
        oldestFilled: oldest?.[1].filled,
      });
      if (stall) this.fail(stall);
    }, timeoutMs / CHECKS_PER_TIMEOUT).unref();
    socket.once('close', () => clearInterval(timer));
  }

  private fail(reason: string): void {
    this.failure = new GlassdiskError(`The NBD connection was lost: ${reason}.`, 'EIO');
    this.socket.destroy();
    for (const [cookie, request] of this.pending) this.complete(cookie, request, this.failure);
  }
}
