// The block sizes that a server asks its clients to keep to: "Size constraints" in the protocol.
import { GlassdiskError } from '../../base/errors.js';
import { MAX_PAYLOAD_BYTES } from '../../transport/limits.js';

/** The minimum block size, the preferred block size and the maximum payload, 32 bits each. */
const INFO_BYTES = 12;
/** The protocol allows no larger minimum block size. */
const MAX_MINIMUM_BYTES = 2 ** 16;

export interface SizeConstraints {
  /** Every offset and length must be a multiple of this. */
  readonly minimumBytes: number;
  /** Reads are widened to multiples of this. */
  readonly readUnitBytes: number;
  /** The longest read or write. A longer one is cut into parts of this length, which keeps them aligned. */
  readonly maximumBytes: number;
}

/** Used if the server advertises none. It may still serve only whole sectors, so the protocol advises reading those. */
export const DEFAULT_CONSTRAINTS: SizeConstraints = {
  minimumBytes: 1,
  readUnitBytes: 512,
  maximumBytes: MAX_PAYLOAD_BYTES,
};

/** Decodes NBD_INFO_BLOCK_SIZE, and throws if no request could satisfy it. */
export function decodeConstraints(info: Buffer): SizeConstraints {
  if (info.length !== INFO_BYTES) throw new GlassdiskError('its block sizes were malformed');
  const minimumBytes = info.readUInt32BE(0);
  const preferredBytes = info.readUInt32BE(4);
  const payloadBytes = Math.min(info.readUInt32BE(8), MAX_PAYLOAD_BYTES);
  if (!isPowerOfTwo(minimumBytes) || minimumBytes > Math.min(MAX_MINIMUM_BYTES, payloadBytes)) {
    const sizes = `a minimum of ${minimumBytes} and a maximum of ${info.readUInt32BE(8)} bytes`;
    throw new GlassdiskError(`its block sizes are not valid: ${sizes}`);
  }
  // The maximum need not be a multiple of anything. The preferred size is only advice, so a wrong one is ignored.
  const usePreferred = isPowerOfTwo(preferredBytes) && minimumBytes <= preferredBytes && preferredBytes <= payloadBytes;
  const maximumBytes = roundDown(payloadBytes, usePreferred ? preferredBytes : minimumBytes);
  return { minimumBytes, readUnitBytes: minimumBytes, maximumBytes };
}

export function roundDown(bytes: number, unitBytes: number): number {
  return bytes - (bytes % unitBytes);
}

export function roundUp(bytes: number, unitBytes: number): number {
  return Math.ceil(bytes / unitBytes) * unitBytes;
}

function isPowerOfTwo(value: number): boolean {
  return value > 0 && (value & (value - 1)) === 0;
}
