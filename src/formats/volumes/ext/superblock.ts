// The geometry and features of an ext2, ext3 or ext4 file system, and from them the place of each inode.
import { type Region, UnreadableError } from '../region.js';
import { crc32c } from './crc32c.js';

const SUPERBLOCK_AT = 1024;
const SUPERBLOCK_BYTES = 1024;
const MAX_BLOCK_BYTES = 65_536;
/** The size of an inode in the first revision of the format, and the least in any. */
export const BASIC_INODE_BYTES = 128;

/** The features that change how the file system is read, under the names that mke2fs gives them. */
const FEATURES = {
  has_journal: { field: 92, bit: 0x4 },
  sparse_super2: { field: 92, bit: 0x200 },
  needs_recovery: { field: 96, bit: 0x4 },
  meta_bg: { field: 96, bit: 0x10 },
  '64bit': { field: 96, bit: 0x80 },
  metadata_csum_seed: { field: 96, bit: 0x2000 },
  sparse_super: { field: 100, bit: 0x1 },
  metadata_csum: { field: 100, bit: 0x400 },
  compression: { field: 96, bit: 0x1 },
  journal_dev: { field: 96, bit: 0x8 },
  dirdata: { field: 96, bit: 0x1000 },
} as const;
/** Linux does not mount a file system that has one of these either. */
const REFUSED_FEATURES = ['compression', 'journal_dev', 'dirdata'] as const;
/**
 * The "incompatible" features that are understood: filetype, needs_recovery, meta_bg, extent, 64bit, mmp, flex_bg,
 * ea_inode, metadata_csum_seed, large_dir, inline_data, encrypt and casefold.
 */
const KNOWN_INCOMPATIBLE = 0x3e7d6;

export class Superblock {
  readonly blockBytes: number;
  readonly inodeBytes: number;
  readonly sizeBytes: number;
  /** Zero where the journal is on another device. */
  readonly journalInode: number;
  /** Absent where the metadata has no checksums. */
  readonly checksumSeed: number | undefined;
  private readonly descriptorBytes: number;
  private readonly inodesPerGroup: number;

  static async read(region: Pick<Region, 'read'>): Promise<Superblock> {
    return new Superblock(await region.read(SUPERBLOCK_AT, SUPERBLOCK_BYTES));
  }

  private constructor(private readonly bytes: Buffer) {
    const refused = REFUSED_FEATURES.find((feature) => this.has(feature));
    const unknown = (bytes.readUInt32LE(96) & ~KNOWN_INCOMPATIBLE) >>> 0;
    if (unknown !== 0)
      throw new UnreadableError(`it has the ext4 feature ${refused ?? `0x${unknown.toString(16)}, which is unknown`}`);
    const isWide = this.has('64bit');
    this.blockBytes = 1024 * 2 ** bytes.readUInt32LE(24);
    this.inodeBytes = bytes.readUInt32LE(76) === 0 ? BASIC_INODE_BYTES : bytes.readUInt16LE(88);
    this.sizeBytes = (bytes.readUInt32LE(4) + (isWide ? bytes.readUInt32LE(336) * 2 ** 32 : 0)) * this.blockBytes;
    this.journalInode = bytes.readUInt32LE(224);
    this.descriptorBytes = isWide ? bytes.readUInt16LE(254) : 32;
    this.inodesPerGroup = bytes.readUInt32LE(40);
    const seed = this.has('metadata_csum_seed') ? bytes.readUInt32LE(624) : crc32c(bytes.subarray(104, 120));
    this.checksumSeed = this.has('metadata_csum') ? seed : undefined;
    const fitsBlock = (size: number, least: number): boolean => size >= least && this.blockBytes % size === 0;
    const isSound =
      this.blockBytes <= MAX_BLOCK_BYTES &&
      this.inodesPerGroup > 0 &&
      fitsBlock(this.inodeBytes, BASIC_INODE_BYTES) &&
      fitsBlock(this.descriptorBytes, isWide ? 64 : 32);
    if (!isSound) throw new UnreadableError('its superblock is damaged');
  }

  has(feature: keyof typeof FEATURES): boolean {
    const { field, bit } = FEATURES[feature];
    return (this.bytes.readUInt32LE(field) & bit) !== 0;
  }

  async inodeOffset(region: Region, number: number): Promise<number> {
    const { blockBytes, descriptorBytes, inodesPerGroup } = this;
    if (number < 1 || number > this.bytes.readUInt32LE(0))
      throw new UnreadableError(`a folder is damaged, and lists the impossible inode ${number}`);
    const at = Math.floor((number - 1) / inodesPerGroup) * descriptorBytes;
    const block = this.descriptorBlock(Math.floor(at / blockBytes));
    const descriptor = await region.read(block * blockBytes + (at % blockBytes), descriptorBytes);
    const table = descriptor.readUInt32LE(8) + (descriptorBytes >= 64 ? descriptor.readUInt32LE(40) * 2 ** 32 : 0);
    return table * blockBytes + ((number - 1) % inodesPerGroup) * this.inodeBytes;
  }

  /** Group descriptors follow the superblock. With meta_bg, later blocks of them lie in the first group they describe. */
  private descriptorBlock(index: number): number {
    const { bytes, blockBytes } = this;
    if (index === 0 || !this.has('meta_bg') || index < bytes.readUInt32LE(260))
      return Math.floor(SUPERBLOCK_AT / blockBytes) + 1 + index;
    const group = index * (blockBytes / this.descriptorBytes);
    return bytes.readUInt32LE(20) + group * bytes.readUInt32LE(32) + (this.hasBackupIn(group) ? 1 : 0);
  }

  private hasBackupIn(group: number): boolean {
    if (this.has('sparse_super2')) return [588, 592].some((at) => this.bytes.readUInt32LE(at) === group);
    if (!this.has('sparse_super')) return true;
    return [3, 5, 7].some((base) => base ** Math.round(Math.log(group) / Math.log(base)) === group);
  }
}
