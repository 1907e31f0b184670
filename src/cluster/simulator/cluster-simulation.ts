// NetShark's simulator, section 5.2: machines, networks and servers as queues, around the real policies and placements.
import { createHistogram } from 'node:perf_hooks';
import { Clock, Queue } from '../../base/clock.js';
import { GlassdiskError } from '../../base/errors.js';
import { seededRandom } from '../../base/random.js';
import { transferSeconds } from '../../cache/policies/netshark/transfer-queues.js';
import type { PolicyChoice } from '../../cache/policy-selection/policy-choice.js';
import { CONTINUES, RUN_FIELDS, Run } from '../../trace/runs.js';
import { BLOCK_BYTES, blockAt } from '../../vdisk/blocks.js';
import { LOG_SECONDS, LogBatch } from '../edges/log-batch.js';
import type { PlacementChoice } from '../placements/registry.js';
import { CHUNK_BYTES } from '../tiers/chunks.js';
import type { Reads } from './reads.js';
import { SimulatedNodes } from './simulated-nodes.js';
import { SimulatedOrigin } from './simulated-origin.js';
import { type ServedRun, SimulatedServer, type SimulationContext } from './simulated-server.js';
import type { Site } from './site.js';

export interface Scenario {
  readonly site: Site;
  readonly servers: number;
  /**
   * The number of machines, each of which plays one of the trace's clients. By default there is one for each client.
   * They are spread evenly over the servers.
   */
  readonly machines?: number;
  /** Each machine starts up to this much later than in the trace. */
  readonly withinSeconds: number;
  readonly policy: PolicyChoice;
  readonly cacheBytes: number;
  readonly edgeCacheBytes: number;
  /** Without one there is no shared cache. */
  readonly placement?: PlacementChoice;
  readonly nodes: number;
  readonly nodeBytes: number;
}

export interface ClusterResult {
  readonly policy: string;
  readonly placement: string;
  readonly cacheBytes: number;
  readonly requests: number;
  /** The share of blocks that were in an edge's memory. */
  readonly hitRatio: number;
  /** The share of reads that needed nothing from elsewhere. */
  readonly requestHitRatio: number;
  /** The time that a read takes, as its machine sees it. */
  readonly latencyMs: Readonly<Record<'mean' | 'p50' | 'p99', number>>;
  /** The sum of those times over one boot. */
  readonly sessionWaitSeconds: number;
  /** The time that a fetch from the origin takes. */
  readonly originResponseMs: number;
  /** The bytes that the origin sent. */
  readonly originBytes: number;
  /** The distinct bytes that machines read. */
  readonly distinctBytes: number;
  /** The share of the time for which the origin's link, the busiest edge and the busiest node were at work. */
  readonly busy: Readonly<Record<'originLink' | 'server' | 'node', number>>;
  readonly cluster: {
    /** The share of chunks that were found in the shared cache. */
    readonly hitRatio: number;
    /** Sent to and from the shared cache. */
    readonly bytes: number;
    /** The part of `originBytes` that a placement loaded for its plans. */
    readonly loadedBytes: number;
    /** Requests that went to more than one node. */
    readonly crossNodeRequests: number;
    readonly crossNodeShare: number;
    /** What the busiest node served, as a multiple of the mean. */
    readonly imbalance: number;
    /** In PackCache's model, putting a chunk on a node costs λ, less any discount. */
    readonly transferCost: number;
    /** Keeping it there costs μ each second. */
    readonly cachingCost: number;
    readonly placementStats: Record<string, number>;
  } | null;
}

export class ClusterSimulation {
  private readonly context: SimulationContext;
  private readonly servers: SimulatedServer[];
  private readonly log = new LogBatch<ServedRun>();
  private logDueSeconds = 0;
  private readonly latencies = createHistogram();
  private readonly totals = { sessions: 0, wholeHits: 0, latencySeconds: 0 };
  private phaseStartSeconds = 0;
  /** The one-way delay between a machine and its server. */
  private readonly delaySeconds: number;

  constructor(
    private readonly reads: Reads,
    private readonly scenario: Scenario,
  ) {
    const { site, servers, placement, policy, cacheBytes } = scenario;
    const [nodeChunks, diskChunks] = [scenario.nodeBytes, scenario.edgeCacheBytes].map((bytes) =>
      Math.floor(bytes / CHUNK_BYTES),
    );
    if (cacheBytes < BLOCK_BYTES || cacheBytes > 2 ** 40)
      throw new GlassdiskError("A server's cache must hold from 4KiB to 1TiB.");
    if (nodeChunks < 1) throw new GlassdiskError('A node must hold at least one chunk.');
    const clock = new Clock();
    const origin = new SimulatedOrigin(clock, site, servers);
    const nodes =
      placement &&
      new SimulatedNodes({ clock, site, origin, placement, nodeCount: scenario.nodes, capacityChunks: nodeChunks });
    this.context = { clock, site, origin, nodes, ownLayers: reads.ownLayers, log: this.log };
    this.servers = Array.from(
      { length: servers },
      (_, number) =>
        new SimulatedServer(number, this.context, { policy, cacheBlocks: blockAt(cacheBytes), diskChunks }),
    );
    const way = {
      hopSeconds: site.hopSeconds,
      hops: site.clientHops,
      distanceKm: site.clientKm,
      kmPerSecond: site.clientKmPerSecond,
    };
    this.delaySeconds = transferSeconds(site.requestBytes, { ...way, bitsPerSecond: site.clientBitsPerSecond });
  }

  run(): ClusterResult {
    return this.runInPhases([])[0];
  }

  /**
   * Cuts the run at the given times after its first read, and gives a result for each part. So a measurement can leave
   * out the history from which caches and plans were made. `sessionWaitSeconds` still divides by all sessions.
   */
  runInPhases(cutsSeconds: readonly number[]): ClusterResult[] {
    const { reads, scenario, servers } = this;
    const { machines, withinSeconds } = scenario;
    const random = seededRandom(1);
    for (let machine = 0; machine < (machines ?? reads.clients.length); machine++) {
      // With more machines than clients, every room gets the same mix.
      const client =
        (machines ?? 0) > reads.clients.length ? Math.floor(machine / servers.length) % reads.clients.length : machine;
      const shiftSeconds = random() * withinSeconds - reads.runs[Run.seconds];
      for (const session of reads.clients[client])
        this.play(session, servers[machine % servers.length], machine, shiftSeconds);
    }
    const results: ClusterResult[] = [];
    for (const seconds of cutsSeconds) this.context.clock.at(seconds, () => results.push(this.endPhase()));
    this.context.clock.run();
    return [...results, this.result()];
  }

  private endPhase(): ClusterResult {
    const { clock, origin, nodes } = this.context;
    const result = this.result();
    for (const part of [origin, nodes, ...this.servers]) part?.resetCounts();
    this.latencies.reset();
    this.totals.wholeHits = 0;
    this.totals.latencySeconds = 0;
    this.phaseStartSeconds = clock.seconds;
    return result;
  }

  private play(starts: readonly number[], server: SimulatedServer, machine: number, shiftSeconds: number): void {
    const { context, delaySeconds, totals } = this;
    const { clock, site } = context;
    const { runs } = this.reads;
    const session = totals.sessions++;
    // A real machine has one session at a time, and generated ones that overlap stand for different machines.
    const link = new Queue(clock);
    const issue = (index: number, seconds: number): void => {
      const from = starts[index];
      let [to, bytes] = [from, 0];
      do {
        bytes += runs[to + Run.blocks] * BLOCK_BYTES;
        to += RUN_FIELDS;
      } while (runs[to + Run.kind] >= CONTINUES);
      const next = (notBefore: number): void => {
        if (index + 1 < starts.length)
          issue(
            index + 1,
            Math.max(notBefore, seconds + runs[starts[index + 1] + Run.seconds] - runs[from + Run.seconds]),
          );
      };
      const reply = (): void => {
        const handed = server.processor.serve(site.requestSeconds + bytes / site.serveBytesPerSecond);
        const sent = server.link.serve((8 * bytes) / site.serverBitsPerSecond, handed);
        const answered = link.serve((8 * bytes) / site.clientBitsPerSecond, sent) + delaySeconds;
        totals.latencySeconds += answered - seconds;
        this.latencies.record(Math.max(1, Math.round(1e6 * (answered - seconds))));
        if (site.waits) next(answered);
      };
      clock.at(seconds + delaySeconds, () => {
        if (clock.seconds >= this.logDueSeconds) this.shareLog();
        if (server.read(runs, from, to, machine, session, reply)) totals.wholeHits++;
        if (!site.waits) next(0);
      });
    };
    issue(0, runs[starts[0] + Run.seconds] + shiftSeconds);
  }

  /** Called by the first read that is due, since only reads can show what has been learned. */
  private shareLog(): void {
    this.logDueSeconds = (Math.floor(this.context.clock.seconds / LOG_SECONDS) + 1) * LOG_SECONDS;
    for (const { runs } of this.log.take()) for (const server of this.servers) server.learn(runs);
  }

  private result(): ClusterResult {
    const { scenario, servers, latencies, totals } = this;
    const { origin, nodes, clock } = this.context;
    const elapsedSeconds = clock.seconds - this.phaseStartSeconds;
    const sum = (values: readonly number[]): number => values.reduce((total, value) => total + value, 0);
    const busiest = (queues: readonly Queue[]): number =>
      Math.max(0, ...queues.map(({ busySeconds }) => busySeconds)) / elapsedSeconds;
    nodes?.catchUp();
    const served = nodes?.nodes.map(({ servedChunks }) => servedChunks) ?? [];
    return {
      policy: scenario.policy.label,
      placement: scenario.placement?.label ?? 'none',
      cacheBytes: scenario.cacheBytes,
      requests: latencies.count,
      hitRatio: sum(servers.map(({ hitBlocks }) => hitBlocks)) / sum(servers.map(({ blocks }) => blocks)),
      requestHitRatio: totals.wholeHits / latencies.count,
      latencyMs: {
        mean: (1000 * totals.latencySeconds) / latencies.count,
        p50: latencies.percentile(50) / 1000,
        p99: latencies.percentile(99) / 1000,
      },
      sessionWaitSeconds: totals.latencySeconds / totals.sessions,
      originResponseMs: (1000 * origin.fetchSeconds) / Math.max(1, origin.fetches),
      originBytes: origin.sentChunks * CHUNK_BYTES,
      distinctBytes: this.reads.distinctBytes,
      busy: {
        originLink: origin.linkSeconds / elapsedSeconds,
        server: busiest(servers.flatMap(({ processor, link }) => [processor, link])),
        node: busiest(nodes?.nodes.map(({ queue }) => queue) ?? []),
      },
      cluster: nodes
        ? {
            hitRatio: nodes.counts.foundChunks / Math.max(1, nodes.counts.askedChunks),
            bytes: nodes.counts.sentChunks * CHUNK_BYTES,
            loadedBytes: nodes.counts.loadedChunks * CHUNK_BYTES,
            crossNodeRequests: nodes.counts.crossNodeRequests,
            crossNodeShare: nodes.counts.crossNodeRequests / Math.max(1, nodes.counts.requests),
            imbalance: (Math.max(...served) * served.length) / sum(served) || 1,
            transferCost: nodes.counts.transferCost,
            cachingCost: nodes.counts.cachingCost,
            placementStats: nodes.router.stats?.() ?? {},
          }
        : null,
    };
  }
}
