// A user on trial gets another version than the current one. The table has that version's layer.
import type { Catalog } from '../catalog.js';

export function trialOf(catalog: Catalog, user: string): string | null {
  return catalog.value('SELECT layer_id FROM trials WHERE user_name = ?', user) ?? null;
}

/** Null ends it. */
export function setTrial(catalog: Catalog, user: string, layerId: string | null): void {
  if (layerId === null) catalog.run('DELETE FROM trials WHERE user_name = ?', user);
  else catalog.run('INSERT OR REPLACE INTO trials VALUES (?, ?)', user, layerId);
}

export function endTrialsOf(catalog: Catalog, layerId: string): void {
  catalog.run('DELETE FROM trials WHERE layer_id = ?', layerId);
}
