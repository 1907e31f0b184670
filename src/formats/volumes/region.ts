// A partition, a logical volume and a file are all lists of ranges of one disk. This is that list, and how it is read.
import { setImmediate } from 'node:timers/promises';
import { GlassdiskError } from '../../base/errors.js';
import { type Compression, MAX_UNPACKED_BYTES, unpack } from './packed.js';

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
  /** An offset in the disk, the bytes themselves, compressed bytes, or null for zeroes. */
  readonly source: number | Buffer | Packed | null;
  readonly length: number;
}

interface Packed {
  readonly compression: Compression;
  readonly stored: readonly DiskRange[];
  /** How many of the unpacked bytes come before the range. */
  readonly skip: number;
}

export interface DiskFile {
  readonly sizeBytes: number;
  readonly ranges: readonly DiskRange[];
}

/** A structure in the image is damaged, or is of a kind that is not read. The message is a clause that says which. */
export class UnreadableError extends GlassdiskError {}

export function damaged(part: string): UnreadableError {
  return new UnreadableError(`${part} is damaged`);
}

/** Why something in the image cannot be read. Any other error, such as one from the store, is thrown again. */
export function reasonOf(error: unknown): string {
  if (error instanceof UnreadableError) return error.message;
  // Buffer throws this when a length or an offset from the image points outside its structure.
  if (error instanceof RangeError) return 'a structure in it is damaged';
  throw error;
}

export async function readRange(read: ReadBytes, range: DiskRange, from: number, length: number): Promise<Buffer> {
  const { source } = partOf(range, from, length);
  if (typeof source === 'number') return read(source, length);
  if (isPacked(source)) return (await unpacked(read, source)).subarray(source.skip, source.skip + length);
  return source?.subarray(0, length) ?? Buffer.alloc(length);
}

function isPacked(source: DiskRange['source']): source is Packed {
  return typeof source === 'object' && source !== null && 'compression' in source;
}

function partOf({ source }: DiskRange, from: number, length: number): DiskRange {
  if (isPacked(source)) return { source: { ...source, skip: source.skip + from }, length };
  return { source: typeof source === 'number' ? source + from : (source?.subarray(from) ?? null), length };
}

/** As in Linux, zeroes follow what the compressed bytes give. */
async function unpacked(read: ReadBytes, { compression, stored }: Packed): Promise<Buffer> {
  const parts = await Promise.all(stored.map((range) => readRange(read, range, 0, range.length)));
  const bytes = await unpack(compression, Buffer.concat(parts));
  if (!bytes) throw damaged(`data that is compressed with ${compression}`);
  return Buffer.concat([bytes], MAX_UNPACKED_BYTES);
}

/** The disk under all regions of one search. It bounds the time and memory that a damaged image can take. */
class Disk {
  private spentBytes = 0;
  private nextTurnBytes = TURN_BYTES;

  /** Small reads tend to follow each other through one compressed extent. */
  private last?: { stored: Packed['stored']; bytes: Buffer };

  constructor(private readonly readBytes: ReadBytes) {}

  async read(range: DiskRange): Promise<Buffer> {
    const { source, length } = range;
    let { last } = this;
    const isKnown = !isPacked(source) || source.stored === last?.stored;
    this.spend(isKnown ? Math.max(READ_COST_BYTES, length) : MAX_UNPACKED_BYTES);
    await this.takeTurns();
    if (!isPacked(source)) return readRange(this.readBytes, range, 0, length);
    if (last?.stored !== source.stored) last = { stored: source.stored, bytes: await unpacked(this.readBytes, source) };
    this.last = last;
    return last.bytes.subarray(source.skip, source.skip + length);
  }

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
      const range = this.ranges[index];
      const skipped = at - this.starts[index];
      const kept = Math.min(range.length - skipped, end - at);
      found.push(partOf(range, skipped, kept));
      at += kept;
    }
    this.charge(found.length);
    return found;
  }

  async read(offset: number, length: number): Promise<Buffer> {
    const parts: Buffer[] = [];
    for (const range of this.locate(offset, length)) parts.push(await this.disk.read(range));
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

  /** Lets the server's other work run, in a loop that may read nothing. */
  takeTurns(): Promise<void> {
    return this.disk.takeTurns();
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

/** Puts a file together from its extents, which must come in ascending order. What lies between them reads as zeroes. */
export class RegionBuilder {
  private readonly ranges: DiskRange[] = [];
  private position = 0;

  constructor(
    private readonly region: Region,
    private readonly sizeBytes: number,
    /** What is called damaged if extents overlap. */
    private readonly name: string,
  ) {}

  /** `locate` is given the length of the part that lies inside the file. */
  add(start: number, length: number, locate: (length: number) => readonly DiskRange[]): void {
    if (start >= this.sizeBytes) return;
    if (start < this.position) throw damaged(this.name);
    this.skipTo(start);
    this.position = Math.min(this.sizeBytes, start + length);
    for (const range of locate(this.position - start)) this.ranges.push(range);
  }

  finish(): Region {
    this.skipTo(this.sizeBytes);
    return this.region.of(this.ranges);
  }

  private skipTo(start: number): void {
    if (start > this.position) this.ranges.push({ source: null, length: start - this.position });
  }
}
