import type { Slot } from '../../base/key-table.js';
import type { BlockCache } from '../../cache/block-cache.js';
import { blockOfKey, layerOfKey } from '../../cache/block-key.js';
import type { Fetch } from '../../cache/fetch.js';
import type { LiveCache } from '../../cache/live-cache.js';
import type { StoreCost } from '../../cache/store-cost.js';
import { BLOCK_BYTES } from '../../vdisk/blocks.js';
import type { Layer } from '../../vdisk/layer.js';
import { blocksIn, covers, type ExpectedLayer, planWarmUp, type Stride, storedOf, withTrial } from './warm-plan.js';

export interface WarmStatus {
  /** What earlier boots have read of these layers. */
  readonly expectedBytes: number;
  /** How much of that is in the cache. */
  readonly residentBytes: number;
  readonly done: boolean;
}

/** A damaged block spoils one read, but this many failures in a row mean that the store is down. */
const MAX_FAILURES = 8;

/** One pass over what boots read of some layers. It hands out one read at a time, and decides nothing about when. */
export class WarmJob {
  /** The first failure of a read. */
  error: Error | undefined;
  running = 0;
  private failures = 0;
  private readonly arm: BlockCache;
  private readonly expected: ExpectedLayer[];
  /** The last is the next. */
  private strides: Stride[];
  /** The next slot to look at for a spare block. */
  private hand = 0;

  constructor(
    private readonly cache: LiveCache,
    /** Each with what its trial boot read, if it had one. */
    layers: ReadonlyMap<Layer, readonly [number, number][]>,
    private readonly layersInUse: () => ReadonlySet<Layer>,
  ) {
    this.arm = cache.blocks;
    const { policy } = this.arm.directory;
    this.expected = Array.from(layers, ([layer, trial]) => ({
      layer,
      extents: storedOf(layer, withTrial(policy.expected?.(cache.numbers.numberOf(layer)) ?? [], trial)),
    }));
    this.strides = planWarmUp(this.expected, cache.capacity).reverse();
  }

  /** The costs of the store that the next read is from. Undefined once there is nothing more to read. */
  get nextCost(): StoreCost | undefined {
    const { cache, arm, strides } = this;
    // After a switch of policy, this is no longer the cache.
    if (this.failures >= MAX_FAILURES || cache.blocks !== arm) return undefined;
    const layer = strides.at(-1)?.layer;
    if (!layer || cache.numbers.find(layer) !== undefined) return layer && arm.cachedLayer(layer).fetcher.queue.cost;
    this.strides = strides.filter((stride) => stride.layer !== layer);
    return this.nextCost;
  }

  /** Starts a read of up to this many blocks, unless the next stride needs none. Call it only if there is a `nextCost`. */
  readNext(maxBlocks: number): Fetch | undefined {
    const { arm, cache, strides } = this;
    const stride = strides[strides.length - 1];
    const { firstKey, fetcher } = arm.cachedLayer(stride.layer);
    const canRead = (block: number): boolean =>
      cache.numbers.layerHolding(firstKey + block) !== undefined && !fetcher.covering(block);
    const missing: number[] = [];
    for (const { block: first, end } of stride.extents)
      for (let block = Math.max(first, stride.from); block < end; block++)
        if (canRead(block) && !arm.hasBytes(firstKey + block)) missing.push(block);
    const isReachable = (block: number, before: number): boolean => {
      if (block - missing[0] >= maxBlocks || block - before - 1 > fetcher.queue.cost.gapBlocks) return false;
      for (let at = before + 1; at < block; at++) if (!canRead(at)) return false;
      return true;
    };
    let count = Math.min(1, missing.length);
    while (count < missing.length && isReachable(missing[count], missing[count - 1])) count++;
    const room = this.makeRoom(count);
    if (room < count) strides.length = 0;
    else if (count === missing.length) strides.pop();
    else stride.from = missing[count];
    if (room === 0) return undefined;
    const fetch = arm.preload(stride.layer, missing.slice(0, room), cache.warmUpTraffic);
    this.running++;
    fetch.whenDone((error) => {
      this.running--;
      this.failures = error ? this.failures + 1 : 0;
      this.error ??= error ?? undefined;
    });
    return fetch;
  }

  status(): WarmStatus {
    const arm = this.cache.blocks;
    const expectedBytes = BLOCK_BYTES * blocksIn(this.expected.flatMap(({ extents }) => extents));
    let residentBytes = 0;
    for (let slot = 0 as Slot; slot < arm.directory.capacity; slot++)
      if (this.isExpected(slot) && arm.hasBytes(arm.directory.keyOf(slot))) residentBytes += BLOCK_BYTES;
    return { expectedBytes, residentBytes, done: this.running === 0 && !this.nextCost };
  }

  /** Returns for how many of these blocks there is room. A block is spare if no machine has its layer open. */
  private makeRoom(blocks: number): number {
    const { directory } = this.arm;
    const room = (): number => Math.min(blocks, directory.capacity - directory.size);
    if (room() === blocks) return blocks;
    const inUse = this.layersInUse();
    for (; room() < blocks && this.hand < directory.capacity; this.hand++) {
      const slot = this.hand as Slot;
      const layer = this.layerIn(slot);
      if (layer && layer.record.kind !== 'user' && !inUse.has(layer) && !this.isExpected(slot)) directory.remove(slot);
    }
    return room();
  }

  private layerIn(slot: Slot): Layer | undefined {
    const { directory } = this.cache.blocks;
    const key = directory.keyOf(slot);
    return directory.slotOf(key) === slot ? this.cache.numbers.layerOf(layerOfKey(key)) : undefined;
  }

  private isExpected(slot: Slot): boolean {
    const layer = this.layerIn(slot);
    const own = layer && this.expected.find((each) => each.layer === layer);
    return own !== undefined && covers(own.extents, blockOfKey(this.cache.blocks.directory.keyOf(slot)));
  }
}
