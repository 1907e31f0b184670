// Wu et al., "PackCache: An Online Cost-driven Data Caching Algorithm in the Cloud", 2022, and its baseline. An item is a
// chunk, and the paper's servers are the nodes. Each glassdisk server makes its requests at one of them.

import { entryOf } from '../../base/maps.js';
import { amount, count, share } from '../../cache/parameters.js';
import { FpTree } from '../../mining/tcfp/fp-tree.js';
import { CopyLedger } from './copy-ledger.js';
import type { ChunkKey, Move, PlacementDefinition, Planner, Route, Router } from './placement.js';

const COMMON = {
  lambda: amount('the cost of copying one chunk to a node', 60, 1e-6, 1e9),
  mu: amount('the cost of keeping one chunk on a node for a second', 1, 1e-9, 1e9),
  node: count(
    'the number of the node nearest to this server; -1 assigns the nodes to the servers in rotation',
    -1,
    1023,
    -1,
  ),
  maxChunks: count('the most chunks whose copies are tracked', 2 ** 18, 2 ** 24, 16),
};
const PARAMETERS = {
  ...COMMON,
  alpha: share('the cost of copying two chunks as one package, as a share of the cost of copying them separately', 0.8),
  gamma: share('the share of all two-chunk requests that a pair must reach to count as frequent', 0.00001),
  everyPair: count('1 packs every pair, frequent or not, and mines nothing', 0, 1, 0),
  periodSeconds: amount('the time between searches for frequent pairs', 5, 0.05, 1e7),
  maxPairs: count('the most pairs of chunks whose requests are counted', 2 ** 17, 2 ** 22, 16),
};

export const packcache: PlacementDefinition<keyof typeof PARAMETERS> = {
  name: 'packcache',
  summary:
    'copies a chunk to the node nearest the server that reads it, drops spare copies that go unused, and copies frequent pairs together',
  parameters: PARAMETERS,
  createRouter: (parameters, nodeCount) => new PackRouter(parameters, nodeCount),
  createPlanner: ({ gamma, maxPairs, everyPair }) => (everyPair ? undefined : new PairMiner(gamma, maxPairs)),
};

export const unpacked: PlacementDefinition<keyof typeof COMMON> = {
  name: 'unpacked',
  summary: 'like packcache, but copies every chunk separately',
  parameters: COMMON,
  createRouter: (parameters, nodeCount) => new PackRouter({ ...parameters, alpha: 1, everyPair: 0 }, nodeCount),
};

/** The paper's requests are for one or two items, so a longer one is split into pairs. */
function inPairs(chunks: readonly ChunkKey[]): ChunkKey[][] {
  return Array.from({ length: Math.ceil(chunks.length / 2) }, (_, index) => chunks.slice(2 * index, 2 * index + 2));
}

/** The paper's Algorithm 3, which serves a request. */
class PackRouter implements Router {
  private readonly ledger: CopyLedger;
  /** The frequent pairs: for each lower key, the higher keys that it is paired with. */
  private frequent = new Map<ChunkKey, ChunkKey[]>();
  private transferCost = 0;
  private packages = 0;

  constructor(
    private readonly parameters: Readonly<Record<keyof typeof COMMON | 'alpha' | 'everyPair', number>>,
    private readonly nodeCount: number,
  ) {
    this.ledger = new CopyLedger(parameters.lambda / parameters.mu, parameters.maxChunks);
  }

  nodeOf(server: number): number {
    return server % this.nodeCount;
  }

  route(server: number, chunks: readonly ChunkKey[], seconds: number): Route[] {
    const { ledger } = this;
    const { lambda, alpha } = this.parameters;
    const own = this.nodeOf(server);
    return inPairs(chunks).flatMap((items, index) => {
      const holders = items.map((item) => ledger.holdersOf(item, seconds));
      const isPair = this.mayPack(items) && !holders.flat().includes(own);
      const both = isPair ? holders[0].find((node) => holders[1].includes(node)) : undefined;
      // The store has every chunk, so it too can send a package.
      const isPacked = both !== undefined || (isPair && holders.flat().length === 0);
      if (isPacked) this.packages++;
      return items.map((item, at): Route => {
        const others = holders[at].filter((node) => node !== own);
        ledger.use(item, own, seconds);
        if (holders[at].includes(own)) return { from: [own, ...others.slice(0, 1)], keep: own, batch: -1 };
        this.transferCost += isPacked ? alpha * lambda : lambda;
        if (isPacked)
          return { from: both === undefined ? [own] : [both, own], keep: own, batch: index, discount: alpha };
        // The server's own node is asked too, since the ledger starts empty while the cluster may not be.
        return { from: [...others.slice(-1), own], keep: own };
      });
    });
  }

  adopt(plan: Float64Array): void {
    this.frequent = new Map();
    for (let at = 0; at < plan.length; at += 2) entryOf(this.frequent, plan[at], () => []).push(plan[at + 1]);
  }

  expire(seconds: number): Move[] {
    return this.ledger.takeDropped(seconds).map(({ item, node }) => ({ chunk: item, from: [], to: [], drop: [node] }));
  }

  stats(): Record<string, number> {
    const { ledger, transferCost, packages } = this;
    return { transferCost, cachingCost: ledger.copySeconds * this.parameters.mu, packages, copies: ledger.copies };
  }

  private mayPack(items: readonly ChunkKey[]): boolean {
    if (this.parameters.everyPair) return items.length === 2;
    return this.frequent.get(Math.min(...items))?.includes(Math.max(...items)) ?? false;
  }
}

/** Algorithm 2: an FP-tree of the requests for two chunks. */
class PairMiner implements Planner {
  private readonly counts = new Map<string, { first: ChunkKey; second: ChunkKey; count: number }>();
  private requests = 0;

  constructor(
    private readonly gamma: number,
    private readonly maxPairs: number,
  ) {}

  add(_client: number, chunks: readonly ChunkKey[]): void {
    for (const pair of inPairs(chunks).filter(({ length }) => length === 2)) {
      const [first, second] = pair.sort((a, b) => a - b);
      entryOf(this.counts, `${first} ${second}`, () => ({ first, second, count: 0 })).count++;
      this.requests++;
      if (this.counts.size > this.maxPairs) this.halve();
    }
  }

  /** The frequent pairs, each with its lesser chunk first. */
  plan(): Float64Array {
    const minSupport = this.gamma * this.requests;
    const tree = new FpTree(
      [...this.counts.values()].map(({ first, second, count }) => ({ items: [first, second], count })),
      minSupport,
    );
    return Float64Array.from(
      tree.header.flatMap((entry) =>
        tree
          .prefixPaths(entry)
          .flatMap(({ items, count }) => (items.length === 1 && count >= minSupport ? [items[0], entry.item] : [])),
      ),
    );
  }

  /** Halves all counts. Common pairs keep their share of the requests, and rare ones are forgotten. */
  private halve(): void {
    this.requests /= 2;
    for (const [key, pair] of this.counts) {
      pair.count /= 2;
      if (pair.count < 1) this.counts.delete(key);
    }
  }
}
