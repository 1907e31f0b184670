import { concatenate } from '../../../base/number-arrays.js';
import { createLearner, type Miner, type MinerFactory } from '../../../mining/miner.js';
import { type MinedSets, type SessionBatch, type SetModel, unpackSessions } from '../../../mining/tcfp/set-learner.js';
import { BLOCKS_PER_LAYER, type BlockKey } from '../../block-key.js';
import { MAX_TRANSACTIONS, type MiningParameters } from '../cpcs/parameters.js';

/** A batch is closed once it has this many sessions that are over, and as many newer ones remain for the next. */
const BATCH_SESSIONS = 16;
/** A session teaches this many ranges at most. A desktop with a few programs has less than half of that. */
const MAX_SESSION_RANGES = 2 ** 14;

const NO_SETS: SetModel = {
  starts: new Float64Array(0),
  ends: new Float64Array(0),
  sets: new Int32Array(0),
  strengths: new Float64Array(0),
  companions: new Map(),
};

/** What one session has read since its last batch was closed: pairs of first key and end. */
export interface Transaction {
  ranges: number[];
  lastSeconds: number;
}

/**
 * Collects what sessions read for the TCFP-stream, and holds the latest model. The stream runs when a batch is closed,
 * and otherwise only for someone who has a use for a newer model. It has no timer: reads drive it.
 */
export class SessionMiner {
  model = NO_SETS;
  private stream: Float64Array = new Float64Array(0);
  private readonly open = new Set<Transaction>();
  private openRanges = 0;
  private hasNews = false;
  private readonly miner: Miner<'sets'>;
  private mined: Promise<void> | undefined;
  private seconds = 0;
  private nextCloseSeconds = 0;
  private nextRefreshSeconds = 0;
  /** The sessions of the batch that is being closed. They are saved until the stream has them. */
  private closing: number[][] = [];
  private readonly counts = { minedBatches: 0, boundedBatches: 0, slowestBatchMs: 0 };

  constructor(
    private readonly parameters: MiningParameters,
    createMiner: MinerFactory,
  ) {
    this.miner = createMiner('sets', parameters, (mined) => this.accept(mined));
  }

  get knowsAnything(): boolean {
    return this.open.size > 0 || this.model.sets.length > 0;
  }

  record(transaction: Transaction, seconds: number, firstKey: BlockKey, blocks: number): void {
    const { ranges } = transaction;
    const { maxBatchBlocks, batchSeconds } = this.parameters;
    const isFull = this.openRanges >= maxBatchBlocks || this.open.size >= MAX_TRANSACTIONS;
    transaction.lastSeconds = this.seconds = seconds;
    if (ranges.length > 0 && ranges[ranges.length - 1] === firstKey) {
      ranges[ranges.length - 1] += blocks;
      this.hasNews = true;
    } else if (!isFull && ranges.length < 2 * MAX_SESSION_RANGES) {
      if (ranges.push(firstKey, firstKey + blocks) === 2) this.open.add(transaction);
      this.openRanges++;
      this.hasNews = true;
    }
    if (this.miner.isBusy || seconds < this.nextCloseSeconds) return;
    this.nextCloseSeconds = seconds + batchSeconds;
    this.closeBatch(isFull);
  }

  /** A newer model would be of use. One is made every `batchSeconds` at most. */
  refresh(): void {
    if (this.hasNews && !this.miner.isBusy && this.seconds >= this.nextRefreshSeconds) this.submit();
  }

  /** Resolves once the model has all that was read before the call, or the miner has failed. */
  async catchUp(): Promise<void> {
    await this.mined;
    if (this.hasNews && !this.miner.isBusy) this.submit();
    await this.mined;
  }

  /** The length of the stream, the stream, and the sessions that it does not have for good. */
  save(): Float64Array {
    return concatenate([[this.stream.length], this.stream, this.packedSessions()]);
  }

  /** Mines in line, so that the first read and the warm-up have a model. */
  restore(saved: Float64Array): void {
    this.stream = saved.slice(1, 1 + saved[0]);
    for (const ranges of unpackSessions(saved.subarray(1 + saved[0]))) {
      this.open.add({ ranges: Array.from(ranges), lastSeconds: Number.NEGATIVE_INFINITY });
      this.openRanges += ranges.length / 2;
    }
    if (this.open.size + saved[0] > 0) this.model = createLearner('sets', this.parameters).mine(this.batch()).model;
  }

  stats(): Record<string, number> {
    const { starts, ends, strengths } = this.model;
    let treeBlocks = 0;
    for (let at = 0; at < starts.length; at++) treeBlocks += ends[at] - starts[at];
    const { droppedBatches } = this.miner;
    return { setExtents: starts.length, ...this.counts, treeNodes: strengths.length, treeBlocks, droppedBatches };
  }

  close(): Promise<void> {
    return this.miner.close();
  }

  /** If there is no more room, the older half goes even if it is still reading. What it reads later is a new stretch. */
  private closeBatch(isFull: boolean): void {
    const oldestFirst = [...this.open].sort((a, b) => a.lastSeconds - b.lastSeconds || 0);
    const over = oldestFirst
      .slice(0, isFull ? Math.ceil(oldestFirst.length / 2) : -BATCH_SESSIONS)
      .filter(({ lastSeconds }) => isFull || this.seconds - lastSeconds >= this.parameters.transactionSeconds);
    if (!isFull && over.length < BATCH_SESSIONS) return;
    for (const transaction of over) {
      this.closing.push(transaction.ranges);
      this.open.delete(transaction);
      this.openRanges -= transaction.ranges.length / 2;
      transaction.ranges = [];
    }
    this.submit();
  }

  private packedSessions(): Float64Array {
    const all = [...this.closing, ...Array.from(this.open, ({ ranges }) => ranges)];
    return concatenate(all.flatMap((ranges) => [[ranges.length], ranges]));
  }

  /** The stream is copied, since a batch's arrays become the miner's. */
  private batch(): SessionBatch {
    return { stream: this.stream.slice(), sessions: this.packedSessions(), closed: this.closing.length };
  }

  private submit(): void {
    this.hasNews = false;
    this.nextRefreshSeconds = this.seconds + this.parameters.batchSeconds;
    // A batch on which the thread failed is not sent again.
    this.mined = this.miner.submit(this.batch())?.then(() => this.finish());
  }

  private accept({ stream, model, complete, elapsedMs }: MinedSets): void {
    const { counts } = this;
    this.stream = stream;
    this.model = model;
    counts.minedBatches++;
    counts.boundedBatches += Number(!complete);
    counts.slowestBatchMs = Math.max(counts.slowestBatchMs, Math.ceil(elapsedMs));
    this.finish();
  }

  private finish(): void {
    this.closing = [];
  }
}

/** Format 2 kept, for each family, extents with a mask of the 32 boots that read them. Each bit becomes a session. */
export function fromBootMasks(saved: Float64Array): Float64Array {
  const sessions: number[][] = [];
  for (let at = 0; at < saved.length; at += 34 + 3 * saved[at + 33]) {
    const [firstKey, count] = [saved[at] * BLOCKS_PER_LAYER, saved[at + 33]];
    for (let bit = 0; bit < 32; bit++) {
      sessions[bit] ??= [];
      for (let start = at + 34; start < at + 34 + count; start++)
        if ((saved[start + 2 * count] >>> bit) & 1)
          sessions[bit].push(firstKey + saved[start], firstKey + saved[start + count]);
    }
  }
  return concatenate([[0], ...sessions.flatMap((ranges) => (ranges.length > 0 ? [[ranges.length], ranges] : []))]);
}
