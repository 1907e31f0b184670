// A copy of the catalog, from which `recover` starts if the catalog is lost.
import { renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type Database from 'better-sqlite3';
import { chownToFolderOwner } from '../../../vdisk/files/ownership.js';

export const sparePathIn = (folder: string): string => join(folder, 'spare-catalog.db');

/** Runs under the catalog's write lock, so that an older copy never replaces a newer one. */
export function saveSpare(database: Database.Database): void {
  const path = sparePathIn(dirname(database.name));
  const part = `${path}.part`;
  const save = database.transaction(() => {
    // A file that was emptied passes SQLite's check.
    const isEmptied = database.pragma('user_version', { simple: true }) === 0;
    // A quick check would miss a row that disagrees with its index.
    const isSound = database.pragma('integrity_check(1)', { simple: true }) === 'ok';
    if (isEmptied || !isSound || database.pragma('foreign_key_check', { simple: true }) !== undefined)
      throw new Error('the catalog is damaged; run glassdisk check');
    try {
      writeFileSync(part, database.serialize(), { mode: 0o600, flush: true });
      chownToFolderOwner(part);
      renameSync(part, path);
    } finally {
      rmSync(part, { force: true });
    }
  });
  save.immediate();
}
