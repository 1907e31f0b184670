import { CachedDisk } from '../cache/cached-disk.js';
import type { LiveCache } from '../cache/live-cache.js';
import type { Session } from '../cache/observers.js';
import type { UserRecord } from '../vdisk/catalog.js';
import { Disk } from '../vdisk/disk.js';
import type { Layer, LayerRecord } from '../vdisk/layer.js';
import type { Store } from '../vdisk/store.js';
import { UserLayer } from '../vdisk/user-layer.js';
import type { ModelKeeper } from './model-keeper.js';

/** Puts users' disks together from layers. Every disk on a shared layer gets the same one, and so the same cache keys. */
export class DiskOpener {
  /** By layer id. They stay open: their cached blocks are what the next boot needs. */
  private readonly shared = new Map<string, Promise<Layer>>();
  private readonly clientNumbers = new Map<string, number>();
  private sessionCount = 0;

  constructor(
    private readonly store: Store,
    private readonly cache: LiveCache,
    private readonly models: ModelKeeper,
  ) {}

  async open(user: UserRecord, session: Session): Promise<CachedDisk> {
    const { store, cache } = this;
    const record = store.catalog.layer(user.layerId);
    const below = await this.layersFrom(record.parentId);
    for (let depth = below.length - 1; depth >= 0; depth--)
      await this.models.introduce(below[depth], below.slice(depth + 1));
    const top = await UserLayer.open(store.filesOf(record), store.log);
    return new CachedDisk(new Disk(top, below, cache), cache, session);
  }

  newSession({ name, group, image }: UserRecord): Session {
    const client = this.clientNumbers.get(name) ?? this.clientNumbers.size;
    this.clientNumbers.set(name, client);
    return { user: name, base: `${image ?? ''}/${group ?? ''}`, client, number: ++this.sessionCount };
  }

  /** Topmost first. Throws if one is missing, damaged or changed. */
  layersFrom(layerId: string | null): Promise<Layer[]> {
    return Promise.all(this.store.catalog.stackFrom(layerId).map((record) => this.sharedLayer(record)));
  }

  /** Their space on the host is free only once they are closed. */
  async closeDeleted(): Promise<void> {
    for (const [id, opening] of [...this.shared]) {
      if (this.store.catalog.hasLayer(id)) continue;
      this.shared.delete(id);
      const layer = await opening.catch(() => undefined);
      if (layer) this.cache.removeLayer(layer);
      await layer?.close();
    }
  }

  async close(): Promise<void> {
    await Promise.allSettled([...this.shared.values()].map(async (layer) => (await layer).close()));
    this.shared.clear();
  }

  private async sharedLayer(record: LayerRecord): Promise<Layer> {
    let opening = this.shared.get(record.id);
    if (!opening) {
      opening = this.store.openShared(record);
      this.shared.set(record.id, opening);
      // Forgotten on failure, so that a repair takes effect without a restart.
      opening.catch(() => this.shared.delete(record.id));
    }
    const layer = await opening;
    await layer.confirm?.(record);
    return layer;
  }
}
