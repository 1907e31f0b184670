// The library's entry. Everything exported here is kept working in later releases, so there is little of it.

import { startService } from './admin/service.js';
import { GlassdiskError } from './base/errors.js';
import { parseSize } from './base/sizes.js';
import type { PolicyDefinition } from './cache/policy.js';
import { addPolicy, withPolicyLoaded } from './cache/policy-selection/custom-policies.js';
import { formatUri } from './nbd/uri.js';
import type { Stats } from './server/stats.js';
import type { SimReport } from './simulator/results.js';
import { simulate as simulateReads } from './simulator/simulate.js';
import { sweptPolicies } from './simulator/sweep.js';
import { parseDevice } from './simulator/timing/device.js';
import { resetUsers } from './store/operations/reset-user.js';
import { restoreSnapshot } from './store/operations/restore-snapshot.js';
import { promoteVersion } from './store/operations/switch-version.js';
import { Store } from './store/store.js';
import { TraceReader } from './trace/reader.js';
import { formatAddress, parseAddress, parseHostAndPort, reachable } from './transport/address.js';
import { BLOCK_BYTES } from './vdisk/blocks.js';

export type { Slot } from './base/key-table.js';
export type { BlockKey } from './cache/block-key.js';
export type { LayerClass, Parameter, Policy, PolicyContext, PolicyDefinition, Residency } from './cache/policy.js';
export type { SimReport, Stats };

/** Bytes, or text such as `256MiB`. */
export type Size = number | string;

/** Each option means the same as the flag of `glassdisk serve` with that name, and has the same default. */
export interface ServerOptions {
  /** The folder, which is created on first use. */
  readonly store: string;
  readonly listen?: string | readonly string[];
  readonly admin?: string;
  readonly boot?: string;
  readonly cache?: Size;
  readonly policy?: string;
  readonly writeThrough?: boolean;
  /** Called with a line for each fault. By default the lines go to standard error. */
  readonly log?: (line: string) => void;
}

export interface Server {
  /** Where NBD listens, with the ports that were taken. */
  readonly addresses: readonly string[];
  readonly adminUrl: string;
  readonly adminToken: string;
  /** The NBD URI of a user's disk. */
  uri(user: string): string;
  stats(): Stats;
  /**
   * `reset`, `restore` and `promote` do what the commands of those names do, without asking first. Each returns the
   * lines that the command prints.
   */
  reset(user: string, options?: { force?: boolean }): Promise<readonly string[]>;
  /** Restores a snapshot: by default, the newest. */
  restore(user: string, options?: { snapshot?: string; force?: boolean }): Promise<readonly string[]>;
  promote(kind: 'image' | 'group', name: string, version?: number): Promise<readonly string[]>;
  /** Answers the requests in flight, and makes every acknowledged write durable. */
  stop(): Promise<void>;
}

export interface SimulateOptions {
  /** A file in any format that `glassdisk sim` detects. */
  readonly trace: string;
  readonly policies: readonly string[];
  /** By default, five sizes up to one that holds all that is read. */
  readonly cacheBlocks?: readonly number[];
  readonly blockSize?: Size;
  /** As for `--device`, such as `disk` or `latency=4ms:bandwidth=150M:parallelism=1`. */
  readonly device?: string;
  /** False does what `--no-pauses` does. */
  readonly pauses?: boolean;
  /** A trace that each policy learns from first. */
  readonly train?: string;
}

export async function startServer(options: ServerOptions): Promise<Server> {
  const { listen, admin, boot, cache = '256MiB', policy, writeThrough, log = console.error } = options;
  if (!options.store) throw new GlassdiskError('startServer needs a store.');
  const settings = {
    listen: listen === undefined ? undefined : [listen].flat().map(parseAddress),
    admin: admin === undefined ? undefined : parseHostAndPort(admin),
    boot: boot === undefined ? undefined : parseHostAndPort(boot),
    cacheBytes: parseSize(`${cache}`),
    writeThrough,
  };
  const store = new Store(options.store, { log });
  const service = await startService(store, { ...settings, policy, graceMs: 60_000 }).catch((error) => {
    store.close();
    throw error;
  });
  const { server } = service;
  let stopping: Promise<void> | undefined;
  return {
    addresses: server.addresses.map(formatAddress),
    adminUrl: service.admin.url,
    adminToken: service.admin.token,
    uri: (user) => formatUri(reachable(server.addresses[0]), user),
    stats: () => server.stats(),
    reset: async (user, { force } = {}) => (await resetUsers(store, [user], { force })).report,
    restore: async (user, { snapshot, force } = {}) => (await restoreSnapshot(store, user, { snapshot, force })).report,
    async promote(kind, name, version) {
      if (kind !== 'image' && kind !== 'group') throw new GlassdiskError(`promote takes 'image' or 'group' first.`);
      return (await promoteVersion(store, { kind, name }, version)).report;
    },
    stop: () => (stopping ??= service.stop().finally(() => store.close())),
  };
}

/** Returns what `glassdisk sim --json` prints. */
export async function simulate({
  trace,
  policies,
  cacheBlocks,
  blockSize = BLOCK_BYTES,
  device,
  pauses,
  train,
}: SimulateOptions): Promise<SimReport> {
  const blockBytes = parseSize(`${blockSize}`);
  if (policies.length === 0 || cacheBlocks?.length === 0 || blockBytes < 1)
    throw new GlassdiskError('simulate needs a policy, a cache size, and blocks of at least one byte.');
  const choices = sweptPolicies(await Promise.all(policies.map(withPolicyLoaded)), []);
  return simulateReads(new TraceReader(trace, {}), {
    policies: choices,
    cacheBlocks,
    blockBytes,
    device: device === undefined ? undefined : parseDevice(`${device}`),
    pauses,
    training: train === undefined ? undefined : new TraceReader(train, {}),
  });
}

/** Makes a policy known by its name to the servers and simulations of this process. */
export function registerPolicy<Name extends string>(policy: PolicyDefinition<Name>): void {
  addPolicy(policy);
}
