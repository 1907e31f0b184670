import type { Socket } from 'node:net';
import { GlassdiskError } from '../errors.js';
import {
  counted,
  HandshakeFlag,
  Info,
  MAX_STRING_BYTES,
  Magic,
  OPTION_ERROR,
  Option,
  OptionReply,
  readOffset,
  u16,
  u32,
  u64,
} from './protocol.js';
import { receive, send } from './socket-io.js';

export interface RemoteExport {
  readonly sizeBytes: number;
  readonly flags: number;
}

/** The client's side of fixed newstyle negotiation: GO, or EXPORT_NAME for a server that lacks it. */
export async function negotiate(socket: Socket, name: string): Promise<RemoteExport> {
  if ((await receive(socket, 8)).readBigUInt64BE() !== Magic.greeting) {
    throw new GlassdiskError('it is not an NBD server');
  }
  const greeting = await receive(socket, 10);
  if (greeting.readBigUInt64BE() !== Magic.option) throw new GlassdiskError('it speaks only the oldstyle handshake');
  const flags = greeting.readUInt16BE(8) & (HandshakeFlag.fixedNewstyle | HandshakeFlag.noZeroes);
  await send(socket, u32(flags));
  const opened = flags & HandshakeFlag.fixedNewstyle ? await go(socket, name) : undefined;
  if (opened) return opened;
  await sendOption(socket, Option.exportName, Buffer.from(name));
  return decodeExport(await receive(socket, flags & HandshakeFlag.noZeroes ? 10 : 134));
}

async function go(socket: Socket, name: string): Promise<RemoteExport | undefined> {
  await sendOption(socket, Option.go, Buffer.concat([counted(name), u16(0)]));
  let opened: RemoteExport | undefined;
  for (;;) {
    const header = await receive(socket, 20);
    const type = header.readUInt32BE(12);
    const length = header.readUInt32BE(16);
    if (header.readBigUInt64BE() !== Magic.optionReply || length > 2 * MAX_STRING_BYTES) break;
    const payload = await receive(socket, length);
    if (type === OptionReply.unsupported) return undefined;
    if (type >= OPTION_ERROR) throw new GlassdiskError(`it refused: ${reasonOf(type, payload, name)}`);
    if (type === OptionReply.ack && opened) return opened;
    if (type !== OptionReply.info) break;
    if (length === 12 && payload.readUInt16BE() === Info.export) opened = decodeExport(payload.subarray(2));
  }
  throw new GlassdiskError('its handshake was malformed');
}

function reasonOf(type: number, payload: Buffer, name: string): string {
  const text = payload.toString().replace(/\p{Cc}|\.$/gu, '');
  if (text) return text;
  if (type === OptionReply.unknown) return `there is no export named ${JSON.stringify(name)}`;
  return type === OptionReply.tlsRequired ? 'it requires TLS' : `error ${type - OPTION_ERROR}`;
}

function decodeExport(bytes: Buffer): RemoteExport {
  return { sizeBytes: readOffset(bytes, 0), flags: bytes.readUInt16BE(8) };
}

function sendOption(socket: Socket, option: number, payload: Buffer): Promise<void> {
  return send(socket, u64(Magic.option), u32(option), u32(payload.length), payload);
}
