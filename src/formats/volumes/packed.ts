// Unpacks the compressed extents of Btrfs.
import { setImmediate } from 'node:timers/promises';
import { inflateSync } from 'node:zlib';
import type { ZSTDDecoder } from 'zstddec';

/** Btrfs compresses no more than this at a time. */
export const MAX_UNPACKED_BYTES = 2 ** 17;
/** LZO works on one sector at a time, and the length before each never crosses into the next sector. */
export const LZO_SECTOR_BYTES = 4096;

const UNPACKERS = {
  zlib: (packed: Buffer): Uint8Array => inflateSync(packed, { maxOutputLength: MAX_UNPACKED_BYTES }),
  lzo: unpackLzo,
  zstd: unpackZstd,
};

export type Compression = keyof typeof UNPACKERS;

let lastTurn: Promise<unknown> = Promise.resolve();
/** The reference decoder, in WebAssembly. Those in JavaScript can run for minutes on a damaged frame. */
let zstd: Promise<ZSTDDecoder> | undefined;

/** Nothing if the bytes are damaged. However many machines ask, one extent is unpacked in a turn of the event loop. */
export async function unpack(compression: Compression, packed: Buffer): Promise<Uint8Array | undefined> {
  lastTurn = lastTurn.then(() => setImmediate());
  await lastTurn;
  // Outside the try, since a failure to load is no damage.
  if (compression === 'zstd') await loadZstd();
  try {
    const bytes = await UNPACKERS[compression](packed);
    return bytes.length > 0 ? bytes : undefined;
  } catch {
    return undefined;
  }
}

function loadZstd(): Promise<ZSTDDecoder> {
  zstd ??= import('zstddec').then(async ({ ZSTDDecoder }) => {
    const decoder = new ZSTDDecoder();
    await decoder.init();
    return decoder;
  });
  return zstd;
}

/** The decoder refuses the padding after a frame, so the frame's end is found from its headers (RFC 8878, 3.1.1). */
async function unpackZstd(packed: Buffer): Promise<Uint8Array> {
  const flags = packed.readUInt8(4);
  const isOneSegment = (flags >> 5) & 1;
  let end = 6 - isOneSegment + [0, 1, 2, 4][flags & 3] + [isOneSegment, 2, 4, 8][flags >> 6];
  for (let isLast = false; !isLast; ) {
    const header = packed.readUIntLE(end, 3);
    const isOneByteRepeated = (header & 6) === 2;
    end += 3 + (isOneByteRepeated ? 1 : header >> 3);
    isLast = (header & 1) === 1;
  }
  const checksumBytes = flags & 4;
  return (await loadZstd()).decode(packed.subarray(0, end + checksumBytes), MAX_UNPACKED_BYTES);
}

function unpackLzo(packed: Buffer): Uint8Array {
  const bytes = Buffer.alloc(MAX_UNPACKED_BYTES);
  let length = 0;
  for (let at = 4; at < packed.readUInt32LE(0); ) {
    const end = at + 4 + packed.readUInt32LE(at);
    length += unpackLzoSegment(packed.subarray(at + 4, end), bytes.subarray(length));
    const left = LZO_SECTOR_BYTES - (end % LZO_SECTOR_BYTES);
    at = left < 4 ? end + left : end;
  }
  return bytes.subarray(0, length);
}

/** LZO1X, as in Linux's Documentation/staging/lzo.rst. Returns the length. Buffer throws at any overrun. */
function unpackLzoSegment(input: Buffer, output: Buffer): number {
  let [at, length] = [0, 0];
  const next = (): number => input.readUInt8(at++);
  const countIn = (code: number, mask: number): number => {
    if (code & mask) return code & mask;
    let count = mask;
    for (; input[at] === 0; at++) count += 255;
    return count + next();
  };
  let literals = input[0] > 17 ? next() - 17 : 0;
  for (;;) {
    for (let left = literals; left > 0; left--) output.writeUInt8(next(), length++);
    const code = next();
    if (code < 16 && literals === 0) {
      literals = 3 + countIn(code, 15);
      continue;
    }
    let count: number;
    let distance: number;
    if (code < 16 || code >= 64) {
      if (code >= 64) [count, distance] = [1 + (code >> 5), (next() << 3) + ((code >> 2) & 7) + 1];
      else [count, distance] = [literals > 3 ? 3 : 2, (next() << 2) + (code >> 2) + (literals > 3 ? 2049 : 1)];
      literals = code & 3;
    } else {
      count = 2 + countIn(code, code < 32 ? 7 : 31);
      const word = next() | (next() << 8);
      distance = (word >> 2) + (code < 32 ? 16_384 + ((code & 8) << 11) : 1);
      if (code < 32 && distance === 16_384) return length;
      literals = word & 3;
    }
    for (; count > 0; count--, length++) output.writeUInt8(output.readUInt8(length - distance), length);
  }
}
