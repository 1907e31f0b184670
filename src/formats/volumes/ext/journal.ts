// Shows a file system as Linux will see it after replaying its journal (jbd2). Nothing is written: each block that a
// committed transaction changed is read from the journal instead of from its place.
import { type DiskRange, type Region, UnreadableError } from '../region.js';
import { crc32c } from './crc32c.js';

const MAGIC = Buffer.from('c03b3998', 'hex');
const HEADER_BYTES = 12;
const BlockType = { descriptor: 1, commit: 2, superblockV2: 4, revoke: 5 } as const;
const Feature = { wide: 0x2, checksumV2: 0x8, checksumV3: 0x10, fastCommit: 0x20 } as const;
/** Those above, revoke records and asynchronous commits. */
const KNOWN_FEATURES = 0x3f;
const TagFlag = { escaped: 0x1, sameUuid: 0x2, last: 0x8 } as const;
const UUID_BYTES = 16;
/** The end of the journal that is kept for fast commits, where its superblock gives no number. */
const DEFAULT_FAST_COMMIT_BLOCKS = 256;

/** A block's new contents. If they began with the journal's magic number, that was blanked and `isEscaped` is set. */
interface Copy {
  readonly journalBlock: number;
  readonly isEscaped: boolean;
}

export interface Replay {
  readonly region: Region;
  /** The journal may hold later changes as fast commits, which are not replayed. */
  readonly hasFastCommits: boolean;
}

export async function replayJournal(region: Region, journal: Region, blockBytes: number): Promise<Replay> {
  const log = new Log(journal, await journal.read(0, blockBytes));
  const ranges: DiskRange[][] = [];
  let position = 0;
  for (const [block, { journalBlock, isEscaped }] of [...(await log.committedCopies())].sort(([a], [b]) => a - b)) {
    const skipped = isEscaped ? MAGIC.length : 0;
    ranges.push(
      region.locate(position, block * blockBytes - position),
      isEscaped ? [{ source: MAGIC, length: skipped }] : [],
      journal.locate(journalBlock * blockBytes + skipped, blockBytes - skipped),
    );
    position = (block + 1) * blockBytes;
  }
  ranges.push(region.locate(position, region.sizeBytes - position));
  return { region: region.of(ranges.flat()), hasFastCommits: log.has(Feature.fastCommit) };
}

class Log {
  private readonly features: number;
  /** The log is a ring of the blocks from `first` up to `end`. */
  private readonly first: number;
  private readonly end: number;

  constructor(
    private readonly journal: Region,
    private readonly superblock: Buffer,
  ) {
    this.features = superblock.readUInt32BE(4) === BlockType.superblockV2 ? superblock.readUInt32BE(40) : 0;
    const reserved = this.has(Feature.fastCommit) ? superblock.readUInt32BE(84) || DEFAULT_FAST_COMMIT_BLOCKS : 0;
    this.first = superblock.readUInt32BE(20);
    this.end = superblock.readUInt32BE(16) - reserved;
    if (!hasMagic(superblock) || superblock.readUInt32BE(12) !== superblock.length || this.first >= this.end)
      throw new UnreadableError('its superblock is damaged');
    if (this.features & ~KNOWN_FEATURES) throw new UnreadableError('it has a feature that is unknown');
  }

  has(features: number): boolean {
    return (this.features & features) !== 0;
  }

  /** The last committed copy of each block, by its number in the file system. */
  async committedCopies(): Promise<Map<number, Copy>> {
    const { superblock, journal } = this;
    const committed = new Map<number, Copy>();
    const written = new Map<number, Copy>();
    const revoked = new Set<number>();
    let sequence = superblock.readUInt32BE(24);
    // The search's budget ends a damaged log that goes round for ever.
    for (let at = superblock.readUInt32BE(28); at !== 0; at = this.after(at)) {
      const block = await journal.read(at * superblock.length, superblock.length);
      const type = hasMagic(block) && block.readUInt32BE(8) === sequence ? block.readUInt32BE(4) : undefined;
      if (type === BlockType.descriptor) {
        for (const [target, isEscaped] of this.tagsIn(block)) {
          at = this.after(at);
          written.set(target, { journalBlock: at, isEscaped });
        }
      } else if (type === BlockType.revoke) {
        for (const target of this.revokedIn(block)) revoked.add(target);
      } else if (type === BlockType.commit && this.isSoundCommit(block)) {
        for (const [target, copy] of written) committed.set(target, copy);
        for (const target of revoked) committed.delete(target);
        written.clear();
        revoked.clear();
        sequence = (sequence + 1) >>> 0;
      } else {
        break;
      }
    }
    return committed;
  }

  private after(block: number): number {
    return block + 1 < this.end ? block + 1 : this.first;
  }

  private *tagsIn(block: Buffer): Iterable<[target: number, isEscaped: boolean]> {
    const isWide = this.has(Feature.wide);
    const olderTagBytes = 8 + (isWide ? 4 : 0) + (this.has(Feature.checksumV2) ? 2 : 0);
    const tagBytes = this.has(Feature.checksumV3) ? 16 : olderTagBytes;
    const end = block.length - (this.has(Feature.checksumV2 | Feature.checksumV3) ? 4 : 0);
    for (let at = HEADER_BYTES; at + tagBytes <= end; at += tagBytes) {
      this.journal.charge(1);
      const flags = block.readUInt16BE(at + 6);
      const target = block.readUInt32BE(at) + (isWide ? block.readUInt32BE(at + 8) * 2 ** 32 : 0);
      yield [target, (flags & TagFlag.escaped) !== 0];
      if (flags & TagFlag.last) return;
      if (!(flags & TagFlag.sameUuid)) at += UUID_BYTES;
    }
  }

  private *revokedIn(block: Buffer): Iterable<number> {
    const recordBytes = this.has(Feature.wide) ? 8 : 4;
    for (let at = HEADER_BYTES + 4; at + recordBytes <= block.readUInt32BE(HEADER_BYTES); at += recordBytes) {
      this.journal.charge(1);
      yield recordBytes === 8 ? Number(block.readBigUInt64BE(at)) : block.readUInt32BE(at);
    }
  }

  /** A commit block that was torn by the crash ends the log. */
  private isSoundCommit(block: Buffer): boolean {
    if (!this.has(Feature.checksumV2 | Feature.checksumV3)) return true;
    const seed = crc32c(this.superblock.subarray(48, 48 + UUID_BYTES));
    return crc32c(Buffer.from(block).fill(0, 16, 20), seed) === block.readUInt32BE(16);
  }
}

function hasMagic(block: Buffer): boolean {
  return block.subarray(0, MAGIC.length).equals(MAGIC);
}
