// Walks the folders of a file system that a pupil may have crafted. Its time and memory are bounded.

import { GlassdiskError } from '../../base/errors.js';
import type { Entry, Inode } from '../../formats/volumes/file-system.js';
import type { Region } from '../../formats/volumes/region.js';

/** More than a whole desktop system has. */
const MAX_ENTRIES = 1_000_000;
/** The paths and link targets that a walk may keep in memory. */
const MAX_TEXT_BYTES = 2 ** 28;
/** What it takes to read a sound file's name, inode and map, with much to spare. */
const ENTRY_ALLOWANCE_BYTES = 32 * 1024;

export class Tree {
  private entryCount = 0;
  private textBytes = 0;

  constructor(readonly disk: Region) {}

  countText(bytes: number): void {
    this.textBytes += bytes;
    if (this.textBytes > MAX_TEXT_BYTES)
      throw new GlassdiskError('There are too many long paths. Ask for a smaller folder.');
  }

  /** By name, without "." and "..". */
  async entriesOf(folder: Inode): Promise<Entry[]> {
    const entries: Entry[] = [];
    for await (const entry of folder.entries()) {
      if (++this.entryCount > MAX_ENTRIES)
        throw new GlassdiskError(`There are over ${MAX_ENTRIES} files. Ask for a smaller folder.`);
      if (['.', '..'].includes(entry.name.toString('latin1'))) continue;
      const open = (): Promise<Inode> => {
        this.disk.refund(ENTRY_ALLOWANCE_BYTES);
        return entry.open();
      };
      // A copy, so that the name does not keep its block in memory.
      entries.push({ name: Buffer.from(entry.name), open });
    }
    return entries.sort((a, b) => a.name.compare(b.name));
  }
}
