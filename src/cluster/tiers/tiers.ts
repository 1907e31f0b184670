import { GlassdiskError, type Log } from '../../base/errors.js';
import { RecentMap } from '../../base/maps.js';
import { type Chunk, type ChunkSource, chunkName, isDamaged, type LayerIdentity, type Seal } from './chunks.js';
import type { DiskCache } from './disk-cache.js';
import type { SharedCache, Wanted } from './shared-cache.js';
import { noTierCounts, noteRejected } from './tier-counts.js';

/**
 * How many recent chunks stay in memory. The block cache keeps only what was asked for, and the next read often wants
 * the rest.
 */
export const RECENT_CHUNKS = 128;

interface Load extends Wanted {
  readonly identity: LayerIdentity;
  readonly result: Promise<Chunk>;
  settle(chunk: Chunk): void;
  fail(error: unknown): void;
}

/** The caches between a server's memory and the source of a shared layer: its own disk, and then the shared cache. */
export class Tiers {
  readonly counts = noTierCounts();
  disk: DiskCache | undefined;
  shared: SharedCache | undefined;
  private readonly recent = new RecentMap<string, Chunk>(RECENT_CHUNKS);
  private readonly loading = new Map<string, Promise<Chunk>>();

  constructor(
    readonly seal: Seal,
    private readonly log: Log,
  ) {}

  /** Loads chunks that the disk cache lacks. Each is verified, and is fetched once however many reads want it. */
  load(identity: LayerIdentity, indices: readonly number[], source: ChunkSource, client: number): Promise<Chunk[]> {
    const loads: Load[] = [];
    const chunks = indices.map((index) => {
      const name = chunkName(identity.id, index);
      return (
        this.recent.get(name) ??
        this.loading.get(name) ??
        loads[loads.push(this.begin(identity, name, index)) - 1].result
      );
    });
    if (loads.length > 0) {
      this.fetch(loads, source, client).catch((error) => {
        for (const load of loads) load.fail(error);
      });
    }
    return Promise.all(chunks);
  }

  private begin(identity: LayerIdentity, name: string, index: number): Load {
    const load = { identity, name, index, key: identity.firstKey + index } as {
      -readonly [Field in keyof Load]: Load[Field];
    };
    load.result = new Promise((resolve, reject) => {
      const end = (): unknown => this.loading.get(name) === load.result && this.loading.delete(name);
      load.settle = (chunk) => {
        end();
        if (!isDamaged(chunk)) this.recent.set(name, chunk);
        resolve(chunk);
      };
      load.fail = (error) => {
        end();
        reject(error);
      };
    });
    this.loading.set(name, load.result);
    return load;
  }

  private async fetch(loads: readonly Load[], source: ChunkSource, client: number): Promise<void> {
    const { shared, counts } = this;
    const fromSource = async (some: readonly Load[]): Promise<(Buffer | undefined)[]> => {
      const envelopes = await source(some.map(({ index }) => index));
      return some.map((load, at) => {
        counts.sourceBytes += envelopes[at].length;
        const chunk = this.accept(load, envelopes[at], 'sourceChunks');
        if (!chunk) load.fail(new GlassdiskError(`The chunk ${load.name} came damaged from the origin.`, 'EIO'));
        return chunk && !isDamaged(chunk) ? envelopes[at] : undefined;
      });
    };
    const fromCluster = (load: Load, envelope: Buffer): boolean =>
      this.accept(load, envelope, 'clusterChunks') !== undefined;
    await (shared ? shared.fetch(loads, client, fromCluster, fromSource) : fromSource(loads));
  }

  private accept(load: Load, envelope: Buffer, tier: keyof typeof TIER_NAMES): Chunk | undefined {
    const chunk = this.seal.open(load.name, envelope) as Chunk | undefined;
    if (!chunk) {
      noteRejected(this.counts, this.log, TIER_NAMES[tier]);
      return undefined;
    }
    this.counts[tier]++;
    if (!isDamaged(chunk)) this.disk?.put(load.identity, load.index, chunk);
    load.settle(chunk);
    return chunk;
  }
}

const TIER_NAMES = { clusterChunks: 'the cache cluster', sourceChunks: 'the origin' };
