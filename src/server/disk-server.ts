import { totalmem } from 'node:os';
import { BlockCache } from '../cache/block-cache.js';
import type { PolicyChoice } from '../cache/policies/registry.js';
import { GlassdiskError } from '../errors.js';
import type { MinerFactory } from '../mining/miner.js';
import { WorkerMiner } from '../mining/worker-miner.js';
import type { Address } from '../nbd/address.js';
import type { Limits } from '../nbd/limits.js';
import { NbdServer } from '../nbd/server.js';
import type { TlsSettings } from '../nbd/tls.js';
import { formatSize } from '../sizes.js';
import { isLoopback } from '../vdisk/access.js';
import { BLOCK_BYTES, blockAt } from '../vdisk/blocks.js';
import type { Store } from '../vdisk/store.js';
import { lockStore, type StoreLock } from '../vdisk/store-lock.js';
import type { Stats } from './stats.js';
import { UserExports } from './user-exports.js';

export interface ServerOptions {
  readonly listen: readonly Address[];
  readonly cacheBytes: number;
  readonly policy: PolicyChoice;
  /** How long a disk must go without a connection before a machine without a token counts as rebooted. */
  readonly graceMs: number;
  readonly limits?: Partial<Limits>;
  readonly tls?: TlsSettings;
}

/** Serves one store: the NBD listeners, the users' disks, the cache and its miner. */
export class DiskServer {
  readonly addresses: Address[] = [];
  readonly exports: UserExports;
  private readonly cache: BlockCache;
  private readonly nbd: NbdServer;
  private readonly startedMs = performance.now();
  private stopping: Promise<void> | undefined;

  /** The store stays the caller's to close. */
  static async start(store: Store, options: ServerOptions): Promise<DiskServer> {
    checkCacheSize(options.cacheBytes);
    const lock = lockStore(store.folder);
    let server: DiskServer | undefined;
    try {
      await store.sweep();
      server = new DiskServer(store, lock, options);
      for (const address of options.listen) server.addresses.push(await server.nbd.listen(address));
      return server;
    } catch (error) {
      await server?.stop();
      lock.release();
      throw error;
    }
  }

  private constructor(
    store: Store,
    private readonly lock: StoreLock,
    private readonly options: ServerOptions,
  ) {
    const { log } = store;
    const { cacheBytes, policy, graceMs, limits, tls } = options;
    const createMiner: MinerFactory = (settings, onMined) => new WorkerMiner(settings, onMined, { log });
    this.cache = new BlockCache(blockAt(cacheBytes), (cache) => policy.create(cache, createMiner));
    this.exports = new UserExports(store, this.cache, graceMs);
    this.nbd = new NbdServer({ exports: this.exports, log, limits, tls });
  }

  /** Whether other machines can reach a disk that has no rules of its own. */
  get exposed(): boolean {
    const { tls } = this.options;
    if (tls?.required && (tls.verifyPeer || !tls.x509)) return false;
    return this.addresses.some((address) => 'host' in address && !isLoopback(address.host));
  }

  stats(): Stats {
    const { counts, traffic, directory } = this.cache;
    return {
      running: true,
      policy: this.options.policy.name,
      uptimeSeconds: Math.floor((performance.now() - this.startedMs) / 1000),
      connections: this.nbd.connectionCount,
      cacheBlocks: directory.capacity,
      residentBlocks: directory.size,
      ...counts,
      ...traffic,
      policyStats: directory.policy.stats?.() ?? {},
    };
  }

  /** Finishes the requests in flight and makes every acknowledged write durable. */
  stop(): Promise<void> {
    this.stopping ??= this.nbd
      .stop()
      .then(() => this.cache.close())
      .then(() => this.exports.close())
      .finally(() => this.lock.release());
    return this.stopping;
  }
}

function checkCacheSize(bytes: number): void {
  if (bytes < BLOCK_BYTES) {
    throw new GlassdiskError('The cache must hold at least one block, 4KiB. For no caching, use --policy none.');
  }
  if (bytes > totalmem()) {
    throw new GlassdiskError(`A cache of ${formatSize(bytes)} is more than this machine's ${formatSize(totalmem())}.`);
  }
}
