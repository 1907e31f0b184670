// Names for sealed layers of a disk.

import { GlassdiskError } from '../../base/errors.js';
import { quote } from '../../base/names.js';
import type { Catalog } from './catalog.js';

export interface Snapshot {
  readonly user: string;
  readonly name: string;
  readonly layerId: string;
  readonly createdAt: string;
}

/** A week of daily snapshots. */
export const DEFAULT_SNAPSHOTS_KEPT = 7;
/** The names of the snapshots that are taken with a number to keep. No others are ever deleted to make way. */
export const ROTATING_NAME = /^auto-\d{4}-\d\d-\d\dT\d{6}(\.\d+)?$/;

/** Oldest first. */
export function snapshotsIn(catalog: Catalog, user?: string): Snapshot[] {
  const select = 'SELECT user_name AS user, name, layer_id AS layerId, created_at AS createdAt FROM snapshots';
  if (user === undefined) return catalog.rows(`${select} ORDER BY user_name, rowid`);
  return catalog.rows(`${select} WHERE user_name = ? ORDER BY rowid`, catalog.user(user).name);
}

/** The newest, unless told which. */
export function snapshotOf(catalog: Catalog, user: string, name?: string): Snapshot {
  const snapshots = snapshotsIn(catalog, user);
  const found = snapshots.findLast((snapshot) => snapshot.name === (name ?? snapshot.name));
  if (found) return found;
  const known = snapshots.map((snapshot) => snapshot.name).join(', ');
  throw new GlassdiskError(
    known
      ? `The disk ${user} has no snapshot ${quote(`${name}`)}. It has: ${known}.`
      : `The disk ${user} has no snapshots.`,
  );
}

export function checkSnapshotExists(catalog: Catalog, { user, name, layerId }: Snapshot): void {
  if (!catalog.row('SELECT 1 FROM snapshots WHERE layer_id = ? AND user_name = ? AND name = ?', layerId, user, name))
    throw new GlassdiskError(`The snapshot ${name} of ${user} has just been deleted.`);
}

/** Oldest first. */
export function rotatingSnapshotsOf(catalog: Catalog, user: string): Snapshot[] {
  return snapshotsIn(catalog, user).filter(({ name }) => ROTATING_NAME.test(name));
}

export function addSnapshot(catalog: Catalog, { user, name, layerId, createdAt }: Snapshot): void {
  catalog.run('INSERT INTO snapshots VALUES (?, ?, ?, ?)', user, name, layerId, createdAt);
}

/** Call it in a transaction. */
export function removeSnapshot(catalog: Catalog, { user, name, layerId }: Snapshot): void {
  catalog.run('DELETE FROM snapshots WHERE user_name = ? AND name = ?', user, name);
  catalog.releaseLayer(layerId);
}

export function snapshotNameOf(catalog: Catalog, layerId: string): string | undefined {
  return catalog.value('SELECT name FROM snapshots WHERE layer_id = ? ORDER BY rowid', layerId);
}

/** Each persistent disk, with the time of the snapshot that was last taken with a number to keep. */
export function lastRotationsIn(catalog: Catalog): { name: string; createdAt: string | null }[] {
  const last = `SELECT created_at FROM snapshots WHERE user_name = users.name AND name GLOB 'auto-????-??-??T??????*'
    ORDER BY rowid DESC LIMIT 1`;
  return catalog.rows(`SELECT name, (${last}) AS createdAt FROM users WHERE NOT volatile ORDER BY name`);
}
