// Numbers and framing from doc/proto.md of the NetworkBlockDevice/nbd project.
import { codeOf } from '../base/errors.js';

export const DEFAULT_PORT = 10809;
export const MAX_STRING_BYTES = 4096;

export const REQUEST_BYTES = 28;
export const SIMPLE_REPLY_BYTES = 16;
export const CHUNK_HEADER_BYTES = 20;

export const Magic = {
  greeting: 0x4e42444d41474943n,
  oldstyle: 0x420281861253n,
  option: 0x49484156454f5054n,
  optionReply: 0x3e889045565a9n,
  request: 0x25609513,
  simpleReply: 0x67446698,
  structuredReply: 0x668e33ef,
} as const;

export const HandshakeFlag = { fixedNewstyle: 1, noZeroes: 2 } as const;

export const ExportFlag = {
  hasFlags: 1 << 0,
  readOnly: 1 << 1,
  flush: 1 << 2,
  fua: 1 << 3,
  trim: 1 << 5,
  writeZeroes: 1 << 6,
  dontFragment: 1 << 7,
  multiConn: 1 << 8,
  cache: 1 << 10,
} as const;

export const Option = {
  exportName: 1,
  abort: 2,
  list: 3,
  startTls: 5,
  info: 6,
  go: 7,
  structuredReply: 8,
  listMetaContext: 9,
  setMetaContext: 10,
} as const;

export const OPTION_ERROR = 2 ** 31;

export const OptionReply = {
  ack: 1,
  server: 2,
  info: 3,
  metaContext: 4,
  unsupported: OPTION_ERROR + 1,
  policy: OPTION_ERROR + 2,
  invalid: OPTION_ERROR + 3,
  tlsRequired: OPTION_ERROR + 5,
  unknown: OPTION_ERROR + 6,
  shutdown: OPTION_ERROR + 7,
  tooBig: OPTION_ERROR + 9,
} as const;

export const Info = { export: 0, blockSize: 3 } as const;

export const Command = {
  read: 0,
  write: 1,
  disconnect: 2,
  flush: 3,
  trim: 4,
  cache: 5,
  writeZeroes: 6,
  blockStatus: 7,
} as const;

export const CommandFlag = { fua: 1, noHole: 2, dontFragment: 4, requestOne: 8 } as const;

export const Chunk = { none: 0, data: 1, blockStatus: 5, error: 2 ** 15 + 1 } as const;
export const CHUNK_DONE = 1;

export const ALLOCATION_CONTEXT = 'base:allocation';
export const ALLOCATION_CONTEXT_ID = 1;
export const STATE_HOLE_AND_ZERO = 3;

const ERRNO: Readonly<Record<string, number>> = { EPERM: 1, EIO: 5, EINVAL: 22, ENOSPC: 28, EOVERFLOW: 75 };

export function errnoOf(error: Error): number {
  const code = codeOf(error) ?? 'EIO';
  if (code === 'EDQUOT' || code === 'EFBIG') return ERRNO.ENOSPC;
  return ERRNO[code] ?? ERRNO.EIO;
}

/** Other servers may also send these. Ours never does. */
const RECEIVED_ERRNO: Readonly<Record<string, number>> = { ...ERRNO, ENOMEM: 12, ENOTSUP: 95, ESHUTDOWN: 108 };

/** Undefined for a number that the protocol does not define. */
export function errnoName(errno: number): string | undefined {
  return Object.keys(RECEIVED_ERRNO).find((name) => RECEIVED_ERRNO[name] === errno);
}

export function u16(value: number): Buffer {
  return Buffer.of(value >>> 8, value);
}

export function u32(value: number): Buffer {
  return Buffer.of(value >>> 24, value >>> 16, value >>> 8, value);
}

export function u64(value: number | bigint): Buffer {
  const bytes = Buffer.alloc(8);
  bytes.writeBigUInt64BE(BigInt(value));
  return bytes;
}

/** A string behind its 32-bit length. */
export function lengthPrefixed(text: string): Buffer {
  return Buffer.concat([u32(Buffer.byteLength(text)), Buffer.from(text)]);
}
