// The work that sealed layers wait for: their checksums, and their merging once they are no longer wanted.

import type { Catalog } from '../catalog.js';

/** A layer that is no longer wanted, and the only one that lies on it. */
export interface Pair {
  readonly lowerId: string;
  readonly upperId: string;
  readonly owner: string;
  /** 1 if the upper one is sealed, and no backup needs to tell the two apart. */
  readonly mayMerge: number;
}

/** A pair whose merge was interrupted may share files, so its neighbours are left out until that is finished. */
const PAIRS = `SELECT lower.id AS lowerId, upper.id AS upperId, upper.owner,
    below.use = 'merging' OR (above.has_sums IS 1 AND NOT EXISTS (SELECT 1 FROM bookmarks WHERE layer_id = lower.id))
      AS mayMerge
  FROM seals AS below CROSS JOIN layers AS lower ON lower.id = below.layer_id
    CROSS JOIN layers AS upper ON upper.delta_of = lower.id LEFT JOIN seals AS above ON above.layer_id = upper.id
  WHERE below.use != 'wanted' AND below.has_sums AND +lower.state = 'ready' AND +upper.state = 'ready'
    AND above.use IS NOT 'merging'
    AND NOT EXISTS (SELECT 1 FROM seals WHERE layer_id = lower.delta_of AND use = 'merging')
    AND NOT EXISTS (SELECT 1 FROM layers WHERE delta_of = lower.id AND id != upper.id AND +state = 'ready')`;

/** The youngest come first, so that a run of small layers is joined before it goes into a large one. */
export function mergeablePairs(catalog: Catalog): Pair[] {
  return catalog.rows(`${PAIRS} AND mayMerge ORDER BY lower.rowid DESC`);
}

export function unmergeablePairs(catalog: Catalog): Pair[] {
  return catalog.rows(`${PAIRS} AND NOT mayMerge`);
}

export function pairOn(catalog: Catalog, lowerId: string): Pair | undefined {
  return catalog.row(`${PAIRS} AND below.layer_id = ?`, lowerId);
}

export function isMerging(catalog: Catalog, lowerId: string): boolean {
  return catalog.exists(`SELECT 1 FROM seals WHERE layer_id = ? AND use = 'merging'`, lowerId);
}

export function beginMerge(catalog: Catalog, { lowerId }: Pair): void {
  catalog.run(`UPDATE seals SET use = 'merging' WHERE layer_id = ?`, lowerId);
}

/** Call it in a transaction, once the upper layer's files do without the lower one. */
export function finishMerge(catalog: Catalog, { lowerId, upperId }: Pair): void {
  const inherit = `INSERT INTO damage SELECT ?, block FROM damage WHERE layer_id = ?
    ON CONFLICT DO UPDATE SET block = min(block, excluded.block)`;
  catalog.run(inherit, upperId, lowerId);
  setBase(catalog, upperId, catalog.layer(lowerId).deltaOf);
  catalog.releaseLayer(lowerId);
}

export function setBase(catalog: Catalog, layerId: string, baseId: string | undefined): void {
  catalog.run('UPDATE layers SET delta_of = ? WHERE id = ?', baseId ?? null, layerId);
}

/** For a catalog that is older than its layers. A disk keeps its reference, which `recover` moves to a later layer. */
export function forgetReferencesTo(catalog: Catalog, id: string): void {
  for (const table of ['snapshots', 'set_aside', 'pins']) catalog.run(`DELETE FROM ${table} WHERE layer_id = ?`, id);
  catalog.releaseLayer(id);
}

/** The ready layers that lie on this one. */
export function layersOn(catalog: Catalog, id: string): string[] {
  return catalog.values(`SELECT id FROM layers WHERE delta_of = ? AND +state = 'ready'`, id);
}

export function layersWithoutSums(catalog: Catalog): string[] {
  return catalog.values(
    `SELECT id FROM seals CROSS JOIN layers ON id = layer_id WHERE NOT has_sums AND +state = 'ready'`,
  );
}

/** The layers that never change and have their blocks in this store, in the order of their ids. */
export function verifiableLayerIds(catalog: Catalog): string[] {
  const select = `SELECT id FROM layers LEFT JOIN seals ON layer_id = id
    WHERE state = 'ready' AND link IS NULL AND (seal NOT NULL OR (kind != 'user' AND NOT ?)) ORDER BY id`;
  return catalog.values(select, Number(catalog.isEdge()));
}

export function hasSums(catalog: Catalog, id: string): boolean {
  return catalog.exists('SELECT 1 FROM seals WHERE layer_id = ? AND has_sums', id);
}

/** `seal` is the one in the layer's label. */
export function noteSums(catalog: Catalog, id: string, seal: string): void {
  const save = `INSERT INTO seals (layer_id, seal, has_sums) SELECT id, ?, 1 FROM layers WHERE id = ?
    ON CONFLICT DO UPDATE SET seal = excluded.seal, has_sums = 1`;
  catalog.run(save, seal, id);
}

/**
 * A bookmark keeps a layer that a backup has from being merged upwards. The layers on it are then just what the next
 * run has to copy. It keeps none of the layer's blocks.
 */
export function replaceBookmarks(catalog: Catalog, backup: string, layerIds: readonly string[]): void {
  catalog.run('DELETE FROM bookmarks WHERE backup = ?', backup);
  const add = 'INSERT OR IGNORE INTO bookmarks SELECT id, ?, ? FROM layers WHERE id = ?';
  const now = new Date().toISOString();
  for (const id of layerIds) catalog.run(add, backup, now, id);
}

export function hasBookmarksBefore(catalog: Catalog, time: string): boolean {
  return catalog.exists('SELECT 1 FROM bookmarks WHERE created_at < ?', time);
}

export function dropBookmarksBefore(catalog: Catalog, time: string): void {
  catalog.run('DELETE FROM bookmarks WHERE created_at < ?', time);
}
