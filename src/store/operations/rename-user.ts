import { giveNewName } from '../catalog/user-changes.js';
import { checkNotHeld, checkUndisturbed, withDiskOffline } from '../holds.js';
import type { Store } from '../store.js';
import type { EraseOptions, Outcome } from './operation.js';

/** Its machines, snapshots, set-aside disks, room and rules follow. No layer is copied. */
export async function renameUser(
  store: Store,
  name: string,
  newName: string,
  { force }: Pick<EraseOptions, 'force'> = {},
): Promise<Outcome> {
  const { catalog } = store;
  await catalog.read(() => catalog.user(name) && catalog.checkNewName('user', newName));
  await store.upstream?.claim(newName);
  await withDiskOffline(store, name, { purpose: 'renamed', force }, () =>
    catalog.write(() => {
      checkUndisturbed(store, catalog.user(name));
      checkNotHeld(store, newName);
      giveNewName(catalog, name, newName);
    }),
  );
  return { report: [`Renamed disk ${name} to ${newName}.`] };
}
