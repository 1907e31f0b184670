// The geometry and features of an XFS file system. The layouts here are those of Linux's xfs_format.h.
import { crc32c } from '../../../base/crc32c.js';
import { uint64BE } from '../../fields.js';
import { damaged, type Region, UnreadableError } from '../region.js';

/**
 * The "incompatible" features that are understood: ftype, sparse inodes, meta_uuid, bigtime, nrext64, exchange,
 * parent and metadir.
 */
const KNOWN_INCOMPATIBLE = 0x1ef;
const NEEDS_REPAIR = 0x10;

export class Superblock {
  readonly blockBytes: number;
  readonly folderBlockBytes: number;
  readonly inodeBytes: number;
  readonly sizeBytes: number;
  readonly rootInode: number;
  /** Version 5 has checksums, and so longer headers, in all its structures. */
  readonly isV5: boolean;
  /** A folder's entries have a byte for the file's type. */
  readonly hasFileTypes: boolean;
  readonly ignoresCase: boolean;

  static async read(region: Region): Promise<Superblock> {
    const sectorBytes = (await region.read(102, 2)).readUInt16BE();
    return new Superblock(region, await region.read(0, Math.max(512, sectorBytes)));
  }

  private constructor(
    readonly region: Region,
    private readonly bytes: Buffer,
  ) {
    const version = bytes.readUInt16BE(100);
    this.isV5 = (version & 15) === 5;
    this.blockBytes = 2 ** bytes[120];
    this.folderBlockBytes = this.blockBytes * 2 ** bytes[192];
    this.inodeBytes = this.blockBytes / 2 ** bytes[123];
    this.sizeBytes = uint64BE(bytes, 8) * this.blockBytes;
    this.rootInode = uint64BE(bytes, 56);
    const incompatible = this.isV5 ? bytes.readUInt32BE(216) : 0;
    this.hasFileTypes = (this.isV5 ? incompatible & 1 : bytes.readUInt32BE(200) & 0x200) !== 0;
    this.ignoresCase = (version & 0x4000) !== 0;
    const isSound = (this.isV5 || (version & 15) === 4) && this.inodeBytes >= 256 && this.folderBlockBytes <= 65_536;
    if (!isSound || !this.isIntact(bytes, 224) || incompatible & NEEDS_REPAIR) throw damaged('its superblock');
    const unknown = (incompatible & ~KNOWN_INCOMPATIBLE) >>> 0;
    if (unknown) throw new UnreadableError(`it has the XFS feature 0x${unknown.toString(16)}, which is unknown`);
  }

  /** Nothing where the log is on another device. */
  get log(): Region | undefined {
    const block = uint64BE(this.bytes, 48);
    return block
      ? this.region.slice(this.blockOffset(block), this.bytes.readUInt32BE(96) * this.blockBytes)
      : undefined;
  }

  /** The upper bits of a block's number are its allocation group, whose size need be no power of two. */
  blockOffset(block: number): number {
    const span = 2 ** this.bytes[124];
    return (Math.floor(block / span) * this.bytes.readUInt32BE(84) + (block % span)) * this.blockBytes;
  }

  inodeOffset(number: number): number {
    const perBlock = this.blockBytes / this.inodeBytes;
    return this.blockOffset(Math.floor(number / perBlock)) + (number % perBlock) * this.inodeBytes;
  }

  isIntact(block: Buffer, checksumAt: number): boolean {
    return (
      !this.isV5 || crc32c(Buffer.from(block).fill(0, checksumAt, checksumAt + 4)) === block.readUInt32LE(checksumAt)
    );
  }
}
