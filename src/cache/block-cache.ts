import { NO_SLOT, type Slot } from '../base/key-table.js';
import type { ReadDone } from '../transport/block-device.js';
import { BLOCK_BYTES, blockAt, blocksFor } from '../vdisk/blocks.js';
import type { Layer } from '../vdisk/layer.js';
import { type BlockKey, blockKey } from './block-key.js';
import { type BlockMemory, type Frame, NO_FRAME } from './block-memory.js';
import type { Account, Counts } from './counts.js';
import type { Directory } from './directory.js';
import { NODE_EVENT_LOOP } from './event-loop.js';
import { Fetch } from './fetch.js';
import type { LayerNumbers } from './layer-numbers.js';
import type { DiskView } from './observers.js';
import { ReadAssembler } from './read-assembler.js';
import { type CachedLayer, type PolicyFactory, ReadPath } from './read-path.js';

/**
 * A server's cache under one policy. The read path decides which blocks are resident, and fetches what is missing.
 * This class holds those blocks' bytes, and keeps them in step with writes.
 */
export class BlockCache {
  readonly directory: Directory;
  private readonly path: ReadPath;
  private readonly frames: Int32Array;
  private readonly layers = new Map<Layer, CachedLayer>();

  constructor(
    capacity: number,
    createPolicy: PolicyFactory,
    private readonly memory: BlockMemory,
    private readonly numbers: LayerNumbers,
  ) {
    this.path = new ReadPath(capacity, createPolicy, {
      loop: NODE_EVENT_LOOP,
      holds: (key) => numbers.layerHolding(key) !== undefined,
      fetcherOf: (key) => {
        const layer = numbers.layerHolding(key);
        return layer && this.cachedLayer(layer).fetcher;
      },
      vacated: (slot) => this.releaseFrame(slot),
    });
    this.directory = this.path.directory;
    this.frames = this.path.frames;
  }

  /** Answers one read from hits, zeroes and fetches, then queues the prefetches that the policy asked for. */
  read(disk: DiskView, account: Account, seconds: number, offset: number, length: number, done: ReadDone): void {
    const { session, stack } = disk;
    const { counts, traffic = counts } = account;
    const { policy } = this.directory;
    const first = blockAt(offset);
    const end = blocksFor(offset + length);
    const assembler = new ReadAssembler(this.memory, offset, length, traffic, session.client, done);
    counts.reads += end - first;
    policy.beginRead?.(session.client, seconds, session.number);
    stack.forEachRun(first, end - first, (layer, block, count) => {
      if (layer) {
        this.path.readRun(this.cachedLayer(layer), layer.record.kind, block, count, counts, assembler);
      } else {
        counts.zeroBlocks += count;
        assembler.addZeroes(count);
      }
    });
    this.path.endRead(traffic, session.client);
    assembler.finish();
  }

  /**
   * Applies a write to the resident blocks. Without `bytes`, as for a trim, it drops their bytes. A change neither
   * admits, promotes nor evicts.
   */
  changed(layer: Layer, block: number, count: number, bytes?: Uint8Array): void {
    const cachedLayer = this.layers.get(layer);
    if (!cachedLayer) return;
    cachedLayer.fetcher.invalidate(block, count);
    if (bytes) this.fillResident(cachedLayer.firstKey, block, bytes, true);
    for (let index = 0; !bytes && index < count; index++) {
      const slot = this.directory.slotOf(cachedLayer.firstKey + block + index);
      if (slot !== NO_SLOT) this.releaseFrame(slot);
    }
  }

  hasBytes(key: BlockKey): boolean {
    const slot = this.directory.slotOf(key);
    return slot !== NO_SLOT && this.frames[slot] !== NO_FRAME;
  }

  /**
   * Fetches blocks that nobody has asked for, in one read. There must be room for those that are not resident. They must
   * be in ascending order within one stride, with nothing between them that the layer lacks or that is being fetched.
   */
  preload(layer: Layer, blocks: readonly number[], traffic: Counts): Fetch {
    const { directory } = this;
    const { firstKey, fetcher } = this.cachedLayer(layer);
    for (const key of blocks.map((block) => firstKey + block))
      if (directory.slotOf(key) === NO_SLOT) directory.policy.adopt(directory.admit(key), key, layer.record.kind);
    const fetch = new Fetch(blocks[0], blocks[blocks.length - 1] + 1 - blocks[0], true);
    fetcher.start(fetch, traffic, 0);
    return fetch;
  }

  removeLayer(layer: Layer, number: number): void {
    this.layers.get(layer)?.fetcher.invalidateAll();
    this.layers.delete(layer);
    this.directory.forgetLayer(number);
  }

  /** Hands the resident blocks to another cache, without copying. That cache must be unused, and large enough. */
  transferTo(successor: BlockCache): void {
    const { directory } = successor;
    for (let slot = 0 as Slot; slot < this.frames.length; slot++) {
      const key = this.directory.keyOf(slot);
      const layer = this.frames[slot] !== NO_FRAME && this.numbers.layerHolding(key);
      if (!layer || directory.slotOf(key) !== NO_SLOT) continue;
      // Registers the layer, so that the successor applies later writes to it.
      successor.cachedLayer(layer);
      const newSlot = directory.admit(key);
      successor.frames[newSlot] = this.frames[slot];
      this.frames[slot] = NO_FRAME;
      directory.policy.adopt(newSlot, key, layer.record.kind);
    }
  }

  /** Gives its memory back at once. Fetches under way still answer the reads that wait for them. */
  async close(): Promise<void> {
    this.path.dropPrefetches();
    for (const { fetcher } of this.layers.values()) fetcher.invalidateAll();
    for (let slot = 0 as Slot; slot < this.frames.length; slot++) this.releaseFrame(slot);
    await this.directory.policy.close?.();
  }

  cachedLayer(layer: Layer): CachedLayer {
    const known = this.layers.get(layer);
    if (known) return known;
    const firstKey = blockKey(this.numbers.numberOf(layer), 0);
    const cachedLayer = this.path.createLayer(firstKey, layer.place ?? 'store', {
      isTiered: layer.isTiered,
      read: (fetch, done, client) => layer.read(fetch.block, fetch.bytes, done, client, fetch.isPrefetch),
      fill: (fetch) => this.fillResident(firstKey, fetch.block, fetch.bytes, false),
    });
    this.layers.set(layer, cachedLayer);
    return cachedLayer;
  }

  /** Copies in the bytes of those blocks that are resident. Only with `replace` does it overwrite cached bytes. */
  private fillResident(firstKey: BlockKey, first: number, bytes: Uint8Array, replace: boolean): void {
    const { frames, memory } = this;
    for (let index = 0; index * BLOCK_BYTES < bytes.length; index++) {
      const slot = this.directory.slotOf(firstKey + first + index);
      if (slot === NO_SLOT || (frames[slot] !== NO_FRAME && !replace)) continue;
      // A socket is still sending the old bytes, so the new ones go to another frame.
      if (frames[slot] !== NO_FRAME && memory.isPinned(frames[slot] as Frame)) this.releaseFrame(slot);
      if (frames[slot] === NO_FRAME) frames[slot] = memory.allocate(first + index);
      memory.store(frames[slot] as Frame, bytes, index);
    }
  }

  private releaseFrame(slot: Slot): void {
    if (this.frames[slot] !== NO_FRAME) this.memory.release(this.frames[slot] as Frame);
    this.frames[slot] = NO_FRAME;
  }
}
