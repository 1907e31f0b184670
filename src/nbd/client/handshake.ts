import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, GlassdiskError } from '../../base/errors.js';
import { readOffset } from '../../transport/offsets.js';
import { receive, send } from '../../transport/socket-io.js';
import {
  ExportFlag,
  HandshakeFlag,
  Info,
  lengthPrefixed,
  MAX_STRING_BYTES,
  Magic,
  OPTION_ERROR,
  Option,
  OptionReply,
  u16,
  u32,
  u64,
} from '../protocol.js';
import { DEFAULT_CONSTRAINTS, decodeConstraints, type SizeConstraints } from './size-constraints.js';

/** An export's size and transmission flags. */
const EXPORT_BYTES = 10;
/** The reserved zeroes that end the older handshakes. */
const PADDING_BYTES = 124;
const OPTION_REPLY_BYTES = 20;
/** Far more than any defined reply needs, so that information of a future type can be read and ignored. */
const MAX_OPTION_REPLY_BYTES = 2 ** 20;
/** Some servers neither acknowledge NBD_OPT_ABORT nor close. */
const ABORT_WAIT_MS = 1000;
/** A larger offset is not exact as a number, so the rest of a larger export is out of reach. */
const MAX_EXPORT_BYTES = 2 ** 53;

export interface RemoteExport {
  readonly sizeBytes: number;
  readonly flags: number;
  readonly constraints: SizeConstraints;
}

/** The client's side of the handshake. It uses NBD_OPT_GO where it can, and the older handshakes where it cannot. */
export async function negotiate(socket: Socket, name: string): Promise<RemoteExport> {
  if ((await receive(socket, 8)).readBigUInt64BE() !== Magic.greeting) throw notNbd();
  const style = (await receive(socket, 8)).readBigUInt64BE();
  if (style === Magic.oldstyle) return receiveOldstyle(socket, name);
  if (style !== Magic.option) throw notNbd();
  const flags = (await receive(socket, 2)).readUInt16BE() & (HandshakeFlag.fixedNewstyle | HandshakeFlag.noZeroes);
  await send(socket, u32(flags));
  const opened = flags & HandshakeFlag.fixedNewstyle ? await go(socket, name) : undefined;
  return opened ?? openByName(socket, name, flags & HandshakeFlag.noZeroes ? 0 : PADDING_BYTES);
}

/** Throws if the protocol does not allow this string as the name of an export. */
export function checkExportName(name: string): void {
  if (name.includes('\0') || Buffer.byteLength(name) > MAX_STRING_BYTES) {
    throw new GlassdiskError(`an export's name may have at most ${MAX_STRING_BYTES} bytes, and no NUL`);
  }
}

async function receiveOldstyle(socket: Socket, name: string): Promise<RemoteExport> {
  // The handshake flags lie between the size and the transmission flags.
  const bytes = await receive(socket, EXPORT_BYTES + 2 + PADDING_BYTES);
  if (name) throw new GlassdiskError('it speaks the oldstyle handshake, which has no export names. Leave the name out');
  return decodeExport(Buffer.concat([bytes.subarray(0, 8), bytes.subarray(10)]));
}

async function openByName(socket: Socket, name: string, paddingBytes: number): Promise<RemoteExport> {
  await sendOption(socket, Option.exportName, Buffer.from(name));
  try {
    return decodeExport(await receive(socket, EXPORT_BYTES + paddingBytes));
  } catch (error) {
    // Closing the connection is the only way to refuse this option.
    if (codeOf(error) !== 'EIO') throw error;
    throw new GlassdiskError(`it closed the connection when asked for the export ${JSON.stringify(name)}`);
  }
}

/** Resolves to nothing if the server does not know the option. */
async function go(socket: Socket, name: string): Promise<RemoteExport | undefined> {
  await sendOption(socket, Option.go, Buffer.concat([lengthPrefixed(name), u16(1), u16(Info.blockSize)]));
  let opened: RemoteExport | undefined;
  let constraints = DEFAULT_CONSTRAINTS;
  for (;;) {
    const { type, payload } = await receiveReply(socket, Option.go);
    if (type === OptionReply.unsupported) return undefined;
    if (type >= OPTION_ERROR) {
      await abort(socket);
      throw new GlassdiskError(`it refused: ${reasonOf(type, payload, name)}`);
    }
    if (type === OptionReply.ack && opened) return { ...opened, constraints };
    if (type !== OptionReply.info || payload.length < 2) throw malformed();
    const info = payload.subarray(2);
    if (payload.readUInt16BE() === Info.export) {
      if (info.length !== EXPORT_BYTES) throw malformed();
      opened = decodeExport(info);
    } else if (payload.readUInt16BE() === Info.blockSize) {
      constraints = decodeConstraints(info);
    }
  }
}

async function receiveReply(socket: Socket, option: number): Promise<{ type: number; payload: Buffer }> {
  const header = await receive(socket, OPTION_REPLY_BYTES);
  const length = header.readUInt32BE(16);
  const answersOption = header.readBigUInt64BE() === Magic.optionReply && header.readUInt32BE(8) === option;
  if (!answersOption || length > MAX_OPTION_REPLY_BYTES) throw malformed();
  return { type: header.readUInt32BE(12), payload: await receive(socket, length) };
}

/** The soft disconnect that a client owes a server which has refused it. The server may have closed already. */
async function abort(socket: Socket): Promise<void> {
  const acknowledged = sendOption(socket, Option.abort, Buffer.alloc(0)).then(() => receiveReply(socket, Option.abort));
  await Promise.race([acknowledged.catch(() => {}), sleep(ABORT_WAIT_MS, undefined, { ref: false })]);
}

function reasonOf(type: number, payload: Buffer, name: string): string {
  if (type === OptionReply.tlsRequired) return "it requires TLS, which glassdisk's NBD client does not speak";
  if (type === OptionReply.shutdown) return 'it is shutting down';
  const text = payload.toString('utf8', 0, MAX_STRING_BYTES).replace(/\p{Cc}|\.$/gu, '');
  if (text) return text;
  if (type === OptionReply.unknown) return `there is no export named ${JSON.stringify(name)}`;
  return type === OptionReply.policy ? 'its policy forbids it' : `error ${type - OPTION_ERROR}`;
}

function decodeExport(bytes: Buffer): RemoteExport {
  const flags = bytes.readUInt16BE(8);
  return {
    sizeBytes: Math.min(readOffset(bytes, 0), MAX_EXPORT_BYTES),
    flags: flags & ExportFlag.hasFlags ? flags : 0,
    constraints: DEFAULT_CONSTRAINTS,
  };
}

function sendOption(socket: Socket, option: number, payload: Buffer): Promise<void> {
  return send(socket, u64(Magic.option), u32(option), u32(payload.length), payload);
}

function notNbd(): GlassdiskError {
  return new GlassdiskError('it is not an NBD server');
}

function malformed(): GlassdiskError {
  return new GlassdiskError('its handshake was malformed');
}
