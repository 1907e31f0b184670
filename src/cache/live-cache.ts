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
import type { Trial } from './trial.js';

/**
 * One read in this many is timed, since timing all would slow hits. A prime avoids keeping step with a client's queue.
 */
const TIMED_EVERY = 7;

/**
 * A server's cache: its memory, run by one policy or split between the two arms of an A/B trial. Either can be put in
 * place at any moment. Every write reaches every arm, so none can hold a stale block.
 */
export class LiveCache implements ChangeObserver {
  readonly numbers = new LayerNumbers();
  arms: readonly BlockCache[];
  observers: readonly RequestObserver[] = [];
  readonly memory: BlockMemory;
  readonly latency = noLatency();
  /** The store reads of the warm-up, which belong to no machine. */
  readonly warmUpTraffic = noCounts();
  private untilTimed = 1;
  private trial: Trial | undefined;
  /** Counts every read, except those that a running trial still counts itself. */
  private readonly account: Account = { counts: noCounts() };

  constructor(
    readonly capacity: number,
    createPolicy: PolicyFactory,
    readonly clockSeconds = (): number => performance.now() / 1000,
  ) {
    this.memory = new BlockMemory(capacity);
    this.arms = [new BlockCache(capacity, createPolicy, this.memory, this.numbers)];
  }

  totals(): Counts {
    return [this.warmUpTraffic, ...(this.trial?.counts() ?? [])].reduce(addCounts, { ...this.account.counts });
  }

  /** If every block is a hit, `reply` is called before this returns. */
  read(disk: DiskView, offset: number, length: number, reply: ReadDone): void {
    const seconds = this.clockSeconds();
    const done = --this.untilTimed > 0 ? reply : this.timed(seconds, reply);
    for (const observer of this.observers) observer.read(disk, seconds, offset, length);
    const trialSession = this.trial?.trialSessionOf(disk.session);
    if (!trialSession) {
      this.arms[0].read(disk, this.account, seconds, offset, length, done);
      return;
    }
    this.arms[trialSession.arm].read(disk, trialSession, seconds, offset, length, (error, result) => {
      trialSession.requests++;
      trialSession.latencySeconds += this.clockSeconds() - seconds;
      done(error, result);
    });
  }

  /** Serves NBD_CMD_CACHE. Its blocks do not count as reads, but its fetches count as store traffic. */
  warm(disk: DiskView, offset: number, length: number, done: ReadDone): void {
    const trialSession = this.trial?.trialSessionOf(disk.session);
    const account = { counts: noCounts(), traffic: (trialSession ?? this.account).counts };
    this.arms[trialSession?.arm ?? 0].read(disk, account, this.clockSeconds(), offset, length, done);
  }

  written(layer: Layer, block: number, bytes: Uint8Array): void {
    for (const arm of this.arms) arm.changed(layer, block, bytes.length / BLOCK_BYTES, bytes);
  }

  discarded(layer: Layer, block: number, count: number): void {
    for (const arm of this.arms) arm.changed(layer, block, count);
  }

  /** Drops all of a layer that is being closed, so that its number can go to another. */
  removeLayer(layer: Layer): void {
    const number = this.numbers.find(layer);
    if (number === undefined) return;
    for (const arm of this.arms) arm.removeLayer(layer, number);
    for (const observer of this.observers) observer.layerRemoved?.(number);
    this.numbers.remove(layer);
  }

  /** Hands the whole cache, with the bytes in it, to one policy. That ends a trial. */
  switchTo(createPolicy: PolicyFactory): Promise<void> {
    const successor = new BlockCache(this.capacity, createPolicy, this.memory, this.numbers);
    for (const arm of this.arms) arm.transferTo(successor);
    return this.replace([successor]);
  }

  /** Both arms start empty, so that neither has a head start. */
  split(arms: readonly { blocks: number; createPolicy: PolicyFactory }[], trial: Trial): Promise<void> {
    const caches = arms.map(
      ({ blocks, createPolicy }) => new BlockCache(blocks, createPolicy, this.memory, this.numbers),
    );
    return this.replace(caches, trial);
  }

  /** Adds to the totals the counts of a session that the trial is dropping. */
  absorbCounts(counts: Counts): void {
    addCounts(this.account.counts, counts);
  }

  async close(): Promise<void> {
    await Promise.all(this.arms.map((arm) => arm.close()));
  }

  private timed(startSeconds: number, reply: ReadDone): ReadDone {
    this.untilTimed = TIMED_EVERY;
    return (error, result) => {
      addLatency(this.latency, this.clockSeconds() - startSeconds);
      reply(error, result);
    };
  }

  /** The new arms serve as soon as this returns. The promise resolves when the old policies' threads have stopped. */
  private replace(arms: readonly BlockCache[], trial?: Trial): Promise<void> {
    const closing = this.close();
    for (const counts of this.trial?.counts() ?? []) this.absorbCounts(counts);
    this.arms = arms;
    this.trial = trial;
    return closing;
  }
}
