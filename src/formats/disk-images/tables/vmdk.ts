// The three kinds of sparse VMDK extent. In each, a grain directory points to grain tables, and those to grains.
import { padToSector, SECTOR_BYTES } from '../../../vdisk/blocks.js';
import { hasText, uint64LE } from '../../fields.js';
import type { InputFile } from '../input-file.js';
import { forEachEntry } from './table.js';

const ZEROED_GRAIN_FLAG = 1 << 2;
const MARKER_FLAG = 1 << 17;
const DEFLATE = 1;
/** A compressed grain begins with its sector number and its length. */
const MARKER_BYTES = 12;
/** The grain tables of ESXi's two formats have a fixed number of entries. */
const ESXI_TABLE_ENTRIES = 4096;
const SE_SPARSE_ALLOCATED = 3;

interface SparseExtent {
  readonly sectors: number;
  readonly grainSectors: number;
  readonly directorySector: number;
  readonly tableEntries: number;
  readonly entryBytes: number;
  readonly hasMarkers?: boolean;
  /** Each gives the sector to which an entry points, or 0. */
  tableAt(entries: Buffer, at: number): number;
  grainAt(entries: Buffer, at: number): number;
}

/** Returns the number of sectors that the extent holds. */
export async function checkSparseExtent(file: InputFile): Promise<number> {
  const { sectors, grainSectors, directorySector, tableEntries, entryBytes, hasMarkers, tableAt, grainAt } =
    await readHeader(file);
  const spanBytes = grainSectors * SECTOR_BYTES;
  const directory = {
    offset: directorySector * SECTOR_BYTES,
    entryBytes,
    spanBytes: spanBytes * tableEntries,
    mappedBytes: sectors * SECTOR_BYTES,
  };
  let lastMarker = 0;
  await forEachEntry(file, directory, (tables, tableIndex, mappedBytes) => {
    const offset = tableAt(tables, tableIndex) * SECTOR_BYTES;
    if (offset === 0) return undefined;
    return forEachEntry(file, { offset, entryBytes, spanBytes, mappedBytes }, (entries, at, bytes): undefined => {
      const grain = grainAt(entries, at) * SECTOR_BYTES;
      if (hasMarkers) lastMarker = Math.max(lastMarker, grain);
      else if (grain > 0) file.mustReach(grain + bytes);
    });
  });
  if (lastMarker > 0)
    file.mustReach(lastMarker + MARKER_BYTES + (await file.read(lastMarker, MARKER_BYTES)).readUInt32LE(8));
  return sectors;
}

async function readHeader(file: InputFile): Promise<SparseExtent> {
  const header = await file.read(0, SECTOR_BYTES);
  if (hasText(header, 0, 'COWD')) return vmfsSparse(header);
  if (!hasText(header, 0, 'KDMV')) return seSparse(header);
  // A file that was written as a stream has the real header in its last sector but one.
  const isStreamed = header.readBigInt64LE(56) === -1n;
  return hostedSparse(
    isStreamed ? await file.read(padToSector(file.sizeBytes) - 2 * SECTOR_BYTES, SECTOR_BYTES) : header,
  );
}

function plainEntry(entries: Buffer, at: number): number {
  return entries.readUInt32LE(at);
}

function hostedSparse(header: Buffer): SparseExtent {
  const flags = header.readUInt32LE(8);
  return {
    sectors: uint64LE(header, 12),
    grainSectors: uint64LE(header, 20),
    directorySector: uint64LE(header, 56),
    tableEntries: header.readUInt32LE(44),
    entryBytes: 4,
    hasMarkers: header.readUInt16LE(77) === DEFLATE && (flags & MARKER_FLAG) !== 0,
    tableAt: plainEntry,
    grainAt: (entries, at) =>
      flags & ZEROED_GRAIN_FLAG && plainEntry(entries, at) === 1 ? 0 : plainEntry(entries, at),
  };
}

function vmfsSparse(header: Buffer): SparseExtent {
  return {
    sectors: header.readUInt32LE(12),
    grainSectors: header.readUInt32LE(16),
    directorySector: header.readUInt32LE(20),
    tableEntries: ESXI_TABLE_ENTRIES,
    entryBytes: 4,
    tableAt: plainEntry,
    grainAt: plainEntry,
  };
}

/** Entries hold indexes into the area of tables and the area of grains, under four bits that give their state. */
function seSparse(header: Buffer): SparseExtent {
  const grainSectors = uint64LE(header, 24);
  const tableSectors = uint64LE(header, 32);
  return {
    sectors: uint64LE(header, 16),
    grainSectors,
    directorySector: uint64LE(header, 128),
    tableEntries: ESXI_TABLE_ENTRIES,
    entryBytes: 8,
    tableAt: (entries, at) =>
      entries[at + 7] === 0 ? 0 : uint64LE(header, 144) + entries.readUInt32LE(at) * tableSectors,
    grainAt: (entries, at) => {
      const top = entries.readUInt16LE(at + 6);
      // The low twelve bits of the index are stored above the others.
      const index = entries.readUIntLE(at, 6) * 2 ** 12 + (top & 0xfff);
      return top >> 12 === SE_SPARSE_ALLOCATED ? uint64LE(header, 192) + index * grainSectors : 0;
    },
  };
}
