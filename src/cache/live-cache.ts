import { performance } from 'node:perf_hooks';
import type { ReadDone } from '../transport/block-device.js';
import { BLOCK_BYTES } from '../vdisk/blocks.js';
import type { ChangeObserver } from '../vdisk/disk.js';
import type { Layer } from '../vdisk/layer.js';

import { BlockCache } from './block-cache.js';
import { BlockMemory } from './block-memory.js';
import { type Account, addCounts, type Counts, noCounts } from './counts.js';
import { LayerNumbers } from './layer-numbers.js';
import type { DiskView, RequestObserver } from './observers.js';
import { addLatency, noLatency } from './read-latency.js';
import type { PolicyFactory } from './read-path.js';

/**
 * One read in this many is timed, since timing all would slow hits. A prime avoids keeping step with a client's queue.
 */
const TIMED_EVERY = 7;

/** A server's cache: its memory, and the policy that runs it, which can be replaced at any moment. */
export class LiveCache implements ChangeObserver {
  readonly numbers = new LayerNumbers();
  /** The blocks under the present policy. */
  blocks: BlockCache;
  observers: readonly RequestObserver[] = [];
  readonly memory: BlockMemory;
  readonly latency = noLatency();
  /** The store reads of the warm-up, which belong to no machine. */
  readonly warmUpTraffic = noCounts();
  /** For an A/B, whose verdict rests on the latency. */
  timesEveryRead = false;
  private untilTimed = 1;
  private readonly account: Account = { counts: noCounts() };

  constructor(
    readonly capacity: number,
    createPolicy: PolicyFactory,
    readonly clockSeconds = (): number => performance.now() / 1000,
  ) {
    this.memory = new BlockMemory(capacity);
    this.blocks = new BlockCache(capacity, createPolicy, this.memory, this.numbers);
  }

  totals(): Counts {
    return addCounts({ ...this.account.counts }, this.warmUpTraffic);
  }

  /** If every block is a hit, `reply` is called before this returns. */
  read(disk: DiskView, offset: number, length: number, reply: ReadDone): void {
    const seconds = this.clockSeconds();
    // First, since an A/B may switch the policy here.
    for (const observer of this.observers) observer.read(disk, seconds, offset, length);
    const done = --this.untilTimed > 0 && !this.timesEveryRead ? reply : this.timed(reply);
    this.blocks.read(disk, this.account, seconds, offset, length, done);
  }

  /** Serves NBD_CMD_CACHE. Its blocks do not count as reads, but its fetches count as store traffic. */
  warm(disk: DiskView, offset: number, length: number, done: ReadDone): void {
    const account = { counts: noCounts(), traffic: this.account.counts };
    this.blocks.read(disk, account, this.clockSeconds(), offset, length, done);
  }

  written(layer: Layer, block: number, bytes: Uint8Array): void {
    this.blocks.changed(layer, block, bytes.length / BLOCK_BYTES, bytes);
  }

  discarded(layer: Layer, block: number, count: number): void {
    this.blocks.changed(layer, block, count);
  }

  /** Drops all of a layer that is being closed, so that its number can go to another. */
  removeLayer(layer: Layer): void {
    const number = this.numbers.find(layer);
    if (number === undefined) return;
    this.blocks.removeLayer(layer, number);
    for (const observer of this.observers) observer.layerRemoved?.(number);
    this.numbers.remove(layer);
  }

  /**
   * Hands the cache, with the bytes in it, to another policy, which serves as soon as this returns. The promise resolves
   * when the old policy's threads have stopped.
   */
  switchTo(createPolicy: PolicyFactory): Promise<void> {
    const before = this.blocks;
    this.blocks = new BlockCache(this.capacity, createPolicy, this.memory, this.numbers);
    before.transferTo(this.blocks);
    return before.close();
  }

  close(): Promise<void> {
    return this.blocks.close();
  }

  private timed(reply: ReadDone): ReadDone {
    const startSeconds = this.clockSeconds();
    this.untilTimed = TIMED_EVERY;
    return (error, result) => {
      addLatency(this.latency, this.clockSeconds() - startSeconds);
      reply(error, result);
    };
  }
}
