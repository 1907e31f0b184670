import { setTimeout as sleep } from 'node:timers/promises';
import { type Log, messageOf } from '../base/errors.js';
import { BackgroundWorker } from '../base/threads/background-worker.js';
import { blockKey } from '../cache/block-key.js';
import { type Counts, noCounts } from '../cache/counts.js';
import type { LiveCache } from '../cache/live-cache.js';
import type { DiskView, RequestObserver } from '../cache/observers.js';
import { choosePolicy } from '../cache/policy-selection/policy-choice.js';
import { BATCH_RUNS, CLASSES, CONTINUES, LAYER_REMOVED, RunBatch } from '../trace/runs.js';
import { blockAt, blocksFor } from '../vdisk/blocks.js';

import type { SimulationResult } from './results.js';
import type { HitCounts, ShadowStatus } from './shadow-status.js';
import type { ShadowTask } from './shadow-worker.js';

/** The path goes through `dist`, so that it also works when this module runs from the sources. */
const ENTRY = new URL('../../dist/simulator/shadow-worker.js', import.meta.url).href;
/** The longest that a read waits before it is queued for the thread. */
const FLUSH_MS = 200;
/** About 12 MiB: enough for a storm of boots, but not for a flood that lasts. */
const MAX_QUEUED_BATCHES = 64;
/** Under heavy load, when batches fill before their timer, the thread rests this many times as long as it worked. */
const REST_FACTOR = 15;
/** The longest such rest. */
const MAX_REST_MS = 1000;
/** A thread that takes longer over one batch is taken to hang, and is replaced. */
const TIMEOUT_MS = 120_000;

/** Shadow policies: simulates other policies on the live reads, in a thread of the lowest priority. */
export class Shadows implements RequestObserver {
  private readonly batch = new RunBatch();
  private readonly queue: { runs: Float64Array; live: HitCounts }[] = [];
  private readonly worker = new BackgroundWorker<ShadowTask, SimulationResult[]>(ENTRY, TIMEOUT_MS);
  private results: readonly SimulationResult[] = [];
  private live: HitCounts = noCounts();
  private skippedReads = 0;
  private countsBefore: Counts;
  private timer: NodeJS.Timeout | undefined;
  private busy = false;
  private closed = false;

  constructor(
    private readonly labels: readonly string[],
    private readonly cache: LiveCache,
    private readonly log: Log,
  ) {
    this.countsBefore = cache.totals();
  }

  status(): ShadowStatus {
    const hitCountsOf = ({ reads, hits, storeBlocks }: HitCounts): HitCounts => ({ reads, hits, storeBlocks });
    const policies = this.labels.map((label, index) => ({ label, ...hitCountsOf(this.results[index] ?? noCounts()) }));
    return { live: hitCountsOf(this.live), skippedReads: this.skippedReads, policies };
  }

  read({ session, stack }: DiskView, seconds: number, offset: number, length: number): void {
    const { client, number } = session;
    // Before this read is added, so that the server's counts cover the same reads as the batch.
    if (this.batch.size >= BATCH_RUNS) this.flush();
    this.timer ??= setTimeout(() => this.flush(), FLUSH_MS).unref();
    let continues = 0;
    stack.forEachRun(blockAt(offset), blocksFor(offset + length) - blockAt(offset), (layer, block, count) => {
      if (!layer) return;
      const firstKey = blockKey(this.cache.numbers.numberOf(layer), block);
      this.batch.add(seconds, client, number, firstKey, count, CLASSES.indexOf(layer.record.kind) + continues);
      continues = CONTINUES;
    });
  }

  layerRemoved(number: number): void {
    this.batch.add(0, 0, 0, blockKey(number, 0), 0, LAYER_REMOVED);
  }

  async close(): Promise<void> {
    this.closed = true;
    clearTimeout(this.timer);
    await this.worker.stop();
  }

  private flush(): void {
    const { countsBefore: before } = this;
    const now = this.cache.totals();
    const reads = now.reads - now.zeroBlocks - (before.reads - before.zeroBlocks);
    const live = { reads, hits: now.hits - before.hits, storeBlocks: now.storeBlocks - before.storeBlocks };
    this.busy = this.batch.size >= BATCH_RUNS;
    const runs = this.batch.take();
    clearTimeout(this.timer);
    this.timer = undefined;
    this.countsBefore = now;
    if (this.queue.length === MAX_QUEUED_BATCHES) this.skippedReads += reads;
    else if (this.queue.push({ runs: runs.slice(), live }) === 1) void this.drain();
  }

  private async drain(): Promise<void> {
    for (; this.queue.length > 0 && !this.closed; this.queue.shift()) {
      const [{ runs, live }] = this.queue;
      const startMs = performance.now();
      try {
        const files = this.labels.flatMap((label) => choosePolicy(label).file ?? []);
        this.results = await this.worker.run({ labels: this.labels, files, cacheBlocks: this.cache.capacity, runs }, [
          runs,
        ]);
        for (const field of ['reads', 'hits', 'storeBlocks'] as const) this.live[field] += live[field];
      } catch (error) {
        if (this.closed) return;
        this.log(`The shadow policies failed, and start afresh. Serving goes on. Cause: ${messageOf(error)}`);
        this.skippedReads += this.live.reads + live.reads;
        this.results = [];
        this.live = noCounts();
      }
      // Even at the lowest priority, a thread that runs flat out slows a server that needs every core.
      if (this.busy)
        await sleep(Math.min(MAX_REST_MS, REST_FACTOR * (performance.now() - startMs)), undefined, { ref: false });
    }
  }
}
