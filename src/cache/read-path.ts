import { NO_SLOT, type Slot } from '../base/key-table.js';
import { entryOf } from '../base/maps.js';
import { STRIDE_BLOCKS } from '../vdisk/blocks.js';
import { type BlockKey, blockOfKey } from './block-key.js';
import { type Frame, NO_FRAME } from './block-memory.js';
import type { Counts } from './counts.js';
import { Directory } from './directory.js';
import type { EventLoop } from './event-loop.js';
import { Fetch } from './fetch.js';
import { fetchWindow, type Span } from './fetch-window.js';
import { Fetcher, type FetchSource, type Widener } from './fetcher.js';
import type { LayerClass, Policy, Residency } from './policy.js';
import { PrefetchQueue } from './prefetch-queue.js';
import type { StoreCost } from './store-cost.js';

/** What a policy is told about the store. */
interface StoreView {
  storeSeconds(): number;
  costOf(key: BlockKey): StoreCost | undefined;
}

export type PolicyFactory = (cache: Residency, store: StoreView) => Policy;

/** A layer, as the read path knows it. */
export interface CachedLayer {
  readonly firstKey: BlockKey;
  readonly fetcher: Fetcher;
}

/** What the read path runs in: a server, which has bytes, or the simulator, which has none. */
export interface ReadPathHost {
  readonly loop: EventLoop;
  holds(key: BlockKey): boolean;
  /** The fetcher of the layer that holds a block, if any does. */
  fetcherOf(key: BlockKey): Fetcher | undefined;
  /** The slot is about to be free, so its frame must go. */
  vacated(slot: Slot): void;
}

/** Collects the parts of one read, in order. */
export interface Answer {
  addHit(frame: Frame): void;
  /** Their fetches must wait for the end of the read, so that they can take the policy's guesses along. */
  addMisses(fetcher: Fetcher, first: number, count: number): void;
}

/**
 * Decides which blocks of a read are hits and which are fetched, and queues the policy's prefetches. It touches no
 * bytes, so the simulator's clock runs the same rules as a server.
 */
export class ReadPath {
  readonly directory: Directory;
  /** Each slot's frame. A resident block has none until its bytes arrive, and none after a trim. */
  readonly frames: Int32Array;
  /** One for each place in which layers are stored. */
  private readonly queues = new Map<string, PrefetchQueue>();
  private hasAsked = false;
  /** What the policy prefetches meanwhile is part of a fetch already, and needs no queue. */
  private isWidening = false;

  constructor(
    capacity: number,
    createPolicy: PolicyFactory,
    private readonly host: ReadPathHost,
  ) {
    this.frames = new Int32Array(capacity).fill(NO_FRAME);
    const store: StoreView = {
      storeSeconds: () => Math.max(0, ...Array.from(this.queues.values(), ({ cost }) => cost.latencySeconds)),
      costOf: (key) => host.fetcherOf(key)?.queue.cost,
    };
    this.directory = new Directory(capacity, (cache) => createPolicy(cache, store), {
      holds: host.holds,
      prefetch: (key, canWait) => {
        if (this.isWidening) return;
        this.hasAsked = true;
        host.fetcherOf(key)?.queue.add(key, canWait);
      },
      vacated: host.vacated,
    });
  }

  /** Layers with the same `place` share a store, and so its costs and its queue. */
  createLayer(firstKey: BlockKey, place: string, source: FetchSource): CachedLayer {
    const { loop } = this.host;
    const queue = entryOf(this.queues, place, () => new PrefetchQueue((key) => this.fetchTargetOf(key), loop));
    const widen: Widener = (needed, bounds, cost, isPrefetch) => this.widen(firstKey, needed, bounds, cost, isPrefetch);
    return { firstKey, fetcher: new Fetcher(source, widen, queue, loop) };
  }

  /** Looks up the blocks of a read that come from one layer. */
  readRun(layer: CachedLayer, kind: LayerClass, first: number, count: number, counts: Counts, answer: Answer): void {
    const { firstKey, fetcher } = layer;
    const end = first + count;
    const { directory } = this;
    let missedFrom = first;
    directory.policy.beginRun?.(firstKey + first, count);
    for (let block = first; block < end; block++) {
      const { usedPrefetches } = directory;
      const slot = directory.access(firstKey + block, kind);
      if (slot === NO_SLOT) continue;
      const frame = this.frames[slot] as Frame;
      if (frame !== NO_FRAME) {
        if (missedFrom < block) answer.addMisses(fetcher, missedFrom, block - missedFrom);
        missedFrom = block + 1;
        answer.addHit(frame);
      } else if (fetcher.covering(block)) {
        counts.lateHits++;
      } else {
        // Resident but without bytes, so a miss: the block was trimmed, or its prefetch has not started.
        continue;
      }
      counts.hits++;
      counts.usedPrefetches += directory.usedPrefetches - usedPrefetches;
    }
    if (missedFrom < end) answer.addMisses(fetcher, missedFrom, end - missedFrom);
  }

  /** Queues the prefetches that the policy asks for after a read. */
  endRead(traffic: Counts, client: number): void {
    this.directory.policy.endRead?.();
    if (this.hasAsked) for (const queue of this.queues.values()) queue.submit(traffic, client);
    this.hasAsked = false;
  }

  dropPrefetches(): void {
    for (const queue of this.queues.values()) queue.clear();
  }

  /** A fetch takes along the guesses that are waiting, and the blocks that the policy expects with its first. */
  private widen(firstKey: BlockKey, needed: Span, bounds: Span, cost: StoreCost, isPrefetch: boolean): Fetch {
    const { directory, frames, host } = this;
    const { policy } = directory;
    const companions = policy.companionsOf?.(firstKey + needed.first);
    const isGuessed = (slot: Slot): boolean => frames[slot] === NO_FRAME && directory.isUnread(slot);
    const { first, end } = fetchWindow(needed, bounds, cost, (block) => {
      if (!host.holds(firstKey + block)) return -1;
      const slot = directory.slotOf(firstKey + block);
      return slot === NO_SLOT ? (companions?.[block % STRIDE_BLOCKS] ?? 0) : Number(isGuessed(slot));
    });
    let prefetchedBlocks = 0;
    this.isWidening = true;
    for (let block = first; block < end; block++) {
      const key = firstKey + block;
      const isExtra = block < needed.first || block >= needed.end;
      if (isExtra && companions?.[block % STRIDE_BLOCKS] && directory.slotOf(key) === NO_SLOT) policy.takeAlong?.(key);
      const slot = directory.slotOf(key);
      prefetchedBlocks += Number(slot !== NO_SLOT && isGuessed(slot));
    }
    this.isWidening = false;
    return new Fetch(first, end - first, isPrefetch, prefetchedBlocks);
  }

  private fetchTargetOf(key: BlockKey): { fetcher: Fetcher; block: number } | undefined {
    const slot = this.directory.slotOf(key);
    if (slot === NO_SLOT || this.frames[slot] !== NO_FRAME) return undefined;
    const fetcher = this.host.fetcherOf(key);
    const block = blockOfKey(key);
    return fetcher && !fetcher.covering(block) ? { fetcher, block } : undefined;
  }
}
