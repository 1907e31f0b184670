// Recognises the partition table or file system of a raw disk, and how long that says the disk is.
import { GlassdiskError, type Log } from '../../base/errors.js';
import { SECTOR_BYTES } from '../../vdisk/blocks.js';
import { hasText } from '../fields.js';
import { partitionTableOf } from '../volumes/partitions.js';
import { Region, UnreadableError } from '../volumes/region.js';
import { EXT, HEAD_BYTES, ISO, type Signature, SWAP, signaturesIn } from '../volumes/signatures.js';
import type { InputFile } from './input-file.js';

/** Where the first copy of a GPT ends, in the larger of the two sizes of sector. No whole disk with one is so short. */
const GPT_START_BYTES = 6 * 4096;

export interface Layout {
  /** For messages, where it follows "its". */
  readonly name: string;
  readonly neededBytes: number;
}

const NAMES: Readonly<Record<string, string>> = { [EXT]: 'ext file system', [SWAP]: 'swap area', LVM: 'LVM label' };

export async function layoutOf(file: InputFile): Promise<Layout | undefined> {
  const head = await file.peek(0, HEAD_BYTES);
  const signatures = signaturesIn(head);
  const fileSystem = asLayout(
    signatures.find(({ type, neededBytes }) => type !== ISO && (type !== EXT || neededBytes)),
  );
  const table = await tableOf(file, head, fileSystem);
  // A hybrid ISO has a table too, and each must fit.
  const [largest] = [table, asLayout(signatures.find(({ type }) => type === ISO))]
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

function asLayout(found: Signature | undefined): Layout | undefined {
  return found && { name: NAMES[found.type] ?? `${found.type} file system`, neededBytes: found.neededBytes };
}
