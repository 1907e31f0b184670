// Adds a run to a backup, while machines run. The backup stays as it was until one rename replaces its catalog.

import { resolve } from 'node:path';
import { GlassdiskError, isOutOfSpace, messageOf, orNothing } from '../base/errors.js';
import { someOf } from '../base/names.js';
import { formatSize } from '../base/sizes.js';
import { DAY_MS, shortTime } from '../base/times.js';
import {
  backupIdOf,
  type LastBackup,
  manifestOf,
  noteRun,
  saveBackupFindings,
  saveLastBackup,
} from '../store/catalog/backups.js';
import type { Catalog } from '../store/catalog/catalog.js';
import { damagedLayersIn, verificationOf } from '../store/catalog/chains/damage.js';
import { layersThatAreNoCopies } from '../store/catalog/chains/history.js';
import { replaceBookmarks } from '../store/catalog/chains/seals.js';
import { RECOVERY_ADVICE } from '../store/catalog/sqlite/schema.js';
import { persistentUsersIn } from '../store/catalog/user-lists.js';
import { withSealedDisks } from '../store/chains/seal-disks.js';
import { Tidier, tidyAfter } from '../store/chains/tidier.js';
import { PASS_MS, verifyShare } from '../store/chains/verify.js';
import type { Outcome } from '../store/operations/operation.js';
import type { Store } from '../store/store.js';
import type { OnProgress } from '../vdisk/extent-stream.js';
import { labelOf } from '../vdisk/layer.js';
import { Destination } from './copying/destination.js';
import { copyHostFiles } from './copying/host-files.js';
import { Inventory } from './copying/inventory.js';
import { LayerCopier } from './copying/layer-copier.js';
import { checkIsMounted, saveMount } from './copying/mounts.js';
import { NextBackup } from './copying/next-backup.js';
import {
  beginHistory,
  DEFAULT_KEEP_DAYS,
  dropRuns,
  expiredRuns,
  runsOf,
  savePastCatalog,
  surplusRuns,
} from './history/runs.js';
import { mendLayers } from './recovery/mend.js';

/** The catalog is read again whenever a layer in it was deleted before its turn. Only the new layers are then copied. */
const MAX_ROUNDS = 20;
const PREVIOUS_IS_WHOLE = 'The previous backup, if there is one, is whole.';

export interface BackupOptions {
  /** Goes on although the backup has been served and written to, or its disk is no longer mounted. */
  readonly force?: boolean;
  /** For how many days the disks can be had as they were. */
  readonly keepDays?: number;
  /** Verifies all of the backup, and not only the share that is due. */
  readonly verifiesAll?: boolean;
  /** The files outside the store that its server needs. */
  readonly hostFiles?: readonly string[];
  readonly onProgress?: OnProgress;
}

export interface BackupOutcome extends Outcome {
  /** The layers that could not be read, and keep their copies from the previous backup. */
  readonly faults: readonly string[];
}

export async function backUp(store: Store, folder: string, options: BackupOptions = {}): Promise<BackupOutcome> {
  if (folder === '') throw new GlassdiskError("The name of the backup's folder is empty.");
  const { catalog } = store;
  const { keepDays = DEFAULT_KEEP_DAYS, onProgress } = options;
  const run = { folder: resolve(folder), startedAt: new Date().toISOString() };
  noteRun(catalog, run);
  try {
    if (!options.force) checkIsMounted(store, run.folder);
    const outcome = await withDestination(store, run.folder, async (destination) => {
      if (!options.force) await destination.checkIsUnused();
      return addRun(store, destination, run, { ...options, keepDays });
    });
    try {
      catalog.atomically(() => {
        saveMount(catalog, run.folder);
        if (outcome.faults.length === 0) saveLastBackup(catalog, run);
        else noteRun(catalog, run, outcome.faults[0]);
      });
    } catch (error) {
      if (!isOutOfSpace(error)) throw error;
      return {
        ...outcome,
        report: [...outcome.report, 'Warning: the store is too full to note that it was backed up.'],
      };
    }
    dropInheritedHistory(store, keepDays);
    await tidyAfter(store, [], onProgress);
    return outcome;
  } catch (error) {
    noteRun(catalog, run, messageOf(error));
    throw error;
  }
}

async function withDestination<Result>(
  store: Store,
  folder: string,
  use: (destination: Destination) => Promise<Result>,
): Promise<Result> {
  let destination: Destination | undefined;
  try {
    destination = await Destination.open(store, folder, backupIdOf(store.catalog));
    return await use(destination);
  } catch (error) {
    if (isOutOfSpace(error))
      throw new GlassdiskError(`There is not enough room for ${folder}. ${PREVIOUS_IS_WHOLE}`, 'ENOSPC');
    throw error instanceof GlassdiskError
      ? error
      : new GlassdiskError(`Cannot back up to ${folder}: ${messageOf(error)}.`);
  } finally {
    destination?.close();
  }
}

async function addRun(
  store: Store,
  destination: Destination,
  run: LastBackup,
  options: BackupOptions & { keepDays: number },
): Promise<BackupOutcome> {
  const { catalog } = store;
  const { keepDays, onProgress } = options;
  const tidyBackup = (sparesLargeLayers = keepDays > 0): Promise<void> =>
    new Tidier(destination.store).run({ sparesLargeLayers, onProgress });
  const runs = (): readonly string[] => runsOf(destination.store.catalog);
  await beginHistory(destination.store);
  await tidyBackup();
  // Before the copying, so that this run replaces what cannot be mended.
  const notes = await verifyBackup(store, destination.store, options);
  // A disk that cannot be sealed is read as it is.
  const outcome = await withSealedDisks(store, persistentUsersIn(catalog), async (disks) => {
    await new Tidier(store).run({ onlyChecksums: true, onProgress });
    const sealedIds = new Set([...disks.values()].flatMap((disk) => (disk.failure === undefined ? disk.layerId : [])));
    const attempt = (): Promise<BackupOutcome> => copyAndCommit(store, destination, { ...options, run, sealedIds });
    return attempt().catch(async (error) => {
      const spare = [...new Set([...expiredRuns(runs(), keepDays), ...surplusRuns(runs())])];
      if (!isOutOfSpace(error) || spare.length === 0) throw error;
      await destination.emptyStaging();
      dropRuns(destination.store, spare);
      await tidyBackup(false);
      notes.push(
        `For lack of room, these runs were dropped: ${someOf(spare.map(shortTime))}. Every day keeps its first and last.`,
      );
      return attempt();
    });
  });
  // The run is safe. What is left undone now is done by the next.
  try {
    dropRuns(destination.store, expiredRuns(runs(), keepDays));
    await tidyBackup();
    destination.store.catalog.saveSpare();
  } catch (error) {
    notes.push(`Warning: the backup could not be tidied: ${messageOf(error)}`);
  }
  const backup = destination.store.catalog;
  const damaged = [...new Set(damagedLayersIn(backup).map(labelOf))];
  const findings = { folder: run.folder, damaged, finishedAt: verificationOf(backup)?.finishedAt };
  orNothing(() => catalog.atomically(() => saveBackupFindings(catalog, findings)));
  if (damaged.length > 0)
    notes.push(`Warning: the backup has damaged blocks, which the store could not mend, in ${someOf(damaged)}.`);
  if (runs().length > 1) notes.unshift(`Its history has ${runs().length} runs, from ${shortTime(runs()[0])} on.`);
  const [first, ...rest] = outcome.report;
  return { ...outcome, report: [first, ...notes, ...rest] };
}

async function verifyBackup(
  store: Store,
  backup: Store,
  { verifiesAll, onProgress }: BackupOptions,
): Promise<string[]> {
  onProgress?.('Verifying the backup', 0);
  await verifyShare(backup, verifiesAll ? PASS_MS : DAY_MS);
  const { repairedBlocks } = await mendLayers(backup, damagedLayersIn(backup.catalog), store);
  return repairedBlocks > 0
    ? [`Warning: damaged blocks in the backup were mended from the store: ${repairedBlocks}.`]
    : [];
}

async function copyAndCommit(
  store: Store,
  destination: Destination,
  { run, sealedIds, hostFiles = [], onProgress }: BackupOptions & { run: LastBackup; sealedIds: ReadonlySet<string> },
): Promise<BackupOutcome> {
  const copier = new LayerCopier(store, destination, await Inventory.of(destination.store), onProgress);
  for (let round = 1; round <= MAX_ROUNDS; round++) {
    const catalog = destination.stageCatalog();
    try {
      const [problem] = catalog.problems();
      if (problem)
        throw new GlassdiskError(`The catalog is damaged: ${problem}. ${PREVIOUS_IS_WHOLE} ${RECOVERY_ADVICE}`, 'EIO');
      const next = new NextBackup(catalog, destination, copier, sealedIds);
      if (!(await next.copyLayers())) continue;
      const report = [...describe(catalog, copier, run), ...(await copyHostFiles(destination, hostFiles))];
      next.adaptCatalog(run);
      await savePastCatalog(destination.store, run.startedAt, catalog.contents());
      await destination.commit(catalog, copier.staged);
      noteCopied(store, destination, next.sourceIds);
      return { report, faults: [...next.faults] };
    } finally {
      catalog.close();
    }
  }
  throw new GlassdiskError('Disks kept being replaced during the backup. Try again.');
}

function noteCopied({ catalog }: Store, { manifest }: Destination, layerIds: readonly string[]): void {
  try {
    catalog.atomically(() => replaceBookmarks(catalog, manifest.id as string, layerIds));
  } catch {
    // Without them, the next run compares the disks.
  }
}

/** A store that was restored from a backup has that backup's history in it, until this has had its time. */
function dropInheritedHistory(store: Store, keepDays: number): void {
  const { catalog } = store;
  const runs = manifestOf(catalog)?.runs ?? [];
  if (runs.length === 0 || layersThatAreNoCopies(catalog).length === 0) return;
  dropRuns(
    store,
    runs.filter((run) => Date.parse(run) <= Date.now() - keepDays * DAY_MS),
  );
}

function describe(catalog: Catalog, { copiedBytes }: LayerCopier, { folder }: LastBackup): string[] {
  const linked = catalog.isEdge() ? [] : catalog.layers('ready').flatMap(({ link, owner }) => (link ? [owner] : []));
  return [
    `Backed up to ${folder}. Disks: ${catalog.users().length}. Data copied: ${formatSize(copiedBytes)}.`,
    ...(linked.length > 0 ? [`Linked images are not copied, so back up their sources too: ${someOf(linked)}.`] : []),
  ];
}
