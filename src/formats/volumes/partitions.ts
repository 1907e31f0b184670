// Reads an MBR with its logical partitions, or a GPT, and numbers the partitions as Linux does.
import { crc32 } from 'node:zlib';
import { hasText, uint64LE } from '../fields.js';
import { type Region, UnreadableError } from './region.js';
import { formatUuid } from './signatures.js';

/** Linux makes no device for a partition with a higher number. */
const MAX_PARTITION = 255;
/** Linux numbers logical partitions from here, however few primary ones there are. */
const FIRST_LOGICAL = 5;
/** The only size of a GPT entry that Linux accepts. */
const GPT_ENTRY_BYTES = 128;
/** The usual table has 128 entries. A count above this is damage. */
const MAX_GPT_ENTRIES = 16_384;
/** The type of the MBR entry that says that the disk has a GPT. */
const PROTECTIVE_TYPE = 0xee;
/** The types that DOS, Windows and Linux give to an extended partition. */
const EXTENDED_TYPES = [0x05, 0x0f, 0x85];

/** What the types that matter here say a partition is for. The root types are those of x86-64, x86 and ARM64. */
const PURPOSES: Readonly<Record<string, Partition['purpose']>> = {
  '8e': 'LVM',
  'e6d6d379-f507-44c2-a23c-238f2a3df928': 'LVM',
  fd: 'RAID',
  'a19d880f-05fc-4d3b-a006-743f0f84911e': 'RAID',
  '0657fd6d-a4ab-43c4-84e5-0933c84b4f4f': 'swap',
  ef: 'EFI',
  'c12a7328-f81f-11d2-ba4b-00a0c93ec93b': 'EFI',
  '4f68bce3-e8cd-4db1-96e7-fbcaf984b709': 'root',
  '44479540-f297-41b2-9af7-d131d5f0458a': 'root',
  'b921b045-1df0-41c3-af44-4c6f280d3fae': 'root',
};

export interface Partition {
  readonly number: number;
  readonly region: Region;
  /** What PARTUUID= refers to. */
  readonly uuid: string;
  /** What PARTLABEL= refers to. */
  readonly label?: string;
  readonly purpose?: 'root' | 'LVM' | 'RAID' | 'EFI' | 'swap';
}

export interface PartitionTable {
  readonly kind: 'GPT' | 'MBR';
  /** How long the table says the disk is, at least. */
  readonly neededBytes: number;
  readonly partitions: readonly Partition[];
  /** The first GPT is damaged, and these partitions come from the copy at the end of the disk. */
  readonly isBackup: boolean;
}

interface MbrEntry {
  readonly type: number;
  readonly firstSector: number;
  readonly sectors: number;
}

/** Returns nothing if the disk has no table. A table does not record the size of the sectors in which it counts. */
export async function partitionTableOf(disk: Region, sectorBytes: number): Promise<PartitionTable | undefined> {
  const mbr = await disk.peek(0, 512);
  const entries = mbrEntriesIn(mbr);
  // The boot sector of a file system ends in the same mark, but has code where the boot flags would be.
  const hasBootFlags = [446, 462, 478, 494].every((at) => (mbr[at] & 0x7f) === 0);
  if (entries.some(({ type }) => type === PROTECTIVE_TYPE)) return gptOf(disk, sectorBytes);
  if (!hasBootFlags || entries.length === 0) return undefined;

  const diskId = mbr.readUInt32LE(440).toString(16).padStart(8, '0');
  const logical = await logicalEntriesOf(disk, sectorBytes, entries.filter(isExtended));
  const partitions = [...entries, ...logical].flatMap((entry, index): Partition[] => {
    if (!holdsData(entry)) return [];
    const region = disk.slice(entry.firstSector * sectorBytes, entry.sectors * sectorBytes);
    const uuid = `${diskId}-${(index + 1).toString(16).padStart(2, '0')}`;
    return [{ number: index + 1, region, uuid, purpose: PURPOSES[entry.type.toString(16)] }];
  });
  // Logical partitions lie inside the extended one, so the four primary entries cover everything.
  const ends = entries.map(({ type, firstSector, sectors }) => (type && sectors ? firstSector + sectors : 0));
  return { kind: 'MBR', neededBytes: Math.max(...ends) * sectorBytes, partitions, isBackup: false };
}

const isExtended = ({ type, sectors }: MbrEntry): boolean => sectors > 0 && EXTENDED_TYPES.includes(type);
const holdsData = (entry: MbrEntry): boolean => entry.sectors > 0 && !isExtended(entry);

function mbrEntriesIn(sector: Buffer): MbrEntry[] {
  if (sector.readUInt16LE(510) !== 0xaa55) return [];
  return [446, 462, 478, 494].map((at) => ({
    type: sector[at + 4],
    firstSector: sector.readUInt32LE(at + 8),
    sectors: sector.readUInt32LE(at + 12),
  }));
}

/** An extended partition is a chain of tables. Data counts from its table, and a link from the start of the chain. */
async function logicalEntriesOf(disk: Region, sectorBytes: number, extended: MbrEntry[]): Promise<MbrEntry[]> {
  const logical: MbrEntry[] = [];
  const visited = new Set<number>();
  for (const { firstSector: chainStart } of extended) {
    for (let sector = chainStart; !visited.has(sector) && visited.size <= MAX_PARTITION; ) {
      visited.add(sector);
      const entries = mbrEntriesIn(await disk.peek(sector * sectorBytes, 512));
      // The last two entries of these tables are unused, and some programs leave rubbish in them.
      for (const entry of entries.slice(0, 2).filter(holdsData))
        logical.push({ ...entry, firstSector: sector + entry.firstSector });
      sector = chainStart + (entries.find(isExtended)?.firstSector ?? 0);
    }
  }
  return logical.slice(0, MAX_PARTITION - FIRST_LOGICAL + 1);
}

async function gptOf(disk: Region, sectorBytes: number): Promise<PartitionTable> {
  const first = await gptCopyAt(disk, sectorBytes, 1);
  const copy = first ?? (await gptCopyAt(disk, sectorBytes, Math.floor(disk.sizeBytes / sectorBytes) - 1));
  if (!copy) throw new UnreadableError('both copies of its GPT are damaged');
  const { header, entries } = copy;
  const partitions: Partition[] = [];
  for (let number = 1; number <= Math.min(MAX_PARTITION, entries.length / GPT_ENTRY_BYTES); number++) {
    const entry = entries.subarray((number - 1) * GPT_ENTRY_BYTES, number * GPT_ENTRY_BYTES);
    const sectors = uint64LE(entry, 40) - uint64LE(entry, 32) + 1;
    if (sectors <= 0 || entry.subarray(0, 16).every((byte) => byte === 0)) continue;
    partitions.push({
      number,
      region: disk.slice(uint64LE(entry, 32) * sectorBytes, sectors * sectorBytes),
      uuid: guidAt(entry, 16),
      label: entry.toString('utf16le', 56).split('\0')[0],
      purpose: PURPOSES[guidAt(entry, 0)],
    });
  }
  // A header has its own place and that of the other copy. The later one is the disk's last sector.
  const lastSector = Math.max(uint64LE(header, 24), uint64LE(header, 32));
  return { kind: 'GPT', neededBytes: (lastSector + 1) * sectorBytes, partitions, isBackup: !first };
}

/** Returns nothing unless the header and the entries both match their checksums. */
async function gptCopyAt(
  disk: Region,
  sectorBytes: number,
  sector: number,
): Promise<{ header: Buffer; entries: Buffer } | undefined> {
  const header = await disk.peek(sector * sectorBytes, sectorBytes);
  const checksum = header.readUInt32LE(16);
  const count = header.readUInt32LE(80);
  const isSound =
    hasText(header, 0, 'EFI PART') &&
    crc32(header.fill(0, 16, 20).subarray(0, header.readUInt32LE(12))) === checksum &&
    header.readUInt32LE(84) === GPT_ENTRY_BYTES &&
    count <= MAX_GPT_ENTRIES;
  if (!isSound) return undefined;
  const entries = await disk.peek(uint64LE(header, 72) * sectorBytes, count * GPT_ENTRY_BYTES);
  return crc32(entries) === header.readUInt32LE(88) ? { header, entries } : undefined;
}

/** The first three fields of a GUID are stored little-endian. */
function guidAt(entry: Buffer, offset: number): string {
  const bytes = Buffer.from(entry.subarray(offset, offset + 16));
  bytes.subarray(0, 4).swap32();
  bytes.subarray(4, 8).swap16();
  return formatUuid(bytes);
}
