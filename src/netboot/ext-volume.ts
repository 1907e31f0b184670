// Reads files from an ext2, ext3 or ext4 file system: just enough to find a kernel. It trusts none of the bytes.
import { GlassdiskError } from '../errors.js';

export type ReadBytes = (offset: number, length: number) => Promise<Buffer>;

/** A file as ranges of the disk, in order. A null offset is a hole. */
export interface DiskFile {
  readonly sizeBytes: number;
  readonly ranges: readonly { readonly offset: number | null; readonly length: number }[];
}

export const ROOT_INODE = 2;
const [SUPERBLOCK_AT, MAGIC, EXTENT_MAGIC] = [1024, 0xef53, 0xf30a];
const Feature = { metaGroups: 0x10, wide: 0x80 } as const;
const Flag = { extents: 0x80000, inline: 0x10000000 } as const;
const Type = { folder: 4, file: 8 } as const;
/** A longer extent is allocated but unwritten, and reads as zeroes. */
const MAX_WRITTEN_BLOCKS = 32_768;
const [MAX_FILE_BYTES, MAX_FOLDER_BYTES, MAX_MAP_READS] = [2 ** 31, 2 ** 22, 10_000];

type Extent = [logical: number, physical: number, blocks: number];

export class ExtVolume {
  private readonly blockBytes: number;

  /** Nothing if there is no such file system at `start`. */
  static async open(read: ReadBytes, start: number): Promise<ExtVolume | undefined> {
    const superblock = await read(start + SUPERBLOCK_AT, 1024);
    const fits = superblock.readUInt16LE(56) === MAGIC && superblock.readUInt32LE(24) <= 6;
    return fits ? new ExtVolume(read, start, superblock) : undefined;
  }

  private constructor(
    private readonly read: ReadBytes,
    private readonly start: number,
    private readonly superblock: Buffer,
  ) {
    this.blockBytes = 1024 << superblock.readUInt32LE(24);
  }

  /** Inode numbers by name. Empty for what is no folder. A hashed folder reads as a plain one. */
  async entriesOf(inode: number): Promise<Map<string, number>> {
    const entries = new Map<string, number>();
    for (const { offset, length } of (await this.contentsOf(inode, Type.folder, MAX_FOLDER_BYTES))?.ranges ?? []) {
      const bytes = offset === null ? Buffer.alloc(0) : await this.read(offset, length);
      for (let at = 0; at + 8 <= bytes.length; at += Math.max(8, bytes.readUInt16LE(at + 4))) {
        if (bytes.readUInt32LE(at) !== 0)
          entries.set(bytes.toString('utf8', at + 8, at + 8 + bytes[at + 6]), bytes.readUInt32LE(at));
      }
    }
    return entries;
  }

  /** The inode at a path such as `usr/bin/dracut`. Links are not followed. */
  async find(path: string): Promise<number | undefined> {
    let inode: number | undefined = ROOT_INODE;
    for (const name of path.split('/')) inode &&= (await this.entriesOf(inode)).get(name);
    return inode;
  }

  /** Nothing for what is no regular file. */
  fileAt(inode: number): Promise<DiskFile | undefined> {
    return this.contentsOf(inode, Type.file, MAX_FILE_BYTES);
  }

  private async contentsOf(number: number, type: number, maxBytes: number): Promise<DiskFile | undefined> {
    const { blockBytes } = this;
    const inode = await this.inodeAt(number);
    const sizeBytes = inode.readUInt32LE(4) + inode.readUInt32LE(108) * 2 ** 32;
    const flags = inode.readUInt32LE(32);
    if (inode.readUInt16LE(0) >> 12 !== type || flags & Flag.inline || sizeBytes > maxBytes) return undefined;
    let reads = 0;
    const blockAt = (block: number): Promise<Buffer> => {
      if (++reads > MAX_MAP_READS) throw new GlassdiskError('a file has a block map without an end');
      return this.read(this.start + block * blockBytes, blockBytes);
    };
    const map = inode.subarray(40, 100);
    const extents = flags & Flag.extents ? extentsIn(map, blockAt) : blocksIn(map, blockAt, blockBytes, sizeBytes);
    const ranges: { offset: number | null; length: number }[] = [];
    let position = 0;
    const add = (offset: number | null, length: number): void => {
      const kept = Math.min(length, sizeBytes - position);
      const last = ranges.at(-1);
      if (kept <= 0) return;
      if (last?.offset && last.offset + last.length === offset) last.length += kept;
      else ranges.push({ offset, length: kept });
      position += kept;
    };
    for await (const [logical, physical, blocks] of extents) {
      add(null, logical * blockBytes - position);
      add(this.start + physical * blockBytes, blocks * blockBytes);
    }
    add(null, sizeBytes - position);
    return { sizeBytes, ranges };
  }

  private async inodeAt(number: number): Promise<Buffer> {
    const { superblock, blockBytes, start } = this;
    const features = superblock.readUInt32LE(96);
    const perGroup = superblock.readUInt32LE(40);
    const inodeBytes = superblock.readUInt32LE(76) === 0 ? 128 : superblock.readUInt16LE(88);
    const descriptorBytes = features & Feature.wide ? superblock.readUInt16LE(254) : 32;
    const descriptorAt = Math.floor((number - 1) / perGroup) * descriptorBytes;
    if (features & Feature.metaGroups && descriptorAt >= Math.max(1, superblock.readUInt32LE(260)) * blockBytes)
      throw new GlassdiskError('the file system uses meta_bg');
    const descriptor = await this.read(start + (superblock.readUInt32LE(20) + 1) * blockBytes + descriptorAt, 64);
    const table = descriptor.readUInt32LE(8) + (descriptorBytes >= 64 ? descriptor.readUInt32LE(40) * 2 ** 32 : 0);
    return this.read(start + table * blockBytes + ((number - 1) % perGroup) * inodeBytes, 128);
  }
}

async function* extentsIn(node: Buffer, blockAt: (block: number) => Promise<Buffer>, level = 0): AsyncIterable<Extent> {
  if (node.readUInt16LE(0) !== EXTENT_MAGIC || level > 5) throw new GlassdiskError('an extent tree is damaged');
  for (let at = 12; at <= 12 * node.readUInt16LE(2); at += 12) {
    if (node.readUInt16LE(6) > 0) {
      yield* extentsIn(await blockAt(node.readUIntLE(at + 4, 6)), blockAt, level + 1);
    } else if (node.readUInt16LE(at + 4) <= MAX_WRITTEN_BLOCKS) {
      const physical = node.readUInt16LE(at + 6) * 2 ** 32 + node.readUInt32LE(at + 8);
      yield [node.readUInt32LE(at), physical, node.readUInt16LE(at + 4)];
    }
  }
}

/** The older map: twelve blocks, and then tables of one, two and three levels. */
async function* blocksIn(
  map: Buffer,
  blockAt: (block: number) => Promise<Buffer>,
  blockBytes: number,
  sizeBytes: number,
): AsyncIterable<Extent> {
  let logical = 0;
  async function* follow(block: number, levels: number): AsyncIterable<Extent> {
    if (block === 0 || logical * blockBytes >= sizeBytes) {
      logical += (blockBytes / 4) ** levels;
    } else if (levels === 0) {
      yield [logical++, block, 1];
    } else {
      const table = await blockAt(block);
      for (let at = 0; at < blockBytes; at += 4) yield* follow(table.readUInt32LE(at), levels - 1);
    }
  }
  for (let index = 0; index < 15; index++) yield* follow(map.readUInt32LE(4 * index), Math.max(0, index - 11));
}
