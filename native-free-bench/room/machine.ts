// Plays a session as cheaply as it can: of a reply, it looks at the header and only counts the rest.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { Socket, type SocketConstructorOpts } from 'node:net';
import type { Done } from '../../src/base/callbacks.js';
import { negotiate } from '../../src/nbd/client/handshake.js';
import { Command, Magic, REQUEST_BYTES, SIMPLE_REPLY_BYTES } from '../../src/nbd/protocol.js';
import { parseUri } from '../../src/nbd/uri.js';
import { MAX_PAYLOAD_BYTES } from '../../src/transport/limits.js';
import { writeOffset } from '../../src/transport/offsets.js';
import type { Session, SessionRequest } from './sessions.js';

/** Machines call from here, so that a link can be shaped in each direction. */
export const MACHINE_ADDRESS = '127.0.0.2';

const COMMANDS = { ...Command, zero: Command.writeZeroes };
/** Small enough to stay in the processor's cache. */
const SINK = Buffer.allocUnsafeSlow(256 * 1024);
const PAYLOAD = randomBytes(MAX_PAYLOAD_BYTES);

/** The URIs of a machine's two disks. */
export interface Disks {
  readonly system: string;
  readonly home: string;
}

/** One request at a time, with no pauses. */
export async function playSession(session: Session, disks: Disks): Promise<void> {
  const system = await Connection.open(disks.system);
  const home = session.some(({ toHome }) => toHome) ? await Connection.open(disks.home) : system;
  await new Promise<void>((resolve, reject) => {
    let index = 0;
    const next: Done = (error) => {
      const request = session[index++];
      if (error) reject(error);
      else if (request) (request.toHome ? home : system).send(request, next);
      else resolve();
    };
    next(null);
  });
  for (const connection of new Set([system, home])) connection.close();
}

class Connection {
  private readonly header = Buffer.alloc(REQUEST_BYTES);
  private readonly socket = new Socket({
    onread: { buffer: SINK, callback: (length: number) => this.receive(length) },
  } as SocketConstructorOpts);
  private expectedBytes = 0;
  private receivedBytes = 0;
  /** Undefined during the handshake. */
  private done: Done | undefined;

  static async open(uri: string): Promise<Connection> {
    const { address, exportName } = parseUri(uri);
    const connection = new Connection();
    const { socket, header } = connection;
    await once(socket.connect({ ...address, localAddress: MACHINE_ADDRESS }).setNoDelay(), 'connect');
    await negotiate(socket, exportName);
    socket.on('close', () => connection.done?.(new Error(`${uri} closed the connection.`))).resume();
    header.writeUInt32BE(Magic.request);
    return connection;
  }

  send({ op, offset, length }: SessionRequest, done: Done): void {
    const { socket } = this;
    this.done = done;
    this.expectedBytes = SIMPLE_REPLY_BYTES + (op === 'read' ? length : 0);
    this.receivedBytes = 0;
    if (op === 'write') socket.cork();
    socket.write(this.encode(COMMANDS[op], offset, length));
    if (op !== 'write') return;
    socket.write(PAYLOAD.subarray(0, length));
    socket.uncork();
  }

  close(): void {
    this.socket.end(this.encode(Command.disconnect, 0, 0));
  }

  private encode(command: number, offset: number, length: number): Buffer {
    const { header } = this;
    header.writeUInt16BE(command, 6);
    writeOffset(header, 16, offset);
    header.writeUInt32BE(length, 24);
    return header;
  }

  private receive(length: number): boolean {
    if (!this.done) return this.socket.push(Buffer.from(SINK.subarray(0, length)));
    const errno = this.receivedBytes === 0 ? SINK.readUInt32BE(4) : 0;
    this.receivedBytes += length;
    if (errno !== 0) this.done(new Error(`A request failed with error ${errno}.`));
    else if (this.receivedBytes === this.expectedBytes) this.done(null);
    return true;
  }
}
