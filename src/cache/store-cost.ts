import { STRIDE_BLOCKS } from '../vdisk/blocks.js';

/** A store that takes longer than this is a disk or a network away, and not the host's page cache. */
const SLOW_STORE_SECONDS = 2e-4;
/** A store is quick while small reads in the event loop take less than this, as a mean over about so many. */
const [QUICK_SECONDS, INLINE_READS_REMEMBERED] = [1e-4, 128];
/** That mean starts here, and no read counts for more, since the host may stall any call. */
const STALLED_SECONDS = 16 * QUICK_SECONDS;
/** Only reads up to this size measure the latency. */
const SMALL_BLOCKS = 8;
/** The first few of them set the latency to their shortest, since a new server is slow at first. */
const FIRST_SAMPLES = 4;
/** After that it moves down and up by these factors, and so settles on the lower quartile. */
const LATENCY_DOWN = 0.91;
const LATENCY_UP = 1.03;
/** After this many reads in a row that took over twice the latency, the store has changed, and the latency doubles. */
const SLOW_STREAK = 8;
/** The cost of a block is measured apart for reads up to these sizes, since long reads are dearer on some stores. */
const SIZES = [STRIDE_BLOCKS / 4, STRIDE_BLOCKS / 2, STRIDE_BLOCKS];
/** What each read leaves of the weight of earlier ones, so that the costs follow a store that changes. */
const KEPT = 0.99;
/** A size that has not been read lately costs what the next smaller does. That guess weighs this much of one read. */
const PRIOR_WEIGHT = 0.1;
/** On a link, a lone read hides some of its bytes' time in its latency. So it weighs less than one that had to queue. */
const LONE_WEIGHT = 0.2;
/** The cost of a read is the mean over about this many that overlapped another. */
const OVERLAPS_REMEMBERED = 32;
/** On a busy link, reads wait for each other too. But there, more than this share end right after the one before. */
const MAX_ABREAST_SHARE = 0.1;
/** Short reads hold up others less, so a longer size must be this much cheaper to be chosen. */
const WORTH_LONGER = 0.9;
/** The load is a mean over about this long. */
const LOAD_SECONDS = 0.25;
/** Even on a store that has no time to spare, a guess that is this sure is fetched. */
const MAX_BREAK_EVEN = 0.9;

/**
 * Learns from the reads that it sees what a store is short of. A read takes `latencySeconds` plus the time for its
 * bytes. It holds up the reads behind it for `readSeconds` plus the same time for its bytes. So `readSeconds` is the
 * latency on a store that serves one read at a time, and near 0 on one that serves many.
 */
export class StoreCost {
  /** 0 before the first small read. */
  latencySeconds = 0;
  readSeconds = 0;
  /** The size up to which a longer read is a cheaper way to get blocks. */
  bestBlocks = STRIDE_BLOCKS;
  runningReads = 0;
  private runningBlocks = 0;
  /** For each of SIZES: the seconds for one block, and the two sums of its least-squares fit. */
  private readonly sizes = SIZES.map((blocks) => ({ blocks, blockSeconds: 0, products: 0, squares: 0 }));
  private smallReads = 0;
  private slowStreak = 0;
  private overlaps = 0;
  private abreastShare = 0;
  private inlineSeconds = STALLED_SECONDS;
  private lastEndSeconds = Number.NEGATIVE_INFINITY;
  private loadAtLastEnd = 0;

  get isSlow(): boolean {
    return this.latencySeconds > SLOW_STORE_SECONDS;
  }

  /** As from the host's page cache. Such a read is the event loop's own work, so starting it early hides nothing. */
  get isQuick(): boolean {
    return this.inlineSeconds < QUICK_SECONDS;
  }

  get knowsLatency(): boolean {
    return this.smallReads >= FIRST_SAMPLES;
  }

  get knowsParallelism(): boolean {
    return this.overlaps >= FIRST_SAMPLES;
  }

  /** Whether reads mostly wait for each other, so that fewer reads is what saves time. */
  get isSerial(): boolean {
    return this.isSlow && this.readSeconds > this.latencySeconds / 2 && this.abreastShare < MAX_ABREAST_SHARE;
  }

  /** The seconds for each block of a long read. */
  get blockSeconds(): number {
    return this.transferSeconds(this.bestBlocks) / this.bestBlocks;
  }

  /** The most unwanted blocks that it is cheaper to read through than to skip with another read. */
  get gapBlocks(): number {
    return this.isSlow && this.readSeconds > 0 ? Math.min(this.bestBlocks, this.readSeconds / this.blockSeconds) : 0;
  }

  /** How long the reads that are running hold up a new one. */
  get queuedSeconds(): number {
    return this.runningReads * this.readSeconds + this.runningBlocks * this.sizes[0].blockSeconds;
  }

  /** Whether a guess may start. It should keep the store at work, and yet leave little for a demand read to wait for. */
  get hasRoom(): boolean {
    const { runningReads, readSeconds, latencySeconds } = this;
    if (!this.isSlow || runningReads === 0) return true;
    const mayOverlap = this.overlaps >= OVERLAPS_REMEMBERED || runningReads < 2 + 2 * this.overlaps;
    return mayOverlap && this.queuedSeconds < 2 * (latencySeconds - readSeconds);
  }

  /** The time for which a guess holds up other reads, as a share of its own. One that `joins` a read costs only bytes. */
  heldShare(blocks: number, joins: boolean): number {
    const transferSeconds = this.transferSeconds(blocks);
    return this.isSlow
      ? (transferSeconds + (joins ? 0 : this.readSeconds)) / (this.latencySeconds + transferSeconds)
      : 0;
  }

  /** The chance of being read at which a guess saves as much waiting as it causes. */
  breakEven(blocks: number, joins: boolean): number {
    if (!this.isSlow) return 0;
    const { readSeconds } = this;
    const transferSeconds = this.transferSeconds(blocks);
    const load = Math.min(1, this.loadAtLastEnd);
    const heldSeconds = transferSeconds + (joins ? 0 : readSeconds);
    const withTimeToSpare = load * this.heldShare(blocks, joins);
    // On a store that never rests, starting early gains nothing. Only a read that is spared does.
    const withNone = heldSeconds > 0 ? heldSeconds / (transferSeconds + readSeconds) : 0;
    // The share of the time in which the store is saturated rises steeply with its load.
    const saturation = load * load * load * load;
    return Math.min(MAX_BREAK_EVEN, (1 - saturation) * withTimeToSpare + saturation * withNone);
  }

  /** Returns whether the read has the store to itself. */
  begin(blocks: number): boolean {
    this.runningBlocks += blocks;
    return this.runningReads++ === 0;
  }

  /** For a read whose time says nothing about the store, as when it has failed. */
  abandon(blocks: number): void {
    this.runningReads--;
    this.runningBlocks -= blocks;
  }

  end(blocks: number, wasAlone: boolean, startSeconds: number, endSeconds: number): void {
    const seconds = endSeconds - startSeconds;
    const sinceLastEnd = endSeconds - this.lastEndSeconds;
    this.abandon(blocks);
    this.lastEndSeconds = endSeconds;
    if ((wasAlone && blocks <= SMALL_BLOCKS) || seconds < this.latencySeconds) this.addLatency(seconds);
    if (!this.isSlow) return;
    // Behind other reads, a read's own cost is the time since the last of them ended, if it was held up that long.
    const extraSeconds = seconds - this.latencySeconds;
    if (!wasAlone) this.addOverlap(blocks, extraSeconds, sinceLastEnd);
    if (wasAlone) this.addTransfer(blocks, extraSeconds, this.isSerial ? 1 : LONE_WEIGHT);
    else this.addTransfer(blocks, Math.min(extraSeconds, sinceLastEnd - this.readSeconds), 1);
    const heldSeconds = this.readSeconds + this.transferSeconds(blocks);
    this.loadAtLastEnd = this.loadAtLastEnd * Math.exp(-sinceLastEnd / LOAD_SECONDS) + heldSeconds / LOAD_SECONDS;
  }

  /** For a read that ended in the call that began it. The time of any other includes its wait for a busy event loop. */
  addInline(blocks: number, seconds: number): void {
    const sample = Math.min(STALLED_SECONDS, seconds * Math.min(1, SMALL_BLOCKS / blocks));
    this.inlineSeconds += (sample - this.inlineSeconds) / INLINE_READS_REMEMBERED;
  }

  private transferSeconds(blocks: number): number {
    return blocks * this.sizeFor(blocks).blockSeconds;
  }

  private sizeFor(blocks: number): StoreCost['sizes'][number] {
    return this.sizes[Number(blocks > SIZES[0]) + Number(blocks > SIZES[1])];
  }

  private addLatency(seconds: number): void {
    const before = this.latencySeconds;
    this.slowStreak = seconds > 2 * before ? this.slowStreak + 1 : 0;
    if (!this.knowsLatency) this.latencySeconds = this.smallReads++ === 0 ? seconds : Math.min(before, seconds);
    else if (this.slowStreak >= SLOW_STREAK) this.latencySeconds = Math.max(2 * before, SLOW_STORE_SECONDS / 4);
    else this.latencySeconds = seconds < before ? before * LATENCY_DOWN : before * LATENCY_UP;
    this.readSeconds = Math.min(this.readSeconds, this.latencySeconds);
  }

  private addOverlap(blocks: number, extraSeconds: number, sinceLastEnd: number): void {
    const { latencySeconds, readSeconds } = this;
    const heldSeconds = Math.min(extraSeconds, sinceLastEnd);
    const sample = Math.max(-latencySeconds, Math.min(2 * latencySeconds, heldSeconds - this.transferSeconds(blocks)));
    this.overlaps = Math.min(OVERLAPS_REMEMBERED, this.overlaps + 1);
    this.abreastShare += (Number(sinceLastEnd < latencySeconds / 2) - this.abreastShare) / this.overlaps;
    // A long read says more about bytes than about reads.
    const weight = Math.min(1, SIZES[0] / 2 / blocks) / this.overlaps;
    this.readSeconds = Math.max(0, Math.min(latencySeconds, readSeconds + weight * (sample - readSeconds)));
  }

  private addTransfer(blocks: number, seconds: number, weight: number): void {
    const own = this.sizeFor(blocks);
    // One stall of the host must not pass for a thin link.
    own.products += weight * blocks * Math.min(seconds, 4 * (this.latencySeconds + this.transferSeconds(blocks)));
    own.squares += weight * blocks ** 2;
    let smallerSeconds = 0;
    let bestSeconds = Number.POSITIVE_INFINITY;
    for (const size of this.sizes) {
      const prior = PRIOR_WEIGHT * size.blocks ** 2;
      size.blockSeconds = Math.max(0, (size.products + prior * smallerSeconds) / (size.squares + prior));
      size.products *= KEPT;
      size.squares *= KEPT;
      smallerSeconds = size.blockSeconds;
      const secondsPerBlock = this.readSeconds / size.blocks + size.blockSeconds;
      if (secondsPerBlock >= WORTH_LONGER * bestSeconds) continue;
      bestSeconds = secondsPerBlock;
      this.bestBlocks = size.blocks;
    }
  }
}
