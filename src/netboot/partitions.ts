import { SECTOR_BYTES } from '../vdisk/blocks.js';
import type { ReadBytes } from './ext-volume.js';

const MAX_GPT_ENTRIES = 128;

export interface Partition {
  /** As Linux numbers it. 0 is the whole disk. */
  readonly number: number;
  readonly offset: number;
}

/** Where a file system may begin: the whole disk, and each partition of a GPT or each primary one of an MBR. */
export async function partitionsOf(read: ReadBytes): Promise<Partition[]> {
  const head = await read(0, 2 * SECTOR_BYTES);
  let sectors: number[] = [];
  if (head.toString('latin1', 512, 520) === 'EFI PART') {
    const entryBytes = Math.max(128, Math.min(4096, head.readUInt32LE(596)));
    const length = Math.min(MAX_GPT_ENTRIES, head.readUInt32LE(592));
    const table = await read(Number(head.readBigUInt64LE(584)) * SECTOR_BYTES, length * entryBytes);
    sectors = Array.from({ length }, (_, index) => Number(table.readBigUInt64LE(index * entryBytes + 32)));
  } else if (head.readUInt16LE(510) === 0xaa55) {
    sectors = [0, 1, 2, 3].map((index) => head.readUInt32LE(446 + 16 * index + 8));
  }
  return [0, ...sectors]
    .map((sector, number) => ({ number, offset: sector * SECTOR_BYTES }))
    .filter(({ number, offset }) => number === 0 || offset > 0);
}
