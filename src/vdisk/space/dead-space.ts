import { BlockMap, DATA, ZERO } from '../block-map.js';
import { BLOCK_BYTES } from '../blocks.js';
import type { RawFile } from '../files/file-system.js';

/** Runs `work` while nothing else changes the blocks. */
export type RangeGuard = (block: number, count: number, work: () => Promise<void>) => Promise<void>;

/** Less dead space is left alone. The file system's own records of a file count as such too. */
const MIN_DEAD_BYTES = 256 * 1024;
const MIN_DEAD_SHARE = 1 / 64;

/** The room that a user's data file takes on the host for blocks that its map no longer points to. */
export class DeadSpace {
  /**
   * The ranges trimmed since holes were last punched. Undefined if they are unknown, so that every gap must be punched.
   */
  private trimmed: BlockMap | undefined;

  static async of(file: RawFile, map: BlockMap, fileBytes: number): Promise<DeadSpace> {
    const space = new DeadSpace(file, map, fileBytes / BLOCK_BYTES);
    space.bytes = (await space.measure()) ?? 0;
    if (space.bytes === 0) space.trimmed = new BlockMap();
    return space;
  }

  /** An upper bound, since a block that is trimmed and written again is still counted. */
  bytes = 0;

  private constructor(
    private readonly file: RawFile,
    private readonly map: BlockMap,
    private readonly fileBlocks: number,
  ) {}

  /** Notes a trimmed range, in which `deadBlocks` blocks held data. */
  add(block: number, count: number, deadBlocks: number): void {
    if (deadBlocks === 0) return;
    this.bytes += deadBlocks * BLOCK_BYTES;
    this.trimmed?.set(block, count, DATA);
  }

  /** Punches holes where blocks were trimmed, if that is worth it. */
  async reclaim(guard: RangeGuard): Promise<void> {
    const { map } = this;
    // Scattered writes leave thousands of other gaps, and each hole starts a program.
    const wasTrimmed = (block: number, count: number): boolean =>
      [...map.runsIn(block, count)].some(([, , state]) => state === ZERO);
    await this.limitTo(MIN_DEAD_BYTES + map.dataBlocks * BLOCK_BYTES * MIN_DEAD_SHARE, async (block, count, work) => {
      if (wasTrimmed(block, count)) await guard(block, count, work);
    });
  }

  /** Punches holes for all dead space if it exceeds `allowedBytes`. Without a guard, no block may be added meanwhile. */
  async limitTo(allowedBytes: number, guard: RangeGuard = (_block, _count, work) => work()): Promise<void> {
    const { file, map } = this;
    if (this.bytes > allowedBytes) this.bytes = Math.min((await this.measure()) ?? this.bytes, this.bytes);
    if (this.bytes <= allowedBytes) return;
    if (!file.punchHole) throw new Error('holes cannot be punched here');
    const { trimmed, bytes } = this;
    this.trimmed = new BlockMap();
    this.bytes = 0;
    try {
      // No flush has to come first: if a trim is lost with the power, its blocks read as zeroes all the same.
      for (const gap of gapsIn(map, 0, this.fileBlocks)) {
        if (trimmed?.missingIn(...gap) === gap[1]) continue;
        await guard(...gap, async () => {
          for (const [block, count] of gapsIn(map, ...gap))
            await file.punchHole?.(block * BLOCK_BYTES, count * BLOCK_BYTES);
        });
      }
    } catch (error) {
      this.trimmed = undefined;
      this.bytes += bytes;
      throw error;
    }
  }

  private async measure(): Promise<number | undefined> {
    const allocated = await this.file.allocatedBytes?.();
    return allocated === undefined ? undefined : Math.max(0, allocated - this.map.dataBlocks * BLOCK_BYTES);
  }
}

/** What lies between the runs of data in a range, as [block, count]. */
function* gapsIn(map: BlockMap, first: number, blocks: number): Generator<[number, number]> {
  let from = first;
  for (const [block, count, state] of map.runsIn(first, blocks)) {
    if (state !== DATA) continue;
    if (block > from) yield [from, block - from];
    from = block + count;
  }
  if (from < first + blocks) yield [from, first + blocks - from];
}
