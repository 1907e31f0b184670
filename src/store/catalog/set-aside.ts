// Disks that are set aside: taken from their user by a reset, a restore, a move or a recovery, and kept so that they
// can be brought back.

import { GlassdiskError } from '../../base/errors.js';
import { shortTime } from '../../base/times.js';
import type { Access } from '../access.js';
import type { Catalog, UserRecord } from './catalog.js';
import { type Owner, ownerOf } from './owners.js';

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
  const select = catalog.sql(`SELECT id, user_name AS name, snapshot, layer_id AS layerId, image_name AS image,
    group_name AS "group", volatile, quota_bytes AS quotaBytes, access, reason, created_at AS createdAt,
    expires_at AS expiresAt, owner, disk_id AS diskId FROM set_aside ORDER BY id`);
  return (select.all() as Row[]).map(({ owner, ...row }) => ({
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
  catalog
    .sql('INSERT INTO set_aside VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)')
    .run(name, snapshot, layerId, ...rules, reason, now.toISOString(), expiresAt, ...whose);
}

/** Takes a user out of the catalog, and keeps its disk and its snapshots until somebody deletes them. */
export function setUserAside(catalog: Catalog, name: string, reason: string): void {
  const user = catalog.user(name);
  const snapshots = catalog.sql('SELECT name, layer_id AS layerId FROM snapshots WHERE user_name = ?').all(name);
  putAside(catalog, user, { reason });
  for (const { name: snapshot, layerId } of snapshots as { name: string; layerId: string }[])
    putAside(catalog, { ...user, layerId, ...catalog.namesUnder(layerId) }, { reason, snapshot });
  catalog.removeUser(name);
}
