import type { Slot } from '../../../base/key-table.js';
import type { Miner, MinerFactory } from '../../../mining/miner.js';
import { type Batch, BatchRecorder } from '../../../mining/tcfp/batch.js';
import { BootRecorder } from '../../../mining/tcfp/boot-recorder.js';
import { PatternIndex } from '../../../mining/tcfp/pattern-index.js';
import type { Mined } from '../../../mining/tcfp/tcfp-learner.js';
import type { BlockKey } from '../../block-key.js';
import { type CpcsParameters, transactionsPerBatch } from './parameters.js';

/** Feeds a cache's reads to the TCFP-stream, and answers from the latest model that has come back. */
export class MinedPatterns {
  private readonly recorder: BatchRecorder | BootRecorder;
  private readonly miner: Miner<'tcfp'>;
  /** By slot: 1 + the transaction that last recorded the block, so that hot blocks do not fill the batch. */
  private readonly recordedIn: Int32Array;
  private index: PatternIndex | undefined;
  private readonly mining = { minedBatches: 0, boundedBatches: 0, slowestBatchMs: 0, treeNodes: 0, treeBlocks: 0 };

  constructor(capacity: number, parameters: CpcsParameters, createMiner: MinerFactory) {
    const { transactionSeconds, bootsPerBatch, bootIdleSeconds, maxBatchBlocks: maxBlocks } = parameters;
    const submit = (batch: Batch): void => void this.miner.submit(batch);
    this.recordedIn = new Int32Array(capacity);
    this.miner = createMiner('tcfp', parameters, (mined) => this.learn(mined));
    this.recorder =
      bootsPerBatch > 0
        ? new BootRecorder({ bootsPerBatch, idleSeconds: bootIdleSeconds, maxBlocks }, submit)
        : new BatchRecorder(
            { transactionSeconds, transactionsPerBatch: transactionsPerBatch(parameters), maxBlocks },
            submit,
          );
  }

  advanceTo(timeSeconds: number, session: number): void {
    this.recorder.advanceTo(timeSeconds, session);
  }

  record(slot: Slot, key: BlockKey): void {
    const mark = (this.recorder.transaction + 1) | 0;
    if (this.recordedIn[slot] === mark) return;
    this.recordedIn[slot] = mark;
    this.recorder.add(key);
  }

  /** The slot is going to another block. */
  forget(slot: Slot): void {
    this.recordedIn[slot] = 0;
  }

  /** Negative for a block that is in no pattern. */
  rankOf(key: BlockKey): number {
    return this.index?.rankOf(key) ?? -1;
  }

  /** Fills `target` with the other blocks of a rank's patterns, strongest first, and returns how many there are. */
  relatedTo(rank: number, target: Float64Array): number {
    return this.index?.relatedTo(rank, target) ?? 0;
  }

  stats(): Record<string, number> {
    return { ...this.mining, droppedBatches: this.miner.droppedBatches };
  }

  close(): Promise<void> {
    return this.miner.close();
  }

  private learn({ model, nodeCount, complete, elapsedMs }: Mined): void {
    const { mining } = this;
    this.index = new PatternIndex(model);
    mining.minedBatches++;
    mining.boundedBatches += Number(!complete);
    mining.slowestBatchMs = Math.max(mining.slowestBatchMs, Math.ceil(elapsedMs));
    mining.treeNodes = nodeCount;
    mining.treeBlocks = model.keys.length;
  }
}
