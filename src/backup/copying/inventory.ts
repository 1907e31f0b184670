import { join } from 'node:path';
import { damagedLayersIn } from '../../store/catalog/chains/damage.js';
import { unwantedLayerIds } from '../../store/catalog/chains/history.js';
import type { Store } from '../../store/store.js';
import type { LayerRecord, MappedLayer } from '../../vdisk/layer.js';

/** The layers that a backup has or has staged, and on which of them a run may build. */
export class Inventory {
  private readonly layers: Map<string, LayerRecord>;
  private readonly unwanted: ReadonlySet<string>;
  /** Those that are damaged, or lie on one that is. */
  private readonly unsound: Set<string>;
  private readonly idsBySeal = new Map<string | undefined, string[]>();
  private readonly stagedIds = new Set<string>();

  static async of(backup: Store): Promise<Inventory> {
    return new Inventory(backup, new Set(await backup.fileSystem.list(join(backup.folder, 'layers'))));
  }

  private constructor(
    private readonly backup: Store,
    names: ReadonlySet<string>,
  ) {
    const { catalog } = backup;
    this.layers = new Map(catalog.layers('ready').map((record) => [record.id, record]));
    this.unwanted = unwantedLayerIds(catalog);
    this.unsound = new Set(damagedLayersIn(catalog).map(({ id }) => id));
    for (const record of this.layers.values()) {
      const { id, kind, deltaOf = '' } = record;
      const parts = ['map', 'data', ...(kind === 'user' ? [] : ['sums'])];
      if (this.unsound.has(deltaOf) || !parts.every((part) => names.has(`${id}.${part}`))) this.unsound.add(id);
      if (!this.unwanted.has(id)) this.index(record);
    }
  }

  add(staged: LayerRecord): void {
    this.stagedIds.add(staged.id);
    this.index(staged);
  }

  knows(id: string): boolean {
    return this.stagedIds.has(id) || this.backup.catalog.knowsLayer(id);
  }

  isSound(id: string): boolean {
    return this.stagedIds.has(id) || (this.layers.has(id) && !this.unsound.has(id));
  }

  /** The id of a sound layer that reads as the one with this seal does. */
  withSeal(seal: string | undefined): string | undefined {
    return this.idsBySeal.get(seal)?.findLast((id) => this.isSound(id));
  }

  idsWithSeal(seal: string | undefined): readonly string[] {
    return this.idsBySeal.get(seal) ?? [];
  }

  /** For a layer that the store cannot give any more: whatever copy of it there is. */
  anyCopyOf({ id, seal }: LayerRecord): string | undefined {
    return this.idsBySeal.get(seal)?.at(-1) ?? (this.isWanted(id) ? id : undefined);
  }

  /** Reads the maps of its chain. After a failure, the layer no longer counts as sound. */
  async opens(id: string): Promise<boolean> {
    if (this.stagedIds.has(id)) return true;
    const layer = await this.open(id);
    await layer?.close();
    return layer !== undefined;
  }

  /** Opens an earlier state of a disk on which `record` can lie: that of the same layer, or else the one that is named. */
  async openToCompare(record: LayerRecord, previousId = ''): Promise<MappedLayer | undefined> {
    const base = [record.id, previousId]
      .map((id) => this.layers.get(id))
      .find(
        (each) =>
          each?.seal &&
          this.isWanted(each.id) &&
          this.isSound(each.id) &&
          each.parentId === record.parentId &&
          each.sizeBytes <= record.sizeBytes,
      );
    return base && this.open(base.id);
  }

  private isWanted(id: string): boolean {
    return this.layers.has(id) && !this.unwanted.has(id);
  }

  private open(id: string): Promise<MappedLayer | undefined> {
    return this.backup.openUserLayer({ id }).catch(() => void this.unsound.add(id));
  }

  private index({ id, seal }: LayerRecord): void {
    if (seal) this.idsBySeal.set(seal, [...(this.idsBySeal.get(seal) ?? []), id]);
  }
}
