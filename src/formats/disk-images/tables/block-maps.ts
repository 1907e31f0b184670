// The formats that have a single table, with one entry for each block of the disk.
import { GlassdiskError } from '../../../base/errors.js';
import { padToSector, SECTOR_BYTES } from '../../../vdisk/blocks.js';
import { hasText, uint64BE } from '../../fields.js';
import type { InputFile } from '../input-file.js';
import { forEachEntry, type Table, type TableCheck } from './table.js';

const UNALLOCATED = 0xffffffff;
const VDI_DISCARDED = 0xfffffffe;
const PARALLELS_HEADER_BYTES = 64;
/** A cloop image begins with a shell script of this length, which its block size and block count follow. */
const CLOOP_SCRIPT_BYTES = 128;

export const checkVdi: TableCheck = async (file, { info }) => {
  const header = await file.read(0, SECTOR_BYTES);
  const dataOffset = header.readUInt32LE(0x158);
  const spanBytes = header.readUInt32LE(0x178);
  if (header.readUInt32LE(0x17c) > 0)
    throw new GlassdiskError(`${file.shown} has extra data before each block, which qemu-img would misread.`);
  await checkBlocks(
    file,
    { offset: header.readUInt32LE(0x154), spanBytes, mappedBytes: info['virtual-size'] },
    (entry) => {
      const index = entry.readUInt32LE();
      return index < VDI_DISCARDED ? dataOffset + index * spanBytes : undefined;
    },
  );
};

export const checkVhd: TableCheck = async (file, { info }) => {
  const header = await file.read(uint64BE(await file.read(0, SECTOR_BYTES), 16), SECTOR_BYTES);
  const spanBytes = header.readUInt32BE(32);
  const bitmapBytes = padToSector(spanBytes / SECTOR_BYTES / 8);
  await checkBlocks(file, { offset: uint64BE(header, 16), spanBytes, mappedBytes: info['virtual-size'] }, (entry) => {
    const sector = entry.readUInt32BE();
    return sector === UNALLOCATED ? undefined : sector * SECTOR_BYTES + bitmapBytes;
  });
};

export const checkParallels: TableCheck = async (file, { info }) => {
  const header = await file.read(0, PARALLELS_HEADER_BYTES);
  const spanBytes = header.readUInt32LE(28) * SECTOR_BYTES;
  // The older variant counts in sectors, and the newer in clusters.
  const unitBytes = hasText(header, 0, 'WithoutFreeSpace') ? SECTOR_BYTES : spanBytes;
  const mappedBytes = Math.min(info['virtual-size'], header.readUInt32LE(32) * spanBytes);
  await checkBlocks(
    file,
    { offset: PARALLELS_HEADER_BYTES, spanBytes, mappedBytes },
    (entry) => entry.readUInt32LE() * unitBytes || undefined,
  );
};

export const checkBochs: TableCheck = async (file, { info }) => {
  const header = await file.read(0, SECTOR_BYTES);
  const offset = header.readUInt32LE(68);
  const dataOffset = offset + header.readUInt32LE(72) * 4;
  const bitmapBytes = padToSector(header.readUInt32LE(76));
  const spanBytes = header.readUInt32LE(80);
  await checkBlocks(file, { offset, spanBytes, mappedBytes: info['virtual-size'] }, (entry) => {
    const index = entry.readUInt32LE();
    return index === UNALLOCATED ? undefined : dataOffset + index * (bitmapBytes + spanBytes) + bitmapBytes;
  });
};

/** The offsets of the blocks ascend, and one more marks the end of the last. */
export const checkCloop: TableCheck = async (file) => {
  const blocks = (await file.read(CLOOP_SCRIPT_BYTES + 4, 4)).readUInt32BE();
  file.mustReach(uint64BE(await file.read(CLOOP_SCRIPT_BYTES + 8 + blocks * 8, 8), 0));
};

/** `offsetOf` says where the data of a four-byte entry begins, if it has any. */
function checkBlocks(
  file: InputFile,
  table: Omit<Table, 'entryBytes'>,
  offsetOf: (entry: Buffer) => number | undefined,
): Promise<void> {
  return forEachEntry(file, { ...table, entryBytes: 4 }, (entries, at, bytes): undefined => {
    const offset = offsetOf(entries.subarray(at, at + 4));
    if (offset !== undefined) file.mustReach(offset + bytes);
  });
}
