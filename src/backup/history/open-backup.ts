// Opens a backup for reading, as it is or as it was at one of its past runs.

import { statSync } from 'node:fs';
import { GlassdiskError, messageOf } from '../../base/errors.js';
import { shortTime } from '../../base/times.js';
import type { Catalog } from '../../store/catalog/catalog.js';
import { pinKeyOf, pinsOf } from '../../store/catalog/chains/pins.js';
import { snapshotOf } from '../../store/catalog/snapshots.js';
import { Store } from '../../store/store.js';
import { isStore } from '../../store/store-folder.js';
import type { LayerRecord } from '../../vdisk/layer.js';
import { pastCatalogPath, runAt, runsOf } from './runs.js';

export interface RunChoice {
  /** A date or a time, for `runAt`. */
  readonly at?: string;
  /** Without `at`, the newest run that this accepts is taken, or else the last. */
  has?(catalog: Catalog): boolean;
}

export interface OpenBackup {
  readonly backup: Store;
  /** When the run began, if the folder records that. */
  readonly run: string | undefined;
  readonly isPast: boolean;
  /** The folder, with the time of the run unless that is the last and none was asked for. */
  readonly label: string;
}

export function isStoreFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory() && isStore(path);
  } catch {
    return false;
  }
}

export async function withBackup<Result>(
  { fileSystem }: Store,
  folder: string,
  { at, has = () => true }: RunChoice,
  use: (opened: OpenBackup) => Result | Promise<Result>,
): Promise<Result> {
  if (!isStoreFolder(folder)) throw new GlassdiskError(`There is no backup in ${folder}.`);
  const latest = new Store(folder, { mode: 'read', fileSystem });
  let backup = latest;
  try {
    const runs = runsOf(latest.catalog);
    const isLast = (run: string | undefined): boolean => run === runs.at(-1);
    const accepts = (run: string): boolean =>
      isLast(run) ? has(latest.catalog) : withPastCatalog(latest, run, 'read', has);
    const run = at === undefined ? (runs.findLast(accepts) ?? runs.at(-1)) : runAt(latest, at);
    const isPast = !isLast(run);
    if (run && isPast) backup = openPast(latest, run, 'read');
    const label = run && (isPast || at !== undefined) ? `${folder} as of ${shortTime(run)}` : folder;
    return await use({ backup, run, isPast, label });
  } finally {
    for (const store of new Set([backup, latest])) store.close();
  }
}

export function withPastCatalog<Result>(
  backup: Store,
  run: string,
  mode: 'read' | 'change',
  use: (catalog: Catalog) => Result,
): Result {
  const past = openPast(backup, run, mode);
  try {
    return use(past.catalog);
  } finally {
    past.close();
  }
}

/** For a disk that the store no longer has, the newest run that has one of its name. */
export function runWithDisk({ catalog }: Store, name: string, at: string | undefined): RunChoice {
  return { at, has: (there) => catalog.has('user', name) || there.has('user', name) };
}

/** The layer of a user's disk in a backup, or of one of its snapshots. */
export function layerInBackup(
  { backup: { catalog, layers }, run = '', isPast, label }: OpenBackup,
  owner: string,
  snapshot?: string,
): LayerRecord {
  try {
    const user = catalog.user(owner);
    if (snapshot !== undefined && isPast) throw new GlassdiskError('Only the last run has the snapshots of a disk.');
    if (snapshot !== undefined) return catalog.layer(snapshotOf(catalog, owner, snapshot).layerId);
    if (user.volatile) throw new GlassdiskError(`The disk ${owner} is volatile, so it was not backed up.`);
    // A later run may have replaced a damaged copy.
    return layers.layer((isPast && pinsOf(layers, run).get(pinKeyOf(catalog, owner))) || user.layerId);
  } catch (error) {
    throw new GlassdiskError(`In ${label}: ${messageOf(error)}`);
  }
}

function openPast(backup: Store, run: string, mode: 'read' | 'change'): Store {
  const catalogPath = pastCatalogPath(backup, run);
  try {
    return new Store(backup.folder, { mode, fileSystem: backup.fileSystem, catalogPath });
  } catch (error) {
    // Its advice to run `recover` is for a store's own catalog.
    const [cause] = messageOf(error).split(' To make it again');
    throw new GlassdiskError(`Cannot read the run of ${shortTime(run)}. ${cause}`, 'EIO');
  }
}
