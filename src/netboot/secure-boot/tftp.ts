// A read-only TFTP server (RFC 1350, with the options of RFC 2347 to 2349). Debian 12's signed GRUB has no HTTP.
import { createSocket, type RemoteInfo, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { isIPv4 } from 'node:net';
import type { Readable } from 'node:stream';
import { messageOf } from '../../base/errors.js';
import type { HostAndPort } from '../../transport/address.js';

const Opcode = { read: 1, data: 3, ack: 4, error: 5, options: 6 } as const;
const FILE_NOT_FOUND = 1;
const ANY_ADDRESS = '0.0.0.0';
const USUAL_BLOCK_BYTES = 512;
const MIN_BLOCK_BYTES = 8;
/** What fits in an Ethernet frame. */
const MAX_BLOCK_BYTES = 1468;
const RESEND_MS = 500;
/** How long an address has to answer a transfer's first packet. */
const FIRST_ANSWER_MS = 20_000;
/**
 * A request can have a false source. Until that address answers, it is sent at most this many times the request's bytes,
 * as in QUIC. That is enough to repeat the options several times, and GRUB never repeats an acknowledgement by itself.
 */
const MAX_AMPLIFICATION = 3;
/** GRUB 2.12 opens an initrd, and leaves it waiting until the kernel has started and asks for it. */
const IDLE_MS = 300_000;
/** Each has a socket and an open disk. A request beyond these is ignored, and its client repeats it. */
const MAX_TRANSFERS = 512;
const MAX_TRANSFERS_OF_ONE_ADDRESS = 8;

export interface TftpRequest {
  /** What follows the server's address. */
  readonly path: string;
  readonly address: string;
  /** The server's address as the client knows it, and as this host does. They differ behind NAT. */
  readonly host: string;
  readonly localAddress: string;
}

export interface SizedStream {
  readonly sizeBytes: number;
  readonly body: Readable;
}

/** The message of what it throws goes to the client. */
type Opener = (request: TftpRequest) => Promise<SizedStream>;

interface ReadRequest {
  readonly name: string;
  readonly options: ReadonlyMap<string, string>;
  readonly sizeBytes: number;
}

/**
 * A client takes replies only from the address that it asked, and Node cannot see which of the host's addresses that
 * was. So every file's name begins with it: /192.0.2.1/PATH.
 */
export class TftpServer {
  private readonly transfers = new Map<string, Transfer>();
  private isStopped = false;

  static async start({ host, port }: HostAndPort, open: Opener): Promise<TftpServer> {
    return new TftpServer(await boundSocket(host, port), open);
  }

  private constructor(
    private readonly socket: Socket,
    private readonly open: Opener,
  ) {
    socket.on('message', (packet, client) => this.receive(packet, client));
    // A datagram that could not be received is like one that was lost.
    socket.on('error', () => {});
  }

  async stop(): Promise<void> {
    if (!this.isStopped) this.socket.close();
    this.isStopped = true;
    await Promise.all([...this.transfers.values()].map((transfer) => transfer.stop()));
  }

  private receive(packet: Buffer, client: RemoteInfo): void {
    const { transfers } = this;
    const request = readRequestIn(packet);
    if (!request || client.port === 0) return;
    // A request that is repeated must not open its file twice, since each configuration has a new token.
    const key = `${client.address} ${client.port} ${request.name}`;
    transfers.get(key)?.onRepeatedRequest();
    if (transfers.has(key)) return;
    const own = [...transfers.keys()].filter((each) => each.startsWith(`${client.address} `));
    if (transfers.size >= MAX_TRANSFERS || own.length >= MAX_TRANSFERS_OF_ONE_ADDRESS) return;
    const transfer = new Transfer(request, client, this.socket.address().address, this.open);
    transfers.set(key, transfer);
    void transfer.ended.then(() => transfers.delete(key));
  }
}

class Transfer {
  /** Never rejects. */
  readonly ended: Promise<void>;
  private socket: Socket | undefined;
  private unanswered: { packet: Buffer; block: number; settle(isAcknowledged: boolean): void } | undefined;
  private hasAnswered = false;
  /** What may still be sent before the first answer. The first packet goes whatever its size. */
  private allowedBytes: number;
  private isStopped = false;
  private silentMs = 0;
  private readonly timer = setInterval(() => this.onSilence(), RESEND_MS);

  constructor(request: ReadRequest, client: RemoteInfo, listenerHost: string, open: Opener) {
    this.allowedBytes = MAX_AMPLIFICATION * request.sizeBytes;
    this.ended = this.run(request, client, listenerHost, open)
      .catch((error) => this.sendError(messageOf(error)))
      .finally(() => {
        clearInterval(this.timer);
        this.socket?.close();
      });
  }

  stop(): Promise<void> {
    this.isStopped = true;
    this.unanswered?.settle(false);
    return this.ended;
  }

  /** A machine that was reset uses the same port again. Its next try then begins a new transfer. */
  onRepeatedRequest(): void {
    if (!this.hasAnswered && this.unanswered) this.socket?.send(this.unanswered.packet);
    else if (this.silentMs > RESEND_MS) void this.stop();
  }

  private async run(request: ReadRequest, client: RemoteInfo, listenerHost: string, open: Opener): Promise<void> {
    const [, host = '', path = ''] = /^\/?([\d.]+)(\/.*)$/s.exec(request.name) ?? [];
    const source = listenerHost === ANY_ADDRESS && isIPv4(host) ? host : listenerHost;
    const socket = await boundSocket(source, 0).catch(() => boundSocket(listenerHost, 0));
    this.socket = socket;
    socket.on('message', (packet) => this.receive(packet)).on('error', () => void this.stop());
    socket.connect(client.port, client.address);
    await once(socket, 'connect');
    if (!isIPv4(host)) return this.sendError("A file's name begins with the server's address.");
    const { sizeBytes, body } = await open({
      path,
      address: client.address,
      host,
      localAddress: socket.address().address,
    });
    // The loop over the blocks gets the error too, but may not have begun.
    body.on('error', () => {});
    try {
      const { blockBytes, agreed } = negotiate(request.options, sizeBytes);
      if (agreed.length > 0 && !(await this.exchange(packetOf(Opcode.options, [], agreed), 0))) return;
      let block = 0;
      for await (const data of blocksOf(body, blockBytes)) {
        // The number wraps to 0 in a large file, as GRUB expects.
        block = (block + 1) & 0xffff;
        if (!(await this.exchange(packetOf(Opcode.data, [block], data), block))) return;
      }
    } finally {
      body.destroy();
    }
  }

  /** Sends a packet, and says whether it was acknowledged. */
  private exchange(packet: Buffer, block: number): Promise<boolean> {
    return new Promise((settle) => {
      if (this.isStopped) return settle(false);
      this.unanswered = { packet, block, settle };
      this.silentMs = 0;
      this.timer.refresh();
      this.send(packet);
    });
  }

  private send(packet: Buffer): void {
    this.allowedBytes -= packet.length;
    this.socket?.send(packet);
  }

  /** An acknowledgement that comes twice is ignored. Answering it would double every later packet. */
  private receive(packet: Buffer): void {
    const { unanswered } = this;
    if (packet.length < 4) return;
    const opcode = packet.readUInt16BE(0);
    if (opcode === Opcode.error) void this.stop();
    if (opcode !== Opcode.ack || packet.readUInt16BE(2) !== unanswered?.block) return;
    this.hasAnswered = true;
    this.unanswered = undefined;
    unanswered.settle(true);
  }

  private onSilence(): void {
    if (!this.unanswered) return;
    const { packet } = this.unanswered;
    this.silentMs += RESEND_MS;
    if (this.silentMs >= (this.hasAnswered ? IDLE_MS : FIRST_ANSWER_MS)) void this.stop();
    else if (this.hasAnswered || packet.length <= this.allowedBytes) this.send(packet);
  }

  private sendError(message: string): Promise<void> {
    const text = Buffer.from(`${message.replace(/[^ -~]/g, '?').slice(0, USUAL_BLOCK_BYTES - 1)}\0`);
    const sent = new Promise<void>((resolve) => {
      if (this.socket) this.socket.send(packetOf(Opcode.error, [FILE_NOT_FOUND], text), () => resolve());
      else resolve();
    });
    // The socket may never have been connected.
    return sent.catch(() => {});
  }
}

async function boundSocket(address: string, port: number): Promise<Socket> {
  const socket = createSocket('udp4').bind({ address, port, exclusive: true });
  await once(socket, 'listening').catch((error) => {
    socket.close();
    throw error;
  });
  return socket;
}

/** Undefined for anything but a request to read a binary file. */
function readRequestIn(packet: Buffer): ReadRequest | undefined {
  if (packet.length < 4 || packet.readUInt16BE(0) !== Opcode.read) return undefined;
  const [name, mode, ...words] = packet.toString('latin1', 2).split('\0').slice(0, -1);
  if (mode?.toLowerCase() !== 'octet') return undefined;
  const options = new Map<string, string>();
  for (let at = 0; at + 1 < words.length; at += 2) options.set(words[at].toLowerCase(), words[at + 1]);
  return { name, options, sizeBytes: packet.length };
}

function negotiate(options: ReadRequest['options'], sizeBytes: number): { blockBytes: number; agreed: Buffer } {
  const asked = Number.parseInt(options.get('blksize') ?? '', 10);
  const size = asked >= MIN_BLOCK_BYTES ? Math.min(asked, MAX_BLOCK_BYTES) : undefined;
  const words = [...(size ? ['blksize', size] : []), ...(options.has('tsize') ? ['tsize', sizeBytes] : [])];
  return { blockBytes: size ?? USUAL_BLOCK_BYTES, agreed: Buffer.from(words.map((word) => `${word}\0`).join('')) };
}

function packetOf(opcode: number, numbers: readonly number[], rest: Buffer): Buffer {
  return Buffer.concat([Buffer.from([opcode, ...numbers].flatMap((number) => [number >> 8, number & 0xff])), rest]);
}

/** The last block is short or empty, which tells the client that the file has ended. */
async function* blocksOf(body: Readable, blockBytes: number): AsyncGenerator<Buffer> {
  let rest: Buffer = Buffer.alloc(0);
  for await (const chunk of body) {
    rest = Buffer.concat([rest, chunk]);
    for (; rest.length >= blockBytes; rest = rest.subarray(blockBytes)) yield rest.subarray(0, blockBytes);
  }
  yield rest;
}
