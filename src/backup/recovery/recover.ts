// Makes a lost or damaged catalog again, from its spare copy and from what the layers say of themselves.
import { type Stats, statSync } from 'node:fs';
import { copyFile, open, rename, rm, stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { ignoreMissing } from '../../base/errors.js';
import { isAlive } from '../../base/scratch-folder.js';
import { forgetReferencesTo, noteSums, setBase } from '../../store/catalog/chains/seals.js';
import { forgetMoves } from '../../store/catalog/cluster/moves.js';
import { dropHolds } from '../../store/catalog/holds.js';
import { asideIn, describeAside, keepAfterRecovery } from '../../store/catalog/set-aside.js';
import { isDamage, LostCatalog, openDatabase } from '../../store/catalog/sqlite/schema.js';
import { sparePathIn } from '../../store/catalog/sqlite/spare.js';
import { takeStore } from '../../store/lease/take-store.js';
import { Store } from '../../store/store.js';
import { catalogPathIn, isStore, noStoreError } from '../../store/store-folder.js';
import { hostFileSystem } from '../../vdisk/files/host-file-system.js';
import { chownToFolderOwner } from '../../vdisk/files/ownership.js';
import type { LayerRecord } from '../../vdisk/layer.js';
import { Reserve } from '../../vdisk/space/reserve.js';
import { type Adoption, adoptStrays, type LayerAssignment } from './adopt.js';
import { strayLayersOf } from './stray-layers.js';

export interface Recovery extends Adoption {
  /** What the new catalog started from, or `catalog` if the old one was sound. */
  readonly from: 'catalog' | 'spare' | 'layers';
  readonly spareSavedAt?: Date;
  /** Where the damaged catalog now is. */
  readonly keptAs?: string;
}

/** The new catalog appears whole or not at all, and no file is deleted. A server must not be running. */
export async function recoverStore(given: string, assignments: readonly LayerAssignment[] = []): Promise<Recovery> {
  const folder = resolve(given);
  if (!isStore(folder)) throw noStoreError(folder);
  const reserve = new Reserve(folder);
  const lease = await takeStore(folder);
  const [path, spare, part] = [catalogPathIn(folder), sparePathIn(folder), join(folder, 'catalog.db.part')];
  try {
    if (isSound(folder, path))
      return { from: 'catalog', ...(await reconcile(folder, path, assignments, keepFinishedWork)) };
    const spareSavedAt = isSound(folder, spare) ? (await stat(spare)).mtime : undefined;
    await reserve.retryWhenFull(async () => {
      await Promise.all([part, `${part}-journal`].map((file) => rm(file, { force: true })));
      await (spareSavedAt ? copyFile(spare, part) : openDatabase(part, 'create').close());
    });
    chownToFolderOwner(part);
    const adoption = await reconcile(folder, part, assignments, forgetWorkUnderWay);
    const file = await open(part, 'r');
    await file.sync().finally(() => file.close());
    const keptAs = await keepDamaged(folder);
    await rename(part, path);
    await hostFileSystem.syncFolder(folder);
    return { from: spareSavedAt ? 'spare' : 'layers', spareSavedAt, keptAs, ...adoption };
  } finally {
    await rm(part, { force: true });
    lease.release();
  }
}

function isSound(folder: string, catalogPath: string): boolean {
  let store: Store | undefined;
  try {
    store = new Store(folder, { mode: 'read', catalogPath });
    return store.catalog.problems().length === 0;
  } catch (error) {
    if (error instanceof LostCatalog || isDamage(error)) return false;
    throw error;
  } finally {
    store?.close();
  }
}

async function reconcile(
  folder: string,
  catalogPath: string,
  assignments: readonly LayerAssignment[],
  prepare: (store: Store) => string[],
): Promise<Adoption> {
  const store = new Store(folder, { mode: 'change', catalogPath });
  try {
    const kept = store.catalog.atomically(() => prepare(store));
    await followLabels(store);
    const strays = await strayLayersOf(store);
    const { done, unplaced } = store.catalog.atomically(() => adoptStrays(store, strays, assignments));
    return { done: [...kept, ...done], unplaced };
  } finally {
    store.close();
  }
}

/** A catalog from before a layer was sealed or merged learns that from the layer's label. */
async function followLabels(store: Store): Promise<void> {
  const { catalog } = store;
  for (const record of catalog.layers('ready')) {
    const label = record.kind === 'user' ? (await store.filesOf(record).peekHeader())?.label : undefined;
    const { id, deltaOf } = record;
    if (!label?.seal || (label.deltaOf === deltaOf && label.seal === record.seal)) continue;
    catalog.atomically(() => {
      noteSums(catalog, id, label.seal as string);
      if (!deltaOf || label.deltaOf === deltaOf || (label.deltaOf && !catalog.hasLayer(label.deltaOf))) return;
      const merged = catalog
        .chainFrom(deltaOf)
        .filter((each) => !catalog.chainFrom(label.deltaOf).some(({ id }) => id === each.id));
      setBase(catalog, id, label.deltaOf);
      // Nothing wanted them any more when they were merged.
      for (const each of merged) forgetReferencesTo(catalog, each.id);
    });
  }
}

/**
 * Drops the unfinished work that the spare catalog records, and stops its set-aside disks from expiring. That work may
 * have finished since, and its layers would otherwise be deleted as abandoned.
 */
function forgetWorkUnderWay({ catalog }: Store): string[] {
  catalog.forgetUnfinishedLayers();
  forgetMoves(catalog);
  dropHolds(catalog);
  keepAfterRecovery(catalog);
  return [];
}

/**
 * Protects layers that an old backup of the catalog would delete: those that it lists as half built but that are
 * whole, and set-aside disks that have been written to since. Returns a sentence for each disk that is kept.
 */
function keepFinishedWork(store: Store): string[] {
  const { catalog } = store;
  const mapOf = (layer: LayerRecord): Stats | undefined =>
    statSync(store.filesOf(layer).pathOf('map'), { throwIfNoEntry: false });
  // A map is written last. Without its row, such a layer is taken in as a stray.
  for (const layer of catalog.layers('building'))
    if (!isAlive(layer.builderPid) && mapOf(layer)?.size) catalog.forgetUnfinishedLayers(layer.id);
  const used = asideIn(catalog).filter(
    ({ layerId, createdAt, expiresAt }) =>
      expiresAt && Math.floor(mapOf(catalog.layer(layerId))?.mtimeMs ?? 0) > Date.parse(createdAt),
  );
  for (const { id } of used) keepAfterRecovery(catalog, id);
  return used.map(
    (disk) =>
      `Kept ${describeAside(disk)}, which was used after it was set aside. To bring it back: glassdisk aside restore ${disk.id}`,
  );
}

/** Renames the damaged catalog. Its journal is renamed too, or SQLite would roll it back into the new catalog. */
async function keepDamaged(folder: string): Promise<string | undefined> {
  const path = catalogPathIn(folder);
  const kept = join(folder, `damaged-catalog-${new Date().toISOString().replace(/[-:.]/g, '')}.db`);
  await rename(`${path}-journal`, `${kept}-journal`).catch(ignoreMissing);
  return rename(path, kept).then(() => kept, ignoreMissing);
}
