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
  let detach: (() => void) | undefined;
  try {
    if (store.catalog.isEdge()) detach = (await import('../cluster/edges/upstream.js')).attachUpstream(store);
    await use(store);
  } finally {
    detach?.();
    store.close();
  }
}
