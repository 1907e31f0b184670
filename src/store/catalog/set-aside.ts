// Disks that are set aside: taken from their user by a reset, a restore, a move or a recovery, and kept so that they
// can be brought back.

import { GlassdiskError } from '../../base/errors.js';
import { shortTime } from '../../base/times.js';
import type { Access } from '../access.js';
import type { Catalog, UserRecord } from './catalog.js';
import { type Owner, ownerOf } from './owners.js';
import { disksOf, type Person } from './people.js';

/** How long the disk from before a reset or a restore is kept. A mistake on a Friday is seen on Monday. */
export const UNDO_DAYS = 7;

export interface AsideDisk extends Omit<UserRecord, 'token'> {
  readonly id: number;
  /** The lasting id of the user that had it, if that is known. */
  readonly diskId: string | null;
  /** The snapshot's name, if this was a snapshot and not the user's disk. */
  readonly snapshot: string | null;
  readonly reason: string;
  readonly createdAt: string;
  /** Null for a disk that may be the only copy, which stays until somebody deletes it. */
  readonly expiresAt: string | null;
  /** Set if it was a person's. */
  readonly owner?: Owner;
}

type Row = Omit<AsideDisk, 'volatile' | 'access' | 'owner'> & {
  volatile: number;
  access: string;
  owner: string | null;
};

/** Oldest first. */
export function asideIn(catalog: Catalog): AsideDisk[] {
  const select = `SELECT id, user_name AS name, snapshot, layer_id AS layerId, image_name AS image,
    group_name AS "group", volatile, quota_bytes AS quotaBytes, access, reason, created_at AS createdAt,
    expires_at AS expiresAt, owner, disk_id AS diskId FROM set_aside ORDER BY id`;
  return catalog.rows<Row>(select).map(({ owner, ...row }) => ({
    ...row,
    ...(owner && { owner: JSON.parse(owner) as Owner }),
    volatile: row.volatile !== 0,
    access: JSON.parse(row.access) as Access,
  }));
}

export function asideOf(catalog: Catalog, id: number): AsideDisk {
  const found = asideIn(catalog).find((disk) => disk.id === id);
  if (found) return found;
  throw new GlassdiskError(`No disk is set aside as ${id}. See: glassdisk aside list`);
}

export function describeAside({ name, snapshot, createdAt }: AsideDisk): string {
  return `${snapshot === null ? 'the former contents' : `snapshot ${snapshot}`} of ${name} from ${shortTime(createdAt)}`;
}

interface AsideOptions {
  readonly reason: string;
  readonly snapshot?: string | null;
  /** Without it, the disk is kept until somebody deletes it. */
  readonly days?: number;
  /** By default, the person whose user it is. */
  readonly owner?: Owner | null;
}

export function putAside(
  catalog: Catalog,
  { name, layerId, image, group, volatile, quotaBytes, access }: Omit<UserRecord, 'token'>,
  { reason, snapshot = null, days, owner = ownerOf(catalog, name) ?? null }: AsideOptions,
): void {
  const now = new Date();
  const expiresAt = days === undefined ? null : new Date(now.getTime() + days * 86_400_000).toISOString();
  const rules = [image, group, Number(volatile), quotaBytes, JSON.stringify(access)];
  const whose = [owner && JSON.stringify(owner), catalog.diskId(name)];
  catalog.run(
    'INSERT INTO set_aside VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)',
    name,
    snapshot,
    layerId,
    ...rules,
    reason,
    now.toISOString(),
    expiresAt,
    ...whose,
  );
}

/** The disk with this layer, if it is kept only to undo a change. */
export function undoDiskWith(
  catalog: Catalog,
  layerId: string | undefined,
): { id: number; expiresAt: string } | undefined {
  const select = `SELECT id, expires_at AS expiresAt FROM set_aside WHERE layer_id = ? AND expires_at NOT NULL
    ORDER BY id DESC`;
  return catalog.row(select, layerId ?? null);
}

/** Call it in the transaction that gives the disk to the user `owner`. */
export function takeBack(catalog: Catalog, id: number, owner: string): AsideDisk {
  const disk = asideOf(catalog, id);
  catalog.run('DELETE FROM set_aside WHERE id = ?', id);
  catalog.run('UPDATE layers SET owner = ? WHERE id = ?', owner, disk.layerId);
  return disk;
}

/** Stops a disk from expiring, or all of them. */
export function keepAfterRecovery(catalog: Catalog, id?: number): void {
  const update = `UPDATE set_aside SET expires_at = NULL, reason = reason || ', kept by recover'
    WHERE expires_at NOT NULL AND id = coalesce(?, id)`;
  catalog.run(update, id ?? null);
}

export function hasExpiredAside(catalog: Catalog, before: string): boolean {
  return catalog.exists('SELECT 1 FROM set_aside WHERE expires_at < ?', before);
}

export function dropExpiredAside(catalog: Catalog, before: string): void {
  drop(catalog, 'expires_at < ?', before);
}

export function dropAside(catalog: Catalog, { id }: AsideDisk): void {
  drop(catalog, 'id = ?', id);
}

export function dropUndoDisksOf(catalog: Catalog, user: string): void {
  drop(catalog, 'expires_at NOT NULL AND user_name = ?', user);
}

/** A disk that is kept only to undo a reset does not keep its version. */
export function dropUndoDisksOfDeletedVersions(catalog: Catalog): void {
  drop(
    catalog,
    `expires_at NOT NULL AND layer_id IN (SELECT id FROM layers
    WHERE parent_id NOT IN (SELECT layer_id FROM versions WHERE layer_id NOT NULL) AND parent_id NOT NULL)`,
  );
}

/** Those that were set aside as theirs, and all earlier states of the disks that they have now. */
export function dropAsideOfPerson(catalog: Catalog, { name, createdAt }: Person): void {
  for (const { user } of disksOf(catalog, name)) drop(catalog, 'disk_id = ?', catalog.diskId(user));
  drop(catalog, `owner ->> 'person' = ? AND owner ->> 'since' = ?`, name, createdAt);
}

/** Deletes the set-aside disks that meet an SQL condition. */
function drop(catalog: Catalog, condition: string, ...values: unknown[]): void {
  const chosen = `FROM set_aside WHERE ${condition}`;
  const layerIds = catalog.values<string>(`SELECT layer_id ${chosen}`, ...values);
  catalog.run(`DELETE ${chosen}`, ...values);
  for (const id of layerIds) catalog.releaseLayer(id);
}
