// A layer's map and journal, as docs/development/store-format.md gives them. Every sector stands alone, so a write
// that is torn between sectors leaves each one either old or new.
import { crc32 } from 'node:zlib';
import { GlassdiskError } from '../base/errors.js';
import { BlockMap, PAGE_BYTES, type Page } from './block-map.js';
import { SECTOR_BYTES, STRIDE_BYTES, ZEROES } from './blocks.js';
import type { ExactFile } from './files/exact-file.js';
import { decodeMark, encodeMark, type FlushMark, MARK_BYTES } from './flush-mark.js';
import type { LayerRecord } from './layer.js';

const LAYER_FORMAT = 1;
/** Earlier releases stored snapshots so. Its map is complete: 3 leaves a block to the base, and 0 to the version. */
export const DELTA_FORMAT = 2;
/** A layer of a chain, which may lie on another of its disk and may have cleared blocks. */
export const CHAIN_FORMAT = 3;
const MAGIC = 'GLASSMAP';
const CHECKSUM_AT = SECTOR_BYTES - 4;
const SESSION_AT = 24;
const LABEL_AT = 32;
const LABEL_FORMAT = 1;
const MARK_AT = CHECKSUM_AT - MARK_BYTES;
/** The start of a journal's first sector. The last digit is its format. */
const SIGNATURE = 'GLSDJRNL1';

/** What a layer says of itself, so that a lost catalog can be made again. */
export interface LayerLabel extends Pick<LayerRecord, 'kind' | 'owner' | 'parentId' | 'deltaOf'> {
  readonly createdAt: string;
  /** A disk's layer has it here once its checksums are durable. */
  readonly seal?: string;
  /** Set for a snapshot of the owner's disk. */
  readonly snapshot?: string;
  /** Set for the kernel and initrd that were given for a version, and for a hand-out: neither is a disk. */
  readonly bootFiles?: boolean;
}

export interface MapHeader {
  /** By default, 1. */
  readonly format?: number;
  readonly sizeBytes: number;
  /** At least this many pages are durable. Fewer in the file means that it lost some. */
  readonly pageCount: number;
  /** A random number, renewed whenever the layer is opened for writing. It ties a journal to the map beside it. */
  readonly session?: bigint;
  readonly label?: LayerLabel;
  readonly mark?: FlushMark;
}

export function wasFlushed({ mark, session }: MapHeader): boolean {
  if (mark) return mark.state === 'flushed';
  // A release that made no mark may have left unflushed writes, if it has had the layer open.
  return !session;
}

/**
 * The seed of each sector's CRC. A sector from another layer, or a journal's from another epoch or session, fails it.
 */
export function seedOf(layerId: string, epoch = '', session = 0n): number {
  return crc32(`${LAYER_FORMAT}:${layerId}:${epoch}${session === 0n ? '' : `:${session}`}`);
}

export function encodeHeader(header: MapHeader, seed: number): Buffer {
  const { format = LAYER_FORMAT, sizeBytes, pageCount, session = 0n, label, mark } = header;
  const sector = Buffer.alloc(SECTOR_BYTES);
  sector.write(MAGIC, 0, 'latin1');
  sector.writeUInt32LE(format, 8);
  sector.writeUInt32LE(pageCount, 12);
  sector.writeBigUInt64LE(BigInt(sizeBytes), 16);
  sector.writeBigUInt64LE(session, SESSION_AT);
  if (label) sector.write(JSON.stringify({ format: LABEL_FORMAT, ...label }), LABEL_AT, MARK_AT - LABEL_AT);
  if (mark) encodeMark(mark, sector.subarray(MARK_AT));
  writeChecksum(sector, seed);
  return sector;
}

/** Encodes pages as few writes of [position, bytes], joining neighbours. */
export function* encodePages(pages: Page[], seed: number): Generator<[number, Buffer]> {
  pages.sort((a, b) => a.slot - b.slot);
  for (let from = 0, to = 1; from < pages.length; from = to++) {
    while (pages[to]?.slot === pages[to - 1].slot + 1 && (to - from) * SECTOR_BYTES < STRIDE_BYTES) to++;
    const bytes = Buffer.allocUnsafe((to - from) * SECTOR_BYTES);
    for (let index = from; index < to; index++) {
      const sector = bytes.subarray((index - from) * SECTOR_BYTES, (index - from + 1) * SECTOR_BYTES);
      sector.writeUInt32LE(pages[index].number, 0);
      sector.writeUInt32LE(pages[index].sequence, 4);
      sector.set(pages[index].bits, 8);
      writeChecksum(sector, seed);
    }
    yield [(pages[from].slot + 1) * SECTOR_BYTES, bytes];
  }
}

/** A whole map file, as writes of [position, bytes]. The header comes first. */
export function* encodeMap(
  map: BlockMap,
  header: Omit<MapHeader, 'pageCount'>,
  seed: number,
): Generator<[number, Buffer]> {
  yield [0, encodeHeader({ ...header, pageCount: map.pages.size }, seed)];
  yield* encodePages([...map.pages.values()], seed);
}

/** Throws if any of it is damaged: a page that cannot be read could be hiding any block. */
export async function readMap(
  file: ExactFile,
  seed: number,
  sizeBytes: number,
): Promise<{ map: BlockMap; header: MapHeader }> {
  const header = await readHeader(file, seed);
  if (header.sizeBytes !== sizeBytes) throw new GlassdiskError('its map and the catalog disagree on its size');
  const map = new BlockMap();
  await forEachPage(file, (sector, slot) => {
    if (!hasValidChecksum(sector, seed))
      throw new GlassdiskError(`its map is damaged at byte ${(slot + 1) * SECTOR_BYTES}`);
    loadPage(map, sector, slot);
  });
  if (map.pages.size < header.pageCount) {
    throw new GlassdiskError(`its map has lost ${header.pageCount - map.pages.size} of ${header.pageCount} pages`);
  }
  return { map, header };
}

/** The pages that still verify. `whole` says that none can be missing. */
export async function salvageMap(
  file: ExactFile,
  seed: number,
): Promise<{ map: BlockMap; header: MapHeader | undefined; whole: boolean }> {
  const header = await readHeader(file, seed).catch(() => undefined);
  const map = new BlockMap();
  let whole = true;
  const visit = (sector: Buffer, slot: number): void => {
    if (hasValidChecksum(sector, seed)) loadPage(map, sector, slot);
    else whole = false;
  };
  await forEachPage(file, visit).catch(() => {
    whole = false;
  });
  return { map, header, whole: whole && header !== undefined && map.pages.size >= header.pageCount };
}

/** Brings a map up to date from a journal, and says whether that changed it. Sectors that do not verify are ignored. */
export async function replayJournal(file: ExactFile, seed: number, map: BlockMap): Promise<boolean> {
  let changed = false;
  // A new page keeps the slot that it has in the journal. In any other, its next change could overwrite the journal's
  // only copy of another page.
  const taken = new Set([...map.pages.values()].map(({ slot }) => slot));
  await forEachPage(file, (sector, slot) => {
    if (!hasValidChecksum(sector, seed) || !loadPage(map, sector, taken.has(slot) ? undefined : slot)) return;
    taken.add((map.pages.get(sector.readUInt32LE(0)) as Page).slot);
    changed = true;
  });
  return changed;
}

/** A journal's first sector. It shows that the journal is still there even if no page has changed. */
export function encodeSignature(seed: number): Buffer {
  const sector = Buffer.alloc(SECTOR_BYTES);
  sector.write(SIGNATURE, 0, 'latin1');
  writeChecksum(sector, seed);
  return sector;
}

export interface JournalState {
  readonly isSigned: boolean;
  /** Every page in it verifies. */
  readonly isWhole: boolean;
}

export async function verifyJournal(file: ExactFile, seed: number): Promise<JournalState> {
  const first = Buffer.alloc(SECTOR_BYTES);
  if ((await file.raw.size()) >= SECTOR_BYTES) await file.readAsync(first, 0);
  let isWhole = true;
  await forEachPage(file, (sector) => {
    isWhole &&= hasValidChecksum(sector, seed);
  });
  return { isSigned: first.equals(encodeSignature(seed)), isWhole };
}

export async function readHeader(file: ExactFile, seed: number): Promise<MapHeader> {
  const sector = Buffer.alloc(SECTOR_BYTES);
  if ((await file.raw.size()) >= SECTOR_BYTES) await file.readAsync(sector, 0);
  const recognised = sector.toString('latin1', 0, MAGIC.length) === MAGIC;
  const format = sector.readUInt32LE(8);
  if (recognised && format > CHAIN_FORMAT) {
    throw new GlassdiskError(`it has layer format ${format}, from a newer glassdisk; this one reads ${CHAIN_FORMAT}`);
  }
  if (!recognised || !hasValidChecksum(sector, seed)) throw new GlassdiskError('the header of its map is damaged');
  return {
    format,
    pageCount: sector.readUInt32LE(12),
    sizeBytes: Number(sector.readBigUInt64LE(16)),
    session: sector.readBigUInt64LE(SESSION_AT),
    label: decodeLabel(sector.toString('utf8', LABEL_AT, MARK_AT).replace(/\0+$/, '')),
    mark: decodeMark(sector.subarray(MARK_AT)),
  };
}

/** A label is optional, so a damaged one is ignored. */
function decodeLabel(text: string): LayerLabel | undefined {
  try {
    const { format, ...label } = JSON.parse(text);
    return format === LABEL_FORMAT ? label : undefined;
  } catch {
    return undefined;
  }
}

function loadPage(map: BlockMap, sector: Buffer, slot?: number): boolean {
  return map.load(sector.readUInt32LE(0), sector.readUInt32LE(4), sector.subarray(8, 8 + PAGE_BYTES), slot);
}

/** Visits the sectors after the header, except those that were never written. */
async function forEachPage(file: ExactFile, visit: (sector: Buffer, slot: number) => void): Promise<void> {
  const end = Math.floor((await file.raw.size()) / SECTOR_BYTES) * SECTOR_BYTES;
  const buffer = Buffer.allocUnsafe(Math.min(end, STRIDE_BYTES));
  for (let position = SECTOR_BYTES; position < end; position += STRIDE_BYTES) {
    const bytes = buffer.subarray(0, Math.min(STRIDE_BYTES, end - position));
    await file.readAsync(bytes, position);
    for (let at = 0; at < bytes.length; at += SECTOR_BYTES) {
      const sector = bytes.subarray(at, at + SECTOR_BYTES);
      if (sector.compare(ZEROES, 0, SECTOR_BYTES) !== 0) visit(sector, (position + at) / SECTOR_BYTES - 1);
    }
  }
}

function writeChecksum(sector: Buffer, seed: number): void {
  sector.writeUInt32LE(crc32(sector.subarray(0, CHECKSUM_AT), seed), CHECKSUM_AT);
}

function hasValidChecksum(sector: Buffer, seed: number): boolean {
  return sector.readUInt32LE(CHECKSUM_AT) === crc32(sector.subarray(0, CHECKSUM_AT), seed);
}
