// QEMU's own formats, in which an L1 table points to L2 tables, and those to clusters.
import { inflateRawSync } from 'node:zlib';
import { orNothing } from '../../../base/errors.js';
import { SECTOR_BYTES } from '../../../vdisk/blocks.js';
import { hasText, uint64BE, uint64LE } from '../../fields.js';
import type { InputFile } from '../input-file.js';
import type { ImageInfo } from '../qemu-img.js';
import { forEachEntry, type TableCheck, type Visitor } from './table.js';

const DATA_FILE_FEATURE = 4;
const EXTENDED_L2_FEATURE = 16;
const SUBCLUSTERS = 32;
/** The flags of a qcow2 entry, in its first byte. */
const COPIED = 0x80;
const COMPRESSED = 0x40;
/** In place of an offset, this marks a QED cluster of zeroes. */
const QED_ZERO_CLUSTER = 1;

export async function hasDataFile(file: InputFile): Promise<boolean> {
  return hasFeature(await file.peek(0, SECTOR_BYTES), DATA_FILE_FEATURE);
}

export const checkQcow2: TableCheck = async (file, { info, dataFile }) => {
  const header = await file.peek(0, SECTOR_BYTES);
  const clusterBits = header.readUInt32BE(20);
  const clusterBytes = 2 ** clusterBits;
  const extended = hasFeature(header, EXTENDED_L2_FEATURE);
  const entryBytes = extended ? 16 : 8;
  const tables = { l1Offset: uint64BE(header, 40), entryBytes, l2Entries: clusterBytes / entryBytes, clusterBytes };
  await forEachCluster(file, info, tables, qcow2Offset, (entries, at, bytes) => {
    if (entries[at] & COMPRESSED) return checkCompressed(file, entries.readBigUInt64BE(at), clusterBits);
    const cluster = qcow2Offset(entries, at);
    // In a data file a cluster can lie at offset 0, and the flag tells it from one that is not allocated.
    if (cluster === 0 && !(entries[at] & COPIED)) return undefined;
    const unlessZeroes = entries[at + 7] & 1 ? 0 : SUBCLUSTERS;
    const subclusters = extended ? SUBCLUSTERS - Math.clz32(entries.readUInt32BE(at + 12)) : unlessZeroes;
    if (subclusters > 0) dataFile?.mustReach(cluster + Math.min(bytes, (subclusters * clusterBytes) / SUBCLUSTERS));
    return undefined;
  });
};

export const checkQcow: TableCheck = async (file, { info }) => {
  const header = await file.read(0, 48);
  const offsetBits = 63 - header[32];
  const tables = { l1Offset: uint64BE(header, 40), l2Entries: 2 ** header[33], clusterBytes: 2 ** header[32] };
  await forEachCluster(file, info, tables, uint64BE, (entries, at, bytes): undefined => {
    const entry = entries.readBigUInt64BE(at);
    const isCompressed = entry >> 63n === 1n;
    if (isCompressed) file.mustReach(bits(entry, 0, offsetBits) + bits(entry, offsetBits, 63));
    else if (entry > 0n) file.mustReach(Number(entry) + bytes);
  });
};

export const checkQed: TableCheck = async (file, { info }) => {
  const header = await file.read(0, 64);
  const clusterBytes = header.readUInt32LE(4);
  const tables = {
    l1Offset: uint64LE(header, 40),
    l2Entries: (header.readUInt32LE(8) * clusterBytes) / 8,
    clusterBytes,
  };
  await forEachCluster(file, info, tables, uint64LE, (entries, at, bytes): undefined => {
    const cluster = uint64LE(entries, at);
    if (cluster > QED_ZERO_CLUSTER) file.mustReach(cluster + bytes);
  });
};

/** Visits each entry of each L2 table. `l2OffsetIn` reads an entry of the L1 table. */
function forEachCluster(
  file: InputFile,
  info: ImageInfo,
  tables: { l1Offset: number; l2Entries: number; clusterBytes: number; entryBytes?: number },
  l2OffsetIn: (entries: Buffer, at: number) => number,
  visit: Visitor,
): Promise<void> {
  const { l1Offset, l2Entries, clusterBytes: spanBytes, entryBytes = 8 } = tables;
  const l1 = { offset: l1Offset, entryBytes: 8, spanBytes: l2Entries * spanBytes, mappedBytes: info['virtual-size'] };
  return forEachEntry(file, l1, (entries, at, mappedBytes) => {
    const offset = l2OffsetIn(entries, at);
    return offset === 0 ? undefined : forEachEntry(file, { offset, entryBytes, spanBytes, mappedBytes }, visit);
  });
}

/** The length of a compressed cluster is recorded in whole sectors, and a sound file can end inside the last of them. */
function checkCompressed(file: InputFile, entry: bigint, clusterBits: number): Promise<void> | undefined {
  const offsetBits = 70 - clusterBits;
  const offset = bits(entry, 0, offsetBits);
  const end = (Math.floor(offset / SECTOR_BYTES) + bits(entry, offsetBits, 62) + 1) * SECTOR_BYTES;
  if (end <= file.sizeBytes) return undefined;
  if (offset >= file.sizeBytes) file.mustReach(end);
  return file.read(offset, file.sizeBytes - offset).then((rest) => {
    if (!isWholeStream(rest, 2 ** clusterBits)) file.mustReach(end);
  });
}

function isWholeStream(bytes: Buffer, clusterBytes: number): boolean {
  if (hasText(bytes, 0, '\x28\xb5\x2f\xfd')) return isWholeZstdFrame(bytes);
  return orNothing(() => inflateRawSync(bytes, { maxOutputLength: clusterBytes }).length) === clusterBytes;
}

/** Steps over the frame's header and blocks, as RFC 8878 lays them out. */
function isWholeZstdFrame(bytes: Buffer): boolean {
  const flags = bytes[4];
  const singleSegment = (flags >> 5) & 1;
  let at = 6 - singleSegment + [0, 1, 2, 4][flags & 3] + [singleSegment, 2, 4, 8][flags >> 6];
  while (at + 3 <= bytes.length) {
    const block = bytes.readUIntLE(at, 3);
    const isRun = ((block >> 1) & 3) === 1;
    at += 3 + (isRun ? 1 : block >> 3);
    if (block & 1) return at <= bytes.length;
  }
  return false;
}

/** Incompatible features came with version 3. */
function hasFeature(header: Buffer, feature: number): boolean {
  return header.readUInt32BE(4) >= 3 && (header[79] & feature) !== 0;
}

/** Bits 9 to 55 of an entry. */
function qcow2Offset(entries: Buffer, at: number): number {
  return entries.readUIntBE(at + 1, 3) * 2 ** 32 + (entries.readUInt32BE(at + 4) >>> 9) * SECTOR_BYTES;
}

function bits(value: bigint, from: number, to: number): number {
  return Number(BigInt.asUintN(to, value) >> BigInt(from));
}
