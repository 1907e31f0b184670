// The changes to a user that reach into many tables.
import { beginBoot, handOverBoots } from './boots.js';
import type { Catalog } from './catalog.js';
import { dropUndoDisksOf, putAside } from './set-aside.js';

/** The tables and columns that follow a user to its new name. */
const USER_REFERENCES = [
  ['trials', 'user_name'],
  ['drafts', 'user_name'],
  ['drafts', 'borrower'],
  ['snapshots', 'user_name'],
  ['machines', 'user_name'],
  ['disk_ids', 'user_name'],
  ['room_members', 'user_name'],
  ['personal_disks', 'user_name'],
  ['candidates', 'home'],
  ['candidates', 'system'],
  ['sign_ins', 'machine'],
  ['sign_ins', 'system'],
];

/**
 * Its layer and its snapshots become garbage. Its boot ends, so that its machine cannot reconnect to a new user of
 * the same name.
 */
export function removeUser(catalog: Catalog, name: string): void {
  dropUndoDisksOf(catalog, name);
  const snapshots = catalog.values<string>('SELECT layer_id FROM snapshots WHERE user_name = ?', name);
  const layerIds = new Set([catalog.user(name).layerId, ...snapshots]);
  beginBoot(catalog, name, null);
  catalog.run('DELETE FROM users WHERE name = ?', name);
  for (const id of layerIds) catalog.releaseLayer(id);
}

/** Takes a user out of the catalog, and keeps its disk and its snapshots until somebody deletes them. */
export function setUserAside(catalog: Catalog, name: string, reason: string): void {
  const user = catalog.user(name);
  const snapshots = catalog.rows('SELECT name, layer_id AS layerId FROM snapshots WHERE user_name = ?', name);
  putAside(catalog, user, { reason });
  for (const { name: snapshot, layerId } of snapshots as { name: string; layerId: string }[])
    putAside(catalog, { ...user, layerId, ...catalog.namesUnder(layerId) }, { reason, snapshot });
  removeUser(catalog, name);
}

/** Call it in a transaction. All that is the user's follows. The old name keeps only its boots, as ended ones. */
export function giveNewName(catalog: Catalog, name: string, newName: string): void {
  catalog.addUser({ ...catalog.user(name), name: newName });
  catalog.run('DELETE FROM disk_ids WHERE user_name = ?', newName);
  catalog.run('UPDATE set_aside SET user_name = ? WHERE disk_id = ?', newName, catalog.diskId(name));
  handOverBoots(catalog, name, newName);
  for (const [table, column] of USER_REFERENCES)
    catalog.run(`UPDATE ${table} SET ${column} = ? WHERE ${column} = ?`, newName, name);
  catalog.run(`UPDATE layers SET owner = ? WHERE kind = 'user' AND owner = ?`, newName, name);
  catalog.run('DELETE FROM users WHERE name = ?', name);
}

/** Gives the disk other contents. Its former layer becomes garbage unless something else wants it. */
export function replaceUserLayer(catalog: Catalog, name: string, layerId: string): void {
  catalog.run('UPDATE disk_ids SET generation = generation + 1 WHERE user_name = ?', name);
  continueOnLayer(catalog, name, layerId);
}

/** As `replaceUserLayer`, for a layer with the same contents. */
export function continueOnLayer(catalog: Catalog, name: string, layerId: string): void {
  const former = catalog.user(name).layerId;
  catalog.run('UPDATE users SET layer_id = ? WHERE name = ?', layerId, name);
  catalog.releaseLayer(former);
}
