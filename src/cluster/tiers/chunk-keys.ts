import { HASHED } from '../placements/placement.js';
import { CHUNK_FORMAT } from './chunks.js';
import type { RedisNodes } from './redis-nodes.js';

/** Chunks expire, so that even a cluster that evicts nothing loses those of deleted versions and old plans. */
const KEEP_SECONDS = 7 * 86_400;
/** How long a chunk's lease names its node, after a fetch or a move. */
const POINTER_MS = 2000;

/** Gets, puts and drops one store's chunks in the cluster, by name and node. */
export class ChunkKeys {
  /** Begins every key, so that stores can share a cluster. */
  readonly prefix: string;

  constructor(
    readonly nodes: RedisNodes,
    storeId: string,
  ) {
    this.prefix = `glassdisk${CHUNK_FORMAT}:${storeId}:`;
  }

  /** Several names need a numbered node, not `HASHED`. A chunk that is missing or out of reach is undefined. */
  async get(node: number, names: readonly string[]): Promise<(Buffer | undefined)[]> {
    const keys = names.map((name) => this.keyOf(node, name));
    const values = await this.nodes.run(keys[0], (cluster) => cluster.mgetBuffer(keys));
    return names.map((_, at) => values?.[at] ?? undefined);
  }

  async put(node: number, name: string, envelope: Buffer): Promise<void> {
    const key = this.keyOf(node, name);
    await this.nodes.run(key, (cluster) => cluster.set(key, envelope, 'EX', KEEP_SECONDS));
  }

  async drop(node: number, name: string): Promise<void> {
    const key = this.keyOf(node, name);
    await this.nodes.run(key, (cluster) => cluster.unlink(key));
  }

  /** The key of the lease on fetching a chunk. */
  leaseOf(name: string): string {
    return `${this.prefix}lease:${name}`;
  }

  /** Ends the chunk's lease, and has its key name the node, for servers that have a different plan. */
  async pointTo(node: number, name: string): Promise<void> {
    const key = this.leaseOf(name);
    await this.nodes.run(key, (cluster) => cluster.set(key, node, 'PX', POINTER_MS));
  }

  private keyOf(node: number, name: string): string {
    return `${this.prefix}chunk:${name}${node === HASHED ? '' : (this.nodes.tags[node] ?? '')}`;
  }
}
