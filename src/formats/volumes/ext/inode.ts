// An inode of ext2, ext3 or ext4, and the three ways in which it gives its contents: inline, by extents or by a block map.
import { blocksOf, type Entry, type Inode, typeOfMode } from '../file-system.js';
import { damaged, type Region, RegionBuilder, UnreadableError } from '../region.js';
import { crc32c } from './crc32c.js';
import { BASIC_INODE_BYTES, type Superblock } from './superblock.js';

const Flag = { encrypted: 0x800, extents: 0x80000, inline: 0x10000000, casefold: 0x40000000 } as const;
/** The field that holds the root of the map, or else the target of a short link or the start of inline data. */
const MAP_AT = 40;
const MAP_BYTES = 60;
const EXTENT_MAGIC = 0xf30a;
/** The size of an extent, of an index entry and of a node's header. */
const EXTENT_BYTES = 12;
/** Linux builds no deeper tree. */
const MAX_EXTENT_DEPTH = 5;
/** A length above this marks an extent that is allocated but unwritten, and reads as zeroes. */
const MAX_WRITTEN_BLOCKS = 32_768;
/** A block map begins with this many blocks of data. Tables of one, two and three levels follow. */
const DIRECT_BLOCKS = 12;
const ATTRIBUTES_MAGIC = 0xea020000;
/** The number that stands for the prefix "system." in the name of an extended attribute. */
const SYSTEM_PREFIX = 7;
/** An entry's inode number and lengths, which come before its name. */
const ENTRY_HEADER_BYTES = 8;
/** A block of a folder may end in an entry of this size and type, which holds the block's checksum. */
const CHECKSUM_ENTRY_BYTES = 12;
const CHECKSUM_ENTRY_TYPE = 0xde;
/** An entry that fills a 64 KiB block is too long for its 16-bit length, which then holds one of these. */
const WHOLE_BLOCK_LENGTHS = [0, 0xffff];

/** Takes a run of a file's blocks. Runs come in ascending order. */
type RunVisitor = (logical: number, physical: number, blocks: number) => void;

export class ExtInode implements Inode {
  readonly type: Inode['type'];
  readonly sizeBytes: number;
  readonly ignoresCase: boolean;
  private readonly isInline: boolean;
  private readonly flags: number;
  /** Where the checksums of this inode and its blocks start, if the file system has them. */
  private readonly seed: number | undefined;

  static async read(region: Region, superblock: Superblock, number: number): Promise<ExtInode> {
    const bytes = await region.read(await superblock.inodeOffset(region, number), superblock.inodeBytes);
    return new ExtInode(region, superblock, number, bytes);
  }

  private constructor(
    private readonly region: Region,
    private readonly superblock: Superblock,
    readonly id: number,
    private readonly bytes: Buffer,
  ) {
    this.type = typeOfMode(bytes.readUInt16LE(0));
    this.sizeBytes = bytes.readUInt32LE(4) + bytes.readUInt32LE(108) * 2 ** 32;
    this.flags = bytes.readUInt32LE(32);
    this.isInline = (this.flags & Flag.inline) !== 0;
    this.ignoresCase = (this.flags & Flag.casefold) !== 0;
    if (superblock.checksumSeed !== undefined) {
      const identity = Buffer.alloc(8);
      identity.writeUInt32LE(id);
      bytes.copy(identity, 4, 100, 104);
      this.seed = crc32c(identity, superblock.checksumSeed);
      this.checkOwnChecksum();
    }
    if (bytes.readUInt16LE(0) === 0 || bytes.readUInt16LE(26) === 0) throw this.damage('a folder that lists');
  }

  /** To the second. After 2038, two bits of a later field count the times that 32 bits have run out. */
  get modified(): Date {
    const { bytes } = this;
    const hasEpoch = bytes.length > BASIC_INODE_BYTES && bytes.readUInt16LE(BASIC_INODE_BYTES) >= 12;
    return new Date((bytes.readInt32LE(16) + (hasEpoch ? bytes[136] & 3 : 0) * 2 ** 32) * 1000);
  }

  async contents(): Promise<Region> {
    const { region, sizeBytes, flags } = this;
    const { blockBytes } = this.superblock;
    if (flags & Flag.encrypted) throw new UnreadableError('the ext4 feature encrypt hides its contents');
    const map = this.bytes.subarray(MAP_AT, MAP_AT + MAP_BYTES);
    const file = new RegionBuilder(region, sizeBytes, `the map of inode ${this.id}`);
    const addRun: RunVisitor = (logical, physical, blocks) =>
      file.add(logical * blockBytes, blocks * blockBytes, (length) => {
        if (physical === 0) throw this.damage('the map of');
        return region.locate(physical * blockBytes, length);
      });
    if (this.isInline || (this.type === 'link' && sizeBytes < MAP_BYTES)) {
      const source = this.isInline ? Buffer.concat([map, this.inlineRest()]) : map;
      file.add(0, source.length, (length) => [{ source, length }]);
    } else if (flags & Flag.extents) {
      await this.walkExtents(map, Math.min(MAX_EXTENT_DEPTH, map.readUInt16LE(6)), addRun);
    } else {
      await this.walkBlockMap(map, addRun);
    }
    return file.finish();
  }

  async *entries(): AsyncIterable<Entry> {
    // The index of a hashed folder looks like unused entries, so it needs no code.
    for await (const block of this.folderBlocks()) {
      for (let at = 0; at < block.length; ) {
        const stored = block.readUInt16LE(at + 4);
        const length = block.length === 65_536 && WHOLE_BLOCK_LENGTHS.includes(stored) ? block.length : stored;
        const nameEnd = at + ENTRY_HEADER_BYTES + block[at + 6];
        if (nameEnd > at + length || at + length > block.length) throw this.damage('the folder at');
        const number = block.readUInt32LE(at);
        if (number !== 0) {
          this.region.charge(1);
          yield {
            name: block.subarray(at + ENTRY_HEADER_BYTES, nameEnd),
            open: () => ExtInode.read(this.region, this.superblock, number),
          };
        } else if (at === block.length - CHECKSUM_ENTRY_BYTES && block[at + 7] === CHECKSUM_ENTRY_TYPE) {
          this.checkBlock(block, at, at + ENTRY_HEADER_BYTES);
        }
        at += length;
      }
    }
  }

  private async *folderBlocks(): AsyncIterable<Buffer> {
    const { blockBytes } = this.superblock;
    if (!this.isInline) return yield* blocksOf(this, blockBytes);
    const contents = await this.contents();
    // The number of the parent's inode comes first. The entries are in two lists, as inline data has two parts.
    const bytes = await contents.read(0, Math.min(contents.sizeBytes, blockBytes));
    yield* [bytes.subarray(4, MAP_BYTES), bytes.subarray(MAP_BYTES)];
  }

  /** Checks a block of this inode's own metadata, which covers `length` bytes and has its checksum at `checksumAt`. */
  private checkBlock(block: Buffer, length: number, checksumAt: number): void {
    if (this.seed !== undefined && crc32c(block.subarray(0, length), this.seed) !== block.readUInt32LE(checksumAt))
      throw this.damage('a block of');
  }

  private damage(part: string): UnreadableError {
    return damaged(`${part} inode ${this.id}`);
  }

  /** The checksum is stored in two halves, and a small inode has room for only the lower. */
  private checkOwnChecksum(): void {
    const { bytes } = this;
    const hasUpper = bytes.length > BASIC_INODE_BYTES && bytes.readUInt16LE(BASIC_INODE_BYTES) >= 4;
    const blanked = Buffer.from(bytes).fill(0, 124, 126);
    if (hasUpper) blanked.fill(0, 130, 132);
    const checksum = crc32c(blanked, this.seed);
    if ((checksum & 0xffff) !== bytes.readUInt16LE(124) || (hasUpper && checksum >>> 16 !== bytes.readUInt16LE(130)))
      throw damaged(`inode ${this.id}`);
  }

  /** Inline data that does not fit in the map's field continues in the inode's extended attribute system.data. */
  private inlineRest(): Buffer {
    const area = this.bytes.subarray(BASIC_INODE_BYTES + this.bytes.readUInt16LE(BASIC_INODE_BYTES));
    const entries = area.subarray(4);
    if (area.readUInt32LE(0) === ATTRIBUTES_MAGIC) {
      for (let at = 0; entries.readUInt32LE(at) !== 0; at += 16 + 4 * Math.ceil(entries[at] / 4)) {
        const name = entries.toString('latin1', at + 16, at + 16 + entries[at]);
        if (entries[at + 1] === SYSTEM_PREFIX && name === 'data')
          return entries.subarray(entries.readUInt16LE(at + 2)).subarray(0, entries.readUInt32LE(at + 8));
      }
    }
    throw this.damage('the inline data of');
  }

  /** Each level must be one below the last, so a tree that points back into itself is caught. */
  private async walkExtents(node: Buffer, depth: number, visit: RunVisitor): Promise<void> {
    const count = node.readUInt16LE(2);
    if (node.readUInt16LE(0) !== EXTENT_MAGIC || node.readUInt16LE(6) !== depth || count >= node.length / EXTENT_BYTES)
      throw this.damage('the extent tree of');
    this.region.charge(count);
    for (let at = EXTENT_BYTES; at <= EXTENT_BYTES * count; at += EXTENT_BYTES) {
      if (depth > 0) {
        const child = await this.blockAt(node.readUIntLE(at + 4, 6));
        const tailAt = EXTENT_BYTES * (1 + child.readUInt16LE(4));
        this.checkBlock(child, tailAt, tailAt);
        await this.walkExtents(child, depth - 1, visit);
      } else if (node.readUInt16LE(at + 4) <= MAX_WRITTEN_BLOCKS) {
        const physical = node.readUInt16LE(at + 6) * 2 ** 32 + node.readUInt32LE(at + 8);
        visit(node.readUInt32LE(at), physical, node.readUInt16LE(at + 4));
      }
    }
  }

  private async walkBlockMap(map: Buffer, visit: RunVisitor): Promise<void> {
    const { blockBytes } = this.superblock;
    let logical = 0;
    const follow = async (table: Buffer, levels: number): Promise<void> => {
      for (let at = 0; at < table.length && logical * blockBytes < this.sizeBytes; at += 4) {
        const block = table.readUInt32LE(at);
        if (block === 0) {
          logical += (blockBytes / 4) ** levels;
        } else if (levels > 0) {
          await follow(await this.blockAt(block), levels - 1);
        } else {
          let blocks = 1;
          for (; at + 4 < table.length && table.readUInt32LE(at + 4) === block + blocks; at += 4) blocks++;
          visit(logical, block, blocks);
          logical += blocks;
        }
      }
    };
    await follow(map.subarray(0, 4 * DIRECT_BLOCKS), 0);
    for (const levels of [1, 2, 3]) await follow(map.subarray(4 * (DIRECT_BLOCKS + levels - 1)).subarray(0, 4), levels);
  }

  private blockAt(block: number): Promise<Buffer> {
    const { blockBytes } = this.superblock;
    return this.region.read(block * blockBytes, blockBytes);
  }
}
