import { createServer, type Server, type Socket } from 'node:net';
import { codeOf, type Log, messageOf } from '../base/errors.js';
import type { Address } from './address.js';
import type { Exports, PeerWatch } from './block-device.js';
import { Budget } from './budget.js';
import { makeDirect } from './direct-socket.js';
import { keepAlive } from './keepalive.js';
import { DEFAULT_LIMITS, type Limits } from './limits.js';
import { listen } from './listen.js';
import { Pacer } from './pacer.js';
import type { ConnectionContext, ServedConnection } from './served-connection.js';

/** Connections past the limit that are kept just long enough to be told why. */
const MAX_REFUSING = 256;
/** The handshake deadline of such a connection. */
const REFUSAL_TIMEOUT_MS = 2000;
/** How long a stop waits for requests in flight before it closes their connections. */
const STOP_TIMEOUT_MS = 5000;

export interface BlockServerOptions {
  readonly exports: Exports;
  readonly log: Log;
  readonly limits?: Partial<Limits>;
  readonly mayReply?: ConnectionContext['mayReply'];
}

/** A connection that has just been accepted, and what its handshake needs of the server. */
export interface Arrival {
  readonly socket: Socket;
  readonly address: string;
  /** Set if the client may only be told why it is refused. */
  readonly refusal: string | undefined;
  readonly exports: Exports;
  readonly limits: Limits;
  readonly context: ConnectionContext;
  /** These two are handed to `Exports.attach`, which describes them. */
  readonly disconnect: () => void;
  readonly watch: PeerWatch;
  /** Waits for the server's own work, whose slowness does not count against the client's deadline. */
  untimed<Result>(work: Result | Promise<Result>): Promise<Result>;
  /** Ends the handshake. Call it only if the socket has not been destroyed. */
  admit(connection: ServedConnection): void;
}

/** Takes a client through its handshake. Unless it admits the client, the socket is closed afterwards. */
export type Protocol = (arrival: Arrival) => Promise<void>;

/** Accepts connections, hands each to its listener's protocol, and holds them all to one set of limits. */
export class BlockServer {
  private readonly limits: Limits;
  private readonly context: ConnectionContext;
  private readonly listeners: Server[] = [];
  /** Every accepted socket, with its connection once the handshake is over. */
  private readonly clients = new Map<Socket, ServedConnection | undefined>();
  private readonly refusing = new Set<Socket>();

  constructor(private readonly options: BlockServerOptions) {
    const { log, limits, mayReply = () => true } = options;
    this.limits = { ...DEFAULT_LIMITS, ...limits };
    this.context = { budget: new Budget(this.limits), pacer: new Pacer(), log, mayReply };
  }

  get connectionCount(): number {
    return this.clients.size;
  }

  async listen(address: Address, protocol: Protocol): Promise<Address> {
    const listener = createServer({ pauseOnConnect: true, allowHalfOpen: true, noDelay: true }, (socket) =>
      this.accept(makeDirect(socket), 'path' in address, protocol),
    );
    const bound = await listen(listener, address);
    listener.on('error', (error) => this.options.log(`Could not accept a connection: ${error.message}.`));
    this.listeners.push(listener);
    return bound;
  }

  /** Finishes the requests in flight and closes. It sends no ESHUTDOWN, which the kernel would make an I/O error. */
  async stop(): Promise<void> {
    const sockets = [...this.clients.keys(), ...this.refusing];
    const closed = sockets.map((socket) => new Promise((resolve) => socket.once('close', resolve)));
    for (const listener of this.listeners.splice(0)) listener.close();
    for (const socket of sockets) {
      const connection = this.clients.get(socket);
      if (connection) connection.finish();
      else socket.destroy();
    }
    const deadline = setTimeout(() => {
      for (const socket of sockets) this.disconnect(socket);
    }, STOP_TIMEOUT_MS);
    await Promise.all(closed);
    clearTimeout(deadline);
  }

  /** Closes every connection at once, and answers nothing more. */
  abort(): void {
    for (const socket of this.clients.keys()) this.disconnect(socket);
  }

  private accept(socket: Socket, local: boolean, protocol: Protocol): void {
    // A broken connection is routine, and 'close' follows.
    socket.on('error', () => {});
    const address = local ? '127.0.0.1' : socket.remoteAddress?.replace(/^::ffff:/, '');
    const full = this.clients.size >= this.limits.maxConnections;
    if (!address || (full && this.refusing.size >= MAX_REFUSING)) {
      socket.destroy();
      return;
    }
    if (full) this.refusing.add(socket);
    else this.clients.set(socket, undefined);
    socket.on('close', () => {
      this.clients.get(socket)?.close();
      this.clients.delete(socket);
      this.refusing.delete(socket);
    });
    void this.negotiate(socket, address, full, protocol);
  }

  private async negotiate(socket: Socket, address: string, full: boolean, protocol: Protocol): Promise<void> {
    const { limits, context } = this;
    const { log, exports } = this.options;
    const timeoutMs = full ? REFUSAL_TIMEOUT_MS : limits.handshakeTimeoutMs;
    let serverIsWorking = false;
    const deadline = setTimeout(() => {
      if (serverIsWorking && !socket.destroyed) {
        deadline.refresh();
        return;
      }
      log(`Closed the connection from ${address}: its handshake took over ${timeoutMs / 1000} s.`);
      socket.destroy();
    }, timeoutMs);
    try {
      await protocol({
        socket,
        address,
        refusal: full ? `The server is at its limit of ${limits.maxConnections} connections.` : undefined,
        exports,
        limits,
        context,
        disconnect: () => this.disconnect(socket),
        watch: keepAlive(socket),
        async untimed(work) {
          serverIsWorking = true;
          try {
            return await work;
          } finally {
            serverIsWorking = false;
          }
        },
        admit: (connection) => this.clients.set(socket, connection),
      });
    } catch (error) {
      const hungUp = ['EIO', 'EPIPE', 'ECONNRESET', 'ERR_STREAM_DESTROYED'].includes(codeOf(error) ?? '');
      if (!hungUp) log(`Closed the connection from ${address}: ${messageOf(error).replace(/\.$/, '')}.`);
    } finally {
      clearTimeout(deadline);
    }
    if (!this.clients.get(socket)) socket.destroy();
  }

  private disconnect(socket: Socket): void {
    this.clients.get(socket)?.close();
    socket.destroy();
  }
}
