// Recognises the partition table or file system of a raw disk, and how long that says the disk is.
import { GlassdiskError, type Log } from '../../base/errors.js';
import { SECTOR_BYTES } from '../../vdisk/blocks.js';
import { hasText, uint64BE, uint64LE } from '../fields.js';
import { partitionTableOf } from '../volumes/partitions.js';
import { Region, UnreadableError } from '../volumes/region.js';
import type { InputFile } from './input-file.js';

/** Reaches the furthest superblock, which is that of Btrfs at 64 KiB. */
const HEAD_BYTES = 68 * 1024;
/** Where the first copy of a GPT ends, in the larger of the two sizes of sector. No whole disk with one is so short. */
const GPT_START_BYTES = 6 * 4096;

export interface Layout {
  /** For messages, where it follows "its". */
  readonly name: string;
  readonly neededBytes: number;
}

/** Returns the size that the structure gives the disk, 0 if it gives none, or nothing if the disk does not have it. */
type Reader = (head: Buffer) => number | undefined;

const FILE_SYSTEMS: Readonly<Record<string, Reader>> = {
  'NTFS file system': (head) => (hasText(head, 3, 'NTFS    ') ? uint64LE(head, 40) * head.readUInt16LE(11) : undefined),
  'exFAT file system': (head) => (hasText(head, 3, 'EXFAT   ') ? uint64LE(head, 72) * 2 ** head[108] : undefined),
  'FAT file system': fatBytes,
  'XFS file system': (head) => (hasText(head, 0, 'XFSB') ? uint64BE(head, 8) * head.readUInt32BE(4) : undefined),
  'SquashFS file system': (head) => (hasText(head, 0, 'hsqs') ? uint64LE(head, 40) : undefined),
  'APFS container': (head) => (hasText(head, 32, 'NXSB') ? uint64LE(head, 40) * head.readUInt32LE(36) : undefined),
  'ext file system': extBytes,
  'EROFS file system': (head) =>
    head.readUInt32LE(1024) === 0xe0f5e1e2 ? head.readUInt32LE(1024 + 36) * 2 ** head[1024 + 12] : undefined,
  'F2FS file system': (head) =>
    head.readUInt32LE(1024) === 0xf2f52010 ? uint64LE(head, 1024 + 36) * 2 ** head.readUInt32LE(1024 + 16) : undefined,
  'HFS+ file system': (head) =>
    hasText(head, 1024, 'H+\0\x04') || hasText(head, 1024, 'HX\0\x05')
      ? head.readUInt32BE(1024 + 44) * head.readUInt32BE(1024 + 40)
      : undefined,
  // The size of this device, since that of the file system can span several.
  'Btrfs file system': (head) => (hasText(head, 65536 + 64, '_BHRfS_M') ? uint64LE(head, 65536 + 209) : undefined),
  'LVM label': (head) =>
    hasText(head, 512, 'LABELONE') && hasText(head, 536, 'LVM2 001') ? uint64LE(head, 576) : undefined,
  'swap area': (head) => (hasText(head, 4086, 'SWAPSPACE2') ? (head.readUInt32LE(1028) + 1) * 4096 : undefined),
  'UDF file system': (head) => (hasText(head, 32769, 'BEA01') ? 0 : undefined),
};

export async function layoutOf(file: InputFile): Promise<Layout | undefined> {
  const head = await file.peek(0, HEAD_BYTES);
  const [fileSystem] = Object.entries(FILE_SYSTEMS).flatMap(([name, read]) => {
    const neededBytes = read(head);
    return neededBytes === undefined ? [] : [{ name, neededBytes }];
  });
  const table = await tableOf(file, head, fileSystem);
  // A hybrid ISO has a table too, and each must fit.
  const [largest] = [table, isoOf(head)]
    .filter((layout) => layout !== undefined)
    .sort((a, b) => b.neededBytes - a.neededBytes);
  // Partitioning leaves an earlier file system's superblock behind, so one counts only where there are no partitions.
  return largest?.neededBytes ? largest : (fileSystem ?? largest);
}

/** Says how the disk falls short of its layout, if it does. */
export function shortfallOf(layout: Layout | undefined, sizeBytes: number): string | undefined {
  if (!layout || layout.neededBytes <= sizeBytes) return undefined;
  return `it has ${sizeBytes} bytes, and its ${layout.name} needs ${layout.neededBytes}`;
}

/** A raw disk has no header, so its contents and its name are the only evidence that it is whole. */
export async function checkRawDisk(file: InputFile, onWarning?: Log): Promise<void> {
  const layout = await layoutOf(file);
  const { name } = file.provenance;
  // These two formats are marked only at their end, so one that is cut short looks raw. A DMG may also really be raw.
  const lostTrailer = /\.vhd$/i.test(name) || (/\.dmg$/i.test(name) && !layout);
  const fault =
    shortfallOf(layout, file.sizeBytes) ?? (lostTrailer && `it does not end as a ${name.slice(-4)} file does`);
  if (fault) {
    throw new GlassdiskError(
      `${file.shown} is cut short: ${fault}. Copy or download it again. To take an unpacked file as it is, add --raw.`,
    );
  }
  if (!layout)
    onWarning?.(`${file.shown} is taken as a raw disk, but has neither a partition table nor a known file system.`);
}

/** A GPT that cannot be read may be the boot sector of `fileSystem`, which has text where an MBR has its types. */
async function tableOf(file: InputFile, head: Buffer, fileSystem?: Layout): Promise<Layout | undefined> {
  const disk = Region.ofDisk((offset, length) => file.peek(offset, length), file.sizeBytes);
  const sectorBytes = [SECTOR_BYTES, 4096].find((size) => hasText(head, size, 'EFI PART')) ?? SECTOR_BYTES;
  try {
    const table = await partitionTableOf(disk, sectorBytes);
    return table && { name: table.kind === 'GPT' ? 'GPT' : 'MBR partition table', neededBytes: table.neededBytes };
  } catch (error) {
    if (!(error instanceof UnreadableError)) throw error;
    return fileSystem ?? { name: 'GPT', neededBytes: GPT_START_BYTES };
  }
}

function isoOf(head: Buffer): Layout | undefined {
  if (!hasText(head, 32768, '\x01CD001')) return undefined;
  return { name: 'ISO 9660 file system', neededBytes: head.readUInt32LE(32768 + 80) * head.readUInt16LE(32768 + 128) };
}

function fatBytes(head: Buffer): number | undefined {
  if (!hasText(head, 54, 'FAT') && !hasText(head, 82, 'FAT32')) return undefined;
  return (head.readUInt16LE(19) || head.readUInt32LE(32)) * head.readUInt16LE(11);
}

function extBytes(head: Buffer): number | undefined {
  const superblock = head.subarray(1024);
  const blockShift = superblock.readUInt32LE(24);
  // The signature is two bytes, which other data can have by chance. Blocks are at most 64 KiB.
  if (superblock.readUInt16LE(56) !== 0xef53 || blockShift > 6) return undefined;
  const is64Bit = superblock.readUInt32LE(96) & 0x80;
  const blocks = superblock.readUInt32LE(4) + (is64Bit ? superblock.readUInt32LE(336) * 2 ** 32 : 0);
  return blocks * 1024 * 2 ** blockShift;
}
