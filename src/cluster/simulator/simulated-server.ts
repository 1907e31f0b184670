import { type Callback, type Clock, Countdown, Queue } from '../../base/clock.js';
import { NO_SLOT } from '../../base/key-table.js';
import { groupBy, RecentMap } from '../../base/maps.js';
import { type BlockKey, blockKey, blockOfKey, layerOfKey } from '../../cache/block-key.js';
import { Directory } from '../../cache/directory.js';
import type { ForeignRun } from '../../cache/policy.js';
import type { PolicyChoice } from '../../cache/policy-selection/policy-choice.js';
import { createInlineMiner } from '../../mining/miner.js';
import { CLASSES, CONTINUES, RUN_FIELDS, Run } from '../../trace/runs.js';
import { BLOCK_BYTES } from '../../vdisk/blocks.js';
import type { LogBatch } from '../edges/log-batch.js';
import type { ChunkKey } from '../placements/placement.js';
import { CHUNK_BLOCKS, CHUNK_BYTES, chunkAt } from '../tiers/chunks.js';
import { RECENT_CHUNKS } from '../tiers/tiers.js';
import type { SimulatedNodes } from './simulated-nodes.js';
import type { SimulatedOrigin } from './simulated-origin.js';
import type { Site } from './site.js';

export interface SimulationContext {
  readonly clock: Clock;
  readonly site: Site;
  readonly origin: SimulatedOrigin;
  readonly nodes: SimulatedNodes | undefined;
  /** The numbers of the users' own layers, which lie on their servers. */
  readonly ownLayers: ReadonlySet<number>;
  readonly log: LogBatch<ServedRun>;
}

export interface ServedRun extends ForeignRun {
  readonly server: number;
}

const chunkOf = (key: BlockKey): ChunkKey => blockKey(layerOfKey(key), chunkAt(blockOfKey(key)));

/** Simulates an edge, without data: a real policy in front of its disk cache, the shared cache and the origin. */
export class SimulatedServer {
  readonly processor: Queue;
  readonly link: Queue;
  blocks = 0;
  hitBlocks = 0;
  private readonly disk: Queue;
  private readonly diskChunks: number;
  private readonly directory: Directory;
  /** The chunks in its disk cache. Without one, the few recent chunks that every server keeps in memory. */
  private readonly kept: RecentMap<ChunkKey, true>;
  private readonly inFlight = new Map<ChunkKey, Callback[]>();
  private prefetched: ChunkKey[] = [];

  constructor(
    private readonly number: number,
    private readonly context: SimulationContext,
    { policy, cacheBlocks, diskChunks }: { policy: PolicyChoice; cacheBlocks: number; diskChunks: number },
  ) {
    this.diskChunks = diskChunks;
    const { clock, origin } = context;
    [this.processor, this.link, this.disk] = [0, 1, 2].map(() => new Queue(clock));
    this.kept = new RecentMap(Math.max(RECENT_CHUNKS, diskChunks));
    const host = { blockBytes: BLOCK_BYTES, createMiner: createInlineMiner };
    this.directory = new Directory(cacheBlocks, (cache) => policy.create(cache, host), {
      holds: (key) => !origin.liesOn(number, key),
      prefetch: (key) => {
        const chunk = chunkOf(key);
        if (chunk !== this.prefetched.at(-1) && !context.ownLayers.has(layerOfKey(key))) this.prefetched.push(chunk);
      },
      vacated() {},
    });
  }

  /**
   * Serves the read that consists of the runs from index `from` up to `to`. Returns whether it was a hit throughout.
   */
  read(runs: Float64Array, from: number, to: number, client: number, session: number, ready: Callback): boolean {
    const { directory, context, inFlight } = this;
    const { policy } = directory;
    const missed = new Set<ChunkKey>();
    const awaited = new Set<ChunkKey>();
    policy.beginRead?.(client, context.clock.seconds, session);
    for (let at = from; at < to; at += RUN_FIELDS) {
      const [firstKey, count] = [runs[at + Run.firstKey], runs[at + Run.blocks]];
      const layerClass = CLASSES[runs[at + Run.kind] % CONTINUES];
      const isStoredHere = context.origin.liesOn(this.number, firstKey);
      this.blocks += count;
      policy.beginRun?.(firstKey, count);
      if (policy.learn && context.site.sharedLog && layerClass !== 'user') {
        const { seconds } = context.clock;
        context.log.add(client, session, { server: this.number, client, session, seconds, firstKey, blocks: count });
      }
      if (isStoredHere) this.hitBlocks += count;
      for (let key = firstKey; key < firstKey + count && !isStoredHere; key++) {
        const isHit = directory.access(key, layerClass) !== NO_SLOT;
        if (isHit) this.hitBlocks++;
        if (layerClass === 'user') continue;
        if (!isHit) missed.add(chunkOf(key));
        else if (inFlight.size > 0 && (key === firstKey || key % CHUNK_BLOCKS === 0) && inFlight.has(chunkOf(key)))
          awaited.add(chunkOf(key));
      }
    }
    policy.endRead?.();
    const parts = new Countdown(ready);
    this.load(missed, client, parts);
    for (const chunk of awaited) inFlight.get(chunk)?.push(parts.expect());
    if (this.prefetched.length > 0) this.load(new Set(this.prefetched.splice(0)), client);
    parts.done();
    return missed.size + awaited.size === 0;
  }

  learn(runs: readonly ServedRun[]): void {
    for (const run of runs)
      if (run.server !== this.number) this.directory.policy.learn?.(run, this.context.clock.seconds);
  }

  resetCounts(): void {
    this.blocks = 0;
    this.hitBlocks = 0;
    for (const queue of [this.processor, this.link]) queue.busySeconds = 0;
  }

  private load(chunks: ReadonlySet<ChunkKey>, client: number, parts?: Countdown): void {
    const { clock, site, nodes, origin } = this.context;
    const { inFlight, kept } = this;
    const wanted: ChunkKey[] = [];
    let keptBytes = 0;
    for (const chunk of chunks) {
      if (kept.get(chunk)) {
        keptBytes += CHUNK_BYTES;
        continue;
      }
      if (!inFlight.has(chunk)) inFlight.set(wanted[wanted.push(chunk) - 1], []);
      if (parts) inFlight.get(chunk)?.push(parts.expect());
    }
    const onDisk = keptBytes > 0 && this.diskChunks > 0 && this.disk.serve(keptBytes / site.diskBytesPerSecond);
    if (onDisk && parts) clock.at(onDisk, parts.expect());
    if (wanted.length === 0) return;
    const arrived = (chunk: ChunkKey): void => {
      const waiters = inFlight.get(chunk) ?? [];
      inFlight.delete(chunk);
      kept.set(chunk, true);
      for (const waiter of waiters) waiter();
    };
    // As on a real server, each fetch is for a run of adjacent chunks.
    for (const run of groupBy(wanted.sort((a, b) => a - b).entries(), ([at, chunk]) => chunk - at).values()) {
      const neighbours = run.map(([, chunk]) => chunk);
      if (nodes) nodes.fetch(neighbours, { server: this.number, client, processor: this.processor, arrived });
      else origin.fetch(neighbours, () => neighbours.forEach(arrived));
    }
  }
}
