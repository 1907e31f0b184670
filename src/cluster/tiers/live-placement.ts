import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../base/errors.js';
import { BackgroundWorker } from '../../base/threads/background-worker.js';
import { blockOfKey } from '../../cache/block-key.js';
import type { ChunkKey, Move, Route, Router } from '../placements/placement.js';
import type { PlacementChoice } from '../placements/registry.js';
import type { ChunkKeys } from './chunk-keys.js';
import { chunkName, firstChunkKey } from './chunks.js';
import { PlanExchange } from './plan-exchange.js';
import { type Load, type LoaderOptions, PlanLoader } from './plan-loader.js';
import type { PlannerTask } from './planner-worker.js';
import { logRequest, requestsIn } from './request-log.js';
import type { ClusterStatus } from './tier-counts.js';

const ENTRY = new URL('../../../dist/cluster/tiers/planner-worker.js', import.meta.url).href;
/** How often a server posts its requests and looks for a new plan. */
const TICK_MS = 250;
/** A planner that takes longer than this is given up. */
const PLAN_TIMEOUT_MS = 120_000;
/** How long the planning server keeps that role without renewing it, and so how soon another takes over. */
const LEAD_SECONDS = 10;
/** Bounds the log of one tick's requests. Further requests are served, but not logged. */
const MAX_TICK_NUMBERS = 2 ** 14;
/** Bounds the logs that wait for the next plan, in the same way. */
const MAX_PERIOD_NUMBERS = 2 ** 20;
/** How many chunks are copied between nodes at once. */
const PARALLEL_MOVES = 4;

export interface PlacementOptions extends LoaderOptions {
  readonly placement: PlacementChoice;
  /** 0 for an origin, and its own number for an edge. */
  readonly server: number;
  layerIds(): string[] | Promise<string[]>;
}

/** Runs a placement on a live server: its router on the path of a request, and all else in the background. */
export class LivePlacement {
  private readonly exchange: PlanExchange;
  private readonly worker = new BackgroundWorker<PlannerTask, Float64Array>(ENTRY, PLAN_TIMEOUT_MS);
  private readonly loader: PlanLoader;
  private readonly server: number;
  private readonly hasPlanner: boolean;
  private readonly running: Promise<void>;
  private router: Router;
  private nodeCount = 1;
  private log: number[] = [];
  private unplanned: Float64Array[] = [];
  private planning: Promise<void> | undefined;
  private loading: Promise<void> | undefined;
  /** The shared layers' ids, by the key of their first chunk. */
  private layers = new Map<ChunkKey, string>();
  private plannedAtMs = performance.now();
  private plans = 0;
  private closed = false;

  constructor(
    private readonly keys: ChunkKeys,
    private readonly options: PlacementOptions,
  ) {
    const { placement, server, seal } = options;
    this.exchange = new PlanExchange(keys, seal, placement.name);
    this.loader = new PlanLoader(keys, options, placement.parameters.loadBytesPerSecond);
    this.server = placement.parameters.node >= 0 ? placement.parameters.node : server;
    this.router = placement.createRouter(this.nodeCount);
    this.hasPlanner = placement.createPlanner() !== undefined;
    this.running = this.hasPlanner || this.router.expire ? this.run() : Promise.resolve();
  }

  route(client: number, chunks: readonly ChunkKey[]): Route[] {
    const router = this.currentRouter();
    // Every server numbers its clients from 0, so the server's own number is added to keep them apart.
    if ((this.hasPlanner || router.expire) && this.log.length < MAX_TICK_NUMBERS)
      logRequest(this.log, this.server, this.options.server * 2 ** 24 + client, chunks);
    return router.route(this.server, chunks, performance.now() / 1000);
  }

  status(): Omit<ClusterStatus, 'nodes' | 'nodesUp'> {
    const { router, loader, plans } = this;
    const placementStats = { ...router.stats?.(), ...(router.nextLoad && { loadedChunks: loader.loadedChunks }) };
    return { placement: this.options.placement.label, plans, placementStats };
  }

  async close(): Promise<void> {
    this.closed = true;
    this.loader.close();
    await this.running;
    await this.worker.stop();
  }

  /** Makes a new router whenever the number of nodes has changed. */
  private currentRouter(): Router {
    const { length } = this.keys.nodes.tags;
    if (length > 0 && length !== this.nodeCount) {
      this.nodeCount = length;
      this.router = this.options.placement.createRouter(length);
    }
    return this.router;
  }

  private async run(): Promise<void> {
    while (!this.closed) {
      await this.tick().catch((error) => this.logFailure(error));
      await sleep(TICK_MS);
    }
  }

  private async tick(): Promise<void> {
    const { exchange } = this;
    const own = Float64Array.from(this.log.splice(0));
    if (own.length > 0) await exchange.postRequests(own);
    const leads = this.hasPlanner && (await exchange.lead(LEAD_SECONDS));
    const router = this.currentRouter();
    const others = leads || router.expire ? await exchange.readRequests() : [];
    if (router.expire) {
      const seconds = performance.now() / 1000;
      for (const log of others) for (const { server, chunks } of requestsIn(log)) router.route(server, chunks, seconds);
      const node = router.nodeOf?.(this.server);
      const expired = router.expire(seconds).filter(({ drop }) => drop[0] === node);
      await this.forEachMove(expired, (move, name) => this.drop(move, name));
    }
    const plan = this.hasPlanner && (await exchange.readPlan());
    if (plan) this.adopt(plan);
    if (leads) this.collect([own, ...others].filter(({ length }) => length > 0));
  }

  private collect(logs: readonly Float64Array[]): void {
    if (this.unplanned.reduce((sum, { length }) => sum + length, 0) < MAX_PERIOD_NUMBERS) this.unplanned.push(...logs);
    const isDue = performance.now() - this.plannedAtMs >= 1000 * this.options.placement.parameters.periodSeconds;
    // A segment begins with its first request, so that an idle night does not age what was learned.
    if (this.unplanned.length === 0) this.plannedAtMs = performance.now();
    else if (isDue)
      this.planning ??= this.plan()
        .catch((error) => this.logFailure(error))
        .finally(() => {
          this.planning = undefined;
        });
  }

  private async plan(): Promise<void> {
    const logs = this.unplanned.splice(0);
    this.plannedAtMs = performance.now();
    const nodes = await this.keys.nodes.describe();
    if (this.closed) return;
    const plan = await this.worker.run({ label: this.options.placement.label, logs, nodes }, logs);
    // A read that followed the plan before its copies were in place would miss, and go to the store.
    const moves = this.currentRouter().movesFor?.(plan) ?? [];
    const missing: ChunkKey[] = [];
    await this.forEachMove(moves, async (move, name) => {
      if (!(await this.copy(move, name))) missing.push(move.chunk);
    });
    await this.exchange.postPlan(plan);
    this.adopt(plan);
    for (const chunk of missing) this.router.noteMissing?.(chunk);
    // The other servers should have the plan before the old copies go.
    await sleep(2 * TICK_MS, undefined, { ref: false });
    await this.forEachMove(moves, (move, name) => this.drop(move, name));
    // Loading may take longer than a period, and must not hold up the next plan.
    this.loading ??= this.loader
      .load(this.loads())
      .catch((error) => this.logFailure(error))
      .finally(() => {
        this.loading = undefined;
      });
  }

  private *loads(): Generator<Load> {
    for (let load = this.router.nextLoad?.(); load; load = this.router.nextLoad?.()) {
      const layerId = this.layerOf(load.chunk);
      if (layerId) yield { layerId, index: blockOfKey(load.chunk), to: load.to };
    }
  }

  private layerOf(chunk: ChunkKey): string | undefined {
    return this.layers.get(chunk - blockOfKey(chunk));
  }

  private adopt(plan: Float64Array): void {
    this.plans++;
    this.currentRouter().adopt?.(plan);
  }

  private async forEachMove(moves: readonly Move[], act: (move: Move, name: string) => Promise<void>): Promise<void> {
    if (moves.length === 0) return;
    this.layers = new Map((await this.options.layerIds()).map((id) => [firstChunkKey(id), id]));
    const waiting = moves.values();
    const lane = async (): Promise<void> => {
      for (const move of waiting) {
        const layerId = this.layerOf(move.chunk);
        if (this.closed) return;
        if (layerId) await act(move, chunkName(layerId, blockOfKey(move.chunk)));
      }
    };
    await Promise.all(Array.from({ length: PARALLEL_MOVES }, lane));
  }

  /** Resolves to false if no node had the chunk. */
  private async copy({ from, to }: Move, name: string): Promise<boolean> {
    if (to.length === 0) return true;
    let envelope: Buffer | undefined;
    for (const node of from) envelope ??= (await this.keys.get(node, [name]))[0];
    if (envelope) for (const node of to) await this.keys.put(node, name, envelope);
    return envelope !== undefined;
  }

  /** A server that is late with the plan still finds the chunk, by the pointer. */
  private async drop({ from, to, drop }: Move, name: string): Promise<void> {
    const holder = [...to, ...from].find((node) => !drop.includes(node));
    if (drop.length > 0 && holder !== undefined) await this.keys.pointTo(holder, name);
    for (const node of drop) await this.keys.drop(node, name);
  }

  private logFailure(error: unknown): void {
    if (!this.closed) this.options.log(`The placement goes on with its last plan: ${messageOf(error)}`);
  }
}
