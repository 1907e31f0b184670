import { existsSync } from 'node:fs';
import { rename, writeFile } from 'node:fs/promises';
import { GlassdiskError, messageOf } from '../base/errors.js';
import type { Store } from '../store/store.js';
import type { Layer, LayerRecord } from '../vdisk/layer.js';
import { EDGE_DEFAULTS } from './edges/defaults.js';
import { OriginClient, Unreachable } from './edges/origin-client.js';
import { OriginSync } from './edges/origin-sync.js';
import { upstreamOf } from './edges/upstream.js';
import { identityOf, savedOrigin } from './identity.js';
import type { PlacementChoice } from './placements/registry.js';
import { ChunkedLayer } from './tiers/chunked-layer.js';
import { Seal, sealedChunk, tuneHeapForChunks } from './tiers/chunks.js';
import type { ClusterAddress } from './tiers/cluster-address.js';
import { DiskCache } from './tiers/disk-cache.js';
import type { OpenSource } from './tiers/plan-loader.js';
import type { TierStats } from './tiers/tier-counts.js';
import { Tiers } from './tiers/tiers.js';

/** An edge that has reached its origin before starts without it after waiting this long. */
const FIRST_EXCHANGE_MS = 3000;

export interface ClusterOptions {
  /** If the store is an edge already, a missing URL or token is taken from its last run. */
  readonly origin?: {
    readonly url?: string;
    readonly token?: string;
    /** The authorities to trust, in PEM format. Those of the last run are used only if its URL is. */
    readonly ca?: string;
    readonly cacheBytes?: number;
    readonly waitSeconds?: number;
  };
  readonly cluster?: { readonly address: ClusterAddress; readonly placement: PlacementChoice };
}

/** Connects a server to its origin if it is an edge, and to a shared cache if it has one. */
export class ClusterClient {
  private constructor(
    private readonly store: Store,
    private readonly tiers: Tiers,
    private readonly edge: { client: OriginClient; sync: OriginSync } | undefined,
  ) {}

  /**
   * Returns undefined for a server that needs neither. An edge without a model downloads its origin's to `modelPath`.
   */
  static async start(
    store: Store,
    { origin = {}, cluster }: ClusterOptions,
    modelPath: string,
  ): Promise<ClusterClient | undefined> {
    const { catalog, log } = store;
    const edge = origin.url || catalog.isEdge() ? await connectToOrigin(store, origin, modelPath) : undefined;
    if (!edge && !cluster) return undefined;
    tuneHeapForChunks();
    const saved = savedOrigin(catalog);
    const { id: storeId, secret } = saved ?? identityOf(catalog);
    const tiers = new Tiers(new Seal(secret), log);
    if (edge) {
      const { cacheBytes = EDGE_DEFAULTS.cacheBytes, waitSeconds = EDGE_DEFAULTS.waitSeconds } = origin;
      store.upstream = upstreamOf(store, edge.client, tiers, 1000 * waitSeconds);
      tiers.disk = await DiskCache.open(store.folder, cacheBytes, tiers.counts, log, store.fileSystem).catch(
        (error) => void log(`This edge keeps no chunks on its disk: ${messageOf(error)}`),
      );
    }
    if (cluster) {
      // Imported only here, since the Redis client takes time and memory to load.
      const { SharedCache } = await import('./tiers/shared-cache.js');
      const layerIds = (): Promise<string[]> =>
        catalog.read(() => catalog.layers('ready').flatMap(({ id, kind }) => (kind === 'user' ? [] : [id])));
      const { seal, counts } = tiers;
      tiers.shared = await SharedCache.open({
        ...cluster,
        storeId,
        server: saved?.edgeNumber ?? 0,
        seal,
        counts,
        log,
        layerIds,
        openSource: async (id) => {
          if (edge) return { source: (indices) => edge.client.chunks(id, indices), close: async () => {} };
          const record = await catalog.read(() => catalog.layer(id));
          if (!record) throw new GlassdiskError('A planned layer has been deleted.');
          return sourceOf(await store.openShared(record), seal);
        },
      });
    }
    return new ClusterClient(store, tiers, edge);
  }

  get origin(): OriginClient | undefined {
    return this.edge?.client;
  }

  /** On an edge, starts the exchange that keeps it up to date with its origin. */
  follow(): void {
    this.edge?.sync.follow();
  }

  async open(record: LayerRecord): Promise<Layer> {
    const layer = await this.store.openShared(record);
    if (this.edge) return layer;
    return new ChunkedLayer(record, layer.map, this.tiers, {
      ...sourceOf(layer, this.tiers.seal),
      confirm: async (now) => layer.confirm?.(now),
    });
  }

  stats(): TierStats {
    const { tiers, edge } = this;
    const origin = edge ? { url: edge.client.url, reachable: edge.client.reachable } : null;
    return { ...tiers.counts, origin, cluster: tiers.shared?.status() ?? null };
  }

  /** Reads that are waiting for the origin fail now, so that the server can stop. */
  stopWaiting(): void {
    this.edge?.client.stopWaiting();
  }

  async close(): Promise<void> {
    const following = this.edge?.sync.close();
    this.edge?.client.close();
    await Promise.all([following, this.tiers.shared?.close(), this.tiers.disk?.close()]);
  }
}

function sourceOf(layer: Layer, seal: Seal): OpenSource {
  return {
    source: (indices) => Promise.all(indices.map((index) => sealedChunk(seal, layer, index))),
    close: () => layer.close(),
  };
}

async function connectToOrigin(
  store: Store,
  given: NonNullable<ClusterOptions['origin']>,
  modelPath: string,
): Promise<ClusterClient['edge']> {
  const { catalog, folder, log } = store;
  const saved = savedOrigin(catalog);
  const { url = saved?.url as string, token = saved?.token, ca = given.url ? undefined : saved?.ca } = given;
  if (!token)
    throw new GlassdiskError(
      'An edge needs a token. Make one on the origin with glassdisk edge add NAME, and give it with --origin-token-file.',
    );
  if (!saved && catalog.images().length > 0)
    throw new GlassdiskError(`${folder} has images of its own. An edge needs a store without any.`);
  let report: typeof log = () => {};
  const client = new OriginClient(url, token, (line) => report(line), ca);
  const sync = new OriginSync(store, client, token);
  try {
    await sync.exchange(saved ? FIRST_EXCHANGE_MS : undefined);
    if (!existsSync(modelPath))
      await fetchModel(client, modelPath).catch((error) => log(`This edge learns anew: ${messageOf(error)}`));
  } catch (error) {
    // Fail on a first start, or if the origin has refused a new URL or token. Otherwise go on, since machines must
    // still boot.
    if (!saved || (!(error instanceof Unreachable) && (url !== saved.url || token !== saved.token))) throw error;
    log(`${messageOf(error)} This edge serves what it has.`);
  }
  report = log;
  return { client, sync };
}

async function fetchModel(client: OriginClient, path: string): Promise<void> {
  const model = await client.bytes('/model');
  if (model.length === 0) return;
  await writeFile(`${path}.part`, model, { mode: 0o600 });
  await rename(`${path}.part`, path);
}
