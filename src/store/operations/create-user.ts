import { checkSignInIsVolatile } from '../access.js';
import type { Store } from '../store.js';
import { addUser, resolveBase, type UserBase, type UserOptions } from '../user-layers.js';

export async function createUser(store: Store, name: string, base: UserBase, options: UserOptions = {}): Promise<void> {
  store.catalog.checkNewName('user', name);
  checkSignInIsVolatile(name, options.access ?? {}, options.volatile);
  await addUser(store, { ...options, ...resolveBase(store, base), name });
}
