import type { Socket } from 'node:net';
import { codeOf, GlassdiskError, type Log, messageOf } from '../../base/errors.js';
import type { Attachment, DeviceInfo, Peer } from '../../transport/block-device.js';
import { MAX_PAYLOAD_BYTES } from '../../transport/limits.js';
import type { Arrival } from '../../transport/server.js';
import { receive, send } from '../../transport/socket-io.js';
import {
  ALLOCATION_CONTEXT,
  ALLOCATION_CONTEXT_ID,
  ExportFlag,
  HandshakeFlag,
  Info,
  lengthPrefixed,
  Magic,
  Option,
  OptionReply,
  u16,
  u32,
  u64,
} from '../protocol.js';
import { OptionError, parseContextRequest, parseEmpty, parseInfoRequest } from './options.js';
import type { TlsAcceptor } from './tls.js';

const HANDSHAKE_FLAGS = HandshakeFlag.fixedNewstyle | HandshakeFlag.noZeroes;
/** The layers' block size. A smaller write has to read the rest of its block first. */
const PREFERRED_BLOCK_BYTES = 4096;
/** The reserved zeroes that end the reply to NBD_OPT_EXPORT_NAME. */
const PADDING_BYTES = 124;
/** nbd-client refuses a longer reply without showing it. */
const MAX_MESSAGE_BYTES = 1000;

export interface HandshakeSettings extends Pick<Arrival, 'exports' | 'disconnect' | 'watch' | 'untimed'> {
  readonly tls?: TlsAcceptor;
  readonly maxOptionBytes: number;
  readonly log: Log;
}

export interface Negotiated {
  readonly socket: Socket;
  readonly attachment: Attachment;
  readonly structured: boolean;
  readonly blockStatus: boolean;
}

/** The server's side of fixed newstyle negotiation, for one connection. */
export class Handshake {
  private attachment?: Attachment;
  private noZeroes = false;
  private secure = false;
  private structured = false;
  /** The export for which `base:allocation` was selected. */
  private contextExport?: string;
  private exportName = '';
  private option = 0;

  constructor(
    private socket: Socket,
    private peer: Peer,
    private readonly settings: HandshakeSettings,
  ) {}

  /** Resolves to nothing if the client left politely. Rejects if the connection has to be closed. */
  async run(): Promise<Negotiated | undefined> {
    await send(this.socket, u64(Magic.greeting), u64(Magic.option), u16(HANDSHAKE_FLAGS));
    const flags = (await receive(this.socket, 4)).readUInt32BE();
    if (flags & ~HANDSHAKE_FLAGS) throw new GlassdiskError('it is not an NBD client, or sent unknown handshake flags');
    this.noZeroes = (flags & HandshakeFlag.noZeroes) !== 0;
    try {
      while (!this.attachment) {
        const payload = await this.nextOption();
        if (this.option === Option.abort) {
          await this.reply(OptionReply.ack);
          return undefined;
        }
        await this.answer(payload).catch((error) => this.refuse(error));
      }
    } catch (error) {
      this.attachment?.detach();
      throw error;
    }
    const { socket, attachment, structured } = this;
    return { socket, attachment, structured, blockStatus: this.contextExport === this.exportName };
  }

  private async nextOption(): Promise<Buffer> {
    const header = await receive(this.socket, 16);
    if (header.readBigUInt64BE() !== Magic.option) throw new GlassdiskError('an option had the wrong magic number');
    this.option = header.readUInt32BE(8);
    const length = header.readUInt32BE(12);
    const { maxOptionBytes } = this.settings;
    if (length > maxOptionBytes) {
      const message = `An option may be at most ${maxOptionBytes} bytes long.`;
      if (this.option !== Option.exportName) await this.reply(OptionReply.tooBig, Buffer.from(message));
      throw new GlassdiskError(message);
    }
    return receive(this.socket, length);
  }

  private async answer(payload: Buffer): Promise<void> {
    if (this.option === Option.startTls) return this.startTls(payload);
    if (this.settings.tls?.required && !this.secure) {
      throw new OptionError(OptionReply.tlsRequired, 'This server requires TLS.');
    }
    switch (this.option) {
      case Option.exportName:
        return this.attachByName(payload.toString());
      case Option.list:
        parseEmpty(payload);
        for (const name of await this.settings.untimed(this.settings.exports.list(this.peer)))
          await this.reply(OptionReply.server, lengthPrefixed(name));
        break;
      case Option.info:
      case Option.go:
        await this.sendInfo(payload);
        break;
      case Option.structuredReply:
        parseEmpty(payload);
        this.structured = true;
        break;
      case Option.listMetaContext:
      case Option.setMetaContext:
        await this.sendContexts(payload);
        break;
      default:
        throw new OptionError(OptionReply.unsupported, `Option ${this.option} is not supported.`);
    }
    await this.reply(OptionReply.ack);
  }

  private async refuse(error: unknown): Promise<void> {
    // EXPORT_NAME has no error reply, and a half-answered or broken connection can carry none.
    if (this.option === Option.exportName || this.attachment || this.socket.destroyed) throw error;
    let reply: number = codeOf(error) === 'EPERM' ? OptionReply.policy : OptionReply.unknown;
    if (error instanceof OptionError) reply = error.reply;
    // Some versions of nbd-client drop the last byte, so that byte is a full stop.
    const text = Buffer.from(messageOf(error).replace(/\.$/, '')).subarray(0, MAX_MESSAGE_BYTES);
    if (this.option === Option.go) this.settings.log(`Refused ${this.peer.address}: ${text}.`);
    await this.reply(reply, text, Buffer.from('.'));
  }

  private async startTls(payload: Buffer): Promise<void> {
    const { tls } = this.settings;
    parseEmpty(payload);
    if (!tls) throw new OptionError(OptionReply.policy, 'TLS is not set up on this server.');
    if (this.secure) throw new OptionError(OptionReply.invalid, 'TLS has already been started.');
    await this.reply(OptionReply.ack);
    const { socket, identity } = await tls.accept(this.socket);
    this.socket = socket;
    this.peer = { address: this.peer.address, identity };
    this.secure = true;
    // Nothing agreed in the clear may outlive the upgrade.
    this.structured = false;
    this.contextExport = undefined;
  }

  private async attach(name: string): Promise<DeviceInfo> {
    const { exports, disconnect, watch } = this.settings;
    this.attachment = await this.settings.untimed(exports.attach(name, this.peer, disconnect, watch));
    this.exportName = name;
    return this.attachment.device;
  }

  private async attachByName(name: string): Promise<void> {
    const device = await this.attach(name);
    await send(this.socket, this.sizeAndFlags(device), Buffer.alloc(this.noZeroes ? 0 : PADDING_BYTES));
  }

  private async sendInfo(payload: Buffer): Promise<void> {
    const { name, wanted } = parseInfoRequest(payload);
    const { exports } = this.settings;
    const device = await (this.option === Option.go
      ? this.attach(name)
      : this.settings.untimed(exports.describe(name, this.peer)));
    await this.reply(OptionReply.info, u16(Info.export), this.sizeAndFlags(device));
    if (wanted.includes(Info.blockSize)) {
      const sizes = [1, PREFERRED_BLOCK_BYTES, MAX_PAYLOAD_BYTES];
      await this.reply(OptionReply.info, u16(Info.blockSize), ...sizes.map(u32));
    }
  }

  private async sendContexts(payload: Buffer): Promise<void> {
    const selecting = this.option === Option.setMetaContext;
    if (selecting) this.contextExport = undefined;
    if (selecting && !this.structured) {
      throw new OptionError(OptionReply.invalid, 'Metadata contexts need structured replies.');
    }
    // Every export has the same context. A bad name is refused at GO, where clients show the reason.
    const { name, queries } = parseContextRequest(payload);
    const wildcard = !selecting && (queries.length === 0 || queries.includes('base:'));
    if (!wildcard && !queries.includes(ALLOCATION_CONTEXT)) return;
    if (selecting) this.contextExport = name;
    const id = selecting ? ALLOCATION_CONTEXT_ID : 0;
    await this.reply(OptionReply.metaContext, u32(id), Buffer.from(ALLOCATION_CONTEXT));
  }

  private sizeAndFlags({ sizeBytes, readOnly }: DeviceInfo): Buffer {
    let flags = ExportFlag.hasFlags | ExportFlag.flush | ExportFlag.fua | ExportFlag.multiConn | ExportFlag.cache;
    flags |= readOnly ? ExportFlag.readOnly : ExportFlag.trim | ExportFlag.writeZeroes;
    if (this.structured) flags |= ExportFlag.dontFragment;
    return Buffer.concat([u64(sizeBytes), u16(flags)]);
  }

  private reply(type: number, ...parts: Buffer[]): Promise<void> {
    const payload = Buffer.concat(parts);
    return send(this.socket, u64(Magic.optionReply), u32(this.option), u32(type), u32(payload.length), payload);
  }
}
