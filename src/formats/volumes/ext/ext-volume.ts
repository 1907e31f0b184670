// Opens an ext2, ext3 or ext4 file system, as it would be once its journal was replayed.
import { CUT_SHORT, type FileSystem, FileTree } from '../file-system.js';
import { type Region, reasonOf, UnreadableError } from '../region.js';
import { ExtInode } from './inode.js';
import { replayJournal } from './journal.js';
import { Superblock } from './superblock.js';

const ROOT_INODE = 2;

export async function openExt(region: Region): Promise<FileSystem> {
  const superblock = await Superblock.read(region);
  const caveats = superblock.sizeBytes > region.sizeBytes ? [CUT_SHORT] : [];
  if (superblock.has('has_journal') && superblock.has('needs_recovery')) {
    try {
      if (superblock.journalInode === 0) throw new UnreadableError('it is on another device');
      const journal = await (await ExtInode.read(region, superblock, superblock.journalInode)).contents();
      const replay = await replayJournal(region, journal, superblock.blockBytes);
      if (replay.hasFastCommits)
        caveats.push('needs recovery, and changes that the ext4 feature fast_commit logged are not seen');
      return fileSystemIn(replay.region, await Superblock.read(replay.region), caveats);
    } catch (error) {
      caveats.push(`needs recovery, and is read without its journal, as ${reasonOf(error)}`);
    }
  }
  return fileSystemIn(region, superblock, caveats);
}

function fileSystemIn(region: Region, superblock: Superblock, caveats: readonly string[]): FileSystem {
  return { caveats, mount: async () => new FileTree(region, await ExtInode.read(region, superblock, ROOT_INODE)) };
}
