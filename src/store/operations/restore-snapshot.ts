import { formatSize } from '../../base/sizes.js';
import { isDraft } from '../catalog/drafts.js';
import { withOwner } from '../catalog/owners.js';
import { checkSnapshotExists, snapshotOf } from '../catalog/snapshots.js';
import { withDiskOffline } from '../holds.js';
import type { Store } from '../store.js';
import { canUndo, checkRestorable, replaceDisk } from '../user-layers.js';
import type { EraseOptions, Outcome } from './operation.js';
import { reportNewDisk } from './reports/disk-report.js';

export interface RestoreSnapshotOptions extends EraseOptions {
  /** By default, the newest. */
  readonly snapshot?: string;
}

/** No block is copied. The user also returns to the snapshot's version and size. Its boot ends, so its machine cannot reconnect. */
export async function restoreSnapshot(
  store: Store,
  name: string,
  options: RestoreSnapshotOptions = {},
): Promise<Outcome> {
  const { catalog } = store;
  const { confirm, force } = options;
  const snapshot = await catalog.read(() => {
    checkRestorable(catalog.user(name));
    return snapshotOf(catalog, name, options.snapshot);
  });
  const label = await catalog.read(() => withOwner(catalog, name));
  await confirm?.(`This replaces the contents of ${label} with snapshot ${snapshot.name}.`);
  const sizeOf = (layerId: string): number => catalog.layer(layerId).sizeBytes;
  const former = await withDiskOffline(store, name, { purpose: 'restored', force, discards: true }, async () => {
    const [before, formerBytes, sizeBytes] = await catalog.read(() => {
      const user = catalog.user(name);
      checkSnapshotExists(catalog, snapshot);
      checkRestorable(user);
      return [user, sizeOf(user.layerId), sizeOf(snapshot.layerId)] as const;
    });
    const reason = (await canUndo(store, before)) ? 'restore' : undefined;
    await catalog.write(() => {
      checkSnapshotExists(catalog, snapshot);
      replaceDisk(store, before, snapshot.layerId, { reason });
      // A group's fresh draft lies on the image alone, and still belongs to the group.
      if (!isDraft(catalog, name)) catalog.setUserBase(name, catalog.namesUnder(snapshot.layerId));
    });
    await store.sweep();
    const notes = sizeBytes === formerBytes ? [] : [`The disk has ${formatSize(sizeBytes)} again, as it had then.`];
    return { layerId: before.layerId, notes };
  });
  const { report } = await reportNewDisk(
    store,
    name,
    `Restored ${name} from snapshot ${snapshot.name}`,
    former.layerId,
  );
  return { report: [...report, ...former.notes] };
}
