// The files, folders and subvolumes of Btrfs. The layouts are those of Linux's btrfs_tree.h.
import { crc32c } from '../../../base/crc32c.js';
import { uint64LE } from '../../fields.js';
import { type Entry, type Inode, typeOfMode } from '../file-system.js';
import { type Compression, LZO_SECTOR_BYTES, MAX_UNPACKED_BYTES } from '../packed.js';
import { type DiskRange, damaged, type Region, RegionBuilder, UnreadableError } from '../region.js';
import { ItemType, type Tree, type Trees } from './trees.js';

/** The top folder has this number in every subvolume. */
export const TOP_FOLDER = 256;
const ExtentType = { inline: 0, regular: 1 } as const;
const INLINE_DATA_AT = 21;
const COMPRESSIONS: readonly (Compression | undefined)[] = [undefined, 'zlib', 'lzo', 'zstd'];
const ENTRY_NAME_AT = 30;

export interface Subvolume extends Tree {
  readonly id: number;
}

export async function subvolumeOf(trees: Trees, id: number): Promise<Subvolume> {
  const item = await trees.item(trees.roots, id, ItemType.root);
  if (!item) throw new UnreadableError(`it has no subvolume ${id}`);
  return { id, address: uint64LE(item.data, 176), level: item.data.readUInt8(238) };
}

/** A folder's entry, which begins with the key of what it names. Names with the same hash share an item. */
export async function entryNamed(trees: Trees, tree: Tree, folder: number, name: string): Promise<Buffer | undefined> {
  const wanted = Buffer.from(name);
  let rest = (await trees.item(tree, folder, ItemType.dirItem, ~crc32c(wanted, 1) >>> 0))?.data;
  while (rest?.length) {
    if (nameIn(rest).equals(wanted)) return rest;
    rest = rest.subarray(ENTRY_NAME_AT + rest.readUInt16LE(25) + rest.readUInt16LE(27));
  }
  return undefined;
}

export class BtrfsInode implements Inode {
  readonly id: string;
  readonly type: Inode['type'];
  readonly sizeBytes: number;
  readonly modified: Date;

  static async read(trees: Trees, subvolume: Subvolume, number: number): Promise<BtrfsInode> {
    const item = await trees.item(subvolume, number, ItemType.inode);
    if (!item) throw damaged(`a folder that lists inode ${number}`);
    return new BtrfsInode(trees, subvolume, number, item.data);
  }

  private constructor(
    private readonly trees: Trees,
    readonly subvolume: Subvolume,
    readonly number: number,
    bytes: Buffer,
  ) {
    this.id = `${number} of subvolume ${subvolume.id}`;
    this.type = typeOfMode(bytes.readUInt16LE(52));
    this.sizeBytes = uint64LE(bytes, 16);
    this.modified = new Date(bytes.readIntLE(136, 5) * 1000);
  }

  async contents(): Promise<Region> {
    const { trees } = this;
    const file = new RegionBuilder(trees.region, this.sizeBytes, `the map of inode ${this.id}`);
    for await (const { offset, data } of trees.items(this.subvolume, this.number, ItemType.extent)) {
      if (data[20] === ExtentType.inline) {
        const source = Buffer.from(data.subarray(INLINE_DATA_AT));
        const stored = { source, length: source.length };
        file.add(offset, data[16] ? uint64LE(data, 8) : source.length, (length) =>
          data[16] ? this.packed(data[16], [stored], 0, length) : [{ source, length }],
        );
      } else if (data[20] === ExtentType.regular && uint64LE(data, 21) !== 0) {
        // A file may use only a part of an extent. One that is only allocated, or has no address, reads as zeroes.
        const [address, storedBytes, skip, usedBytes] = [21, 29, 37, 45].map((at) => uint64LE(data, at));
        file.add(offset, usedBytes, (length) =>
          data[16]
            ? this.packed(data[16], trees.locate(address, storedBytes), skip, length)
            : trees.locate(address + skip, length),
        );
      }
    }
    return file.finish();
  }

  async *entries(): AsyncIterable<Entry> {
    for await (const { data } of this.trees.items(this.subvolume, this.number, ItemType.dirIndex)) {
      // A copy, so that the entry does not keep its node in memory.
      const entry = Buffer.from(data.subarray(0, ENTRY_NAME_AT + Math.min(255, data.readUInt16LE(27))));
      yield { name: nameIn(entry), open: () => this.open(entry) };
    }
  }

  async child(name: string): Promise<Inode | undefined> {
    const entry = await entryNamed(this.trees, this.subvolume, this.number, name);
    return entry && this.open(entry);
  }

  private async open(entry: Buffer): Promise<Inode> {
    const { trees, subvolume, modified } = this;
    const number = uint64LE(entry, 0);
    if (entry[8] !== ItemType.root) return BtrfsInode.read(trees, subvolume, number);
    if (await trees.item(trees.roots, subvolume.id, ItemType.rootRef, number))
      return BtrfsInode.read(trees, await subvolumeOf(trees, number), TOP_FOLDER);
    // A snapshot has an empty folder where its original has a subvolume.
    const contents = async (): Promise<Region> => trees.region.of([]);
    return { id: `${this.id}, for ${number}`, type: 'folder', sizeBytes: 0, modified, contents, async *entries() {} };
  }

  private packed(code: number, stored: DiskRange[], skip: number, length: number): DiskRange[] {
    const compression = COMPRESSIONS[code];
    if (!compression || (compression === 'lzo' && this.trees.sectorBytes !== LZO_SECTOR_BYTES))
      throw new UnreadableError(`inode ${this.id} is compressed in a way that is not read`);
    if (Math.max(skip + length, this.trees.region.of(stored).sizeBytes) > MAX_UNPACKED_BYTES)
      throw damaged(`the map of inode ${this.id}`);
    return [{ source: { compression, stored, skip }, length }];
  }
}

function nameIn(entry: Buffer): Buffer {
  return entry.subarray(ENTRY_NAME_AT, ENTRY_NAME_AT + entry.readUInt16LE(27));
}
