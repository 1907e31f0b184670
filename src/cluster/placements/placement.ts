// A placement says on which node of the shared cache a chunk is looked for and kept. Like a policy it sees keys and
// time, and never bytes, sockets or the clock, so the same code runs on a server and in the simulator.
import type { Parameterised } from '../../cache/settings-text.js';

/** Like a block's key, but with a chunk's number instead of a block's. */
export type ChunkKey = number;

/** Used instead of a node's number, for the node that Redis's own sharding chooses. */
export const HASHED = -1;

export interface Route {
  /** The nodes to ask, in turn. After them comes the store. */
  readonly from: readonly number[];
  /** Where the chunk is put if it was found anywhere else. */
  readonly keep?: number;
  /**
   * Chunks of one request are fetched in one command if they have the same batch number and come from the same node.
   */
  readonly batch?: number;
  /** The cost of copying the chunk to `keep`, as a share of the cost of a single transfer. */
  readonly discount?: number;
}

/** Work for the background: copy a chunk to `to` from the first of `from` that has it, and then drop it from `drop`. */
export interface Move {
  readonly chunk: ChunkKey;
  readonly from: readonly number[];
  readonly to: readonly number[];
  readonly drop: readonly number[];
}

export interface CacheNode {
  readonly capacityChunks: number;
  /** In any unit: only the ratios count. */
  readonly bandwidth: number;
}

/** The fast half of a placement, which runs on the path of a request. */
export interface Router {
  route(server: number, chunks: readonly ChunkKey[], seconds: number): Route[];
  /** The moves that lead from the present plan to another. */
  movesFor?(plan: Float64Array): Move[];
  /** Switches to a new plan. */
  adopt?(plan: Float64Array): void;
  /** Notes that no node had the chunk of a move, so that it must be loaded from the store. */
  noteMissing?(chunk: ChunkKey): void;
  /** Takes the next such chunk that is still planned. The caller keeps to the parameter `loadBytesPerSecond`. */
  nextLoad?(): Pick<Move, 'chunk' | 'to'> | undefined;
  /**
   * Returns the copies to drop by now. A router with this method tracks copies, so it must see every server's requests.
   */
  expire?(seconds: number): Move[];
  /** The node whose expired copies a server drops, for a router that has `expire`. */
  nodeOf?(server: number): number;
  stats?(): Record<string, number>;
}

/** The slow half of a placement. On a live cluster one server runs it, in a worker thread, and shares its plans. */
export interface Planner {
  add(client: number, chunks: readonly ChunkKey[]): void;
  /** Called every `periodSeconds` in which there were requests. */
  plan(nodes: readonly CacheNode[]): Float64Array;
}

export interface PlacementDefinition<Name extends string = string> extends Parameterised<Name> {
  readonly summary: string;
  createRouter(parameters: Readonly<Record<Name, number>>, nodeCount: number): Router;
  /** Its parameters must include `periodSeconds`. */
  createPlanner?(parameters: Readonly<Record<Name, number>>): Planner | undefined;
}
