import { CachedDisk } from '../cache/cached-disk.js';
import type { LiveCache } from '../cache/live-cache.js';
import type { Session } from '../cache/observers.js';
import type { UserRecord } from '../store/catalog/catalog.js';
import { continueOnLayer } from '../store/catalog/user-changes.js';
import { topLayerOn } from '../store/chains/seal-disks.js';
import { checkNotHeld, checkUndisturbed } from '../store/holds.js';
import { SharedLayers } from '../store/shared-layers.js';
import type { Store } from '../store/store.js';
import { Disk } from '../vdisk/disk.js';
import type { Layer, LayerRecord } from '../vdisk/layer.js';
import { UserLayer } from '../vdisk/user-layer.js';
import type { ModelStore } from './model/model-store.js';

/**
 * Assembles users' disks from layers. Disks on the same image or group share one open layer, and so its cached blocks.
 */
export class DiskOpener {
  private readonly shared: SharedLayers;
  private readonly clientNumbers = new Map<string, number>();
  private sessionCount = 0;

  constructor(
    private readonly store: Store,
    private readonly cache: LiveCache,
    private readonly models: ModelStore,
    openShared: (record: LayerRecord) => Promise<Layer>,
    private readonly writeThrough: boolean,
  ) {
    this.shared = new SharedLayers(store, openShared);
  }

  async open(user: UserRecord, session: Session): Promise<CachedDisk> {
    const { store, cache } = this;
    const record = await this.writableLayerOf(user);
    const below = await this.layersToRead(record.parentId);
    const sealed = record.deltaOf ? await store.openUserLayer({ id: record.deltaOf }) : undefined;
    const top = await this.openTop(record).catch(async (error) => {
      await sealed?.close();
      throw error;
    });
    return new CachedDisk(new Disk(top, below, cache, sealed), cache, session);
  }

  readonly openTop = (record: LayerRecord): Promise<UserLayer> =>
    UserLayer.open(this.store.filesOf(record), this.store.log, { writeThrough: this.writeThrough });

  newSession({ name }: UserRecord): Session {
    const client = this.clientNumbers.get(name) ?? this.clientNumbers.size;
    this.clientNumbers.set(name, client);
    return { user: name, client, number: ++this.sessionCount };
  }

  /** Topmost first. Throws if one is missing, damaged or changed. */
  async layersFrom(layerId: string | null): Promise<Layer[]> {
    const { catalog } = this.store;
    const records = await catalog.read(() => catalog.stackFrom(layerId));
    return Promise.all(records.map((record) => this.shared.get(record)));
  }

  /** The same, for layers that are about to be read through the cache. */
  async layersToRead(layerId: string | null): Promise<Layer[]> {
    const layers = await this.layersFrom(layerId);
    for (let depth = layers.length - 1; depth >= 0; depth--)
      await this.models.assignFamily(layers[depth], layers.slice(depth + 1));
    return layers;
  }

  closeDeleted(): Promise<void> {
    return this.shared.closeDeleted((layer) => this.cache.removeLayer(layer));
  }

  close(): Promise<void> {
    return this.shared.close();
  }

  /** A disk whose layer is sealed gets a new one on it. */
  private async writableLayerOf(user: UserRecord): Promise<LayerRecord> {
    const { store } = this;
    const { catalog } = store;
    let record = await catalog.read(() => catalog.layer(user.layerId));
    if (!record.seal) return record;
    const publish = ([id]: readonly string[]): void => {
      checkNotHeld(store, user.name);
      checkUndisturbed(store, user);
      continueOnLayer(catalog, user.name, id);
      record = catalog.layer(id);
    };
    await store.addLayers([topLayerOn(record, user.name)], publish, { sweepsLater: true });
    return record;
  }
}
