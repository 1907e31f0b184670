// The B-trees in which Btrfs keeps everything, and the logical addresses by which they refer to the disk.
import { crc32c } from '../../../base/crc32c.js';
import { uint64LE } from '../../fields.js';
import { type DiskRange, damaged, type Region, RegionBuilder, UnreadableError } from '../region.js';

const SUPERBLOCK_AT = 65_536;
const SUPERBLOCK_BYTES = 4096;
/** The "incompatible" features that are understood: the first twelve, up to raid1c34, and simple quotas. */
const KNOWN_INCOMPATIBLE = 0x10fff;
const CHUNK_OBJECT = 256;
/** The profiles that spread a chunk over its stripes: RAID 0, 10, 5 and 6. In the others, each stripe is a copy. */
const STRIPED = 0x1c8;
const KEY_BYTES = 17;
const HEADER_BYTES = 101;
/** A leaf's entry is a key, an offset and a length. That of any other node is a key, an address and a generation. */
const LEAF_ENTRY_BYTES = 25;
const BRANCH_ENTRY_BYTES = 33;
const MAX_LEVEL = 7;
const CACHE_BYTES = 2 ** 24;

export const ItemType = {
  inode: 1,
  inodeRef: 12,
  dirItem: 84,
  dirIndex: 96,
  extent: 108,
  root: 132,
  rootBackref: 144,
  rootRef: 156,
  chunk: 228,
} as const;

/** Where a tree's top node is. */
export interface Tree {
  readonly address: number;
  readonly level: number;
}

export interface Item {
  /** The last part of its key. */
  readonly offset: number;
  readonly data: Buffer;
}

export class Trees {
  /** The tree that lists the others. */
  readonly roots: Tree;
  readonly hasLog: boolean;
  readonly sectorBytes: number;
  readonly sizeBytes: number;
  private readonly nodeBytes: number;
  private readonly nodes = new Map<number, Buffer>();
  private logical: Region;

  static async read(region: Region): Promise<Trees> {
    const superblock = await region.read(SUPERBLOCK_AT, SUPERBLOCK_BYTES);
    const trees = new Trees(region, superblock);
    const chunks: Item[] = [];
    const chunkTree = { address: uint64LE(superblock, 88), level: superblock[199] };
    for await (const chunk of trees.items(chunkTree, CHUNK_OBJECT, ItemType.chunk)) chunks.push(chunk);
    trees.logical = addressSpaceOf(region, chunks);
    return trees;
  }

  private constructor(
    readonly region: Region,
    private readonly superblock: Buffer,
  ) {
    this.roots = { address: uint64LE(superblock, 80), level: superblock[198] };
    this.hasLog = uint64LE(superblock, 96) !== 0;
    this.sizeBytes = uint64LE(superblock, 209);
    this.sectorBytes = superblock.readUInt32LE(144);
    this.nodeBytes = superblock.readUInt32LE(148);
    if (!this.isIntact(superblock) || this.nodeBytes < 4096 || this.nodeBytes > 65_536) throw damaged('its superblock');
    if (uint64LE(superblock, 136) !== 1) throw new UnreadableError('it is a Btrfs that spans several devices');
    const unknown = superblock.readBigUInt64LE(188) & ~BigInt(KNOWN_INCOMPATIBLE);
    if (unknown) throw new UnreadableError(`it has the Btrfs feature 0x${unknown.toString(16)}, which is unknown`);
    // The superblock repeats the chunks in which the tree of all chunks lies.
    const chunks: Item[] = [];
    for (let rest = superblock.subarray(811, 811 + superblock.readUInt32LE(160)); rest.length > 0; ) {
      const data = rest.subarray(KEY_BYTES);
      chunks.push({ offset: uint64LE(rest, 9), data });
      rest = data.subarray(48 + 32 * data.readUInt16LE(44));
    }
    this.logical = addressSpaceOf(
      region,
      chunks.sort((a, b) => a.offset - b.offset),
    );
  }

  /** Where on the disk a range of logical addresses lies. */
  locate(address: number, length: number): DiskRange[] {
    const ranges = this.logical.locate(address, length);
    if (ranges.some(({ source }) => source === null))
      throw new UnreadableError('it refers to data that it does not have, so it is damaged or was cut short');
    return ranges;
  }

  /** The items of one object and type, in order. With `offset`, only the one that has it. */
  async *items({ address, level }: Tree, object: number, type: number, offset?: number): AsyncGenerator<Item> {
    const node = await this.nodeAt(address);
    // Each level must be one below the last, so a tree that points back into itself is caught.
    if (node[100] !== level || level > MAX_LEVEL) throw damaged(`the node at ${address}`);
    const count = node.readUInt32LE(96);
    const entryAt = (index: number): number => HEADER_BYTES + index * (level ? BRANCH_ENTRY_BYTES : LEAF_ENTRY_BYTES);
    const compare = (at: number): number =>
      uint64LE(node, at) - object ||
      node[at + 8] - type ||
      (offset === undefined ? 0 : uint64LE(node, at + 9) - offset);
    let first = 0;
    for (let end = count; first < end; ) {
      const middle = Math.floor((first + end) / 2);
      if (compare(entryAt(middle)) < 0) first = middle + 1;
      else end = middle;
    }
    // A child has the keys from its own up to that of the next.
    for (let index = level ? Math.max(0, first - 1) : first; index < count && compare(entryAt(index)) <= 0; index++) {
      const at = entryAt(index);
      this.region.charge(1);
      if (level) {
        yield* this.items({ address: uint64LE(node, at + KEY_BYTES), level: level - 1 }, object, type, offset);
      } else {
        const data = node.subarray(HEADER_BYTES + node.readUInt32LE(at + KEY_BYTES));
        yield { offset: uint64LE(node, at + 9), data: data.subarray(0, node.readUInt32LE(at + KEY_BYTES + 4)) };
      }
    }
  }

  async item(tree: Tree, object: number, type: number, offset?: number): Promise<Item | undefined> {
    for await (const item of this.items(tree, object, type, offset)) return item;
    return undefined;
  }

  private async nodeAt(address: number): Promise<Buffer> {
    await this.region.takeTurns();
    const known = this.nodes.get(address);
    if (known) return known;
    const node = await this.region.of(this.locate(address, this.nodeBytes)).read(0, this.nodeBytes);
    if (uint64LE(node, 48) !== address || !this.isIntact(node)) throw damaged(`the node at ${address}`);
    if (this.nodes.size * this.nodeBytes >= CACHE_BYTES) this.nodes.clear();
    this.nodes.set(address, node);
    return node;
  }

  /** Only the usual kind of checksum is checked. */
  private isIntact(block: Buffer): boolean {
    return this.superblock.readUInt16LE(196) !== 0 || crc32c(block.subarray(32)) === block.readUInt32LE(0);
  }
}

function addressSpaceOf(region: Region, chunks: readonly Item[]): Region {
  const space = new RegionBuilder(region, Number.MAX_SAFE_INTEGER, 'its list of chunks');
  for (const { offset, data } of chunks) {
    if (data.readUInt32LE(24) & STRIPED && data.readUInt16LE(44) > 1)
      throw new UnreadableError('it is a Btrfs with striped RAID');
    const stripe = region.slice(uint64LE(data, 56), uint64LE(data, 0));
    space.add(offset, stripe.sizeBytes, () => stripe.ranges);
  }
  return space.finish();
}
