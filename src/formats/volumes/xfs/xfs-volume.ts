// Opens an XFS file system of version 4 or 5. Its log is not replayed.
import { CUT_SHORT, type FileSystem, FileTree, UNREPLAYED_LOG } from '../file-system.js';
import type { Region } from '../region.js';
import { XfsInode } from './inode.js';
import { Superblock } from './superblock.js';

const SECTOR_BYTES = 512;
const RECORD_MAGIC = 0xfeedbabe;
/** A record has one sector of header for each 32 KiB of its buffer, which has 256 KiB at most. */
const BYTES_PER_HEADER = 32_768;
const MAX_RECORD_SECTORS = 520;
const UNMOUNT_FLAG = 0x20;

export async function openXfs(region: Region): Promise<FileSystem> {
  const superblock = await Superblock.read(region);
  const { log, sizeBytes, rootInode } = superblock;
  const caveats = sizeBytes > region.sizeBytes ? [CUT_SHORT] : log && !(await isClean(log)) ? [UNREPLAYED_LOG] : [];
  return { caveats, mount: async () => new FileTree(region, await XfsInode.read(superblock, rootInode)) };
}

/** Whether the last record is that of an unmount. The log is a ring, and each sector has the number of its round. */
async function isClean(log: Region): Promise<boolean> {
  const sectors = log.sizeBytes / SECTOR_BYTES;
  const sectorAt = (index: number): Promise<Buffer> =>
    log.read(((index + sectors) % sectors) * SECTOR_BYTES, SECTOR_BYTES);
  const isHeader = (sector: Buffer): boolean => sector.readUInt32BE(0) === RECORD_MAGIC;
  const roundOf = (sector: Buffer): number => sector.readUInt32BE(isHeader(sector) ? 4 : 0);
  const round = roundOf(await sectorAt(0));
  if (round === 0) return true;
  let last = 0;
  for (let end = sectors; last + 1 < end; ) {
    const middle = Math.floor((last + end) / 2);
    if (roundOf(await sectorAt(middle)) === round) last = middle;
    else end = middle;
  }
  for (let index = last; index > last - MAX_RECORD_SECTORS; index--) {
    const header = await sectorAt(index);
    if (!isHeader(header)) continue;
    const data = await sectorAt(index + Math.max(1, Math.ceil(header.readUInt32BE(320) / BYTES_PER_HEADER)));
    return header.readUInt32BE(40) === 1 && (data[9] & UNMOUNT_FLAG) !== 0;
  }
  return false;
}
