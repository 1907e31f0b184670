// Copies a file or a folder from a disk to the host. It makes only new files and folders, and no symbolic links, so no
// name on the disk can lead a write out of the place that it was given.

import { link, mkdir, open, rm, utimes } from 'node:fs/promises';
import { codeOf, GlassdiskError } from '../../base/errors.js';
import { printable } from '../../base/names.js';
import { formatSize } from '../../base/sizes.js';
import type { Inode } from '../../formats/volumes/file-system.js';
import { type ReadBytes, readRange, reasonOf, UnreadableError } from '../../formats/volumes/region.js';
import { STRIDE_BYTES } from '../../vdisk/blocks.js';
import { hostFileSystem } from '../../vdisk/files/host-file-system.js';
import { writeAt } from '../../vdisk/files/write-at.js';
import { portableNamer } from './portable-names.js';
import type { Tree } from './tree.js';

const SLASH = Buffer.from('/');
/** The host's refusals that concern one name or file, and not the whole copy. */
const REFUSALS: Readonly<Record<string, string>> = {
  EEXIST: 'another file has the same name here',
  ENAMETOOLONG: 'its path is too long',
  EINVAL: 'its name or size is not allowed here',
  EILSEQ: 'its name is not allowed here',
  EFBIG: 'it is too large for this file system',
};

/** For a copy that goes to somebody else's computer. It gets names that any system takes, and what is too much is left out. */
export interface Share {
  /** Counts holes, and a file for each of its names, since a zip or a further copy would. */
  readonly maxBytes: number;
  readonly maxNames: number;
  /** Leaves out the names in the top folder that begin with a dot, and its lost+found. */
  readonly skipsHidden?: boolean;
  /** Throws if the host has no room for a file of that size. */
  reserve?(bytes: number): void;
}

export class CopyOut {
  fileCount = 0;
  copiedBytes = 0;
  /** The symbolic links, devices, pipes and sockets. */
  readonly skipped: string[] = [];
  /** A sentence for each file or folder that could not be copied. */
  readonly faults: string[] = [];
  private nameCount = 0;
  private sharedBytes = 0;
  /** Where each inode was copied to. */
  private readonly copies = new Map<Inode['id'], Buffer>();

  constructor(
    private readonly tree: Tree,
    private readonly read: ReadBytes,
    private readonly share?: Share,
  ) {}

  /** `target` must not exist. `shown` is the inode's path on the disk, for messages. */
  async copy(inode: Inode, target: Buffer, shown: string): Promise<void> {
    const earlier = this.copies.get(inode.id);
    if (inode.type === 'folder') {
      if (earlier) throw new UnreadableError('it is a second name for a folder, which only damage can make');
      this.copies.set(inode.id, target);
      await this.copyFolder(inode, target, shown);
    } else if (inode.type === 'file') {
      this.countAgainstShare(inode);
      // Some file systems have no hard links.
      if (earlier) await link(earlier, target).catch(() => this.copyFile(inode, target));
      else await this.copyFile(inode, target);
      this.copies.set(inode.id, target);
      this.fileCount++;
    } else {
      this.skipped.push(printable(shown));
      return;
    }
    // Some file systems take no times, or not those far from now.
    await utimes(target, inode.modified, inode.modified).catch(() => {});
  }

  private countAgainstShare({ sizeBytes }: Inode): void {
    const { share } = this;
    if (!share) return;
    if (this.sharedBytes + sizeBytes > share.maxBytes)
      throw new UnreadableError(`with it, the files would have over ${formatSize(share.maxBytes)}`);
    share.reserve?.(sizeBytes);
    this.sharedBytes += sizeBytes;
  }

  private async copyFolder(folder: Inode, target: Buffer, shown: string): Promise<void> {
    const entries = await this.tree.entriesOf(folder);
    await mkdir(target, { mode: 0o700 });
    const portable = this.share && portableNamer();
    const skipsHidden = this.share?.skipsHidden && this.copies.size === 1;
    for (const { name, open } of entries) {
      if (skipsHidden && /^\.|^lost\+found$/.test(`${name}`)) continue;
      if (this.share && ++this.nameCount > this.share.maxNames) {
        this.faults.push(`Cannot fetch the rest of ${printable(shown)}: there are over ${this.share.maxNames} files.`);
        break;
      }
      const path = `${shown === '/' ? '' : shown}/${name}`;
      this.tree.countText(target.length + path.length);
      try {
        if (name.length === 0 || name.includes(SLASH) || name.includes(0))
          throw new UnreadableError('no file can have that name');
        const nameThere = portable ? Buffer.from(portable(`${name}`)) : name;
        await this.copy(await open(), Buffer.concat([target, SLASH, nameThere]), path);
      } catch (error) {
        this.faults.push(`Cannot fetch ${printable(path)}: ${causeOf(error)}.`);
      }
    }
    await hostFileSystem.syncFolder(target.toString()).catch(() => {});
  }

  /** Holes stay holes. Nobody else may read the copy, and nobody may run it. */
  private async copyFile(inode: Inode, target: Buffer): Promise<void> {
    const { disk } = this.tree;
    const { ranges, sizeBytes } = await inode.contents();
    const dataBytes = ranges.reduce((sum, { source, length }) => sum + (source === null ? 0 : length), 0);
    // Files that share blocks, or are compressed, could otherwise fill the host from a small disk.
    if (this.copiedBytes + dataBytes > disk.sizeBytes)
      throw new GlassdiskError(
        'The files claim more data than the disk holds. Nothing was fetched. Ask for a smaller folder.',
      );
    this.copiedBytes += dataBytes;
    disk.refund(dataBytes);
    const file = await open(target, 'wx', 0o600);
    try {
      await file.truncate(sizeBytes);
      let position = 0;
      for (const range of ranges) {
        for (let at = 0; range.source !== null && at < range.length; ) {
          const bytes = await readRange(this.read, range, at, Math.min(STRIDE_BYTES, range.length - at));
          await writeAt(file, bytes, position + at);
          at += bytes.length;
        }
        position += range.length;
      }
      await file.sync();
    } catch (error) {
      await rm(target, { force: true });
      throw error;
    } finally {
      await file.close();
    }
  }
}

/** Why one file cannot be copied. An error that concerns them all, such as a full disk, is thrown again. */
function causeOf(error: unknown): string {
  return (!(error instanceof GlassdiskError) && REFUSALS[codeOf(error) ?? '']) || reasonOf(error);
}
