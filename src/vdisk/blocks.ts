// Sizes of blocks and sectors, and arithmetic on them.

export const BLOCK_BYTES = 4096;
export const SECTOR_BYTES = 512;
/** Block numbers fit in 36 bits. The host's file system may stop sooner: ext4 does just under 16 TiB. */
export const MAX_DISK_BYTES = 2 ** 48;

/** A stride, 1 MiB, is the most that is read from or written to a layer at once when going through a long range. */
export const STRIDE_BLOCKS = 256;
export const STRIDE_BYTES = STRIDE_BLOCKS * BLOCK_BYTES;

/** A shared stride of zeroes. Never write to it. */
export const ZEROES: Buffer = Buffer.alloc(STRIDE_BYTES);

/** The block that holds a byte. Offsets exceed 32 bits, so this divides instead of shifting. */
export function blockAt(offset: number): number {
  return Math.floor(offset / BLOCK_BYTES);
}

export function strideOf(block: number): number {
  return Math.floor(block / STRIDE_BLOCKS);
}

export function blocksFor(bytes: number): number {
  return Math.ceil(bytes / BLOCK_BYTES);
}

export function padToSector(bytes: number): number {
  return Math.ceil(bytes / SECTOR_BYTES) * SECTOR_BYTES;
}

/** A view of some of the blocks in a buffer. */
export function blocksOf<Bytes extends Uint8Array>(bytes: Bytes, index: number, count = 1): Bytes {
  return bytes.subarray(index * BLOCK_BYTES, (index + count) * BLOCK_BYTES) as Bytes;
}

/** One block of a buffer, for hot paths: a plain view is cheaper to make than a Buffer's. */
export function blockView(bytes: Uint8Array, index: number): Uint8Array {
  if (bytes.length === BLOCK_BYTES) return bytes;
  return new Uint8Array(bytes.buffer, bytes.byteOffset + index * BLOCK_BYTES, BLOCK_BYTES);
}

/** Room for a stride, or for fewer blocks. Thousands of small layers would otherwise keep the garbage collector busy. */
export function strideBuffer(blocks: number): Buffer {
  return Buffer.allocUnsafe(Math.min(blocks, STRIDE_BLOCKS) * BLOCK_BYTES);
}

/** Cuts a range of blocks into parts of at most one stride, as [block, count]. */
export function* strides(block: number, count: number): Generator<[number, number]> {
  for (let done = 0; done < count; done += STRIDE_BLOCKS) yield [block + done, Math.min(STRIDE_BLOCKS, count - done)];
}
