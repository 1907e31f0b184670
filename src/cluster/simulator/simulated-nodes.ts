import { type Callback, type Clock, Countdown, Queue } from '../../base/clock.js';
import { RecentMap } from '../../base/maps.js';
import { lookupsFor } from '../placements/lookups.js';
import { type ChunkKey, HASHED, type Move, type Planner, type Route, type Router } from '../placements/placement.js';
import type { PlacementChoice } from '../placements/registry.js';
import { CHUNK_BYTES } from '../tiers/chunks.js';
import type { SimulatedOrigin } from './simulated-origin.js';
import type { Site } from './site.js';

interface Node {
  /**
   * The chunks on the node. As on a real node, a hashed copy and a placed copy have different keys: the hashed one's is
   * negative.
   */
  readonly keys: RecentMap<number, true>;
  readonly queue: Queue;
  servedChunks: number;
}

interface Search {
  readonly chunk: ChunkKey;
  readonly route: Route;
}

export interface Requester {
  readonly server: number;
  readonly client: number;
  readonly processor: Queue;
  arrived(chunk: ChunkKey): void;
}

interface NodesOptions {
  readonly clock: Clock;
  readonly site: Site;
  readonly origin: SimulatedOrigin;
  readonly placement: PlacementChoice;
  readonly nodeCount: number;
  /** Of each node. */
  readonly capacityChunks: number;
}

const NO_COUNTS = {
  requests: 0,
  crossNodeRequests: 0,
  askedChunks: 0,
  foundChunks: 0,
  sentChunks: 0,
  loadedChunks: 0,
  transferCost: 0,
  cachingCost: 0,
};

/**
 * Simulates the shared cache under a real placement, without data. Nodes evict by LRU, and every server has the same
 * plan.
 */
export class SimulatedNodes {
  counts = { ...NO_COUNTS };
  readonly router: Router;
  readonly nodes: Node[];
  private readonly clock: Clock;
  private readonly site: Site;
  private readonly origin: SimulatedOrigin;
  private readonly placement: PlacementChoice;
  private readonly capacityChunks: number;
  private readonly planner: Planner | undefined;
  /**
   * The chunks that some server is fetching from the origin, each with the callbacks of the servers that wait for it.
   */
  private readonly leases = new Map<ChunkKey, ((node: number) => void)[]>();
  private nextPlanSeconds: number | undefined;
  private chargedSeconds = 0;
  private isLoading = false;

  constructor({ clock, site, origin, placement, nodeCount, capacityChunks }: NodesOptions) {
    this.clock = clock;
    this.site = site;
    this.origin = origin;
    this.placement = placement;
    this.capacityChunks = capacityChunks;
    this.router = placement.createRouter(nodeCount);
    this.planner = placement.createPlanner();
    this.nodes = Array.from({ length: nodeCount }, () => ({
      keys: new RecentMap(capacityChunks),
      queue: new Queue(clock),
      servedChunks: 0,
    }));
  }

  fetch(chunks: readonly ChunkKey[], requester: Requester): void {
    this.catchUp();
    this.planner?.add(requester.client, chunks);
    if (this.planner) this.nextPlanSeconds ??= this.clock.seconds + this.placement.parameters.periodSeconds;
    const routes = this.router.route(requester.server, chunks, this.clock.seconds);
    const asked = new Set(
      routes.flatMap(({ from }, at) => (from.length > 0 ? [this.nodeOf(from[0], chunks[at])] : [])),
    );
    this.counts.requests++;
    this.counts.askedChunks += chunks.length;
    if (asked.size > 1) this.counts.crossNodeRequests++;
    const step = (searches: readonly Search[], index: number): void => {
      if (searches.some(({ route }) => index < route.from.length))
        this.look(
          searches,
          ({ route }) => route.from[index],
          requester,
          (open) => step(open, index + 1),
        );
      else this.lease(searches, requester);
    };
    step(
      chunks.map((chunk, at) => ({ chunk, route: routes[at] })),
      0,
    );
  }

  /** Does the background work that is due by now: charges for storage, expires copies and makes the next plan. */
  catchUp(): void {
    const { clock, router, nodes, counts, capacityChunks } = this;
    counts.cachingCost +=
      this.site.mu * (clock.seconds - this.chargedSeconds) * nodes.reduce((sum, { keys }) => sum + keys.size, 0);
    this.chargedSeconds = clock.seconds;
    for (const move of router.expire?.(clock.seconds) ?? []) this.drop(move);
    if (!this.planner || clock.seconds < (this.nextPlanSeconds ?? Number.POSITIVE_INFINITY)) return;
    this.nextPlanSeconds = undefined;
    const plan = this.planner.plan(nodes.map(() => ({ capacityChunks, bandwidth: 1 })));
    const moves = router.movesFor?.(plan) ?? [];
    router.adopt?.(plan);
    // All are read before any is written, so that a plan which fills the nodes does not evict what it has yet to move.
    const held = moves.map(({ chunk, from }) =>
      from.some((node) => this.nodeOf(node, chunk).keys.peek(keyOf(node, chunk))),
    );
    for (const move of moves) this.drop(move);
    for (const [at, { chunk, to }] of moves.entries()) {
      if (held[at]) for (const node of to) this.put(node, chunk);
      else if (to.length > 0) router.noteMissing?.(chunk);
    }
    if (this.isLoading || !router.nextLoad) return;
    this.isLoading = true;
    clock.at(clock.seconds, () => this.loadNext());
  }

  resetCounts(): void {
    this.counts = { ...NO_COUNTS };
    for (const node of this.nodes) {
      node.servedChunks = 0;
      node.queue.busySeconds = 0;
    }
  }

  /** As on a server: one chunk at a time, and no faster than the placement allows. */
  private loadNext(): void {
    const { clock } = this;
    const load = this.router.nextLoad?.();
    this.isLoading = load !== undefined;
    if (!load) return;
    const { chunk, to } = load;
    const paceSeconds = clock.seconds + CHUNK_BYTES / this.placement.parameters.loadBytesPerSecond;
    const place = (): void => {
      for (const node of to) this.put(node, chunk);
      clock.at(paceSeconds, () => this.loadNext());
    };
    if (to.some((node) => this.nodes[node].keys.peek(chunk))) place();
    else {
      this.counts.loadedChunks++;
      this.origin.fetch([chunk], place);
    }
  }

  private look(
    searches: readonly Search[],
    placeOf: (search: Search) => number | undefined,
    requester: Requester,
    then: (open: Search[]) => void,
  ): void {
    const { clock, site } = this;
    const open = new Set(searches);
    const answers = new Countdown(() => then([...open]));
    const delaySeconds = site.nodeHops * site.hopSeconds;
    for (const { node: place, searches: batch } of lookupsFor(searches, placeOf)) {
      const node = this.nodeOf(place, batch[0].chunk);
      const answered = answers.expect();
      clock.at(requester.processor.serve(site.commandSeconds) + delaySeconds, () => {
        const found = batch.filter(({ chunk }) => node.keys.get(keyOf(place, chunk)));
        node.servedChunks += found.length;
        this.counts.foundChunks += found.length;
        clock.at(this.send(node, found.length) + delaySeconds, () => {
          for (const search of found) {
            const { chunk, route } = search;
            open.delete(search);
            if (route.keep !== undefined && route.keep !== place) this.put(route.keep, chunk, route.discount);
            requester.arrived(chunk);
          }
          answered();
        });
      });
    }
    answers.done();
  }

  private lease(searches: readonly Search[], requester: Requester): void {
    const { leases } = this;
    const own = searches.filter((search) => {
      const waiters = leases.get(search.chunk);
      if (search.route.keep === undefined) return true;
      if (!waiters) return leases.set(search.chunk, []);
      waiters.push((node) =>
        this.look(
          [search],
          () => node,
          requester,
          (open) => this.lease(open, requester),
        ),
      );
      return false;
    });
    const share: Callback = () => {
      for (const { chunk, route } of own) {
        requester.arrived(chunk);
        if (route.keep === undefined) continue;
        const waiters = leases.get(chunk) ?? [];
        leases.delete(chunk);
        this.put(route.keep, chunk, route.discount);
        for (const waiter of waiters) waiter(route.keep);
      }
    };
    if (own.length > 0)
      this.origin.fetch(
        own.map(({ chunk }) => chunk),
        share,
      );
  }

  private drop({ chunk, drop }: Move): void {
    for (const node of drop) this.nodeOf(node, chunk).keys.delete(keyOf(node, chunk));
  }

  private put(place: number, chunk: ChunkKey, discount = 1): void {
    const node = this.nodeOf(place, chunk);
    this.counts.transferCost += discount * this.site.lambda;
    node.keys.set(keyOf(place, chunk), true);
    this.send(node, 1);
  }

  /** Returns when the node is done. */
  private send(node: Node, chunks: number): number {
    this.counts.sentChunks += chunks;
    return node.queue.serve(this.site.commandSeconds + (8 * chunks * CHUNK_BYTES) / this.site.nodeBitsPerSecond);
  }

  private nodeOf(place: number, chunk: ChunkKey): Node {
    if (place !== HASHED) return this.nodes[place];
    const mixed = Math.imul((chunk | 0) + Math.imul(chunk / 2 ** 32, 0x85ebca6b), 0x9e3779b1);
    return this.nodes[(Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97) >>> 8) % this.nodes.length];
  }
}

const keyOf = (place: number, chunk: ChunkKey): number => (place === HASHED ? -chunk : chunk);
