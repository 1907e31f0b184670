import { performance } from 'node:perf_hooks';
import { GlassdiskError, messageOf } from '../base/errors.js';
import { Turns } from '../base/turns.js';
import { objectionTo } from '../store/access.js';
import { bootHasEnded, lossOf } from '../store/catalog/boots.js';
import type { UserRecord } from '../store/catalog/catalog.js';
import { type UserVersions, userVersionsLookup } from '../store/catalog/user-versions.js';
import { lostWritesOf } from '../store/lost-writes.js';
import type { Store } from '../store/store.js';
import {
  type Attachment,
  BootEndedError,
  type DeviceInfo,
  type Exports,
  type Peer,
  type PeerWatch,
} from '../transport/block-device.js';
import type { Layer, LayerRecord } from '../vdisk/layer.js';
import type { CacheManager } from './cache-manager.js';
import type { ConnectionSummary } from './disk-connections.js';
import { DiskOpener } from './disk-opener.js';
import { type ExportName, parseExportName } from './export-name.js';
import { ServedDisk, type ServedDiskContext } from './served-disk.js';

/**
 * The most disks that stay open without a connection. They do so for the grace period, so that a reconnect finds them
 * cached.
 */
const MAX_IDLE_DISKS = 16;
/** Disks that are sealed side by side share their commits, but running ones also wait for each other's syncs. */
const PARALLEL_SEALS = 8;

export interface Connection extends ConnectionSummary, UserVersions, Pick<UserRecord, 'image' | 'group'> {
  readonly user: string;
}

export interface ExportOptions {
  /** How long a disk must go without a connection before a machine without a token counts as rebooted. */
  readonly graceMs: number;
  /** Makes every change durable before it is acknowledged. */
  readonly writeThrough?: boolean;
}

/** The exports: one for each user's disk. The catalog is read at every handshake, so changes need no restart. */
export class UserExports implements Exports {
  /** How many boots this server has ended because their writes may be lost. */
  lostBoots = 0;
  private readonly disks = new Map<string, ServedDisk>();
  /** Longest idle first. */
  private readonly idle = new Set<ServedDisk>();
  private readonly context: ServedDiskContext;
  private closed = false;

  constructor(
    private readonly store: Store,
    cacheManager: CacheManager,
    { graceMs, writeThrough = false }: ExportOptions,
    openShared: (record: LayerRecord) => Promise<Layer>,
    onSaved: (name: string) => void,
  ) {
    const opener = new DiskOpener(store, cacheManager.cache, cacheManager.models, openShared, writeThrough);
    this.context = {
      store,
      opener,
      graceMs,
      startedMs: performance.now(),
      onSaved,
      countLoss: () => this.lostBoots++,
      setIdle: (disk, idle) => this.setIdle(disk, idle),
    };
  }

  async list(peer: Peer): Promise<string[]> {
    const { catalog } = this.store;
    const users = await catalog.read(() => catalog.users());
    return users.filter(({ access }) => !access.guarded && !objectionTo(peer, access)).map(({ name }) => name);
  }

  describe(name: string, peer: Peer): Promise<DeviceInfo> {
    const { catalog } = this.store;
    return catalog.read(() => {
      const { layerId } = this.authorise(parseExportName(name), peer);
      return { sizeBytes: catalog.layer(layerId).sizeBytes, readOnly: false };
    });
  }

  async attach(name: string, peer: Peer, disconnect: () => void, watch: PeerWatch): Promise<Attachment> {
    const asked = parseExportName(name);
    await this.store.catalog.read(() => this.authorise(asked, peer));
    return this.servedDisk(asked.user).attach(asked, peer, disconnect, watch);
  }

  /**
   * Ends the boots of all disks that may have lost writes. A handshake would do that too, but a machine may stay away
   * until the store is back on the host whose journals verify.
   */
  async settleLostWrites(): Promise<void> {
    const { store } = this;
    const { catalog } = store;
    const users = await catalog.read(() => catalog.users().map(({ name }) => ({ name, loss: lossOf(catalog, name) })));
    for (const { name, loss } of users) {
      if (this.closed) return;
      try {
        if (loss?.refusesTokenless) this.servedDisk(name).guard.awaitAbsence();
        if ((await lostWritesOf(store, name)).cause) await this.servedDisk(name).settleLostWrites();
      } catch {
        // The disk is held, damaged or deleted. Its next handshake looks again, and reports what is wrong.
      }
    }
  }

  /** Closes a disk's connections, and returns how many. The next machine is taken to have restarted. */
  async disconnect(name: string): Promise<number> {
    const disk = await this.findServedDisk(name);
    const closed = disk.connections.closeAll();
    await disk.guard.admitTokenless();
    return closed;
  }

  /** The users whose disks have a connection. It does not read the catalog. */
  connected(): (ConnectionSummary & { user: string })[] {
    return [...this.disks].flatMap(([user, { connections }]) => {
      const { summary } = connections;
      return summary ? [{ user, ...summary }] : [];
    });
  }

  connections(): Connection[] {
    const { catalog } = this.store;
    return catalog.reading(() => {
      const versionsOf = userVersionsLookup(this.store);
      return this.connected()
        .sort((a, b) => a.user.localeCompare(b.user))
        .map((connection) => {
          const user = catalog.user(connection.user);
          return { ...connection, image: user.image, group: user.group, ...versionsOf(user) };
        });
    });
  }

  get connectedUsers(): number {
    return [...this.disks.values()].filter(({ connections }) => !connections.isEmpty).length;
  }

  failedDisks(): string[] {
    const { catalog } = this.store;
    const failed = [...this.disks].filter(([, { slot }]) => slot.failedLayerId !== undefined);
    return failed
      .filter(([name, disk]) => catalog.has('user', name) && catalog.user(name).layerId === disk.slot.failedLayerId)
      .map(([name]) => name);
  }

  /** As `Store.withStack`, but only for images and groups. It uses the server's open layers, and leaves them open. */
  readonly withStack = async <Result>(layerId: string, use: (layers: Layer[]) => Promise<Result>): Promise<Result> =>
    use(await this.context.opener.layersFrom(layerId));

  layersToRead(layerId: string): Promise<Layer[]> {
    return this.context.opener.layersToRead(layerId);
  }

  /** The layers of the disks that have a connection. */
  layersInUse(): Set<Layer> {
    const connected = [...this.disks.values()].filter(({ connections }) => !connections.isEmpty);
    return new Set(connected.flatMap(({ slot }) => slot.device?.stack.layers ?? []));
  }

  /** Seals and pins the disks. Returns why it could not, by name. */
  async seal(names: readonly string[], holder: string): Promise<Record<string, string>> {
    const failures: Record<string, string> = Object.create(null);
    const turns = new Turns(PARALLEL_SEALS);
    const sealOne = async (name: string): Promise<void> => {
      try {
        await (await this.findServedDisk(name)).seal(holder);
      } catch (error) {
        failures[name] = messageOf(error);
      }
    };
    await Promise.all(names.map((name) => turns.run(() => sealOne(name))));
    return failures;
  }

  /** A disk whose layers cannot be opened again goes on with those that it has. */
  async reopenChains(): Promise<void> {
    for (const disk of [...this.disks.values()])
      if (disk.slot.device?.disk.top.record.deltaOf)
        await disk.reopenChain().catch((error) => this.closed || this.store.log(messageOf(error)));
  }

  async reclaim(): Promise<void> {
    for (const disk of [...this.disks.values()]) if (disk.slot.device) await disk.reclaim();
  }

  closeDeletedLayers(): Promise<void> {
    return this.context.opener.closeDeleted();
  }

  /** Throws if there is no such user. */
  async findServedDisk(name: string): Promise<ServedDisk> {
    const { catalog } = this.store;
    return this.servedDisk((await catalog.read(() => catalog.user(name))).name);
  }

  /** Does not check that the user exists. */
  servedDisk(name: string): ServedDisk {
    if (this.closed && !this.disks.has(name)) throw new GlassdiskError('The server is stopping.');
    const disk = this.disks.get(name) ?? new ServedDisk(name, this.context);
    this.disks.set(name, disk);
    return disk;
  }

  /** Makes every disk durable and closes it. One that fails does not stop the others. */
  async close(): Promise<void> {
    this.closed = true;
    const results = await Promise.allSettled([...this.disks.values()].map((disk) => disk.stop()));
    await this.context.opener.close();
    for (const result of results) if (result.status === 'rejected') throw result.reason;
  }

  private authorise({ user: name, token, resumes }: ExportName, peer: Peer): UserRecord {
    const { catalog } = this.store;
    // These words make a machine restart at once. Otherwise it would wait for its user to come back.
    if (token !== undefined && !catalog.has('user', name) && bootHasEnded(catalog, name, token))
      throw new BootEndedError(`That boot of ${name} has ended. The disk was renamed, moved or deleted.`);
    const user = catalog.user(name);
    this.servedDisk(name).checkAdmits(user, { token, resumes }, peer);
    return user;
  }

  private setIdle(disk: ServedDisk, idle: boolean): void {
    this.idle.delete(disk);
    if (idle) this.idle.add(disk);
    if (this.idle.size <= MAX_IDLE_DISKS) return;
    const [oldest] = this.idle;
    this.idle.delete(oldest);
    oldest.closeIfIdle();
  }
}
