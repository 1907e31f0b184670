import { returnBuffer, takeBuffer } from '../base/buffer-pool.js';
import type { Done } from '../base/callbacks.js';
import { BLOCK_BYTES } from '../vdisk/blocks.js';

/** One read of the store, which any number of requests may share. */
export class Fetch {
  private buffer: Buffer | undefined;
  /** Undefined while it runs, then null for success or the error. */
  private outcome: Error | null | undefined;
  private waiters: Done[] | undefined;
  private references = 1;

  constructor(
    readonly block: number,
    readonly count: number,
    /** No client has asked for it. */
    readonly isPrefetch = false,
    /** How many of its blocks the policy asked for. */
    readonly prefetchedBlocks = 0,
  ) {}

  /** Taken at first use, so a simulated fetch has none. */
  get bytes(): Buffer {
    this.buffer ??= takeBuffer(this.count * BLOCK_BYTES);
    return this.buffer;
  }

  get end(): number {
    return this.block + this.count;
  }

  get succeeded(): boolean {
    return this.outcome === null;
  }

  get running(): boolean {
    return this.outcome === undefined;
  }

  /** Calls back at once if it is over. */
  whenDone(waiter: Done): void {
    if (this.outcome !== undefined) waiter(this.outcome);
    else if (this.waiters) this.waiters.push(waiter);
    else this.waiters = [waiter];
  }

  finish(error: Error | null): void {
    this.outcome = error;
    if (this.waiters) for (const waiter of this.waiters) waiter(error);
    this.release();
  }

  retain(): void {
    this.references++;
  }

  release(): void {
    if (--this.references === 0 && this.buffer) returnBuffer(this.buffer);
  }
}
