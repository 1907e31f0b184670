// An inode of XFS. Its contents are in the inode itself, in a list of extents, or under a B+tree of extents.
import { hasText, uint64BE } from '../../fields.js';
import { blocksOf, type Entry, type Inode, typeOfMode } from '../file-system.js';
import { damaged, type Region, RegionBuilder, UnreadableError } from '../region.js';
import type { Superblock } from './superblock.js';

const Format = { local: 1, extents: 2, tree: 3 } as const;
const Flag = { bigTime: 8, largeExtentCounts: 16 } as const;
/** The size of an extent, and of a key together with its pointer. */
const RECORD_BYTES = 16;
/** Linux builds no deeper tree. */
const MAX_LEVEL = 9;
const LINK_HEADER_BYTES = 56;
/** What a folder's block has in place of an inode's number where it has a gap. */
const UNUSED = 0xffff;

type ExtentVisitor = (start: number, offset: number, length: number) => void;

export class XfsInode implements Inode {
  readonly type: Inode['type'];
  readonly sizeBytes: number;
  readonly ignoresCase: boolean;
  private readonly flags: number;
  /** The part of the inode that holds its contents or their map. Extended attributes may follow it. */
  private readonly fork: Buffer;

  static async read(superblock: Superblock, number: number): Promise<XfsInode> {
    const bytes = await superblock.region.read(superblock.inodeOffset(number), superblock.inodeBytes);
    return new XfsInode(superblock, number, bytes);
  }

  private constructor(
    private readonly superblock: Superblock,
    readonly id: number,
    private readonly bytes: Buffer,
  ) {
    const mode = bytes.readUInt16BE(2);
    if (!hasText(bytes, 0, 'IN') || mode === 0 || !superblock.isIntact(bytes, 100)) throw damaged(`inode ${id}`);
    this.type = typeOfMode(mode);
    this.sizeBytes = uint64BE(bytes, 56);
    this.ignoresCase = superblock.ignoresCase;
    this.flags = superblock.isV5 ? bytes[127] : 0;
    this.fork = bytes.subarray(superblock.isV5 ? 176 : 100).subarray(0, 8 * bytes[82] || undefined);
  }

  /** To the second. A big time counts nanoseconds from the earliest time that the old form has. */
  get modified(): Date {
    const { bytes, flags } = this;
    const seconds =
      flags & Flag.bigTime ? Number(bytes.readBigUInt64BE(40) / 10n ** 9n) - 2 ** 31 : bytes.readInt32BE(40);
    return new Date(seconds * 1000);
  }

  async contents(): Promise<Region> {
    const { bytes, fork, sizeBytes, superblock } = this;
    const { region } = superblock;
    if (bytes[91] & 1) throw new UnreadableError(`inode ${this.id} is on a realtime device`);
    const map = `the map of inode ${this.id}`;
    const file = new RegionBuilder(region, sizeBytes, map);
    // Each extent of a link begins with a header.
    const skip = this.type === 'link' && superblock.isV5 ? LINK_HEADER_BYTES : 0;
    const headers: number[] = [];
    const add: ExtentVisitor = (start, offset, length) => {
      file.add(start - skip * headers.length, length - skip, (kept) => region.locate(offset + skip, kept));
      if (skip) headers.push(offset);
    };
    if (bytes[5] === Format.local && sizeBytes <= fork.length) return region.of([{ source: fork, length: sizeBytes }]);
    if (bytes[5] === Format.extents) {
      this.visitExtents(fork, this.flags & Flag.largeExtentCounts ? uint64BE(bytes, 24) : bytes.readUInt32BE(76), add);
    } else if (bytes[5] === Format.tree && fork.readUInt16BE(0) <= MAX_LEVEL) {
      await this.walkTree(fork.subarray(4), fork.readUInt16BE(2), fork.readUInt16BE(0), add);
    } else {
      throw damaged(map);
    }
    for (const offset of headers) if (!hasText(await region.read(offset, 4), 0, 'XSLM')) throw damaged(map);
    return file.finish();
  }

  async *entries(): AsyncIterable<Entry> {
    if (this.bytes[5] === Format.local) return yield* this.shortEntries();
    // A large folder's index lies beyond its size, so it needs no code.
    for await (const block of blocksOf(this, this.superblock.folderBlockBytes)) yield* this.entriesIn(block);
  }

  private *shortEntries(): Iterable<Entry> {
    const { fork } = this;
    const numberBytes = fork[1] ? 8 : 4;
    // The parent's number comes first. Each name follows its length and two bytes that only Linux needs.
    for (let left = fork[0], at = 2 + numberBytes; left > 0; left--) {
      const name = fork.subarray(at + 3, at + 3 + fork.readUInt8(at));
      at += 3 + name.length + Number(this.superblock.hasFileTypes);
      yield this.entry(name, fork[1] ? uint64BE(fork, at) : fork.readUInt32BE(at));
      at += numberBytes;
    }
  }

  private *entriesIn(block: Buffer): Iterable<Entry> {
    const { isV5, hasFileTypes } = this.superblock;
    const damage = (): Error => damaged(`the folder at inode ${this.id}`);
    // A folder of one block has its index at the end of that block.
    const hasIndex = hasText(block, 0, isV5 ? 'XDB3' : 'XD2B');
    if (!(hasIndex || hasText(block, 0, isV5 ? 'XDD3' : 'XD2D')) || !this.superblock.isIntact(block, 4)) throw damage();
    const end = block.length - (hasIndex ? 8 + 8 * block.readUInt32BE(block.length - 8) : 0);
    for (let at = isV5 ? 64 : 16; at !== end; ) {
      const isUnused = block.readUInt16BE(at) === UNUSED;
      const length = isUnused
        ? block.readUInt16BE(at + 2)
        : 8 * Math.ceil((11 + block[at + 8] + Number(hasFileTypes)) / 8);
      if (!(length > 0 && at + length <= end)) throw damage();
      if (!isUnused) yield this.entry(block.subarray(at + 9, at + 9 + block[at + 8]), uint64BE(block, at));
      at += length;
    }
  }

  private entry(name: Buffer, number: number): Entry {
    this.superblock.region.charge(1);
    return { name, open: () => XfsInode.read(this.superblock, number) };
  }

  /** Each level must be one below the last, so a tree that points back into itself is caught. */
  private async walkTree(records: Buffer, count: number, level: number, visit: ExtentVisitor): Promise<void> {
    if (level === 0) return this.visitExtents(records, count, visit);
    const { superblock } = this;
    // The pointers follow the room for as many keys as would fit.
    const pointers = records.subarray(8 * Math.floor(records.length / RECORD_BYTES));
    for (let index = 0; index < count; index++) {
      const offset = superblock.blockOffset(uint64BE(pointers, 8 * index));
      const node = await superblock.region.read(offset, superblock.blockBytes);
      const isNode = hasText(node, 0, superblock.isV5 ? 'BMA3' : 'BMAP') && superblock.isIntact(node, 64);
      if (!isNode || node.readUInt16BE(4) !== level - 1) throw damaged(`the extent tree of inode ${this.id}`);
      await this.walkTree(node.subarray(superblock.isV5 ? 72 : 24), node.readUInt16BE(6), level - 1, visit);
    }
  }

  /** An extent has 1 bit that marks it as unwritten, 54 for its place in the file, 52 for its block and 21 for its length. */
  private visitExtents(records: Buffer, count: number, visit: ExtentVisitor): void {
    const { superblock } = this;
    const { blockBytes } = superblock;
    superblock.region.charge(Math.min(count, records.length));
    for (let at = 0; at < count * RECORD_BYTES; at += RECORD_BYTES) {
      const bits = (records.readBigUInt64BE(at) << 64n) | records.readBigUInt64BE(at + 8);
      const field = (shift: bigint, width: number): number => Number(BigInt.asUintN(width, bits >> shift));
      if (field(127n, 1)) continue;
      visit(field(73n, 54) * blockBytes, superblock.blockOffset(field(21n, 52)), field(0n, 21) * blockBytes);
    }
  }
}
