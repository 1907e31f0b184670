// Layers that are in a store's folder, and not in its catalog.
import { existsSync, statSync } from 'node:fs';
import type { Store } from '../../store/store.js';
import { layerFileNames } from '../../store/store-folder.js';
import type { LayerRecord } from '../../vdisk/layer.js';
import type { LayerLabel } from '../../vdisk/map-format.js';

export interface StrayLayer extends Pick<LayerRecord, 'id' | 'sizeBytes'> {
  /** What the layer's own header says that it is. A layer last written before catalog format 4 has no label. */
  readonly label: LayerLabel | undefined;
  /** True for an image or a group, and false for a user's layer. */
  readonly sealed: boolean;
  readonly usedAt: Date;
}

/** Oldest first, so a layer comes after the one under it. Files that are no layer are left out. */
export async function strayLayersOf(store: Store): Promise<StrayLayer[]> {
  // List the files before the rows. A layer's row is made before its files and outlives them, so a new layer is never
  // taken for a stray.
  const ids = layerFileNames(store.folder).flatMap((name) => /^([0-9a-f]+)\.map$/.exec(name)?.[1] ?? []);
  const strays: StrayLayer[] = [];
  for (const id of ids.filter((each) => !store.catalog.knowsLayer(each))) {
    const files = store.filesOf({ id } as LayerRecord);
    const header = await files.peekHeader();
    const usedAt = statSync(files.pathOf('map'), { throwIfNoEntry: false })?.mtime;
    // The layer may have just been deleted.
    if (!header || !usedAt) continue;
    const { sizeBytes, label } = header;
    const sealed = label ? label.kind !== 'user' : existsSync(files.pathOf('sums'));
    strays.push({ id, sizeBytes, label, sealed, usedAt });
  }
  const madeAt = ({ label, usedAt }: StrayLayer): string => label?.createdAt ?? usedAt.toISOString();
  return strays.sort((a, b) => madeAt(a).localeCompare(madeAt(b)));
}
