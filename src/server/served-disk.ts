import { performance } from 'node:perf_hooks';
import { GlassdiskError, isOutOfSpace, messageOf } from '../base/errors.js';
import { SerialQueue } from '../base/serial-queue.js';
import type { CachedDisk } from '../cache/cached-disk.js';
import { checkMayOpen } from '../store/access.js';
import { beginBoot } from '../store/catalog/boots.js';
import type { UserRecord } from '../store/catalog/catalog.js';
import { sealAndPin } from '../store/catalog/chains/pins.js';
import { hasGrant, isGranted, newToken, revokeGrant, saveGrant } from '../store/catalog/grants.js';
import { endDeadHold, holdOn } from '../store/catalog/holds.js';
import { settleDisk } from '../store/chains/seal-disks.js';
import { checkNotHeld, checkUndisturbed } from '../store/holds.js';
import type { VacateOptions } from '../store/running-server.js';
import { emptyUserLayer } from '../store/user-layers.js';
import type { Attachment, Peer, PeerWatch } from '../transport/block-device.js';
import { sealRunning } from './chains/seal-running.js';
import { DiskConnections } from './disk-connections.js';
import type { DiskOpener } from './disk-opener.js';
import { DiskSlot } from './disk-slot.js';
import type { ExportName } from './export-name.js';
import { type GuardContext, LostWriteGuard } from './lost-write-guard.js';

export interface ServedDiskContext extends GuardContext {
  readonly opener: DiskOpener;
  /** Called when a disk is left open without a connection, and when that ends. */
  setIdle(disk: ServedDisk, idle: boolean): void;
  /** Called when a machine has left a disk that keeps its changes, and they are saved. */
  onSaved(name: string): void;
}

/**
 * One user's disk on a running server. It opens and closes the disk, decides when a new boot begins, and resets a
 * volatile disk for it. These changes go through a queue, one at a time.
 */
export class ServedDisk {
  readonly connections = new DiskConnections((address) => this.afterLastConnection(address));
  readonly guard: LostWriteGuard;
  readonly slot: DiskSlot;
  private keepsChanges = true;
  private idleSinceMs: number;
  /** The latest network boot, which has been given its kernel and may not have connected yet. */
  private reserved: { token: string; layerId: string | null } | undefined;
  private graceTimer: NodeJS.Timeout | undefined;
  private readonly queue = new SerialQueue();
  private reclaiming: Promise<void> = Promise.resolve();
  private stopped = false;

  constructor(
    private readonly name: string,
    private readonly context: ServedDiskContext,
  ) {
    this.idleSinceMs = context.startedMs;
    this.slot = new DiskSlot(context.opener);
    this.guard = new LostWriteGuard(name, context);
  }

  /** The address of the machine that has the disk open. */
  get address(): string | undefined {
    return this.connections.address;
  }

  /**
   * Makes a token for a network boot, and fixes the version that it gets. Its disk must match its kernel, even if
   * another version is promoted before it connects.
   */
  async reserveBoot(): Promise<{ token: string; layerId: string | null }> {
    const { catalog } = this.context.store;
    const token = newToken();
    const [layerId, guarded] = await this.withUser(
      (user) => [this.baseOfNewBoot(user, token), user.access.guarded] as const,
    );
    if (guarded) await catalog.write(() => saveGrant(catalog, this.name, token));
    this.reserved = { token, layerId };
    return this.reserved;
  }

  /**
   * Ends the boot and withdraws its grant, so that another machine can have the disk. The writes that have begun finish
   * first, and a machine that is still running is told to restart when it reconnects.
   */
  endBoot(): Promise<void> {
    const { catalog } = this.context.store;
    return this.enqueue(async () => {
      if (await this.withUser(({ token }) => token !== null || hasGrant(catalog, this.name)))
        await catalog.write(() => {
          beginBoot(catalog, this.name, null);
          revokeGrant(catalog, this.name);
        });
      this.connections.closeAll();
      await this.slot.device?.disk.drain();
    });
  }

  /** Throws unless the rules admit the client, and a guarded disk its token. Call it inside a read of the catalog. */
  checkAdmits(user: UserRecord, { token, resumes }: Omit<ExportName, 'user'>, peer: Peer): void {
    checkMayOpen(peer, user);
    if (!user.access.guarded) return;
    if (token !== undefined) {
      if (isGranted(this.context.store.catalog, user, token)) return;
      // A machine whose boot has ended must hear that, also while another has the disk.
      this.guard.check(user, token, peer.address);
      if (resumes) this.guard.checkIsCurrent(user, token);
    }
    throw new GlassdiskError(`The disk ${this.name} opens only for a boot that the server has granted.`, 'EPERM');
  }

  /** Admits a connection, after starting a new boot if its token or the grace period calls for one. */
  async attach(
    { token, resumes }: Omit<ExportName, 'user'>,
    peer: Peer,
    disconnect: () => void,
    watch: PeerWatch,
  ): Promise<Attachment> {
    const { address } = peer;
    if (this.connections.isUsedByOtherThan(address)) await this.connections.dropUnresponsive();
    return this.enqueue(async () => {
      const { store, opener } = this.context;
      if (this.connections.isUsedByOtherThan(address)) {
        throw new GlassdiskError(`The disk ${this.name} is in use by the machine at ${this.address}.`, 'EPERM');
      }
      await this.checkNotHeld();
      const { user, isNewBoot, baseId } = await this.withUser((user) => {
        // Checked again here, since the probe above can take seconds.
        this.checkAdmits(user, { token, resumes }, peer);
        this.guard.check(user, token, address);
        // A SAN boot has one name for its first login and all later ones. Only the server that reserved it begins it.
        if (resumes && token !== this.reserved?.token) this.guard.checkIsCurrent(user, token);
        const isNewBoot = token === undefined ? user.volatile && this.graceIsOver() : token !== user.token;
        const baseId = isNewBoot ? this.baseOfNewBoot(user, token) : store.catalog.layer(user.layerId).parentId;
        return { user, isNewBoot, baseId };
      });
      // Open the base layers first, so that a boot that cannot start does not end the one before.
      await opener.layersFrom(baseId);
      if (isNewBoot) await this.switchBoot(user, token ?? null, baseId);
      // A new session begins, for traces and A/Bs. Without a token, a machine that comes back has most likely rebooted.
      if (token === undefined ? this.connections.isEmpty : token !== user.token) this.slot.endSession();
      const device = await this.open();
      const { top } = device.disk;
      if (top.causeOfLoss && !top.failure) {
        if (this.connections.isEmpty) this.context.setIdle(this, true);
        await (isNewBoot ? top.forgetLoss() : this.guard.settle(user, top));
        await this.withUser((now) => this.guard.check(now, token, address));
      }
      device.disk.quota.bytes = user.quotaBytes;
      // A client without a token cannot be told that its boot has ended, so its flushes must count.
      top.savesInBackground =
        user.volatile && token !== undefined && (this.connections.isEmpty || top.savesInBackground);
      if (this.connections.isEmpty) {
        store.note('connect', `${address} opened the disk ${this.name}.`, {
          user: this.name,
          address,
          newBoot: isNewBoot,
        });
      }
      const detach = this.connections.add({ address, disconnect, watch });
      this.context.setIdle(this, false);
      return { device, detach };
    });
  }

  /** Ends the boot if the disk may have lost writes, without waiting for its machine to come back. */
  settleLostWrites(): Promise<void> {
    return this.enqueue(async () => {
      if (this.slot.device || (await this.withUser(({ layerId }) => this.slot.failureOf(layerId)))) return;
      await this.checkNotHeld();
      await this.guard.settleClosed();
    });
  }

  /** Applies a new quota without waiting for the next connection. */
  async refresh(): Promise<void> {
    const { quotaBytes } = await this.withUser((user) => user);
    if (this.slot.device) this.slot.device.disk.quota.bytes = quotaBytes;
  }

  /** Saves and closes the disk for a command that holds it. `force` cuts its machine off. */
  async vacate({ force = false, discards = false }: VacateOptions): Promise<void> {
    if (!this.connections.isEmpty && !force) await this.connections.dropUnresponsive();
    return this.enqueue(async () => {
      if (!this.connections.isEmpty && !force) {
        throw new GlassdiskError(
          `The disk ${this.name} is in use by ${this.address}. Shut that machine down first, or run: glassdisk disk disconnect ${this.name}`,
        );
      }
      const failure = await this.withUser(({ layerId }) => this.slot.failureOf(layerId));
      if (failure && !discards) throw failure;
      this.connections.closeAll();
      // The user may have been deleted by the time the timer would fire.
      clearTimeout(this.graceTimer);
      // A disk that cannot be saved, as on a full file system, can still be reset. Its journal is kept in case the
      // reset fails.
      const saved = await this.slot.save().then(
        () => true,
        (error) => (discards ? false : Promise.reject(error)),
      );
      await this.closeDisk(saved);
    });
  }

  /** Seals and pins the disk, whether a machine is on it or not. */
  seal(holder: string): Promise<void> {
    const { store } = this.context;
    const { catalog } = store;
    return this.enqueue(async () => {
      const user = await this.withUser((user) => user);
      if (await this.sealIfInUse(user.layerId, holder)) return;
      // The command that holds it may have it open.
      await this.checkNotHeld();
      await settleDisk(store, user, (layer) => this.guard.settle(user, layer));
      await catalog.write(() => {
        checkNotHeld(store, this.name);
        checkUndisturbed(store, user);
        sealAndPin(catalog, holder, this.name);
      });
    });
  }

  /** Seals and pins this layer if a machine is on it, and says whether one is. Otherwise it is saved and closed. */
  capture(layerId: string, holder: string): Promise<boolean> {
    return this.enqueue(() => this.sealIfInUse(layerId, holder));
  }

  reopenChain(): Promise<void> {
    return this.enqueue(() => this.slot.reopenChain(this.context.store));
  }

  /** It does not wait in the queue, which it could hold up for seconds. A volatile disk's room comes back at its next boot. */
  reclaim(): Promise<void> {
    this.reclaiming = this.reclaiming
      .then(() => (this.keepsChanges ? this.slot.device?.disk.reclaim() : undefined))
      // Where holes cannot be punched, or the disk closes meanwhile, trimmed blocks only go on taking room.
      .catch(() => {});
    return this.reclaiming;
  }

  /** Frees the file descriptors and cached blocks of a disk that has no connection. */
  closeIfIdle(): void {
    // A closed disk would keep the room of its trimmed blocks until it is next opened.
    void this.reclaim().then(() =>
      this.inBackground(async () => {
        if (!this.connections.isEmpty) return;
        await this.slot.save();
        await this.closeDisk();
      }),
    );
  }

  async stop(): Promise<void> {
    const closing = this.enqueue(() => this.closeDisk());
    this.stopped = true;
    this.guard.stop();
    clearTimeout(this.graceTimer);
    await closing;
  }

  private async sealIfInUse(layerId: string, holder: string): Promise<boolean> {
    const { store, opener } = this.context;
    const disk = this.slot.device?.disk;
    const failure = this.slot.failureOf(layerId);
    if (failure) throw failure;
    if (disk?.top.record.id !== layerId) return false;
    if (this.connections.isEmpty) {
      await this.slot.save();
      await this.closeDisk();
      return false;
    }
    await sealRunning(store, { name: this.name, disk, openTop: opener.openTop }, holder);
    return true;
  }

  private graceIsOver(): boolean {
    return this.connections.isEmpty && performance.now() - this.idleSinceMs >= this.context.graceMs;
  }

  private baseOfNewBoot(user: UserRecord, token: string | undefined): string | null {
    const { catalog, versions } = this.context.store;
    if (!user.volatile) return catalog.layer(user.layerId).parentId;
    const reservedId = token !== undefined && this.reserved?.token === token ? this.reserved.layerId : null;
    return versions.at(reservedId)?.layerId ?? versions.targetOf(user);
  }

  /**
   * Ends the old boot and starts a new one, on an empty layer if the user is volatile. The old connections are closed,
   * and their requests finish before the new boot sees the disk.
   */
  private async switchBoot(user: UserRecord, token: string | null, baseId: string | null): Promise<void> {
    const { store } = this.context;
    this.connections.closeAll();
    await this.slot.device?.disk.drain();
    if (this.slot.device?.disk.top.failure) await this.closeDisk(false);
    const { failed } = this.slot;
    this.slot.failed = undefined;
    // A volatile layer that cannot be opened is of no value, and must not keep the machine from booting.
    const isUnused = async (): Promise<boolean> => {
      const { parentId, deltaOf, seal } = await store.catalog.read(() => store.catalog.layer(user.layerId));
      if (parentId !== baseId || deltaOf || seal) return false;
      return (await this.open().catch(() => undefined))?.disk.top.map.pages.size === 0;
    };
    try {
      if (user.volatile && !(await isUnused())) {
        await this.closeDisk(false);
        await emptyUserLayer(store, this.name, token, baseId);
        // Deleting the last boot's files can take longer than all the rest, and the machine need not wait for it.
        this.inBackground(() => store.sweep());
      } else if (token !== user.token) {
        await store.catalog.write(() => beginBoot(store.catalog, this.name, token));
      }
    } catch (error) {
      // The old boot remains the current one, so its failed sync must be remembered too.
      await this.closeDisk(!failed);
      this.slot.failed ??= failed;
      throw error;
    }
  }

  private async open(): Promise<CachedDisk> {
    const user = await this.withUser((user) => user);
    if (this.slot.device && this.slot.device.disk.top.record.id !== user.layerId) {
      this.connections.closeAll();
      await this.closeDisk();
    }
    this.keepsChanges = !user.volatile;
    return this.slot.open(user);
  }

  private withUser<Result>(query: (user: UserRecord) => Result): Promise<Result> {
    const { catalog } = this.context.store;
    return catalog.read(() => query(catalog.user(this.name)));
  }

  /** Throws if a command holds the disk. Ends the hold of a command that has died. */
  private async checkNotHeld(): Promise<void> {
    const { store } = this.context;
    const hasDeadHold = (): boolean => {
      checkNotHeld(store, this.name);
      return holdOn(store.catalog, this.name) !== undefined;
    };
    if (!(await store.catalog.read(hasDeadHold))) return;
    // A full disk must not keep the machine from reading.
    await store.catalog
      .write(() => hasDeadHold() && endDeadHold(store.catalog, this.name))
      .catch((error) => isOutOfSpace(error) || Promise.reject(error));
  }

  private closeDisk(keepChanges = true): Promise<void> {
    this.context.setIdle(this, false);
    return this.slot.close(keepChanges);
  }

  private afterLastConnection(address: string): void {
    if (this.stopped) return;
    const { store, graceMs } = this.context;
    this.idleSinceMs = performance.now();
    store.note('disconnect', `${address} left the disk ${this.name}.`, {
      user: this.name,
      address,
    });
    this.context.setIdle(this, true);
    clearTimeout(this.graceTimer);
    this.graceTimer = setTimeout(() => this.afterGrace(), graceMs + 1).unref();
    // A client that leaves without a flush still expects its writes to be kept.
    this.inBackground(async () => {
      if (!this.connections.isEmpty || !this.keepsChanges) return;
      await this.slot.save();
      void this.reclaim();
      this.context.onSaved(this.name);
    });
  }

  private afterGrace(): void {
    this.inBackground(async () => {
      const user = await this.withUser((user) => user);
      // Reset now and not at the next connection, since a restart of the server in between would start the grace period
      // again.
      if (!user.volatile || user.token !== null || !this.graceIsOver()) return;
      await this.checkNotHeld();
      await this.switchBoot(user, null, await this.withUser((now) => this.baseOfNewBoot(now, undefined)));
    });
    this.closeIfIdle();
  }

  private inBackground(work: () => Promise<void>): void {
    if (!this.stopped) this.enqueue(work).catch((error) => this.context.store.log(messageOf(error)));
  }

  private enqueue<Result>(work: () => Promise<Result>): Promise<Result> {
    return this.stopped ? Promise.reject(new GlassdiskError('The server is stopping.')) : this.queue.run(work);
  }
}
