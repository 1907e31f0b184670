import { GlassdiskError } from '../../base/errors.js';
import { checkName } from '../../base/names.js';
import { checkSignInIsVolatile } from '../access.js';
import { setRoom } from '../catalog/rooms.js';
import type { Store } from '../store.js';
import { addUsers, resolveBase, type UserBase, type UserOptions } from '../user-layers.js';

export function createUser(store: Store, name: string, base: UserBase, options: UserOptions = {}): Promise<void> {
  return createUsers(store, [name], base, options);
}

/** Creates all of the users in one transaction, or none. */
export async function createUsers(
  store: Store,
  names: readonly string[],
  base: UserBase,
  { room, ...rules }: UserOptions & { readonly room?: string } = {},
): Promise<void> {
  const { catalog } = store;
  if (names.length === 0) throw new GlassdiskError('Name at least one disk.');
  const twice = names.toSorted().find((name, at, sorted) => name === sorted[at + 1]);
  if (twice !== undefined) throw new GlassdiskError(`The name ${twice} is given twice.`);
  const start = await catalog.read(() => {
    for (const name of names) catalog.checkNewName('user', name);
    checkSignInIsVolatile(names[0], rules.access ?? {}, rules.volatile);
    return resolveBase(store, base);
  });
  if (room !== undefined) checkName('room', room);
  const users = names.map((name) => ({ name, ...start, ...rules }));
  await addUsers(store, users, { alsoPublish: () => names.map((name) => setRoom(catalog, name, room ?? null)) });
}
