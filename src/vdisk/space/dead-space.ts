import { ABSENT, BlockMap, type BlockState, DATA, ZERO } from '../block-map.js';
import { BLOCK_BYTES } from '../blocks.js';
import type { RawFile } from '../files/file-system.js';

/** Runs `work` while nothing else changes the blocks. */
export type RangeGuard = (block: number, count: number, work: () => Promise<void>) => Promise<void>;

type Run = [block: number, count: number];

/** Less dead space is left alone. The file system's own records of a file count as such too. */
const MIN_DEAD_BYTES = 256 * 1024;
const MIN_DEAD_SHARE = 1 / 64;

/**
 * The room that a user's data file takes on the host for blocks that its map no longer points to. A block counts until
 * its hole has been punched, since the quota admits writes by this count while holes are punched in the background.
 */
export class DeadSpace {
  /** The blocks that were trimmed while they held data. Some may have been written again. */
  private trimmed = new BlockMap();
  /** What was dead when the file was opened. Where it lies is unknown. */
  private foundBytes = 0;
  /** Whether the gaps that earlier processes trimmed have been punched. */
  private isSwept = false;

  static async of(file: RawFile, map: BlockMap, fileBytes: number): Promise<DeadSpace> {
    const space = new DeadSpace(file, map, fileBytes / BLOCK_BYTES);
    space.foundBytes = await space.measure();
    space.isSwept = space.foundBytes === 0;
    return space;
  }

  private constructor(
    private readonly file: RawFile,
    private readonly map: BlockMap,
    private readonly fileBlocks: number,
  ) {}

  /** An upper bound. */
  get bytes(): number {
    return this.foundBytes + this.trimmed.dataBlocks * BLOCK_BYTES;
  }

  /** Notes a range that the map is about to drop. */
  add(block: number, count: number): void {
    for (const run of runsOf(this.map, DATA, block, count)) this.trimmed.set(...run, DATA);
  }

  /** Punches holes where blocks were trimmed, if that is worth it. */
  async reclaim(guard: RangeGuard): Promise<void> {
    const { map, isSwept } = this;
    const allowedBytes = MIN_DEAD_BYTES + map.dataBlocks * BLOCK_BYTES * MIN_DEAD_SHARE;
    if (!this.exceeds(allowedBytes + (isSwept ? this.foundBytes : 0))) return;
    // Scattered writes leave thousands of other gaps, and each hole starts a program.
    await this.punch((gap) => (isSwept ? has(this.trimmed, DATA, gap) : has(map, ZERO, gap)), guard);
    if (isSwept) return;
    this.isSwept = true;
    const measured = await this.measure();
    this.foundBytes = Math.min(this.foundBytes, measured);
  }

  /** Punches holes until what is dead now takes at most `allowedBytes`. No block may be added meanwhile. */
  async limitTo(allowedBytes: number): Promise<void> {
    if (this.foundBytes > allowedBytes) {
      await this.punch(() => true);
      this.foundBytes = 0;
      this.isSwept = true;
    } else if (this.exceeds(allowedBytes)) await this.punch((gap) => has(this.trimmed, DATA, gap));
  }

  private exceeds(allowedBytes: number): boolean {
    if (this.bytes <= allowedBytes) return false;
    for (const [block, count] of this.trimmed.runs())
      for (const rewritten of runsOf(this.map, DATA, block, count)) this.forget(rewritten);
    return this.bytes > allowedBytes;
  }

  private async punch(
    isChosen: (gap: Run) => boolean,
    guard: RangeGuard = (_block, _count, work) => work(),
  ): Promise<void> {
    const { file, map } = this;
    if (!file.punchHole) throw new Error('holes cannot be punched here');
    // No flush has to come first: if a trim is lost with the power, its blocks read as zeroes all the same.
    for (const gap of gapsIn(map, 0, this.fileBlocks)) {
      if (!isChosen(gap)) continue;
      await guard(...gap, async () => {
        for (const [block, count] of gapsIn(map, ...gap)) {
          await file.punchHole?.(block * BLOCK_BYTES, count * BLOCK_BYTES);
          this.forget([block, count]);
        }
      });
    }
  }

  private forget(range: Run): void {
    for (const run of runsOf(this.trimmed, DATA, ...range)) this.trimmed.set(...run, ABSENT);
    if (this.trimmed.dataBlocks === 0) this.trimmed = new BlockMap();
  }

  private async measure(): Promise<number> {
    // Counted first, so that a write that ends meanwhile cannot make the result too low.
    const liveBytes = this.map.dataBlocks * BLOCK_BYTES;
    return Math.max(0, ((await this.file.allocatedBytes?.()) ?? 0) - liveBytes);
  }
}

function* runsOf(map: BlockMap, wanted: BlockState, first: number, blocks: number): Generator<Run> {
  for (const [block, count, state] of map.runsIn(first, blocks)) if (state === wanted) yield [block, count];
}

function has(map: BlockMap, state: BlockState, range: Run): boolean {
  return !runsOf(map, state, ...range).next().done;
}

/** What lies between the runs of data in a range. */
function* gapsIn(map: BlockMap, first: number, blocks: number): Generator<Run> {
  let from = first;
  for (const [block, count] of runsOf(map, DATA, first, blocks)) {
    if (block > from) yield [from, block - from];
    from = block + count;
  }
  if (from < first + blocks) yield [from, first + blocks - from];
}
