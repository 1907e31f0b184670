// Named copies of a user's own layer. The caller holds the user's disk to take or restore one.
import { GlassdiskError } from '../errors.js';
import type { Catalog } from './catalog.js';
import { checkName, quote } from './names.js';
import type { OnProgress } from './pieces.js';
import type { Store } from './store.js';
import { copyUserLayer } from './users.js';

export interface Snapshot {
  readonly user: string;
  readonly name: string;
  readonly layerId: string;
  readonly createdAt: string;
}

/** Oldest first. */
export function snapshotsIn(catalog: Catalog, user?: string): Snapshot[] {
  if (user !== undefined) catalog.user(user);
  const select = catalog.sql(`SELECT user_name AS user, name, layer_id AS layerId, created_at AS createdAt
    FROM snapshots WHERE user_name = coalesce(?, user_name) ORDER BY user_name, rowid`);
  return select.all(user ?? null) as Snapshot[];
}

/** The newest, unless told which. */
export function snapshotOf(catalog: Catalog, user: string, name?: string): Snapshot {
  const snapshots = snapshotsIn(catalog, user);
  const found = snapshots.findLast((snapshot) => snapshot.name === (name ?? snapshot.name));
  if (found) return found;
  const known = snapshots.map((snapshot) => snapshot.name).join(', ');
  throw new GlassdiskError(
    known
      ? `The user ${user} has no snapshot ${quote(`${name}`)}. It has: ${known}.`
      : `The user ${user} has no snapshots.`,
  );
}

/** By default it is named after the time. Returns its name. */
export async function takeSnapshot(
  store: Store,
  user: string,
  given?: string,
  onProgress?: OnProgress,
): Promise<string> {
  const { catalog } = store;
  const now = new Date().toISOString();
  const name = given ?? `at-${now.slice(0, 19).replaceAll(':', '')}`;
  checkName('snapshot', name);
  if (snapshotsIn(catalog, user).some((snapshot) => snapshot.name === name))
    throw new GlassdiskError(`The user ${user} has a snapshot ${name} already.`);
  const publish = (layerId: string): unknown =>
    catalog.sql('INSERT INTO snapshots VALUES (?, ?, ?, ?)').run(user, name, layerId, now);
  await copyUserLayer(store, catalog.user(user).layerId, publish, onProgress);
  return name;
}

/** The disk goes back to the version on which the snapshot lies, too. The boot ends, so its machine cannot reconnect. */
export async function restoreSnapshot(
  store: Store,
  { user, layerId }: Snapshot,
  onProgress?: OnProgress,
): Promise<void> {
  const { catalog } = store;
  if (catalog.user(user).volatile)
    throw new GlassdiskError(`The user ${user} is volatile, so its next boot would undo a restore.`);
  const publish = (copyId: string): void => {
    catalog.replaceUserLayer(user, copyId);
    catalog.beginBoot(user, null);
  };
  await copyUserLayer(store, layerId, publish, onProgress);
}

export async function deleteSnapshot(store: Store, { layerId }: Snapshot): Promise<void> {
  const { catalog } = store;
  catalog.atomically(() => {
    catalog.sql('DELETE FROM snapshots WHERE layer_id = ?').run(layerId);
    catalog.moveLayer(layerId, 'ready', 'dead');
  });
  await store.sweep();
}
