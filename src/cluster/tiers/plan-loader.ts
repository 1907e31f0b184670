import { setTimeout as sleep } from 'node:timers/promises';
import type { Log } from '../../base/errors.js';
import type { Move } from '../placements/placement.js';
import type { ChunkKeys } from './chunk-keys.js';
import type { ChunkSource } from './chunks.js';
import { CHUNK_BYTES, type Chunk, chunkName, isDamaged, type Seal } from './chunks.js';
import { noteRejected, type TierCounts } from './tier-counts.js';

/** A layer's chunks, as the origin or this server's own store has them. */
export interface OpenSource {
  readonly source: ChunkSource;
  close(): Promise<void>;
}

export interface LoaderOptions {
  readonly seal: Seal;
  readonly counts: TierCounts;
  readonly log: Log;
  openSource(layerId: string): Promise<OpenSource>;
}

/** A chunk that a plan wants on some nodes. */
export interface Load extends Pick<Move, 'to'> {
  readonly layerId: string;
  readonly index: number;
}

/** Puts the chunks that a plan wants, and that no node had, into the shared cache. It reads one chunk at a time. */
export class PlanLoader {
  loadedChunks = 0;
  private readonly closing = new AbortController();

  constructor(
    private readonly keys: ChunkKeys,
    private readonly options: LoaderOptions,
    private readonly bytesPerSecond: number,
  ) {}

  /** Takes each load only when its turn has come, so that it follows the latest plan. */
  async load(loads: Iterable<Load>): Promise<void> {
    const { keys, options } = this;
    const { signal } = this.closing;
    const sources = new Map<string, OpenSource>();
    try {
      for (const { layerId, index, to } of loads) {
        if (signal.aborted) return;
        const name = chunkName(layerId, index);
        const paceMs = performance.now() + (1000 * CHUNK_BYTES) / this.bytesPerSecond;
        // A read may have brought it to one of its nodes since the plan was made.
        let envelope: Buffer | undefined;
        for (const node of to) envelope ??= (await keys.get(node, [name]))[0];
        if (!envelope) {
          if (!sources.has(layerId)) sources.set(layerId, await options.openSource(layerId));
          [envelope] = await (sources.get(layerId) as OpenSource).source([index]);
          this.loadedChunks++;
          options.counts.sourceChunks++;
          options.counts.sourceBytes += envelope.length;
        }
        if (this.isFitToShare(name, envelope)) for (const node of to) await keys.put(node, name, envelope);
        await sleep(Math.max(0, Math.ceil(paceMs - performance.now())), undefined, { signal });
      }
    } finally {
      await Promise.allSettled([...sources.values()].map((source) => source.close()));
    }
  }

  close(): void {
    this.closing.abort();
  }

  private isFitToShare(name: string, envelope: Buffer): boolean {
    const { seal, counts, log } = this.options;
    const chunk = seal.open(name, envelope) as Chunk | undefined;
    if (!chunk) noteRejected(counts, log, "a plan's load");
    return chunk !== undefined && !isDamaged(chunk);
  }
}
