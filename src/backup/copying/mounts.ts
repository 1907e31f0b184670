// Notices that the disk for a backup is not mounted. The backup would otherwise begin anew on the file system under it.

import { existsSync, realpathSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { GlassdiskError } from '../../base/errors.js';
import { lastBackupOf, MOUNTS_SETTING } from '../../store/catalog/backups.js';
import type { Catalog } from '../../store/catalog/catalog.js';
import type { Store } from '../../store/store.js';

/** Where the file system of each folder was mounted when a backup last went there. */
const mountsIn = (catalog: Catalog): Record<string, string> => catalog.setting(MOUNTS_SETTING) ?? {};

export function checkIsMounted({ catalog, folder: storeFolder }: Store, folder: string): void {
  const [before, now] = [mountsIn(catalog)[folder], mountPointOf(folder)];
  const refuse = (cause: string): never => {
    throw new GlassdiskError(
      `${cause} Mount the backup's disk. To back up to the disk that is there now, add --force.`,
    );
  };
  if (before !== undefined && now.length < before.length) refuse(`Nothing is mounted at ${before} any more.`);
  // Releases before catalog format 8 recorded only the folder.
  const isGone = before === undefined && lastBackupOf(catalog)?.folder === folder && !existsSync(folder);
  if (isGone && now === mountPointOf(storeFolder)) refuse(`The last backup is gone from ${folder}.`);
}

export function saveMount(catalog: Catalog, folder: string): void {
  catalog.saveSetting(MOUNTS_SETTING, { ...mountsIn(catalog), [folder]: mountPointOf(folder) });
}

/** The top of the file system that holds a path, or would hold it. */
function mountPointOf(path: string): string {
  if (!existsSync(path)) return mountPointOf(dirname(path));
  const real = realpathSync(path);
  return real === '/' || statSync(dirname(real)).dev !== statSync(real).dev ? real : mountPointOf(dirname(real));
}
