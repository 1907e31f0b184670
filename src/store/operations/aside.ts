import { GlassdiskError } from '../../base/errors.js';
import type { Catalog, UserRecord } from '../catalog/catalog.js';
import { checkMayReplace, reportOnOwner, returnToOwner, withOwner } from '../catalog/owners.js';
import {
  type AsideDisk,
  asideOf,
  describeAside,
  dropAside,
  putAside,
  takeBack,
  UNDO_DAYS,
} from '../catalog/set-aside.js';
import { tidyAfter } from '../chains/tidier.js';
import { checkNotHeld, checkUndisturbed, withDiskOffline } from '../holds.js';
import type { Store } from '../store.js';
import { replaceDisk } from '../user-layers.js';
import type { Confirmable, EraseOptions, Outcome } from './operation.js';

export interface RestoreAsideOptions extends EraseOptions {
  /** The user that gets it, which is created if need be. By default, the one that had it. */
  readonly name?: string;
}

/**
 * Gives a set-aside disk to a user. The user's present disk is set aside in turn, and expires only if the restored one
 * would have.
 */
export async function restoreAside(
  store: Store,
  id: number,
  options: RestoreAsideOptions = {},
): Promise<Outcome & { name: string; created: boolean }> {
  const { catalog } = store;
  const disk = await catalog.read(() => asideOf(catalog, id));
  const { name = disk.name, confirm, force } = options;
  const [created, isNamesake] = await catalog.read(() => {
    const isNew = !catalog.has('user', name);
    if (isNew) catalog.checkNewName('user', name);
    else checkFits(catalog, disk, catalog.user(name));
    // A person's disk has passed the stricter test of being this same person's.
    return [isNew, !isNew && name === disk.name && !disk.owner && catalog.diskId(name) !== disk.diskId];
  });
  const note = isNamesake ? ` Set-aside disk ${id} comes from an earlier disk named ${name}.` : '';
  if (isNamesake && options.name === undefined)
    throw new GlassdiskError(`${note.trim()} Say where it goes: glassdisk aside restore ${id} NAME`);
  if (created) {
    await bringBackAsNew(store, id, name);
  } else {
    const label = await catalog.read(() => withOwner(catalog, name));
    await confirm?.(
      `This sets the present contents of ${label} aside, and replaces them with set-aside disk ${id}.${note}`,
    );
    await withDiskOffline(store, name, { purpose: 'restored', force, discards: true }, () =>
      bringBackOver(store, id, name),
    );
  }
  const notes = created ? await catalog.read(() => reportOnOwner(catalog, name, disk.owner)) : [];
  return { name, created, report: [`The disk ${name} now has ${describeAside(disk)}.`, ...notes] };
}

async function bringBackAsNew(store: Store, id: number, name: string): Promise<void> {
  const { catalog } = store;
  await store.upstream?.claim(name);
  await catalog.write(() => {
    checkNotHeld(store, name);
    const disk = takeBack(catalog, id, name);
    catalog.addUser({ ...disk, name });
    if (name === disk.name) catalog.resumeDiskId(name, disk.diskId);
    returnToOwner(catalog, name, disk.owner);
  });
}

async function bringBackOver(store: Store, id: number, name: string): Promise<void> {
  const { catalog } = store;
  const before = await catalog.read(() => catalog.user(name));
  await catalog.write(() => {
    const disk = takeBack(catalog, id, name);
    checkFits(catalog, disk, before);
    checkUndisturbed(store, before);
    putAside(catalog, before, { reason: `replaced by disk ${id}`, days: disk.expiresAt ? UNDO_DAYS : undefined });
    replaceDisk(store, before, disk.layerId, {});
    if (!isUndo(disk, before)) return;
    catalog.setUserBase(name, disk);
    catalog.setUserVolatile(name, disk.volatile);
  });
}

/** The disk was this user's a few days ago. It brings back the image, group and kind that `user set` has changed since. */
function isUndo({ name, expiresAt }: AsideDisk, user: UserRecord): boolean {
  return name === user.name && expiresAt !== null;
}

function checkFits(catalog: Catalog, disk: AsideDisk, user: UserRecord): void {
  checkMayReplace(catalog, user.name, disk.owner);
  if (isUndo(disk, user)) return;
  const advice = `Bring it back under a new name: glassdisk aside restore ${disk.id} NAME`;
  if (user.volatile && !disk.volatile)
    throw new GlassdiskError(
      `The disk ${user.name} is volatile, so its next boot would erase what is brought back. ${advice}`,
    );
  if (user.image !== disk.image || user.group !== disk.group)
    throw new GlassdiskError(`The disk ${user.name} is on another image or group than the one set aside. ${advice}`);
}

export async function deleteAside(store: Store, id: number, { confirm }: Confirmable = {}): Promise<Outcome> {
  const { catalog } = store;
  const disk = await catalog.read(() => asideOf(catalog, id));
  await confirm?.(`This deletes ${describeAside(disk)}${disk.expiresAt ? '' : ', which may be the only copy'}.`);
  await catalog.write(() => dropAside(catalog, asideOf(catalog, id)));
  await tidyAfter(store, [disk.name]);
  return { report: [`Deleted ${describeAside(disk)}.`] };
}
