import { concatenate } from '../../base/number-arrays.js';
import type { Batch } from './batch.js';

/** A server has fewer connections than this. Beyond it, the boot that began first ends early. */
const MAX_OPEN_BOOTS = 4096;

export interface BootBatchShape {
  readonly bootsPerBatch: number;
  /** Nothing says when a boot ends, so it counts as over after this long without a read. */
  readonly idleSeconds: number;
  /** The most reads in a batch, and again in all the boots that are under way. */
  readonly maxBlocks: number;
}

interface Boot {
  readonly transaction: number;
  readonly keys: number[];
  lastSeconds: number;
}

/** Cuts a stream of reads into batches in which each transaction is one boot. It has no timer: reads drive it. */
export class BootRecorder {
  /** The number of the transaction that the current read belongs to. */
  transaction = 0;
  /** By session, oldest first. */
  private readonly open = new Map<number, Boot>();
  private openBlocks = 0;
  private current: number[] = [];
  private readonly ended: number[][] = [];
  private boots = 0;
  private batches = 0;
  private nextSweepSeconds = Number.NEGATIVE_INFINITY;
  private readonly maxBootBlocks: number;

  constructor(
    private readonly shape: BootBatchShape,
    private readonly onBatch: (batch: Batch) => void,
  ) {
    this.maxBootBlocks = Math.max(1, Math.floor(shape.maxBlocks / shape.bootsPerBatch));
  }

  advanceTo(timeSeconds: number, session: number): void {
    const { open, shape } = this;
    if (timeSeconds >= this.nextSweepSeconds) {
      this.nextSweepSeconds = timeSeconds + shape.idleSeconds / 4;
      for (const [each, { lastSeconds }] of open) if (timeSeconds - lastSeconds >= shape.idleSeconds) this.end(each);
    }
    // A machine that never pauses would otherwise teach nothing.
    if (open.get(session)?.keys.length === this.maxBootBlocks) this.end(session);
    while (this.openBlocks >= shape.maxBlocks || open.size > MAX_OPEN_BOOTS)
      this.end(open.keys().next().value as number);
    let boot = open.get(session);
    if (!boot) {
      boot = { transaction: this.boots++, keys: [], lastSeconds: timeSeconds };
      open.set(session, boot);
    }
    boot.lastSeconds = Math.max(boot.lastSeconds, timeSeconds);
    this.transaction = boot.transaction;
    this.current = boot.keys;
  }

  add(key: number): void {
    if (this.current.length === this.maxBootBlocks) return;
    this.current.push(key);
    this.openBlocks++;
  }

  private end(session: number): void {
    const { keys } = this.open.get(session) as Boot;
    this.open.delete(session);
    this.openBlocks -= keys.length;
    if (this.ended.push(keys) < this.shape.bootsPerBatch) return;
    const boots = this.ended.splice(0);
    const ends = Int32Array.from(boots, ({ length }) => length);
    for (let at = 1; at < ends.length; at++) ends[at] += ends[at - 1];
    this.onBatch({ number: this.batches++, keys: concatenate(boots), ends });
  }
}
