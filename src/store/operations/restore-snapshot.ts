import { formatSize } from '../../base/sizes.js';
import type { OnProgress } from '../../vdisk/extent-stream.js';
import { isDraft } from '../catalog/drafts.js';
import { withOwner } from '../catalog/owners.js';
import { checkSnapshotExists, snapshotOf } from '../catalog/snapshots.js';
import { withDiskOffline } from '../holds.js';
import type { Store } from '../store.js';
import { canUndo, checkRestorable, copyUserLayer, replaceDisk } from '../user-layers.js';
import type { EraseOptions, Outcome } from './operation.js';
import { reportNewDisk } from './reports/disk-report.js';

export interface RestoreSnapshotOptions extends EraseOptions {
  /** By default, the newest. */
  readonly snapshot?: string;
  readonly onProgress?: OnProgress;
}

/** The user also returns to the snapshot's version and size. Its boot ends, so its machine cannot reconnect. */
export async function restoreSnapshot(
  store: Store,
  name: string,
  options: RestoreSnapshotOptions = {},
): Promise<Outcome> {
  const { catalog } = store;
  const { confirm, force, onProgress } = options;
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
    const publish = (copyId: string): void => {
      checkSnapshotExists(catalog, snapshot);
      replaceDisk(store, before, copyId, { reason });
      // A group's fresh draft lies on the image alone, and still belongs to the group.
      if (!isDraft(catalog, name)) catalog.setUserBase(name, catalog.namesUnder(copyId));
    };
    await copyUserLayer(store, snapshot.layerId, publish, { onProgress });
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
