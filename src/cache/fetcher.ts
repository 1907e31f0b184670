import type { Done } from '../base/callbacks.js';
import { STRIDE_BLOCKS, strideOf } from '../vdisk/blocks.js';
import type { Counts } from './counts.js';
import type { EventLoop } from './event-loop.js';
import { Fetch } from './fetch.js';
import type { Span } from './fetch-window.js';
import type { PrefetchQueue } from './prefetch-queue.js';
import type { StoreCost } from './store-cost.js';

const NO_FETCHES: readonly Fetch[] = [];

/** Where one layer's fetches come from, and where they go. */
export interface FetchSource {
  readonly isTiered?: boolean;
  read(fetch: Fetch, done: Done, client: number): void;
  /** Puts a fetch's blocks into the cache. It is not called if a write has made them stale. */
  fill(fetch: Fetch): void;
}

/** Makes the fetch for some blocks of one layer, which takes along what else is worth having within `bounds`. */
export type Widener = (needed: Span, bounds: Span, cost: StoreCost, isPrefetch: boolean) => Fetch;

/**
 * The reads of one layer that are under way. Each lands in a buffer of its own and enters the cache only on completion,
 * so a slot can be evicted or rewritten meanwhile without harm.
 */
export class Fetcher {
  /** The running fetches that other reads may share, by stride (1 MiB). No fetch crosses into the next stride. */
  private readonly joinable = new Map<number, Fetch[]>();

  constructor(
    private readonly source: FetchSource,
    private readonly widen: Widener,
    /** Shared by the layers that are stored in the same place. */
    readonly queue: PrefetchQueue,
    private readonly loop: EventLoop,
  ) {}

  covering(block: number): Fetch | undefined {
    if (this.joinable.size === 0) return undefined;
    return this.joinable.get(strideOf(block))?.find((fetch) => fetch.block <= block && block < fetch.end);
  }

  /**
   * The fetch for these blocks, or for the first of them. It stays within its stride, and repeats no part of another.
   * On a slow store a prefetch takes its neighbours along, and so does a client's read if reads wait for each other. It
   * is not started.
   */
  plan(block: number, count: number, isPrefetch = false): Fetch {
    const { cost } = this.queue;
    let low = strideOf(block) * STRIDE_BLOCKS;
    let high = low + STRIDE_BLOCKS;
    const others = this.joinable.size === 0 ? undefined : this.joinable.get(strideOf(block));
    for (const other of others ?? NO_FETCHES) {
      if (other.block > block) high = Math.min(high, other.block);
      else low = Math.max(low, other.end);
    }
    const end = Math.min(high, block + (isPrefetch && cost.isSlow ? Math.min(count, cost.bestBlocks) : count));
    if (isPrefetch ? cost.isSlow : cost.isSerial)
      return this.widen({ first: block, end }, { first: low, end: high }, cost, isPrefetch);
    return new Fetch(block, end - block, isPrefetch, isPrefetch ? end - block : 0);
  }

  /** A fetch that is not `shared` can neither be joined nor fill the cache. */
  start(fetch: Fetch, traffic: Counts, client: number, shared = true): void {
    const startSeconds = this.loop.seconds();
    const { cost } = this.queue;
    const isAlone = cost.begin(fetch.count);
    let finishesInline = true;
    traffic.storeBlocks += fetch.count;
    traffic.storeReads++;
    traffic.prefetchedBlocks += fetch.prefetchedBlocks;
    const arrived: Done = (error) => {
      const endSeconds = this.loop.seconds();
      if (error) cost.abandon(fetch.count);
      else cost.end(fetch.count, isAlone, startSeconds, endSeconds);
      if (finishesInline && !this.source.isTiered) cost.addInline(fetch.count, endSeconds - startSeconds);
      const stillCurrent = finishesInline ? shared : this.withdraw(fetch);
      if (stillCurrent && !error) this.source.fill(fetch);
      fetch.finish(error);
      this.queue.schedule();
    };
    this.source.read(fetch, arrived, client);
    finishesInline = false;
    // A read from the host's page cache has already finished here, so there is nothing to join.
    if (!shared || !fetch.running) return;
    const neighbours = this.joinable.get(strideOf(fetch.block));
    if (neighbours) neighbours.push(fetch);
    else this.joinable.set(strideOf(fetch.block), [fetch]);
  }

  /**
   * The blocks have changed, so fetches under way may bring old bytes. Those suit the reads that came before the
   * change, but no later read may join them and they must not fill the cache.
   */
  invalidate(block: number, count: number): void {
    if (this.joinable.size === 0) return;
    for (let stride = strideOf(block); stride <= strideOf(block + count - 1); stride++) {
      const stale = this.joinable.get(stride)?.filter((fetch) => fetch.block < block + count && block < fetch.end);
      for (const fetch of stale ?? []) this.withdraw(fetch);
    }
  }

  invalidateAll(): void {
    this.joinable.clear();
  }

  /** Stops a fetch from being joined. Returns false if it was already invalidated. */
  private withdraw(fetch: Fetch): boolean {
    const neighbours = this.joinable.get(strideOf(fetch.block));
    const index = neighbours?.indexOf(fetch) ?? -1;
    if (!neighbours || index < 0) return false;
    if (neighbours.length === 1) this.joinable.delete(strideOf(fetch.block));
    else neighbours.splice(index, 1);
    return true;
  }
}
