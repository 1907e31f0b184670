import { GlassdiskError } from '../../base/errors.js';
import { checkName } from '../../base/names.js';
import { checkDiskSize } from '../../vdisk/sources/raw-image.js';
import { checkAccess, checkSignInIsVolatile, OPEN_ACCESS } from '../access.js';
import { setRoom } from '../catalog/rooms.js';
import { checkNotHeld } from '../holds.js';
import type { NewLayer, Store } from '../store.js';
import { resolveBase, type UserBase, type UserOptions } from '../user-layers.js';

export function createUser(store: Store, name: string, base: UserBase, options: UserOptions = {}): Promise<void> {
  return createUsers(store, [name], base, options);
}

/** Creates all of the users in one transaction, or none. */
export async function createUsers(
  store: Store,
  names: readonly string[],
  base: UserBase,
  { room, volatile = false, quotaBytes = null, access = OPEN_ACCESS }: UserOptions & { readonly room?: string } = {},
): Promise<void> {
  const { catalog } = store;
  if (names.length === 0) throw new GlassdiskError('Name at least one disk.');
  const twice = names.toSorted().find((name, at, sorted) => name === sorted[at + 1]);
  if (twice !== undefined) throw new GlassdiskError(`The name ${twice} is given twice.`);
  const { image, group, parentId, sizeBytes } = await catalog.read(() => {
    for (const name of names) catalog.checkNewName('user', name);
    checkSignInIsVolatile(names[0], access, volatile);
    return resolveBase(store, base);
  });
  if (room !== undefined) checkName('room', room);
  checkAccess(access);
  checkDiskSize('The disk', sizeBytes);
  for (const name of names) await store.upstream?.claim(name);
  const layers = names.map((owner): NewLayer => ({ kind: 'user', owner, parentId, sizeBytes, link: null }));
  await store.addLayers(layers, (layerIds) => {
    for (const [at, name] of names.entries()) {
      checkNotHeld(store, name);
      catalog.addUser({ name, image, group, layerId: layerIds[at], volatile, quotaBytes, access });
      if (room !== undefined) setRoom(catalog, name, room);
    }
  });
}
