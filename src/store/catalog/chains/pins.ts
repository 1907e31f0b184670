// A pin keeps a disk's sealed layer as it is: for a command that reads it, or for a past run of a backup.

import type { Catalog } from '../catalog.js';

/** A command's pins are named by its lock, in hexadecimal digits. Those of a backup's run are named by its time. */
export const IS_COMMAND = `holder NOT GLOB '*[^0-9a-f]*'`;

/** What a disk's pins are filed under. */
export const pinKeyOf = (catalog: Catalog, name: string): string => catalog.diskId(name) ?? name;

/** Call it in a transaction. Seals the user's present layer, to which nobody may be writing, and pins it. */
export function sealAndPin(catalog: Catalog, holder: string, name: string): void {
  const { layerId } = catalog.user(name);
  catalog.sealLayer(layerId);
  catalog.run('INSERT OR IGNORE INTO pins VALUES (?, ?, ?)', holder, pinKeyOf(catalog, name), layerId);
}

/** The ids of the layers, by `pinKeyOf` their disks. */
export function pinsOf(catalog: Catalog, holder: string): Map<string, string> {
  const select = 'SELECT disk_id AS key, layer_id AS layerId FROM pins WHERE holder = ?';
  return new Map(
    catalog.rows<{ key: string; layerId: string }>(select, holder).map(({ key, layerId }) => [key, layerId]),
  );
}

/** Call it in a transaction. Without a key, it drops all of the holder's. Returns whether there were any. */
export function dropPins(catalog: Catalog, holder: string, key?: string): boolean {
  const chosen = 'FROM pins WHERE holder = ? AND disk_id = coalesce(?, disk_id)';
  const layerIds = catalog.values<string>(`SELECT layer_id ${chosen}`, holder, key ?? null);
  catalog.run(`DELETE ${chosen}`, holder, key ?? null);
  for (const id of layerIds) catalog.releaseLayer(id);
  return layerIds.length > 0;
}

export function pinningCommands(catalog: Catalog): string[] {
  return catalog.values(`SELECT DISTINCT holder FROM pins WHERE ${IS_COMMAND}`);
}
