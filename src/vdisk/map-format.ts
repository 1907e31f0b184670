// The bytes of a layer's map and journal, as docs/store-format.md gives them. Every sector stands alone, so a write
// that is torn between sectors leaves each one either old or new.
import { crc32 } from 'node:zlib';
import { GlassdiskError } from '../errors.js';
import { BlockMap, PAGE_BYTES, type Page } from './block-map.js';
import { SECTOR_BYTES, STRIDE_BYTES, ZEROES } from './blocks.js';
import type { ExactFile } from './exact-file.js';

const LAYER_FORMAT = 1;
const MAGIC = 'GLASSMAP';
const CHECKSUM_AT = SECTOR_BYTES - 4;

export interface MapHeader {
  readonly sizeBytes: number;
  /** At least this many pages are durable. Fewer in the file means that it lost some. */
  readonly pageCount: number;
}

/** Ties every sector to its layer, and a journal's also to the host's epoch. Other sectors fail their checksum. */
export function seedOf(layerId: string, epoch = ''): number {
  return crc32(`${LAYER_FORMAT}:${layerId}:${epoch}`);
}

export function encodeHeader({ sizeBytes, pageCount }: MapHeader, seed: number): Buffer {
  const sector = Buffer.alloc(SECTOR_BYTES);
  sector.write(MAGIC, 0, 'latin1');
  sector.writeUInt32LE(LAYER_FORMAT, 8);
  sector.writeUInt32LE(pageCount, 12);
  sector.writeBigUInt64LE(BigInt(sizeBytes), 16);
  sign(sector, seed);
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
      sign(sector, seed);
    }
    yield [(pages[from].slot + 1) * SECTOR_BYTES, bytes];
  }
}

/** Throws if any of it is damaged: a page that cannot be read could be hiding any block. */
export async function readMap(
  file: ExactFile,
  seed: number,
  sizeBytes: number,
): Promise<{ map: BlockMap; header: MapHeader }> {
  const first = Buffer.alloc(SECTOR_BYTES);
  if ((await file.raw.size()) >= SECTOR_BYTES) await file.readAsync(first, 0);
  const header = decodeHeader(first, seed);
  if (header.sizeBytes !== sizeBytes) throw new GlassdiskError('its map and the catalog disagree on its size');
  const map = new BlockMap();
  await forEachPage(file, (sector, slot) => {
    if (!isSigned(sector, seed)) throw new GlassdiskError(`its map is damaged at byte ${(slot + 1) * SECTOR_BYTES}`);
    loadPage(map, sector, slot);
  });
  if (map.pages.size < header.pageCount) {
    throw new GlassdiskError(`its map has lost ${header.pageCount - map.pages.size} of ${header.pageCount} pages`);
  }
  return { map, header };
}

/** Brings a map up to date from a journal, and says whether that changed it. Sectors that do not verify are ignored. */
export async function replayJournal(file: ExactFile, seed: number, map: BlockMap): Promise<boolean> {
  let changed = false;
  await forEachPage(file, (sector) => {
    if (isSigned(sector, seed) && loadPage(map, sector)) changed = true;
  });
  return changed;
}

function decodeHeader(sector: Buffer, seed: number): MapHeader {
  const recognised = sector.toString('latin1', 0, MAGIC.length) === MAGIC;
  const format = sector.readUInt32LE(8);
  if (recognised && format > LAYER_FORMAT) {
    throw new GlassdiskError(`it has layer format ${format}, from a newer glassdisk; this one reads ${LAYER_FORMAT}`);
  }
  if (!recognised || !isSigned(sector, seed)) throw new GlassdiskError('the header of its map is damaged');
  return { pageCount: sector.readUInt32LE(12), sizeBytes: Number(sector.readBigUInt64LE(16)) };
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

function sign(sector: Buffer, seed: number): void {
  sector.writeUInt32LE(crc32(sector.subarray(0, CHECKSUM_AT), seed), CHECKSUM_AT);
}

function isSigned(sector: Buffer, seed: number): boolean {
  return sector.readUInt32LE(CHECKSUM_AT) === crc32(sector.subarray(0, CHECKSUM_AT), seed);
}
