// Deletes users, their snapshots, or a draft, which is a user too.

import { GlassdiskError } from '../../base/errors.js';
import { quote, someOf } from '../../base/names.js';
import type { UserRecord } from '../catalog/catalog.js';
import { draftOf } from '../catalog/drafts.js';
import { withOwner } from '../catalog/owners.js';
import { checkSnapshotExists, removeSnapshot, snapshotOf, snapshotsIn } from '../catalog/snapshots.js';
import { removeUser } from '../catalog/user-changes.js';
import type { ImageOrGroup } from '../catalog/versions.js';
import { tidyAfter } from '../chains/tidier.js';
import { changeAndCollect } from '../garbage.js';
import { checkNotHeld, checkUndisturbed, withDiskOffline, withDisksOffline } from '../holds.js';
import type { Store } from '../store.js';
import { type Confirmable, type DryRunOptions, dryRunOutcome, type EraseOptions, type Outcome } from './operation.js';

/** Deletes all of the users or none, with their disks, their snapshots and their machines. */
export async function deleteUsers(
  store: Store,
  names: readonly string[],
  { confirm, force, dryRun }: EraseOptions & DryRunOptions = {},
): Promise<Outcome> {
  const { catalog } = store;
  const withSnapshots = await catalog.read(() => names.filter((name) => snapshotsIn(catalog, name).length > 0));
  const extent = (some: readonly string[]): string => {
    const [them, their] = some.length === 1 ? ['it', 'its'] : ['them', 'their'];
    return `, with all that is on ${them}${some.some((name) => withSnapshots.includes(name)) ? ` and ${their} snapshots` : ''}`;
  };
  const labels = await catalog.read(() => names.map((name) => withOwner(catalog, name)));
  if (dryRun) return dryRunOutcome(names.map((name, at) => `Would delete disk ${labels[at]}${extent([name])}.`));
  if (names.length === 0) return { report: ['There are no disks.'] };
  await confirm?.(`This deletes ${names.length === 1 ? 'the disk' : 'the disks'} ${someOf(labels)}${extent(names)}.`);
  await withDisksOffline(store, names, { purpose: 'deleted', force, discards: true }, async () =>
    removeHeldUsers(store, await catalog.read(() => names.map((name) => catalog.user(name)))),
  );
  return { report: names.map((name) => `Deleted disk ${name}.`) };
}

/** Deletes the snapshot of that name from each of the users that has one. */
export async function deleteSnapshots(
  store: Store,
  users: readonly string[],
  name: string,
  { confirm, dryRun }: Confirmable & DryRunOptions = {},
): Promise<Outcome> {
  const { catalog } = store;
  const snapshots = await catalog.read(() =>
    users.length === 1
      ? [snapshotOf(catalog, users[0], name)]
      : users.flatMap((user) => snapshotsIn(catalog, user).filter((snapshot) => snapshot.name === name)),
  );
  if (snapshots.length === 0) throw new GlassdiskError(`None of these disks has a snapshot ${quote(name)}.`);
  const owners = snapshots.map(({ user }) => user);
  if (dryRun) return dryRunOutcome(owners.map((user) => `Would delete snapshot ${name} of ${user}.`));
  await confirm?.(`This deletes snapshot ${name} of ${someOf(owners)}.`);
  await catalog.write(() => {
    for (const snapshot of snapshots) {
      checkSnapshotExists(catalog, snapshot);
      if (catalog.isMoving(snapshot.user)) checkNotHeld(store, snapshot.user);
      removeSnapshot(catalog, snapshot);
    }
  });
  await tidyAfter(store, owners);
  return { report: owners.map((user) => `Deleted snapshot ${name} of ${user}.`) };
}

export async function discardDraft(
  store: Store,
  imageOrGroup: ImageOrGroup,
  { confirm, force }: EraseOptions = {},
): Promise<Outcome> {
  const { catalog } = store;
  const what = `the draft of ${imageOrGroup.kind} ${imageOrGroup.name}`;
  const user = await catalog.read(() => catalog.user(draftOf(catalog, imageOrGroup).user));
  await confirm?.(`This drops ${what}, with all that was done on it.`);
  await withDiskOffline(store, user.name, { purpose: 'discarded', force, discards: true }, () =>
    removeHeldUsers(store, [user]),
  );
  return { report: [`Dropped ${what}.`] };
}

function removeHeldUsers(store: Store, users: readonly UserRecord[]): Promise<void> {
  return changeAndCollect(store, () => {
    for (const user of users) {
      checkUndisturbed(store, user);
      removeUser(store.catalog, user.name);
    }
  });
}
