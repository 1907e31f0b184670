import type { Command } from 'commander';
import { GlassdiskError } from '../errors.js';
import { Store, type StoreOptions } from '../vdisk/store.js';

export async function withStore(
  command: Command,
  use: (store: Store) => unknown,
  options?: StoreOptions,
): Promise<void> {
  const folder = command.optsWithGlobals<{ store: string }>().store;
  if (folder === '') throw new GlassdiskError('The name of the store is empty. Check --store and GLASSDISK_STORE.');
  const store = new Store(folder, options);
  try {
    await use(store);
  } finally {
    store.close();
  }
}
