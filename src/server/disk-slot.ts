import type { CachedDisk } from '../cache/cached-disk.js';
import type { Session } from '../cache/observers.js';
import type { UserRecord } from '../store/catalog/catalog.js';
import { hasSums } from '../store/catalog/chains/seals.js';
import type { Store } from '../store/store.js';
import type { DiskOpener } from './disk-opener.js';

/** One user's disk while it is open, and what must be remembered of it once it is closed. */
export class DiskSlot {
  device: CachedDisk | undefined;
  /**
   * A failed sync, remembered after the disk is closed. Otherwise a flush after a reconnect would claim that the lost
   * writes are safe.
   */
  failed: { layerId: string; error: Error } | undefined;
  private session: Session | undefined;
  /** The sealed layers that the open disk was last known to read from, and which of them had checksums. */
  private chain = '';

  constructor(private readonly opener: DiskOpener) {}

  /** The error of the layer's failed sync, whether the layer is open or not. */
  failureOf(layerId: string): Error | undefined {
    const top = this.device?.disk.top;
    if (top?.failure && top.record.id === layerId) return top.failure;
    return this.failed?.layerId === layerId ? this.failed.error : undefined;
  }

  /** The layer whose sync has failed. */
  get failedLayerId(): string | undefined {
    return this.device?.disk.top.failure ? this.device.disk.top.record.id : this.failed?.layerId;
  }

  /** The next `open` begins a new session, for traces and A/Bs. */
  endSession(): void {
    this.session = undefined;
  }

  /** Any other layer of the user must have been closed. */
  async open(user: UserRecord): Promise<CachedDisk> {
    this.session ??= this.opener.newSession(user);
    this.device ??= await this.opener.open(user, this.session);
    this.device.disk.top.failure ??= this.failureOf(user.layerId);
    this.device.session = this.session;
    return this.device;
  }

  /** Begins to use new checksums, and lets go of the files of layers that have been merged. */
  async reopenChain(store: Store): Promise<void> {
    const { catalog } = store;
    const own = this.device?.disk.own;
    const id = own?.record.deltaOf;
    if (!own || !id) return;
    const describe = (): string => `${catalog.chainFrom(id).map((layer) => [layer.id, hasSums(catalog, layer.id)])}`;
    const chain = await catalog.read(() => (catalog.hasLayer(id) ? describe() : this.chain));
    if (chain !== this.chain) await own.replaceSealed(await store.openUserLayer({ id }));
    this.chain = chain;
  }

  async save(): Promise<void> {
    await this.device?.disk.drain();
    if (!this.device?.disk.top.failure) await this.device?.disk.top.save();
  }

  async close(keepChanges: boolean): Promise<void> {
    const { device } = this;
    this.device = undefined;
    await device?.close(keepChanges).finally(() => {
      const { failure: error, record } = device.disk.top;
      if (error) this.failed = { layerId: record.id, error };
    });
  }
}
