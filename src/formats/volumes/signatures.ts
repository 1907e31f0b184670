// Tells what a volume holds from its magic numbers, and takes the UUID and label by which a system refers to it.
import type { Region } from './region.js';

/** Btrfs has the last superblock of those below, at 64 KiB. */
const HEAD_BYTES = 68 * 1024;

export interface Signature {
  readonly type: string;
  /** Whether Linux could have its root in it. */
  readonly mayHoldRoot: boolean;
  readonly uuid?: string;
  readonly label?: string;
}

interface Format extends Pick<Signature, 'type' | 'mayHoldRoot'> {
  readonly magic: string;
  readonly magicAt: number;
  readonly uuidAt?: number;
  readonly labelAt?: readonly [offset: number, length: number];
}

export const EXT = 'ext2, ext3 or ext4';
export const LUKS = 'LUKS encryption';
export const BTRFS = 'Btrfs';
/** LUKS stores its UUID as text. */
const LUKS_UUID_AT = 168;

/** The first match counts, so the ext magic, which at two bytes may turn up by chance, comes late. */
const FORMATS: readonly Format[] = [
  { type: LUKS, mayHoldRoot: true, magic: 'LUKS\xba\xbe', magicAt: 0 },
  { type: 'XFS', mayHoldRoot: true, magic: 'XFSB', magicAt: 0, uuidAt: 32, labelAt: [108, 12] },
  { type: 'SquashFS', mayHoldRoot: true, magic: 'hsqs', magicAt: 0 },
  { type: 'F2FS', mayHoldRoot: true, magic: '\x10\x20\xf5\xf2', magicAt: 1024, uuidAt: 1132 },
  { type: 'EROFS', mayHoldRoot: true, magic: '\xe2\xe1\xf5\xe0', magicAt: 1024, uuidAt: 1072 },
  { type: 'swap space', mayHoldRoot: false, magic: 'SWAPSPACE2', magicAt: 4086 },
  { type: 'NTFS', mayHoldRoot: false, magic: 'NTFS    ', magicAt: 3 },
  { type: EXT, mayHoldRoot: true, magic: '\x53\xef', magicAt: 1080, uuidAt: 1128, labelAt: [1144, 16] },
  { type: BTRFS, mayHoldRoot: true, magic: '_BHRfS_M', magicAt: 65_600, uuidAt: 65_568, labelAt: [65_835, 256] },
  { type: 'FAT', mayHoldRoot: false, magic: 'FAT32   ', magicAt: 82 },
  { type: 'FAT', mayHoldRoot: false, magic: 'FAT1', magicAt: 54 },
  { type: 'ISO 9660', mayHoldRoot: false, magic: 'CD001', magicAt: 32_769 },
];

export async function signatureOf(region: Region): Promise<Signature | undefined> {
  const head = await region.peek(0, HEAD_BYTES);
  const format = FORMATS.find(
    ({ magic, magicAt }) => head.toString('latin1', magicAt, magicAt + magic.length) === magic,
  );
  if (!format) return undefined;
  const { type, mayHoldRoot, uuidAt, labelAt } = format;
  const label = labelAt && head.toString('utf8', labelAt[0], labelAt[0] + labelAt[1]).split('\0')[0];
  if (uuidAt !== undefined) return { type, mayHoldRoot, label, uuid: formatUuid(head.subarray(uuidAt, uuidAt + 16)) };
  if (type !== LUKS) return { type, mayHoldRoot };
  return { type, mayHoldRoot, uuid: /^[\da-f-]{36}/.exec(head.toString('latin1', LUKS_UUID_AT, 256))?.[0] };
}

export function formatUuid(bytes: Buffer): string {
  return bytes.toString('hex').replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}
