// A VHDX has a table of regions, of which one is its metadata and another its block allocation table (BAT).
import { SECTOR_BYTES } from '../../../vdisk/blocks.js';
import { uint64LE } from '../../fields.js';
import type { InputFile } from '../input-file.js';
import { forEachEntry, type TableCheck } from './table.js';

const REGION_TABLE_OFFSET = 192 * 1024;
/** The size of the region table, and of the table at the start of the metadata. */
const TABLE_BYTES = 64 * 1024;
/** GUIDs, in the order of their bytes in the file. */
const BAT_REGION = Buffer.from('6677c22d23f600429d64115e9bfd4a08', 'hex');
const METADATA_REGION = Buffer.from('06a27c8b90479a4bb8fe575f050f886e', 'hex');
const PARENT_LOCATOR_ITEM = Buffer.from('2d5fd3a80bb34d45abf7d3d84834ab0c', 'hex');
/** After the entries for this much of the disk, the BAT has one for a sector bitmap. */
const CHUNK_BYTES = 2 ** 23 * SECTOR_BYTES;
const FULLY_PRESENT = 6;
/** An entry counts its offset in this unit, and keeps its state in the bits below. */
const OFFSET_UNIT_BYTES = 2 ** 20;

export async function isDifferencingVhdx(file: InputFile): Promise<boolean> {
  const offset = await regionOffset(file, METADATA_REGION);
  return offset !== undefined && (await file.peek(offset, TABLE_BYTES)).includes(PARENT_LOCATOR_ITEM);
}

export const checkVhdx: TableCheck = async (file, { info }) => {
  // QEMU opens no VHDX that lacks either.
  const batOffset = (await regionOffset(file, BAT_REGION)) as number;
  const spanBytes = info['cluster-size'] as number;
  for (let chunk = 0; chunk * CHUNK_BYTES < info['virtual-size']; chunk++) {
    const offset = batOffset + chunk * (CHUNK_BYTES / spanBytes + 1) * 8;
    const mappedBytes = Math.min(CHUNK_BYTES, info['virtual-size'] - chunk * CHUNK_BYTES);
    await forEachEntry(file, { offset, entryBytes: 8, spanBytes, mappedBytes }, (entries, at, bytes): undefined => {
      const entry = uint64LE(entries, at);
      if ((entries[at] & 7) === FULLY_PRESENT) file.mustReach(entry - (entry % OFFSET_UNIT_BYTES) + bytes);
    });
  }
};

async function regionOffset(file: InputFile, guid: Buffer): Promise<number | undefined> {
  const table = await file.read(REGION_TABLE_OFFSET, TABLE_BYTES);
  const at = table.subarray(0, -8).indexOf(guid);
  return at < 0 ? undefined : uint64LE(table, at + guid.length);
}
