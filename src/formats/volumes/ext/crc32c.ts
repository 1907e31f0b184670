import { crc32c as inverted } from '../../../base/crc32c.js';

/** The checksum of ext4 and its journal. It continues from `seed`. As in Linux, the result is not inverted. */
export function crc32c(bytes: Uint8Array, seed = 0xffffffff): number {
  return ~inverted(bytes, ~seed) >>> 0;
}
