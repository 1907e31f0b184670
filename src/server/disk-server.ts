import { totalmem } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { GlassdiskError, inBackground, messageOf } from '../base/errors.js';
import { removeAbandonedScratch } from '../base/scratch-folder.js';
import { formatSize } from '../base/sizes.js';
import type { PolicyChoice } from '../cache/policy-selection/policy-choice.js';
import { ClusterClient, type ClusterOptions } from '../cluster/cluster-client.js';
import { Origin } from '../cluster/edges/origin.js';
import type { LogAnswer, LogReport } from '../cluster/edges/protocol.js';
import { nbdProtocol } from '../nbd/server/nbd-protocol.js';
import type { TlsSettings } from '../nbd/server/tls.js';
import { isLoopback } from '../store/access.js';
import { noteDamage } from '../store/catalog/chains/damage.js';
import { dropPins } from '../store/catalog/chains/pins.js';
import { ExperimentLog } from '../store/catalog/experiment-log.js';
import { ServerAccess } from '../store/catalog/sqlite/server-access.js';
import { removeLeftoverPins } from '../store/chains/pinning.js';
import { applyPatches } from '../store/formats/patches.js';
import type { StoreLease } from '../store/lease/store-lease.js';
import { takeStore } from '../store/lease/take-store.js';
import {
  type CaptureRequest,
  type Order,
  type OrderResult,
  type Recipients,
  type RunningServer,
  serverOverHttp,
  type VacateOptions,
} from '../store/running-server.js';
import { removeServerFile } from '../store/server-file.js';
import type { Store } from '../store/store.js';
import type { RecordingSettings } from '../trace/recording-status.js';
import type { Address } from '../transport/address.js';
import type { Limits } from '../transport/limits.js';
import { BlockServer, type Protocol } from '../transport/server.js';
import { BLOCK_BYTES, blockAt } from '../vdisk/blocks.js';
import { fenced } from '../vdisk/files/fenced-file-system.js';
import { Agents } from './agents/agents.js';
import { whenAddressIsFree } from './busy-address.js';
import { CacheManager } from './cache-manager.js';
import { ChainUpkeep } from './chains/chain-upkeep.js';
import { SnapshotSchedule, type SnapshotSettings } from './chains/snapshot-schedule.js';
import { Controls, recordingSettings, shadowLabels } from './controls.js';
import { checkIscsiIsAllowed, type IscsiOptions, loadIscsi } from './iscsi-listener.js';
import { LogMember } from './log-member.js';
import { modelPathOf } from './model/model-store.js';
import { policyByName } from './policy-files.js';
import { savedSetting } from './settings.js';
import type { Stats } from './stats.js';
import { StoreMaintenance } from './store-maintenance.js';
import { Unattended } from './updates/unattended.js';
import { type ExportOptions, UserExports } from './user-exports.js';
import { WarmUp } from './warm-up/warm-up.js';

/** How long the start waits for the cache's memory to be claimed. Machines are let in meanwhile. */
const MAX_CLAIM_MS = 1500;
const PIN_ID = /^[0-9a-f]{16}$/;

export interface ServerOptions extends ClusterOptions, ExportOptions {
  readonly listen: readonly Address[];
  readonly cacheBytes: number;
  readonly policy: PolicyChoice;
  /** `shadows` and `recording` override the store's saved settings, and are not saved themselves. */
  readonly shadows?: readonly string[];
  readonly recording?: Partial<RecordingSettings>;
  readonly limits?: Partial<Limits>;
  readonly tls?: TlsSettings;
  readonly iscsi?: IscsiOptions;
  readonly snapshots?: SnapshotSettings;
  /** The store's lease, if the caller has taken it already. The server releases it. */
  readonly lease?: StoreLease;
  /** Set for a takeover. Until it is aborted, an address that is taken or not there yet is tried again. */
  readonly patience?: AbortSignal;
  /** Called the moment that the server finds that it has lost the store. It has closed its connections by then. */
  onLost?(error: Error): void;
}

/** Serves one store: the NBD and iSCSI listeners, the users' disks, the cache and its miner. */
export class DiskServer implements RunningServer {
  /** Where NBD listens. */
  readonly addresses: Address[] = [];
  readonly iscsiAddresses: Address[] = [];
  readonly exports: UserExports;
  readonly agents: Agents;
  readonly controls: Controls;
  readonly origin: Origin;
  readonly warmUp: WarmUp;
  readonly unattended: Unattended;
  private readonly cacheManager: CacheManager;
  private readonly logMember: LogMember;
  private readonly upkeep: ChainUpkeep;
  private readonly schedule: SnapshotSchedule;
  private readonly listeners: BlockServer;
  private readonly nbd: Protocol;
  private readonly access: ServerAccess;
  private readonly maintenance: StoreMaintenance;
  private readonly startedMs = performance.now();
  private readonly ending = new AbortController();
  /** The search for lost writes, which runs beside the first handshakes. */
  private settling: Promise<void> = Promise.resolve();
  private stopping: Promise<void> | undefined;

  /** The caller closes the store, after `stop`. */
  static async start(store: Store, options: ServerOptions): Promise<DiskServer> {
    checkCacheSize(options.cacheBytes);
    if (options.iscsi) checkIscsiIsAllowed(options.tls);
    const { folder, fileSystem, log } = store;
    const lease = options.lease ?? (await takeStore(folder, { log, epoch: fileSystem.epoch }));
    const letGo = (): void => {
      if (!lease.failure) store.fileSystem = fileSystem;
      lease.release();
    };
    store.fileSystem = fenced(fileSystem, lease);
    let cluster: ClusterClient | undefined;
    let server: DiskServer | undefined;
    try {
      // It names a server that has gone, perhaps on another host.
      removeServerFile(folder);
      await applyPatches(store);
      await store.sweep();
      await removeAbandonedScratch(folder);
      removeLeftoverPins(store);
      cluster = await ClusterClient.start(store, options, modelPathOf(store));
      lease.check();
      await store.updateSpareAndReserve();
      server = new DiskServer(store, lease, letGo, cluster, options);
      await server.resume();
      await server.listen();
      return server;
    } catch (error) {
      await (server ? server.stop() : cluster?.close());
      letGo();
      throw error;
    }
  }

  private constructor(
    private readonly store: Store,
    readonly lease: StoreLease,
    private readonly letGo: () => void,
    private readonly cluster: ClusterClient | undefined,
    private readonly options: ServerOptions,
  ) {
    const { log } = store;
    const { cacheBytes, policy, limits, tls } = options;
    this.cacheManager = new CacheManager(blockAt(cacheBytes), policy, store, lease.isHeld);
    this.agents = new Agents(store);
    this.controls = new Controls(store, this.cacheManager);
    this.upkeep = new ChainUpkeep(store);
    this.exports = new UserExports(
      store,
      this.cacheManager,
      options,
      (record) => cluster?.open(record) ?? store.openShared(record),
      (name) => this.upkeep.hurry(name),
    );
    this.warmUp = new WarmUp(store, this.cacheManager, this.exports);
    this.logMember = new LogMember(store, this.cacheManager, this.exports);
    this.schedule = new SnapshotSchedule(store);
    this.unattended = new Unattended(store, this.exports);
    this.origin = new Origin(store);
    this.nbd = nbdProtocol(tls);
    this.listeners = new BlockServer({ exports: this.exports, log, limits, mayReply: lease.isHeld });
    this.access = new ServerAccess(store.catalog.path, store.space.reserve, lease.check);
    store.catalog.serverAccess = this.access;
    store.server = this;
    store.onDamage = (id, block) =>
      inBackground(log, 'note the damage', () => store.catalog.write(() => noteDamage(store.catalog, id, block)));
    this.maintenance = new StoreMaintenance(store, lease, this.access);
    lease.onLost = (error) => {
      this.listeners.abort();
      options.onLost?.(error);
    };
  }

  order(to: Recipients, order: Order): Promise<Record<string, OrderResult>> {
    return this.agents.order(to, order);
  }

  async capture(user: string, { id, layerId }: CaptureRequest): Promise<boolean> {
    return this.exports.servedDisk(user).capture(layerId, checkPinId(id));
  }

  async seal(users: readonly string[], id: string): Promise<Record<string, string>> {
    return this.exports.seal(users, checkPinId(id)).finally(() => this.upkeep.hurry());
  }

  async release(id: string): Promise<boolean> {
    const { catalog } = this.store;
    this.upkeep.hurry();
    return PIN_ID.test(id) && catalog.write(() => dropPins(catalog, id));
  }

  async vacate(user: string, options: VacateOptions): Promise<void> {
    await (await this.exports.findServedDisk(user)).vacate(options);
  }

  async connectedUsers(): Promise<ReadonlySet<string>> {
    return new Set(this.exports.connected().flatMap(({ user, silent }) => (silent ? [] : user)));
  }

  async disconnect(user: string): Promise<number> {
    await this.settling;
    return this.exports.disconnect(user);
  }

  async refreshUser(user: string): Promise<void> {
    await (await this.exports.findServedDisk(user)).refresh();
  }

  /** Whether other machines can reach a disk that has no rules of its own. */
  get exposed(): boolean {
    const { tls } = this.options;
    if (tls?.required && (tls.verifyPeer || !tls.x509)) return false;
    return [...this.addresses, ...this.iscsiAddresses].some(
      (address) => 'host' in address && !isLoopback(address.host),
    );
  }

  get requiresTls(): boolean {
    return this.options.tls?.required ?? false;
  }

  /**
   * The faults that keep machines from working now, for /health. It names no user, and reads the catalog only if a sync
   * has failed.
   */
  problems(): string[] {
    const failed = this.exports.failedDisks().length;
    return [
      ...(failed > 0 ? [`Disks that are off line after a failed sync: ${failed}.`] : []),
      ...(this.cluster?.stats().origin?.reachable === false ? ['The origin is out of reach.'] : []),
    ];
  }

  /** Applies what commands have changed in the catalog, and tells the edges. */
  async refresh(): Promise<void> {
    await Promise.all([this.exports.closeDeletedLayers(), this.exports.reopenChains(), this.origin.refresh()]);
    this.upkeep.hurry();
    this.warmUp.warmNewVersions();
  }

  /** What the cache has learned, for an edge to start from. */
  model(): Promise<Buffer> {
    return this.cacheManager.models.contents();
  }

  /** Answers an edge. From then on this server takes part in the log too. */
  exchangeLog(report: LogReport): LogAnswer {
    const { siteLog } = this.origin;
    this.logMember.join((own) => siteLog.exchange(own));
    return siteLog.exchange(report);
  }

  stats(): Stats {
    const uptimeSeconds = Math.floor((performance.now() - this.startedMs) / 1000);
    return {
      running: true,
      uptimeSeconds,
      connections: this.listeners.connectionCount,
      ...this.cacheManager.stats(),
      tiers: this.cluster?.stats() ?? null,
      edgeBytes: this.origin.sentBytes,
    };
  }

  /** Finishes the requests in flight and makes every acknowledged write durable. */
  stop(): Promise<void> {
    this.ending.abort();
    this.cluster?.stopWaiting();
    this.access.stopWaiting();
    const warming = Promise.all([
      this.warmUp.stop(),
      this.logMember.close(),
      this.upkeep.stop(),
      this.unattended.stop(),
    ]);
    this.stopping ??= this.listeners
      .stop()
      .then(() => Promise.allSettled([this.cluster?.close(), this.origin.close(), this.schedule.stop(), warming]))
      .then(() => this.cacheManager.close())
      .then(() => this.exports.close())
      .finally(() => this.releaseStore());
    return this.stopping;
  }

  /** Listens before anything that can wait, since the last server's machines may be waiting too. */
  private async listen(): Promise<void> {
    const { listen, iscsi, patience } = this.options;
    this.settling = this.exports.settleLostWrites().catch((error) => this.store.log(messageOf(error)));
    for (const address of listen)
      this.addresses.push(await whenAddressIsFree(() => this.listeners.listen(address, this.nbd), patience));
    if (iscsi) {
      const protocol = await loadIscsi(this.store.catalog, iscsi);
      for (const address of iscsi.listen)
        this.iscsiAddresses.push(await whenAddressIsFree(() => this.listeners.listen(address, protocol), patience));
    }
    this.warmUp.start();
    this.unattended.start();
    const { cache } = this.cacheManager;
    const claimed = cache.memory.prefault(this.ending.signal, () => cache.totals().reads);
    if (!patience) await Promise.race([claimed, sleep(MAX_CLAIM_MS, undefined, { ref: false })]);
  }

  private async releaseStore(): Promise<void> {
    await Promise.all([this.settling, this.maintenance.stop()]);
    this.store.onDamage = undefined;
    this.store.catalog.serverAccess = undefined;
    this.store.server = serverOverHttp(this.store.folder);
    await this.access.close().finally(() => this.letGo());
  }

  /**
   * Cancels unfinished moves, and resumes the A/B, the shadows and the recording. A saved setting that fails is only
   * logged. One given as an option stops the server.
   */
  private async resume(): Promise<void> {
    const { store, cacheManager, options } = this;
    const { catalog } = store;
    const failOnlyIfGiven = (given: unknown, start: () => Promise<void>): Promise<void> =>
      given ? start() : start().catch((error) => store.log(messageOf(error)));
    this.upkeep.start(this.exports);
    if (options.snapshots) this.schedule.start(options.snapshots);
    await this.origin.moves.cancelAll('The origin restarted.');
    this.cluster?.follow();
    const origin = this.cluster?.origin;
    if (origin) this.logMember.join((report) => origin.exchangeLog(report));
    const history = new ExperimentLog(catalog);
    const saved = await catalog.read(() => ({
      running: history.running(),
      shadows: savedSetting(catalog, 'shadows') ?? [],
      recording: savedSetting(catalog, 'recording') ?? null,
    }));
    const { running } = saved;
    await failOnlyIfGiven(false, async () => {
      if (!running) return;
      for (const label of [running.policyA, running.policyB]) await policyByName(catalog, label);
      cacheManager.startExperiment(running, history, await catalog.read(() => history.periods(running.id)));
    });
    await failOnlyIfGiven(options.shadows, async () =>
      cacheManager.setShadows(await shadowLabels(catalog, options.shadows ?? saved.shadows)),
    );
    await failOnlyIfGiven(options.recording, async () =>
      cacheManager.setRecording(options.recording ? recordingSettings(store, options.recording) : saved.recording),
    );
  }
}

function checkPinId(id: string): string {
  if (PIN_ID.test(id)) return id;
  throw new GlassdiskError('A capture needs a new id of 16 hexadecimal digits.');
}

export function checkCacheSize(bytes: number): void {
  if (bytes < BLOCK_BYTES) {
    throw new GlassdiskError('The cache must hold at least one block, 4KiB. For no caching, use --policy none.');
  }
  if (bytes > totalmem()) {
    throw new GlassdiskError(`A cache of ${formatSize(bytes)} is more than this machine's ${formatSize(totalmem())}.`);
  }
}
