// Finds files by name in an ext2, ext3 or ext4 file system. It trusts none of the bytes, and it throws an
// UnreadableError rather than call a file missing when it cannot tell.
import { type Region, reasonOf, UnreadableError } from '../region.js';
import { Inode, MAP_BYTES } from './inode.js';
import { replayJournal } from './journal.js';
import { Superblock } from './superblock.js';

const ROOT_INODE = 2;
/** Linux follows no more symbolic links in one path. */
const MAX_LINKS = 40;
/** Linux's PATH_MAX. */
const MAX_LINK_BYTES = 4096;
/** Far above any fstab or boot menu. */
const MAX_TEXT_BYTES = 2 ** 20;
/** An entry's inode number and lengths, which come before its name. */
const ENTRY_HEADER_BYTES = 8;
/** A block of a folder may end in an entry of this size and type, which holds the block's checksum. */
const CHECKSUM_ENTRY_BYTES = 12;
const CHECKSUM_ENTRY_TYPE = 0xde;
/** An entry that fills a 64 KiB block is too long for its 16-bit length, which then holds one of these. */
const WHOLE_BLOCK_LENGTHS = [0, 0xffff];

export class ExtVolume {
  private readonly inodes = new Map<number, Inode>();
  private readonly folders = new Map<number, Map<string, number>>();

  static async open(region: Region): Promise<ExtVolume> {
    const superblock = await Superblock.read(region);
    const caveats = superblock.sizeBytes > region.sizeBytes ? ['is cut short, so Linux will not mount it'] : [];
    if (superblock.has('has_journal') && superblock.has('needs_recovery')) {
      try {
        if (superblock.journalInode === 0) throw new UnreadableError('it is on another device');
        const journal = await (await Inode.read(region, superblock, superblock.journalInode)).contents();
        const replay = await replayJournal(region, journal, superblock.blockBytes);
        if (replay.hasFastCommits)
          caveats.push('needs recovery, and changes that the ext4 feature fast_commit logged are not seen');
        return new ExtVolume(replay.region, await Superblock.read(replay.region), caveats);
      } catch (error) {
        caveats.push(`needs recovery, and is read without its journal, as ${reasonOf(error)}`);
      }
    }
    return new ExtVolume(region, superblock, caveats);
  }

  private constructor(
    private readonly region: Region,
    readonly superblock: Superblock,
    /** What an administrator should know, each as the rest of a sentence that begins "The file system". */
    readonly caveats: readonly string[],
  ) {}

  /**
   * The inode at a path, with symbolic links followed. The path starts at the top of this file system.
   * `mountPoint` is where its system mounts it, which is how absolute links spell that top.
   */
  async find(path: string, mountPoint = ''): Promise<Inode | undefined> {
    const walked = [await this.inodeAt(ROOT_INODE)];
    if (walked[0].type !== 'folder') throw walked[0].damage('the top folder at');
    const rest = path.split('/').reverse();
    this.region.charge(rest.length);
    let links = 0;
    for (let name = rest.pop(); name !== undefined; name = rest.pop()) {
      if (name === '..' && walked.length > 1) walked.pop();
      if (['', '.', '..'].includes(name)) continue;
      const inode = await this.lookUp(walked[walked.length - 1], name);
      if (!inode) return undefined;
      if (inode.type !== 'link') {
        walked.push(inode);
        continue;
      }
      if (++links > MAX_LINKS) throw new UnreadableError('its symbolic links form a loop');
      const target = await this.targetOf(inode);
      if (target.startsWith('/')) walked.length = 1;
      const names = (target.startsWith(`${mountPoint}/`) ? target.slice(mountPoint.length) : target).split('/');
      this.region.charge(names.length);
      rest.push(...names.reverse());
    }
    return walked[walked.length - 1];
  }

  /** Empty for what is no folder. */
  async namesIn(path: string): Promise<string[]> {
    const folder = await this.find(path);
    return folder?.type === 'folder' ? [...(await this.entriesOf(folder)).keys()] : [];
  }

  /** The text of a small file, or nothing if there is no such file. */
  async textOf(path: string, mountPoint = ''): Promise<string | undefined> {
    const file = await this.find(path, mountPoint);
    if (file?.type !== 'file') return undefined;
    const text = await textIn(file, MAX_TEXT_BYTES);
    // What is parsed from a text takes more memory than the text.
    this.region.charge(text.length / 64);
    return text;
  }

  /** The names in a folder as they are stored, which need be neither UTF-8 nor legal, with their inodes' numbers. */
  async *entriesIn(folder: Inode): AsyncIterable<[name: Buffer, inode: number]> {
    // The index of a hashed folder looks like unused entries, so it needs no code.
    for await (const block of this.blocksOf(folder)) {
      for (let at = 0; at < block.length; ) {
        const stored = block.readUInt16LE(at + 4);
        const length = block.length === 65_536 && WHOLE_BLOCK_LENGTHS.includes(stored) ? block.length : stored;
        const nameEnd = at + ENTRY_HEADER_BYTES + block[at + 6];
        if (nameEnd > at + length || at + length > block.length) throw folder.damage('the folder at');
        if (block.readUInt32LE(at) !== 0) {
          this.region.charge(1);
          yield [block.subarray(at + ENTRY_HEADER_BYTES, nameEnd), block.readUInt32LE(at)];
        } else if (at === block.length - CHECKSUM_ENTRY_BYTES && block[at + 7] === CHECKSUM_ENTRY_TYPE) {
          folder.checkBlock(block, at, at + ENTRY_HEADER_BYTES);
        }
        at += length;
      }
    }
  }

  /** Unlike `find`, it keeps nothing in memory. */
  readInode(number: number): Promise<Inode> {
    return Inode.read(this.region, this.superblock, number);
  }

  targetOf(link: Inode): Promise<string> {
    return textIn(link, MAX_LINK_BYTES);
  }

  private async inodeAt(number: number): Promise<Inode> {
    const inode = this.inodes.get(number) ?? (await this.readInode(number));
    this.inodes.set(number, inode);
    return inode;
  }

  private async lookUp(folder: Inode, name: string): Promise<Inode | undefined> {
    if (folder.type !== 'folder') return undefined;
    const entries = await this.entriesOf(folder);
    const number = entries.get(folder.ignoresCase ? name.toLowerCase() : name);
    return number === undefined ? undefined : this.inodeAt(number);
  }

  /** Inode numbers by name. */
  private async entriesOf(folder: Inode): Promise<Map<string, number>> {
    const known = this.folders.get(folder.number);
    if (known) return known;
    const entries = new Map<string, number>();
    for await (const [name, number] of this.entriesIn(folder))
      entries.set(folder.ignoresCase ? name.toString().toLowerCase() : name.toString(), number);
    this.folders.set(folder.number, entries);
    return entries;
  }

  private async *blocksOf(folder: Inode): AsyncIterable<Buffer> {
    const contents = await folder.contents();
    const { blockBytes } = this.superblock;
    if (folder.isInline) {
      // The number of the parent's inode comes first. The entries are in two lists, as inline data has two parts.
      const bytes = await contents.read(0, Math.min(contents.sizeBytes, blockBytes));
      yield* [bytes.subarray(4, MAP_BYTES), bytes.subarray(MAP_BYTES)];
      return;
    }
    // Every folder has at least the block with "." and "..".
    if (typeof contents.ranges[0]?.source !== 'number') throw folder.damage('the folder at');
    for (let at = 0; at < contents.sizeBytes; at += blockBytes) {
      const isHole = contents.locate(at, blockBytes)[0].source === null;
      if (!isHole) yield await contents.read(at, blockBytes);
    }
  }
}

async function textIn(inode: Inode, maxBytes: number): Promise<string> {
  if (inode.sizeBytes > maxBytes) throw new UnreadableError(`inode ${inode.number} is too large for what it should be`);
  // Unlike toString, this drops the byte-order mark that an editor on Windows may have added.
  return new TextDecoder().decode(await (await inode.contents()).read(0, inode.sizeBytes));
}
