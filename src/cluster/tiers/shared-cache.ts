import { setTimeout as sleep } from 'node:timers/promises';
import { groupBy } from '../../base/maps.js';
import { lookupsFor } from '../placements/lookups.js';
import type { ChunkKey, Route } from '../placements/placement.js';
import { ChunkKeys } from './chunk-keys.js';
import type { ClusterAddress } from './cluster-address.js';
import { LivePlacement, type PlacementOptions } from './live-placement.js';
import { RedisNodes } from './redis-nodes.js';
import type { ClusterStatus } from './tier-counts.js';

/** The longest that one server's lease on fetching a chunk keeps the others waiting. */
const LEASE_MS = 5000;
/** The pause between looks at another server's lease doubles up to this. */
const MAX_POLL_MS = 50;
const FETCHING = 'fetching';

export interface Wanted {
  readonly name: string;
  readonly index: number;
  readonly key: ChunkKey;
}

export interface SharedCacheOptions extends PlacementOptions {
  readonly address: ClusterAddress;
  readonly storeId: string;
}

interface Search<Item> {
  readonly item: Item;
  readonly route: Route;
}

/** The cache that servers share, on a Redis Cluster. Any failure in it is treated as a miss. */
export class SharedCache {
  private readonly keys: ChunkKeys;
  private readonly placement: LivePlacement;

  static async open(options: SharedCacheOptions): Promise<SharedCache> {
    const nodes = new RedisNodes(options.address, options.counts, options.log);
    await nodes.connect();
    return new SharedCache(nodes, options);
  }

  private constructor(
    private readonly nodes: RedisNodes,
    options: SharedCacheOptions,
  ) {
    this.keys = new ChunkKeys(nodes, options.storeId);
    this.placement = new LivePlacement(this.keys, options);
  }

  /** `accept` verifies what was found. `fromSource` gets the rest, and returns the envelopes that are fit to share. */
  async fetch<Item extends Wanted>(
    items: readonly Item[],
    client: number,
    accept: (item: Item, envelope: Buffer) => boolean,
    fromSource: (items: readonly Item[]) => Promise<(Buffer | undefined)[]>,
  ): Promise<void> {
    const routes = this.placement.route(
      client,
      items.map(({ key }) => key),
    );
    let open = items.map((item, at) => ({ item, route: routes[at] }));
    for (let step = 0; open.some(({ route }) => step < route.from.length); step++)
      open = await this.look(open, ({ route }) => route.from[step], accept);

    // In a storm every server misses the same chunk at the same moment. One fetches it, and the others wait for that.
    const fetches: Promise<void>[] = [];
    const giveUpMs = performance.now() + LEASE_MS;
    for (let pollMs = 1; open.length > 0; pollMs = Math.min(MAX_POLL_MS, 2 * pollMs)) {
      const claims = await Promise.all(open.map(async (search) => [search, await this.claim(search)] as const));
      const states = new Map(claims);
      const waits = (search: Search<Item>): boolean => states.get(search) === FETCHING && performance.now() < giveUpMs;
      const nodeOf = (search: Search<Item>): number | undefined => {
        const state = states.get(search);
        return typeof state === 'number' ? state : undefined;
      };
      const byWaiting = groupBy(open, waits);
      const own = await this.look(byWaiting.get(false) ?? [], nodeOf, accept);
      if (own.length > 0) fetches.push(this.fetchAndShare(own, fromSource));
      // Its failure is thrown below.
      fetches.at(-1)?.catch(() => {});
      open = byWaiting.get(true) ?? [];
      if (open.length > 0) await sleep(pollMs);
    }
    await Promise.all(fetches);
  }

  status(): ClusterStatus {
    return { nodes: this.nodes.tags.length, nodesUp: this.nodes.up, ...this.placement.status() };
  }

  async close(): Promise<void> {
    await this.placement.close();
    this.nodes.close();
  }

  /** Asks each search's node, if it has one. Returns the searches that found nothing, in order. */
  private async look<Item extends Wanted>(
    searches: readonly Search<Item>[],
    nodeOf: (search: Search<Item>) => number | undefined,
    accept: (item: Item, envelope: Buffer) => boolean,
  ): Promise<Search<Item>[]> {
    const open = new Set(searches);
    const lookups = lookupsFor(searches, nodeOf).map(async ({ node, searches: batch }) => {
      const envelopes = await this.keys.get(
        node,
        batch.map(({ item }) => item.name),
      );
      for (const [at, search] of batch.entries()) {
        const [envelope, { item, route }] = [envelopes[at], search];
        if (!envelope || !accept(item, envelope)) continue;
        open.delete(search);
        if (route.keep !== undefined && route.keep !== node) void this.keys.put(route.keep, item.name, envelope);
      }
    });
    await Promise.all(lookups);
    return [...open];
  }

  /**
   * Tries to take the lease on a chunk. Returns `FETCHING` if another server has it, a node's number if the chunk has
   * just been put there, and undefined if this server should fetch it.
   */
  private async claim({ item, route }: Search<Wanted>): Promise<typeof FETCHING | number | undefined> {
    if (route.keep === undefined) return undefined;
    const key = this.keys.leaseOf(item.name);
    const [won, state] =
      (await this.nodes.run(key, (cluster) =>
        Promise.all([cluster.set(key, FETCHING, 'PX', LEASE_MS, 'NX'), cluster.get(key)]),
      )) ?? [];
    if (won || !state) return undefined;
    return state === FETCHING ? state : /^-?\d{1,4}$/.test(state) ? Number(state) : undefined;
  }

  private async fetchAndShare<Item extends Wanted>(
    searches: readonly Search<Item>[],
    fromSource: (items: readonly Item[]) => Promise<(Buffer | undefined)[]>,
  ): Promise<void> {
    let envelopes: (Buffer | undefined)[] = [];
    try {
      envelopes = await fromSource(searches.map(({ item }) => item));
    } finally {
      for (const [at, search] of searches.entries()) void this.share(search, envelopes[at]);
    }
  }

  /** Stores a fetched chunk and ends the lease. */
  private async share(
    { item: { name }, route: { keep } }: Search<Wanted>,
    envelope: Buffer | undefined,
  ): Promise<void> {
    if (keep === undefined) return;
    if (envelope) {
      await this.keys.put(keep, name, envelope);
      await this.keys.pointTo(keep, name);
    } else {
      const key = this.keys.leaseOf(name);
      await this.nodes.run(key, (cluster) => cluster.unlink(key));
    }
  }
}
