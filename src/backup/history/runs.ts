// A backup's history: for each run that it keeps, a small catalog of that time, and pins on the disks' layers.

import { randomBytes } from 'node:crypto';
import { mkdirSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { GlassdiskError, orNothing } from '../../base/errors.js';
import { DAY_MS, shortTime, spanOf } from '../../base/times.js';
import { lastBackupOf, type Manifest, manifestOf, saveManifest } from '../../store/catalog/backups.js';
import { Catalog } from '../../store/catalog/catalog.js';
import { reduceToPastRun } from '../../store/catalog/chains/history.js';
import { dropPins, sealAndPin } from '../../store/catalog/chains/pins.js';
import { asideIn } from '../../store/catalog/set-aside.js';
import { settleDisk } from '../../store/chains/seal-disks.js';
import type { Store } from '../../store/store.js';
import { chownToFolderOwner } from '../../vdisk/files/ownership.js';

export const DEFAULT_KEEP_DAYS = 7;
const FOLDER = 'history';

export const pastCatalogPath = ({ folder }: Store, run: string): string =>
  join(folder, FOLDER, `${run.replace(/[-:.]/g, '')}.db`);

/** When the runs that a backup keeps began, oldest first. The last is the one that its own catalog describes. */
export function runsOf(catalog: Catalog): readonly string[] {
  const manifest = manifestOf(catalog);
  const last = manifest && lastBackupOf(catalog)?.startedAt;
  return manifest?.runs ?? (last ? [last] : []);
}

/** A run is needed until the next one is that old too, since it is the backup of all the days between them. */
export function expiredRuns(runs: readonly string[], keepDays: number): string[] {
  const limitMs = Date.now() - keepDays * DAY_MS;
  return runs.slice(0, -1).filter((_, at) => keepDays === 0 || Date.parse(runs[at + 1]) <= limitMs);
}

/** Those that are neither the first nor the last of their day. */
export function surplusRuns(runs: readonly string[]): string[] {
  const days = runs.map((run) => shortTime(run).slice(0, 10));
  return runs.filter((_, at) => days[at - 1] === days[at] && days[at + 1] === days[at]);
}

/**
 * The last run that began by the end of a day, minute or second. Without a zone, that is in local time. The exact time
 * of a run that has been dropped is refused, since whoever gives that has seen the run, and no other will do.
 */
export function runAt({ catalog, folder }: Store, at: string): string {
  const limitMs = spanOf(at).lastMs;
  const runs = runsOf(catalog);
  if (manifestOf(catalog)?.dropped?.includes(at))
    throw new GlassdiskError(`The backup in ${folder} no longer has the run of ${shortTime(at)}.`);
  const run = runs.findLast((each) => Date.parse(each) <= limitMs);
  if (run) return run;
  const oldest = runs.length > 0 ? ` Its oldest is from ${shortTime(runs[0])}.` : '';
  throw new GlassdiskError(`The backup in ${folder} has no run from ${at} or before.${oldest}`);
}

/** Files a run's catalog. Until the backup's own catalog lists the run, the file means nothing. */
export async function savePastCatalog(backup: Store, run: string, contents: Buffer): Promise<void> {
  const [folder, path] = [join(backup.folder, FOLDER), pastCatalogPath(backup, run)];
  const part = `${path}.part`;
  if (mkdirSync(folder, { recursive: true, mode: 0o700 })) chownToFolderOwner(folder);
  writeFileSync(part, contents, { mode: 0o600, flush: true });
  chownToFolderOwner(part);
  const catalog = new Catalog(part, 'change', backup.space.reserve);
  try {
    reduceToPastRun(catalog);
  } finally {
    catalog.close();
  }
  renameSync(part, path);
  for (const each of [folder, backup.folder]) await backup.fileSystem.syncFolder(each);
}

/** Their layers stay until the store is tidied. */
export function dropRuns(backup: Store, dropped: readonly string[]): void {
  const { catalog, folder } = backup;
  const manifest = manifestOf(catalog) as Manifest;
  const runs = runsOf(catalog).filter((run) => !dropped.includes(run));
  if (dropped.length > 0) {
    catalog.atomically(() => {
      for (const run of dropped) dropPins(catalog, run);
      catalog.markUnusedLayers();
      const gaps = [...(manifest.dropped ?? []), ...dropped].filter((gone) => runs.some((run) => run < gone));
      saveManifest(catalog, { ...manifest, runs, dropped: gaps });
    });
  }
  const kept = new Set(runs.map((run) => basename(pastCatalogPath(backup, run))));
  for (const name of orNothing(() => readdirSync(join(folder, FOLDER))) ?? [])
    if (/^\d{8}T\d{9}Z\.db/.test(name) && !kept.has(name.replace(/-journal$/, ''))) rmSync(join(folder, FOLDER, name));
}

/** A backup of format 1 had one run, whose disks were updated in place. They are sealed, and begin the history. */
export async function beginHistory(backup: Store): Promise<void> {
  const { catalog } = backup;
  const manifest = manifestOf(catalog) as Manifest;
  if (manifest.runs) return;
  const users = catalog.users().filter(({ volatile }) => !volatile);
  // Every run of that backup may have had a fault, so that none is recorded.
  const [run = catalog.users().length > 0 ? new Date(Date.now() - 1000).toISOString() : undefined] = runsOf(catalog);
  // One that is damaged is found so when it gets its checksums.
  for (const user of users) await settleDisk(backup, user).catch(() => {});
  if (run) await savePastCatalog(backup, run, catalog.contents());
  catalog.atomically(() => {
    if (run) for (const { name } of users) sealAndPin(catalog, run, name);
    for (const { layerId } of asideIn(catalog)) catalog.sealLayer(layerId);
    saveManifest(catalog, { ...manifest, id: randomBytes(8).toString('hex'), runs: run ? [run] : [] });
  });
}
