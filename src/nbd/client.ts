import { once } from 'node:events';
import type { Socket } from 'node:net';
import { awaitDone, type Done } from '../callbacks.js';
import { codeOf, GlassdiskError, messageOf } from '../errors.js';
import { parseUri } from './address.js';
import { negotiate, type RemoteExport } from './client-handshake.js';
import { createDirectSocket, divert } from './direct-socket.js';
import { Inbox } from './inbox.js';
import {
  Command,
  CommandFlag,
  errnoName,
  Magic,
  REQUEST_BYTES,
  readOffset,
  SIMPLE_REPLY_BYTES,
  writeOffset,
} from './protocol.js';

const DEFAULT_TIMEOUT_MS = 30_000;

export interface ClientOptions {
  /** How long the server may stay silent while it owes us something. */
  readonly timeoutMs?: number;
  readonly localAddress?: string;
}

interface Pending {
  /** Where the data of a read goes. */
  readonly target: Uint8Array | undefined;
  readonly done: Done;
  filled: number;
}

/** A pipelining NBD client: any number of requests may be in flight. Those made in one tick leave in one system call. */
export class NbdClient {
  readonly sizeBytes: number;
  readonly flags: number;
  private readonly pending = new Map<number, Pending>();
  private readonly inbox = new Inbox();
  private readonly ended: Promise<unknown>;
  /** The cookie of the read whose data is arriving. */
  private receiving: number | undefined;
  private nextCookie = 1;
  private failure: Error | undefined;

  static async connect(
    uri: string,
    { timeoutMs = DEFAULT_TIMEOUT_MS, localAddress }: ClientOptions = {},
  ): Promise<NbdClient> {
    const { address, exportName } = parseUri(uri);
    const socket = createDirectSocket()
      .connect({ ...address, localAddress })
      .setNoDelay()
      .setKeepAlive(true);
    socket.on('error', () => {});
    const deadline = setTimeout(() => socket.destroy(new Error(`no answer in ${timeoutMs / 1000} s`)), timeoutMs);
    try {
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
    remote: RemoteExport,
    timeoutMs: number,
  ) {
    this.sizeBytes = remote.sizeBytes;
    this.flags = remote.flags;
    this.ended = new Promise((resolve) => socket.once('close', resolve));
    socket.on('close', () => this.fail(socket.errored?.message ?? 'the connection closed'));
    socket.setTimeout(timeoutMs).on('timeout', () => {
      if (this.pending.size > 0 || this.failure) this.fail(`no answer in ${timeoutMs / 1000} s`);
    });
    divert(socket, {
      receive: (bytes) => this.inbox.offer(bytes, this.receive),
      landing: () => {
        const request = this.pending.get(this.receiving ?? 0);
        return request?.target?.subarray(request.filled);
      },
      landed: (length) => this.receiveData(this.receiving as number, length),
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
    if (this.failure) {
      process.nextTick(done, this.failure);
      return;
    }
    this.pending.set(this.nextCookie, { target: command === Command.read ? data : undefined, done, filled: 0 });
    this.sendHeader(command, flags, offset, length);
    if (command === Command.write && data) this.socket.write(data);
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
    if (!this.failure) {
      this.failure = new GlassdiskError('The NBD client is closed.', 'EIO');
      this.sendHeader(Command.disconnect, 0, 0, 0);
      this.socket.end();
    }
    await this.ended;
  }

  /** Disconnects at once, and fails the requests in flight. */
  destroy(): void {
    this.fail('the client was closed');
  }

  private call(command: number, flags: number, offset: number, length: number): Promise<void> {
    return awaitDone((done) => this.submit(command, flags, offset, length, undefined, done));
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
      this.complete(cookie, request, Object.assign(new Error(`The NBD server answered ${code}.`), { code }));
    } else if (request.target?.length) {
      this.receiving = cookie;
    } else {
      this.complete(cookie, request, null);
    }
  }

  /** `landed` bytes are in the target already. */
  private receiveData(cookie: number, landed = 0): void {
    const request = this.pending.get(cookie) as Pending;
    const target = request.target as Uint8Array;
    request.filled += landed || this.inbox.moveTo(target, request.filled, target.length - request.filled);
    if (request.filled === target.length) this.complete(cookie, request, null);
  }

  private complete(cookie: number, request: Pending, error: Error | null): void {
    this.receiving = undefined;
    this.pending.delete(cookie);
    request.done(error);
  }

  private fail(reason: string): void {
    this.failure = new GlassdiskError(`The NBD connection was lost: ${reason}.`, 'EIO');
    this.socket.destroy();
    for (const [cookie, request] of this.pending) this.complete(cookie, request, this.failure);
  }
}
