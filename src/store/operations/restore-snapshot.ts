import { GlassdiskError } from '../../base/errors.js';
import { quote, someOf } from '../../base/names.js';
import { formatSize } from '../../base/sizes.js';
import { isDraft } from '../catalog/drafts.js';
import { withOwner } from '../catalog/owners.js';
import { checkSnapshotExists, snapshotOf, snapshotsIn } from '../catalog/snapshots.js';
import { withDisksOffline } from '../holds.js';
import type { Store } from '../store.js';
import { canUndo, checkRestorable, replaceDisk } from '../user-layers.js';
import type { EraseOptions, Outcome } from './operation.js';
import { reportNewDisk } from './reports/disk-report.js';

export interface RestoreSnapshotOptions extends EraseOptions {
  /** By default, the newest. */
  readonly snapshot?: string;
}

export function restoreSnapshot(store: Store, name: string, options: RestoreSnapshotOptions = {}): Promise<Outcome> {
  return restoreSnapshots(store, [name], options);
}

/**
 * Restores all of the users that have the snapshot, or none. No block is copied. Each also returns to the snapshot's
 * version and size. Its boot ends, so its machine cannot reconnect.
 */
export async function restoreSnapshots(
  store: Store,
  users: readonly string[],
  { snapshot: wanted, confirm, force }: RestoreSnapshotOptions = {},
): Promise<Outcome> {
  const { catalog } = store;
  const hasOne = (user: string): boolean => snapshotsIn(catalog, user).some(({ name }) => name === (wanted ?? name));
  const snapshots = await catalog.read(() =>
    (users.length === 1 ? users : users.filter(hasOne)).map((user) => {
      checkRestorable(catalog.user(user));
      return snapshotOf(catalog, user, wanted);
    }),
  );
  if (snapshots.length === 0)
    throw new GlassdiskError(`None of these disks has a snapshot${wanted === undefined ? '' : ` ${quote(wanted)}`}.`);
  const names = snapshots.map(({ user }) => user);
  const lacking = users.filter((user) => !names.includes(user));
  const left = lacking.length > 0 ? [`These have no such snapshot, and stay as they are: ${someOf(lacking)}.`] : [];
  const labels = await catalog.read(() => names.map((name) => withOwner(catalog, name)));
  const which = someOf([...new Set(snapshots.map(({ name }) => name))]);
  await confirm?.([`This replaces the contents of ${someOf(labels)} with snapshot ${which}.`, ...left].join(' '));
  const sizeOf = (layerId: string): number => catalog.layer(layerId).sizeBytes;
  const done = await withDisksOffline(store, names, { purpose: 'restored', force, discards: true }, async () => {
    const plans = await catalog.read(() =>
      snapshots.map((snapshot) => {
        const before = catalog.user(snapshot.user);
        checkSnapshotExists(catalog, snapshot);
        checkRestorable(before);
        return { snapshot, before, formerBytes: sizeOf(before.layerId), sizeBytes: sizeOf(snapshot.layerId) };
      }),
    );
    const reasons: (string | undefined)[] = [];
    for (const { before } of plans) reasons.push((await canUndo(store, before)) ? 'restore' : undefined);
    await catalog.write(() => {
      for (const [at, { snapshot, before }] of plans.entries()) {
        checkSnapshotExists(catalog, snapshot);
        replaceDisk(store, before, snapshot.layerId, { reason: reasons[at] });
        // A group's fresh draft lies on the image alone, and still belongs to the group.
        if (!isDraft(catalog, before.name)) catalog.setUserBase(before.name, catalog.namesUnder(snapshot.layerId));
      }
    });
    await store.sweep();
    return plans;
  });
  const report: string[] = [];
  for (const { snapshot, before, formerBytes, sizeBytes } of done) {
    const restored = `Restored ${before.name} from snapshot ${snapshot.name}`;
    report.push(...(await reportNewDisk(store, before.name, restored, before.layerId)).report);
    if (sizeBytes !== formerBytes) report.push(`The disk has ${formatSize(sizeBytes)} again, as it had then.`);
  }
  return { report: [...report, ...left] };
}
