// Makes a folder a copy of the store, while machines run. The previous backup stays whole until one rename replaces it.

import { resolve } from 'node:path';
import { GlassdiskError, isOutOfSpace, messageOf } from '../base/errors.js';
import { someOf } from '../base/names.js';
import { formatSize } from '../base/sizes.js';
import {
  backupIdOf,
  forgetThisHost,
  type LastBackup,
  noteRun,
  saveLastBackup,
  saveManifest,
} from '../store/catalog/backups.js';
import { beginBoot } from '../store/catalog/boots.js';
import type { Catalog } from '../store/catalog/catalog.js';
import { forgetMoves } from '../store/catalog/cluster/moves.js';
import { dropHolds } from '../store/catalog/holds.js';
import { asideIn } from '../store/catalog/set-aside.js';
import { RECOVERY_ADVICE } from '../store/catalog/sqlite/schema.js';
import type { Outcome } from '../store/operations/operation.js';
import type { Store } from '../store/store.js';
import type { OnProgress } from '../vdisk/extent-stream.js';
import { Destination } from './copying/destination.js';
import { copyHostFiles } from './copying/host-files.js';
import { LayerCopier, type LayerCopy, LayerGone, type LayerUse } from './copying/layer-copier.js';
import { checkIsMounted, saveMount } from './copying/mounts.js';

/** The catalog is read again whenever a layer in it was deleted before its turn. Only the new layers are then copied. */
const MAX_ROUNDS = 20;

export interface BackupOptions {
  /** Goes on although the backup has been served and written to, or its disk is no longer mounted. */
  readonly force?: boolean;
  /** The files outside the store that its server needs. */
  readonly hostFiles?: readonly string[];
  readonly onProgress?: OnProgress;
}

export interface BackupOutcome extends Outcome {
  /** The layers that could not be read, and keep their copies from the previous backup. */
  readonly faults: readonly string[];
}

type Copies = Map<string, LayerCopy>;

export async function backUp(store: Store, folder: string, options: BackupOptions = {}): Promise<BackupOutcome> {
  if (folder === '') throw new GlassdiskError("The name of the backup's folder is empty.");
  const { catalog } = store;
  const run = { folder: resolve(folder), startedAt: new Date().toISOString() };
  noteRun(catalog, run);
  try {
    if (!options.force) checkIsMounted(store, run.folder);
    const outcome = await replaceBackup(store, run, options);
    catalog.atomically(() => {
      saveMount(catalog, run.folder);
      if (outcome.faults.length === 0) saveLastBackup(catalog, run);
      else noteRun(catalog, run, outcome.faults[0]);
    });
    return outcome;
  } catch (error) {
    noteRun(catalog, run, messageOf(error));
    throw error;
  }
}

async function replaceBackup(store: Store, last: LastBackup, options: BackupOptions): Promise<BackupOutcome> {
  const { folder } = last;
  const backupId = backupIdOf(store.catalog);
  let destination: Destination | undefined;
  let next: Catalog | undefined;
  let state = 'The previous backup, if there is one, is whole.';
  try {
    destination = await Destination.open(store, folder, backupId);
    if (!options.force) await destination.checkIsUnused();
    const copier = new LayerCopier(store, destination, options.onProgress);
    const copies: Copies = new Map();
    for (let round = 1; ; round++) {
      next = destination.stageCatalog();
      const [problem] = next.problems();
      if (problem) throw new GlassdiskError(`The catalog is damaged: ${problem}. ${state} ${RECOVERY_ADVICE}`, 'EIO');
      if (await copyLayers(copier, next, copies)) break;
      if (round === MAX_ROUNDS) throw new GlassdiskError('Disks kept being replaced during the backup. Try again.');
      next.close();
    }
    const wanted: Copies = new Map(next.keptLayers().map(({ id }) => [id, copies.get(id) as LayerCopy]));
    const faults = [...wanted.values()].flatMap(({ fault }) => fault ?? []);
    const report = [...describe(next, wanted, last), ...(await copyHostFiles(destination, options.hostFiles ?? []))];
    adaptCatalog(next, wanted, backupId, faults.length === 0 ? last : undefined);
    await destination.commit(
      next,
      [...wanted.values()].flatMap(({ staged }) => staged ?? []),
    );
    state = 'The new backup is whole, but needs more room before it can be served or updated.';
    await destination.finish();
    destination.store.catalog.saveSpare();
    return { report, faults };
  } catch (error) {
    if (isOutOfSpace(error)) throw new GlassdiskError(`There is not enough room for ${folder}. ${state}`, 'ENOSPC');
    throw error instanceof GlassdiskError
      ? error
      : new GlassdiskError(`Cannot back up to ${folder}: ${messageOf(error)}.`);
  } finally {
    next?.close();
    destination?.close();
  }
}

/** Copies the catalog's layers that are not in `copies` yet. Returns false if one of them is gone from the store. */
async function copyLayers(copier: LayerCopier, catalog: Catalog, copies: Copies): Promise<boolean> {
  const uses = new Map<string, LayerUse>([
    ...asideIn(catalog).map(({ layerId }) => [layerId, 'disk'] as const),
    ...catalog.users().map(({ layerId, volatile }) => [layerId, volatile ? 'volatile' : 'disk'] as const),
  ]);
  let isComplete = true;
  for (const record of catalog.keptLayers()) {
    if (copies.has(record.id)) continue;
    try {
      copies.set(record.id, await copier.copy(record, (!record.deltaOf && uses.get(record.id)) || 'fixed'));
    } catch (error) {
      if (!(error instanceof LayerGone)) throw error;
      isComplete = false;
    }
  }
  return isComplete;
}

/** Turns a copy of the store's catalog into that of its backup. */
function adaptCatalog(catalog: Catalog, copies: Copies, backupId: string, last: LastBackup | undefined): void {
  catalog.atomically(() => {
    dropHolds(catalog);
    forgetMoves(catalog);
    catalog.dropPatches();
    for (const { id } of catalog.layers('building')) catalog.moveLayer(id, 'building', 'dead');
    // A disk in the backup is older than its machine remembers it, so no machine may reconnect to it.
    for (const { name } of catalog.users()) beginBoot(catalog, name, null);
    const digests: Record<string, number> = {};
    for (const [id, { digest, staged }] of copies) {
      if (digest !== undefined) digests[id] = digest;
      if (staged && staged.id !== id) catalog.addPatch(id, staged);
    }
    forgetThisHost(catalog);
    saveManifest(catalog, { of: backupId, digests });
    if (last) saveLastBackup(catalog, last);
  });
}

function describe(catalog: Catalog, copies: Copies, { folder }: LastBackup): string[] {
  const copiedBytes = [...copies.values()].reduce((sum, copy) => sum + (copy.copiedBytes ?? 0), 0);
  const linked = catalog.isEdge() ? [] : catalog.keptLayers().flatMap(({ link, owner }) => (link ? [owner] : []));
  return [
    `Backed up to ${folder}. Disks: ${catalog.users().length}. Data copied: ${formatSize(copiedBytes)}.`,
    ...(linked.length > 0 ? [`Linked images are not copied, so back up their sources too: ${someOf(linked)}.`] : []),
  ];
}
