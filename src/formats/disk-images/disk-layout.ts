// Recognises the partition table or file system of a raw disk, and how long that says the disk is.
import { GlassdiskError, type Log } from '../../base/errors.js';
import { SECTOR_BYTES } from '../../vdisk/blocks.js';
import { hasText, type InputFile, uint64BE, uint64LE } from './input-file.js';

/** Reaches the furthest superblock, which is that of Btrfs at 64 KiB. */
const HEAD_BYTES = 68 * 1024;
const PROTECTIVE_TYPE = 0xee;
/** The protective MBR, the header and the least table of entries that a GPT may have. */
const LEAST_GPT_SECTORS = 34;
const GPT_SECTOR_SIZES = [512, 4096];

export interface Layout {
  /** For messages, where it follows "its". */
  readonly name: string;
  readonly neededBytes: number;
}

/** Returns the size that the structure gives the disk, 0 if it gives none, or nothing if the disk does not have it. */
type Reader = (head: Buffer) => number | undefined;

/** A hybrid ISO has several of these, and each must fit. */
const WHOLE_DISK: Readonly<Record<string, Reader>> = {
  GPT: gptBytes,
  'MBR partition table': mbrBytes,
  'ISO 9660 file system': (head) =>
    hasText(head, 32768, '\x01CD001') ? head.readUInt32LE(32768 + 80) * head.readUInt16LE(32768 + 128) : undefined,
};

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
  const found = (readers: Readonly<Record<string, Reader>>): Layout[] =>
    Object.entries(readers).flatMap(([name, read]) => {
      const neededBytes = read(head);
      return neededBytes === undefined ? [] : [{ name, neededBytes }];
    });
  const [largest] = found(WHOLE_DISK).sort((a, b) => b.neededBytes - a.neededBytes);
  // Partitioning leaves an earlier file system's superblock behind, so one counts only where there are no partitions.
  return largest?.neededBytes ? largest : (found(FILE_SYSTEMS)[0] ?? largest);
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

function gptBytes(head: Buffer): number | undefined {
  const sectorBytes = GPT_SECTOR_SIZES.find((size) => hasText(head, size, 'EFI PART'));
  const entries = mbrEntries(head) ?? [];
  const isProtected = entries.some(({ type }) => type === PROTECTIVE_TYPE);
  // A GPT behind an ordinary MBR is left over from an earlier use of the disk.
  if (entries.length > 0 && !isProtected) return undefined;
  if (!sectorBytes) return isProtected ? LEAST_GPT_SECTORS * SECTOR_BYTES : undefined;
  // The backup header is in the disk's last sector.
  return Math.max(uint64LE(head, sectorBytes + 32) + 1, LEAST_GPT_SECTORS) * sectorBytes;
}

/** Logical partitions lie inside the extended one, so the four primary entries cover everything. */
function mbrBytes(head: Buffer): number | undefined {
  const ends = mbrEntries(head)?.map(({ type, endSector }) => (type === PROTECTIVE_TYPE ? 0 : endSector));
  return ends && Math.max(0, ...ends) * SECTOR_BYTES;
}

function mbrEntries(head: Buffer): { type: number; endSector: number }[] | undefined {
  const entries = [446, 462, 478, 494].map((at) => head.subarray(at, at + 16));
  // A file system's boot sector has the same signature, and code or text where the boot flags would be.
  if (!hasText(head, 510, '\x55\xaa') || entries.some(([flag]) => flag !== 0 && flag !== 0x80)) return undefined;
  return entries
    .filter((entry) => entry[4] !== 0 && entry.readUInt32LE(12) > 0)
    .map((entry) => ({ type: entry[4], endSector: entry.readUInt32LE(8) + entry.readUInt32LE(12) }));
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
