// What a store and its backup record about each other, among their settings.

import { randomBytes } from 'node:crypto';
import { GlassdiskError } from '../../base/errors.js';
import type { Catalog } from './catalog.js';

export const MANIFEST_FORMAT = 1;
export const MOUNTS_SETTING = 'backupMounts';
const RUN_SETTING = 'backupRun';
/** A clock may be put back by this much in the ordinary way. */
const CLOCK_SLACK_SECONDS = 300;

/** Marks a store as a backup. */
export interface Manifest {
  readonly format: number;
  /** The `backupId` of the store that it is a copy of. */
  readonly of: string;
  /** The digest of each layer as it was backed up, by the layer's id. */
  readonly digests: Readonly<Record<string, number>>;
}

export interface LastBackup {
  readonly folder: string;
  /** Every write that was flushed before this time is in the backup. */
  readonly startedAt: string;
}

export interface BackupStatus extends LastBackup {
  readonly ageSeconds: number;
  /** Its time lies in the future, so `ageSeconds` says nothing. */
  readonly isAhead?: true;
}

/** A run that is under way, was killed, or has failed. The next run replaces the record. */
export interface UnfinishedRun extends LastBackup {
  readonly pid: number;
  readonly failure?: string;
}

export function manifestOf(catalog: Catalog): Manifest | undefined {
  const manifest = catalog.setting<Manifest>('backup');
  if (manifest && manifest.format > MANIFEST_FORMAT)
    throw new GlassdiskError(`The backup has format ${manifest.format}, from a newer glassdisk.`);
  return manifest;
}

export function saveManifest(catalog: Catalog, manifest: Omit<Manifest, 'format'>): void {
  catalog.saveSetting('backup', { format: MANIFEST_FORMAT, ...manifest });
}

/** The last backup that had no fault. */
export function lastBackupOf(catalog: Catalog): BackupStatus | undefined {
  const last = catalog.setting<LastBackup>('lastBackup');
  if (!last) return undefined;
  const seconds = Math.floor((Date.now() - Date.parse(last.startedAt)) / 1000);
  return { ...last, ageSeconds: Math.max(0, seconds), ...(seconds < -CLOCK_SLACK_SECONDS && { isAhead: true }) };
}

export function saveLastBackup(catalog: Catalog, last: LastBackup): void {
  catalog.saveSetting('lastBackup', last);
  catalog.dropSetting(RUN_SETTING);
}

export function unfinishedRunOf(catalog: Catalog): UnfinishedRun | undefined {
  return catalog.setting<UnfinishedRun>(RUN_SETTING);
}

/** It never throws: a store whose disk is full or failing needs its backup most. */
export function noteRun(catalog: Catalog, run: LastBackup, failure?: string): void {
  try {
    catalog.atomically(() => catalog.saveSetting(RUN_SETTING, { ...run, pid: process.pid, failure }));
  } catch {
    // The last good backup still goes stale.
  }
}

/** For the backup's copy of the catalog, which may end up on another host. */
export function forgetThisHost(catalog: Catalog): void {
  for (const name of [RUN_SETTING, MOUNTS_SETTING]) catalog.dropSetting(name);
}

/** Made on first use. A store that is restored from a backup has the same id, so it can back up to the same folder. */
export function backupIdOf(catalog: Catalog): string {
  return catalog.atomically(() => {
    if (!catalog.setting('backupId')) catalog.saveSetting('backupId', randomBytes(8).toString('hex'));
    return catalog.setting<string>('backupId') as string;
  });
}

export function isBackupOf(backup: Catalog, catalog: Catalog): boolean {
  const id = backup.setting<string>('backupId');
  return id !== undefined && id === catalog.setting('backupId');
}
