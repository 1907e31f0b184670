import { performance } from 'node:perf_hooks';
import { NO_SLOT, type Slot } from '../key-table.js';
import type { ReadDone } from '../nbd/block-device.js';
import { DATA } from '../vdisk/block-map.js';
import { BLOCK_BYTES, blockAt, blocksFor } from '../vdisk/blocks.js';
import type { ChangeObserver } from '../vdisk/disk.js';
import type { Layer } from '../vdisk/layer.js';
import type { LayerStack } from '../vdisk/layer-stack.js';
import { type BlockKey, blockKey, blockOfKey, layerOfKey } from './block-key.js';
import { BlockMemory, type Frame, NO_FRAME } from './block-memory.js';
import { Directory } from './directory.js';
import { Fetcher } from './fetcher.js';
import type { Policy, Residency } from './policy.js';
import { PrefetchQueue } from './prefetch-queue.js';
import { ReadLoan } from './read-loan.js';

/** What clients' reads met, in blocks. */
export interface ReadCounts {
  reads: number;
  hits: number;
  /** The hits that had to wait for a fetch already under way. */
  lateHits: number;
  /** The blocks that no layer stores. They need neither the cache nor the store. */
  zeroBlocks: number;
}

export function noReads(): ReadCounts {
  return { reads: 0, hits: 0, lateHits: 0, zeroBlocks: 0 };
}

interface CachedLayer {
  readonly layer: Layer;
  readonly firstKey: BlockKey;
  readonly fetcher: Fetcher;
}

/** The read path. The directory and its policy say what is resident; this keeps the bytes of those blocks, and true. */
export class BlockCache implements ChangeObserver {
  readonly counts = noReads();
  readonly traffic = { storeBlocks: 0, storeReads: 0, prefetchedBlocks: 0 };
  readonly directory: Directory;
  private readonly memory: BlockMemory;
  /** By slot. A resident block has no frame until its bytes arrive. */
  private readonly frames: Int32Array;
  private readonly layers = new Map<Layer, CachedLayer>();
  private readonly byNumber: (CachedLayer | undefined)[] = [];
  private readonly prefetches = new PrefetchQueue({
    wanted: (key) => this.wanted(key),
    fetched: (blocks) => {
      this.traffic.prefetchedBlocks += blocks;
    },
  });

  constructor(
    capacity: number,
    createPolicy: (cache: Residency) => Policy,
    private readonly clockSeconds = (): number => performance.now() / 1000,
  ) {
    this.memory = new BlockMemory(capacity);
    this.frames = new Int32Array(capacity).fill(NO_FRAME);
    this.directory = new Directory(capacity, createPolicy, {
      holds: (key) => this.holder(key) !== undefined,
      prefetch: (key) => this.prefetches.add(key),
      vacated: (slot) => this.empty(slot),
    });
  }

  /** If every block is a hit, `done` is called before this returns. */
  read(stack: LayerStack, client: number, offset: number, length: number, counts: ReadCounts, done: ReadDone): void {
    const { policy } = this.directory;
    const first = blockAt(offset);
    const end = blocksFor(offset + length);
    const loan = new ReadLoan(
      this.memory,
      end - first,
      offset % BLOCK_BYTES,
      end * BLOCK_BYTES - offset - length,
      done,
    );
    counts.reads += end - first;
    policy.beginRead?.(client, this.clockSeconds());
    stack.forEachRun(first, end - first, (layer, block, count) => {
      if (layer) {
        this.readRun(this.layers.get(layer) ?? this.addLayer(layer), block, count, counts, loan);
      } else {
        counts.zeroBlocks += count;
        loan.addZeroes(count);
      }
    });
    policy.endRead?.();
    loan.seal();
    this.prefetches.submit();
  }

  /** Updates resident blocks. A write neither admits nor promotes. */
  written(layer: Layer, block: number, bytes: Uint8Array): void {
    const cached = this.layers.get(layer);
    if (!cached) return;
    cached.fetcher.outdate(block, bytes.length / BLOCK_BYTES);
    this.keep(cached.firstKey, block, bytes, true);
  }

  discarded(layer: Layer, block: number, count: number): void {
    const cached = this.layers.get(layer);
    if (!cached) return;
    cached.fetcher.outdate(block, count);
    for (let index = 0; index < count; index++) this.directory.forget(cached.firstKey + block + index);
  }

  /** Drops all of a layer that is being closed, so that its number can go to another. */
  removeLayer(layer: Layer): void {
    const cached = this.layers.get(layer);
    if (!cached) return;
    const number = layerOfKey(cached.firstKey);
    cached.fetcher.outdateAll();
    for (let slot = 0; slot < this.directory.capacity; slot++) {
      const key = this.directory.keyOf(slot as Slot);
      if (layerOfKey(key) === number) this.directory.forget(key);
    }
    this.layers.delete(layer);
    this.byNumber[number] = undefined;
  }

  async close(): Promise<void> {
    this.prefetches.clear();
    await this.directory.policy.close?.();
  }

  private readRun(cached: CachedLayer, first: number, count: number, counts: ReadCounts, loan: ReadLoan): void {
    const { firstKey, fetcher } = cached;
    const { kind } = cached.layer.record;
    const end = first + count;
    let missedFrom = first;
    for (let block = first; block < end; block++) {
      const slot = this.directory.access(firstKey + block, kind);
      if (slot === NO_SLOT) continue;
      const frame = this.frames[slot] as Frame;
      if (frame !== NO_FRAME) {
        if (missedFrom < block) loan.addMisses(fetcher, missedFrom, block - missedFrom);
        missedFrom = block + 1;
        loan.addHit(frame);
        counts.hits++;
      } else if (fetcher.covering(block)) {
        counts.hits++;
        counts.lateHits++;
      }
    }
    if (missedFrom < end) loan.addMisses(fetcher, missedFrom, end - missedFrom);
  }

  private addLayer(layer: Layer): CachedLayer {
    // Number 0 is never given out, so the key 0 in a slot that was never used belongs to no layer.
    let number = 1;
    while (this.byNumber[number]) number++;
    const firstKey = blockKey(number, 0);
    const fetcher = new Fetcher(layer, this.traffic, (block, bytes) => this.keep(firstKey, block, bytes, false));
    const cached = { layer, firstKey, fetcher };
    this.layers.set(layer, cached);
    this.byNumber[number] = cached;
    return cached;
  }

  /** Copies in those of the blocks that are resident. */
  private keep(firstKey: BlockKey, first: number, bytes: Uint8Array, replace: boolean): void {
    const { frames, memory } = this;
    for (let index = 0; index * BLOCK_BYTES < bytes.length; index++) {
      const slot = this.directory.slotOf(firstKey + first + index);
      if (slot === NO_SLOT || (frames[slot] !== NO_FRAME && !replace)) continue;
      // A socket that is sending the old bytes keeps them.
      if (frames[slot] !== NO_FRAME && memory.isLent(frames[slot] as Frame)) this.empty(slot);
      if (frames[slot] === NO_FRAME) frames[slot] = memory.allocate(first + index);
      memory.store(frames[slot] as Frame, bytes, index);
    }
  }

  private empty(slot: Slot): void {
    if (this.frames[slot] !== NO_FRAME) this.memory.release(this.frames[slot] as Frame);
    this.frames[slot] = NO_FRAME;
  }

  /** A model can outlive a block or a whole layer, so what it names is checked against the map. */
  private holder(key: BlockKey): CachedLayer | undefined {
    const cached = this.byNumber[layerOfKey(key)];
    const block = blockOfKey(key);
    const held =
      cached && block * BLOCK_BYTES < cached.layer.record.sizeBytes && cached.layer.map.stateAt(block) === DATA;
    return held ? cached : undefined;
  }

  private wanted(key: BlockKey): { fetcher: Fetcher; block: number } | undefined {
    const slot = this.directory.slotOf(key);
    if (slot === NO_SLOT || this.frames[slot] !== NO_FRAME) return undefined;
    const fetcher = this.holder(key)?.fetcher;
    const block = blockOfKey(key);
    return fetcher && !fetcher.covering(block) ? { fetcher, block } : undefined;
  }
}
