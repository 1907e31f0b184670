// Turns a copy of a store's catalog into that of its backup, which has layers of its own, and into that of a past run.

import type { LayerRecord } from '../../../vdisk/layer.js';
import type { Catalog } from '../catalog.js';
import { REFERRING_TABLES } from '../layers.js';
import { IS_COMMAND } from './pins.js';

/**
 * Call it in a transaction, in which all references to disks' layers must then be pointed at the backup's. Takes the
 * store's layers of disks out of `next`, and puts in those of `backup`, with the versions that they lie on.
 */
export function takeLayersOfBackup(next: Catalog, backup: Catalog): void {
  next.run('PRAGMA defer_foreign_keys = ON');
  for (const table of ['pins', 'damage', 'copies']) next.run(`DELETE FROM ${table}`);
  next.run(`DELETE FROM layers WHERE kind = 'user'`);
  const copyRows = (table: string, where: string, conflict = ''): void => {
    for (const row of backup.rows<object>(`SELECT * FROM ${table} ${where} ORDER BY rowid`)) {
      const values = Object.values(row);
      next.run(`INSERT INTO ${table} VALUES (${values.map(() => '?').join()}) ${conflict}`, ...values);
    }
  };
  copyRows('layers', `WHERE state = 'ready'`, `ON CONFLICT DO UPDATE SET state = 'ready'`);
  const ofReadyLayers = `WHERE layer_id IN (SELECT id FROM layers WHERE state = 'ready')`;
  for (const table of ['seals', 'damage']) copyRows(table, ofReadyLayers);
  copyRows('pins', `WHERE NOT (${IS_COMMAND})`);
}

/** A row that refers to a disk's layer. */
export interface Reference {
  readonly table: 'users' | 'snapshots' | 'set_aside';
  readonly row: number;
  readonly user: string;
  readonly diskId: string | null;
  readonly layerId: string;
  readonly volatile: number;
}

/** Older layers first, so that each is copied after the one under it. */
export function referencesIn(catalog: Catalog): Reference[] {
  return catalog.rows(`SELECT "table", row, user, diskId, layerId, volatile FROM (
      SELECT 'users' AS "table", users.rowid AS row, name AS user, id AS diskId, layer_id AS layerId, volatile
        FROM users LEFT JOIN disk_ids ON user_name = name
      UNION ALL SELECT 'snapshots', snapshots.rowid, user_name, id, layer_id, 0
        FROM snapshots LEFT JOIN disk_ids USING (user_name)
      UNION ALL SELECT 'set_aside', id, user_name, disk_id, layer_id, 0 FROM set_aside)
    JOIN layers ON id = layerId ORDER BY layers.rowid`);
}

/** Without a layer, the row is deleted. */
export function redirect(catalog: Catalog, { table, row, user }: Reference, layerId: string | undefined): void {
  if (layerId) catalog.run(`UPDATE ${table} SET layer_id = ? WHERE rowid = ?`, layerId, row);
  else catalog.run(`DELETE FROM ${table} WHERE rowid = ?`, row);
  if (layerId && table === 'users') catalog.run('UPDATE layers SET owner = ? WHERE id = ?', user, layerId);
}

/** Gives the past runs a new copy of a layer in place of any other with the same seal, which must be damaged. */
export function replaceInPastRuns(catalog: Catalog, id: string, formerIds: readonly string[]): void {
  for (const former of formerIds) catalog.run('UPDATE pins SET layer_id = ? WHERE layer_id = ?', id, former);
}

/** Releases every disk's layer that nothing wants any more. */
export function releaseAllLayers(catalog: Catalog): void {
  const wanted = REFERRING_TABLES.map((table) => `SELECT layer_id FROM ${table}`);
  const select = `SELECT id FROM layers WHERE kind = 'user' AND id NOT IN (${wanted.join(' UNION ')}) ORDER BY rowid DESC`;
  for (const id of catalog.values<string>(select)) catalog.releaseLayer(id);
}

/** Notes that a backup's run has put all of the layers there. */
export function markAllAsCopies(catalog: Catalog): void {
  catalog.run(`INSERT OR IGNORE INTO copies SELECT id FROM layers WHERE state = 'ready'`);
}

/** In a backup, the layers that were made by using it as a store. */
export function layersThatAreNoCopies(catalog: Catalog): LayerRecord[] {
  const select = `SELECT id FROM layers WHERE state = 'ready' AND id NOT IN (SELECT layer_id FROM copies)`;
  return catalog.values<string>(select).map((id) => catalog.layer(id));
}

/** The layers of a backup from which nothing can be read as a whole disk any more. */
export function unwantedLayerIds(catalog: Catalog): Set<string> {
  return new Set(catalog.values<string>(`SELECT layer_id FROM seals WHERE use != 'wanted'`));
}

/** Keeps only what says whose disks there were, and in which layers. Those are looked up in the backup's own catalog. */
export function reduceToPastRun(catalog: Catalog): void {
  catalog.atomically(() => {
    for (const table of ['snapshots', 'set_aside', 'pins', 'seals', 'copies', 'damage', 'patches', 'ended_boots'])
      catalog.run(`DELETE FROM ${table}`);
    catalog.run(`DELETE FROM settings WHERE name NOT IN ('backupId', 'origin')`);
    catalog.run('UPDATE layers SET delta_of = NULL WHERE delta_of NOT NULL');
    catalog.run(`DELETE FROM layers WHERE kind = 'user' AND id NOT IN (SELECT layer_id FROM users)`);
  });
  dropFreePages(catalog);
}

/** Deleted rows stay legible in the file until this is called. */
export function dropFreePages(catalog: Catalog): void {
  catalog.run('VACUUM');
}
