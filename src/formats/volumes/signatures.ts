// Tells what a volume holds from its magic numbers, how long it should be, and by what UUID and label a system finds it.
import { hasText, uint64BE, uint64LE } from '../fields.js';

/** Btrfs has the last superblock of those below, at 64 KiB. */
export const HEAD_BYTES = 68 * 1024;

export interface Signature {
  readonly type: string;
  /** Whether Linux could have its root in it. */
  readonly mayHoldRoot: boolean;
  /** The size that it gives the volume, or 0 if it gives none. */
  readonly neededBytes: number;
  readonly uuid?: string;
  readonly label?: string;
}

type Format = readonly [
  type: string,
  magicAt: number,
  magic: string,
  neededBytes: (head: Buffer) => number,
  uuidOf?: (head: Buffer) => string | undefined,
  labelAt?: readonly [offset: number, length: number],
];

export const EXT = 'ext2, ext3 or ext4';
export const LUKS = 'LUKS encryption';
export const BTRFS = 'Btrfs';
export const XFS = 'XFS';
export const ISO = 'ISO 9660';
export const SWAP = 'swap space';
const ROOTS = [LUKS, XFS, 'SquashFS', 'F2FS', 'EROFS', EXT, BTRFS];

const uuidAt =
  (at: number) =>
  (head: Buffer): string =>
    formatUuid(head.subarray(at, at + 16));
/** LUKS stores its UUID as text. */
const luksUuid = (head: Buffer): string | undefined => /^[\da-f-]{36}/.exec(head.toString('latin1', 168, 256))?.[0];
/** FAT has a serial number in place of a UUID. */
const serialAt =
  (at: number) =>
  (head: Buffer): string =>
    head.readUInt32LE(at).toString(16).padStart(8, '0').replace(/.{4}/, '$&-');
const fatBytes = (head: Buffer): number => (head.readUInt16LE(19) || head.readUInt32LE(32)) * head.readUInt16LE(11);
const hfsBytes = (head: Buffer): number => head.readUInt32BE(1068) * head.readUInt32BE(1064);

/** The first match counts, so the ext magic, which at two bytes may turn up by chance, comes late. */
const FORMATS: readonly Format[] = [
  [LUKS, 0, 'LUKS\xba\xbe', () => 0, luksUuid],
  [XFS, 0, 'XFSB', (head) => uint64BE(head, 8) * head.readUInt32BE(4), uuidAt(32), [108, 12]],
  ['SquashFS', 0, 'hsqs', (head) => uint64LE(head, 40)],
  ['F2FS', 1024, '\x10\x20\xf5\xf2', (head) => uint64LE(head, 1060) * 2 ** head.readUInt32LE(1040), uuidAt(1132)],
  ['EROFS', 1024, '\xe2\xe1\xf5\xe0', (head) => head.readUInt32LE(1060) * 2 ** head[1036], uuidAt(1072)],
  [SWAP, 4086, 'SWAPSPACE2', (head) => (head.readUInt32LE(1028) + 1) * 4096, uuidAt(1036), [1052, 16]],
  ['NTFS', 3, 'NTFS    ', (head) => uint64LE(head, 40) * head.readUInt16LE(11)],
  ['exFAT', 3, 'EXFAT   ', (head) => uint64LE(head, 72) * 2 ** head[108]],
  ['APFS', 32, 'NXSB', (head) => uint64LE(head, 40) * head.readUInt32LE(36)],
  ['HFS+', 1024, 'H+\0\x04', hfsBytes],
  ['HFS+', 1024, 'HX\0\x05', hfsBytes],
  [EXT, 1080, '\x53\xef', extBytes, uuidAt(1128), [1144, 16]],
  // The size of this device, since that of the file system can span several.
  [BTRFS, 65_600, '_BHRfS_M', (head) => uint64LE(head, 65_745), uuidAt(65_568), [65_835, 256]],
  ['FAT', 82, 'FAT32', fatBytes, serialAt(67), [71, 11]],
  ['FAT', 54, 'FAT', fatBytes, serialAt(39), [43, 11]],
  ['LVM', 536, 'LVM2 001', (head) => uint64LE(head, 576)],
  [ISO, 32_769, 'CD001', (head) => head.readUInt32LE(32_848) * head.readUInt16LE(32_896)],
  ['UDF', 32_769, 'BEA01', () => 0],
];

/** Takes a volume's first `HEAD_BYTES`. There can be several, since a new one leaves the old in place. */
export function signaturesIn(head: Buffer): Signature[] {
  return FORMATS.filter(([, at, magic]) => hasText(head, at, magic)).map(
    ([type, , , neededBytes, uuidOf, labelAt]) => ({
      type,
      mayHoldRoot: ROOTS.includes(type),
      neededBytes: neededBytes(head),
      uuid: uuidOf?.(head),
      // FAT pads its label with spaces.
      label:
        labelAt &&
        head
          .toString('utf8', labelAt[0], labelAt[0] + labelAt[1])
          .split('\0')[0]
          .trimEnd(),
    }),
  );
}

export function formatUuid(bytes: Buffer): string {
  return bytes.toString('hex').replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}

function extBytes(head: Buffer): number {
  const superblock = head.subarray(1024);
  const blockShift = superblock.readUInt32LE(24);
  const is64Bit = superblock.readUInt32LE(96) & 0x80;
  const blocks = superblock.readUInt32LE(4) + (is64Bit ? superblock.readUInt32LE(336) * 2 ** 32 : 0);
  // Blocks are at most 64 KiB, so a larger size means that other data has the magic by chance.
  return blockShift > 6 ? 0 : blocks * 1024 * 2 ** blockShift;
}
