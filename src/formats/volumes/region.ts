// A partition, a logical volume and a file are all lists of ranges of one disk. This is that list, and how it is read.
import { setImmediate } from 'node:timers/promises';
import { GlassdiskError } from '../../base/errors.js';

/** What one search may read. A sound system needs a few MiB, and more only for a long journal. */
const BUDGET_BYTES = 2 ** 28;
/** The least that a read is charged, which limits the number of reads. */
const READ_COST_BYTES = 4096;
/** The charge for a name, extent or journal tag that is kept, which limits memory. */
const ITEM_COST_BYTES = 512;
/** Reads may finish without a wait, so the search lets the server's other work run after this much. */
const TURN_BYTES = 2 ** 18;

export type ReadBytes = (offset: number, length: number) => Promise<Buffer>;

export interface DiskRange {
  /** An offset in the disk, the bytes themselves, or null for zeroes. */
  readonly source: number | Buffer | null;
  readonly length: number;
}

export interface DiskFile {
  readonly sizeBytes: number;
  readonly ranges: readonly DiskRange[];
}

/** A structure in the image is damaged, or is of a kind that is not read. The message is a clause that says which. */
export class UnreadableError extends GlassdiskError {}

/** Why something in the image cannot be read. Any other error, such as one from the store, is thrown again. */
export function reasonOf(error: unknown): string {
  if (error instanceof UnreadableError) return error.message;
  // Buffer throws this when a length or an offset from the image points outside its structure.
  if (error instanceof RangeError) return 'a structure in it is damaged';
  throw error;
}

export async function readRange(read: ReadBytes, { source }: DiskRange, from: number, length: number): Promise<Buffer> {
  if (typeof source === 'number') return read(source + from, length);
  return source?.subarray(from, from + length) ?? Buffer.alloc(length);
}

/** The disk under all regions of one search. It bounds the time and memory that a damaged image can take. */
class Disk {
  private spentBytes = 0;
  private nextTurnBytes = TURN_BYTES;

  constructor(readonly read: ReadBytes) {}

  spend(bytes: number): void {
    this.spentBytes += bytes;
    if (this.spentBytes > BUDGET_BYTES)
      throw new UnreadableError('its tables are damaged, or too large to be searched');
  }

  refund(bytes: number): void {
    const given = Math.min(bytes, this.spentBytes);
    this.spentBytes -= given;
    this.nextTurnBytes -= given;
  }

  async takeTurns(): Promise<void> {
    if (this.spentBytes < this.nextTurnBytes) return;
    this.nextTurnBytes = this.spentBytes + TURN_BYTES;
    await setImmediate();
  }
}

export class Region implements DiskFile {
  readonly sizeBytes: number = 0;
  /** Where in the region each range begins. */
  private readonly starts: number[] = [];

  static ofDisk(read: ReadBytes, sizeBytes: number): Region {
    return new Region(new Disk(read), [{ source: 0, length: sizeBytes }]);
  }

  private constructor(
    private readonly disk: Disk,
    readonly ranges: readonly DiskRange[],
  ) {
    for (const { length } of ranges) {
      this.starts.push(this.sizeBytes);
      this.sizeBytes += length;
    }
  }

  /** Another region of the same disk. */
  of(ranges: readonly DiskRange[]): Region {
    return new Region(this.disk, ranges);
  }

  /** The part of a range that lies inside this region. */
  slice(offset: number, length: number): Region {
    const start = Math.min(offset, this.sizeBytes);
    return this.of(this.locate(start, Math.min(length, this.sizeBytes - start)));
  }

  /** Where on the disk a range of this region lies. */
  locate(offset: number, length: number): DiskRange[] {
    const end = offset + length;
    if (!(offset >= 0 && length >= 0 && end <= this.sizeBytes))
      throw new UnreadableError('it refers to data past its end, so it is damaged or was cut short');
    const found: DiskRange[] = [];
    for (let at = offset, index = this.indexAt(offset); at < end; index++) {
      const { source, length: whole } = this.ranges[index];
      const skipped = at - this.starts[index];
      const kept = Math.min(whole - skipped, end - at);
      found.push({
        source: typeof source === 'number' ? source + skipped : (source?.subarray(skipped) ?? null),
        length: kept,
      });
      at += kept;
    }
    this.charge(found.length);
    return found;
  }

  async read(offset: number, length: number): Promise<Buffer> {
    const parts: Buffer[] = [];
    for (const range of this.locate(offset, length)) {
      this.disk.spend(Math.max(READ_COST_BYTES, range.length));
      await this.disk.takeTurns();
      parts.push(await readRange(this.disk.read, range, 0, range.length));
    }
    return Buffer.concat(parts);
  }

  /** For looking for a signature: what lies outside the region reads as zeroes. */
  async peek(offset: number, length: number): Promise<Buffer> {
    const inside = offset < 0 ? 0 : Math.min(length, this.sizeBytes - offset);
    return Buffer.concat([inside > 0 ? await this.read(offset, inside) : Buffer.alloc(1)], length);
  }

  /** Counts items that were taken from the image against the search's budget. */
  charge(items: number): void {
    this.disk.spend(items * ITEM_COST_BYTES);
  }

  /** Gives some of the budget back, to a walk that has used up and dropped what it read. */
  refund(bytes: number): void {
    this.disk.refund(bytes);
  }

  private indexAt(offset: number): number {
    let low = 0;
    for (let high = this.starts.length - 1; low < high; ) {
      const middle = Math.ceil((low + high) / 2);
      if (this.starts[middle] <= offset) low = middle;
      else high = middle - 1;
    }
    return low;
  }
}
