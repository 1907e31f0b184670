// What a store and its backup record about each other, among their settings.

import { randomBytes } from 'node:crypto';
import { GlassdiskError } from '../../base/errors.js';
import type { Catalog } from './catalog.js';

export const MANIFEST_FORMAT = 2;
export const MOUNTS_SETTING = 'backupMounts';
const RUN_SETTING = 'backupRun';
const FINDINGS_SETTING = 'backupVerification';
/** A clock may be put back by this much in the ordinary way. */
const CLOCK_SLACK_SECONDS = 300;

/** Marks a store as a backup. */
export interface Manifest {
  readonly format: number;
  /** The `backupId` of the store that it is a copy of. */
  readonly of: string;
  /** Tells this folder from the store's other backups. Format 1 has none. */
  readonly id?: string;
  /** When each of the runs that it keeps began, oldest first. Format 1 has only the last, in `lastBackup`. */
  readonly runs?: readonly string[];
  /** The runs that were dropped while an earlier one was kept. */
  readonly dropped?: readonly string[];
  /** From format 1: the digests of the layers that have no checksums yet, by their ids. */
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

/** What the last run found when it verified its share of the backup. */
export interface BackupFindings {
  readonly folder: string;
  /** The disks, images and groups of which the backup has a damaged layer that the store could not mend. */
  readonly damaged: readonly string[];
  /** When all of the backup had last been read. */
  readonly finishedAt?: string;
}

export function backupFindingsOf(catalog: Catalog): BackupFindings | undefined {
  return catalog.setting(FINDINGS_SETTING);
}

export function saveBackupFindings(catalog: Catalog, findings: BackupFindings): void {
  catalog.saveSetting(FINDINGS_SETTING, findings);
}

/** The folders to which the store has been backed up from this host. */
export function backupFoldersOf(catalog: Catalog): string[] {
  const last = lastBackupOf(catalog);
  return [...new Set([...Object.keys(catalog.setting<object>(MOUNTS_SETTING) ?? {}), ...(last ? [last.folder] : [])])];
}

export function manifestOf(catalog: Catalog): Manifest | undefined {
  const manifest = catalog.setting<Manifest>('backup');
  if (manifest && manifest.format > MANIFEST_FORMAT)
    throw new GlassdiskError(`The backup has format ${manifest.format}, from a newer glassdisk.`);
  return manifest;
}

export function saveManifest(catalog: Catalog, manifest: Omit<Manifest, 'format'>): void {
  catalog.saveSetting('backup', { ...manifest, format: MANIFEST_FORMAT });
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
  for (const name of [RUN_SETTING, MOUNTS_SETTING, FINDINGS_SETTING]) catalog.dropSetting(name);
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
