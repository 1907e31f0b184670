// A user on trial gets another version than the current one. The table has that version's layer.
import type { Catalog } from './catalog.js';

export function trialOf(catalog: Catalog, user: string): string | null {
  const layerId = catalog.sql('SELECT layer_id FROM trials WHERE user_name = ?').pluck().get(user);
  return (layerId as string | undefined) ?? null;
}

/** Null ends it. */
export function setTrial(catalog: Catalog, user: string, layerId: string | null): void {
  if (layerId === null) catalog.sql('DELETE FROM trials WHERE user_name = ?').run(user);
  else catalog.sql('INSERT OR REPLACE INTO trials VALUES (?, ?)').run(user, layerId);
}

export function endTrialsOf(catalog: Catalog, layerId: string): void {
  catalog.sql('DELETE FROM trials WHERE layer_id = ?').run(layerId);
}
