// Decodes and checks a request once, so that devices never see the wire.
import { GlassdiskError } from '../../base/errors.js';
import { MAX_PAYLOAD_BYTES, MIN_COST_BYTES } from '../../transport/limits.js';
import { readOffset } from '../../transport/offsets.js';
import { Command, CommandFlag, Magic } from '../protocol.js';
import type { Negotiated } from './handshake.js';

/** As many extents, of 8 bytes each, as fit in MIN_COST_BYTES with the reply's header. */
export const MAX_EXTENTS = MIN_COST_BYTES / 8 - 8;

export interface Request {
  readonly command: number;
  readonly flags: number;
  /** The cookie uses all 64 bits, so it stays in halves. */
  readonly cookieHigh: number;
  readonly cookieLow: number;
  readonly offset: number;
  readonly length: number;
}

/** Returns nothing if the magic number is wrong: the stream has lost its framing. */
export function decodeRequest(bytes: Buffer, at: number): Request | undefined {
  if (bytes.readUInt32BE(at) !== Magic.request) return undefined;
  return {
    flags: bytes.readUInt16BE(at + 4),
    command: bytes.readUInt16BE(at + 6),
    cookieHigh: bytes.readInt32BE(at + 8),
    cookieLow: bytes.readInt32BE(at + 12),
    offset: readOffset(bytes, at + 16),
    length: bytes.readUInt32BE(at + 24),
  };
}

export function changesDisk({ command }: Request): boolean {
  return command === Command.write || command === Command.writeZeroes || command === Command.trim;
}

/** What the request counts for against the limits on bytes in flight. */
export function costOf({ command, length }: Request, refused: boolean): number {
  const carriesData = !refused && (command === Command.read || command === Command.write);
  return carriesData ? Math.max(length, MIN_COST_BYTES) : MIN_COST_BYTES;
}

/** The error that the specification gives this request, if any. */
export function refusalOf(request: Request, { attachment, structured, blockStatus }: Negotiated): Error | null {
  const { command, flags, offset, length } = request;
  const { sizeBytes, readOnly } = attachment.device;
  if (command > Command.blockStatus) return new GlassdiskError(`Command ${command} is not supported.`);
  if (flags & ~allowedFlags(command, structured)) return new GlassdiskError('A flag does not apply to this command.');
  if (command === Command.flush) {
    return offset === 0 && length === 0 ? null : new GlassdiskError('A flush takes no offset or length.');
  }
  if (readOnly && changesDisk(request)) return new GlassdiskError('The disk is read-only.', 'EPERM');
  if (offset + length > sizeBytes) {
    const writes = command === Command.write || command === Command.writeZeroes;
    return new GlassdiskError('The request goes past the end of the disk.', writes ? 'ENOSPC' : 'EINVAL');
  }
  if (length > MAX_PAYLOAD_BYTES && (command === Command.read || command === Command.write)) {
    const code = structured && command === Command.read ? 'EOVERFLOW' : 'EINVAL';
    return new GlassdiskError(`A read or write may be at most ${MAX_PAYLOAD_BYTES} bytes long.`, code);
  }
  if (command === Command.blockStatus && (!blockStatus || length === 0)) {
    return new GlassdiskError('Block status needs a length, and base:allocation selected for this export.');
  }
  return null;
}

function allowedFlags(command: number, structured: boolean): number {
  if (command === Command.read && structured) return CommandFlag.fua | CommandFlag.dontFragment;
  if (command === Command.writeZeroes) return CommandFlag.fua | CommandFlag.noHole;
  if (command === Command.blockStatus) return CommandFlag.fua | CommandFlag.requestOne;
  return CommandFlag.fua;
}
