import type { Command } from 'commander';
import { GlassdiskError, type Log } from '../errors.js';
import { Store } from '../vdisk/store.js';

export async function withStore(command: Command, use: (store: Store) => unknown, log?: Log): Promise<void> {
  const folder = command.optsWithGlobals<{ store: string }>().store;
  if (folder === '') throw new GlassdiskError('The name of the store is empty. Check --store and GLASSDISK_STORE.');
  const store = new Store(folder, { log });
  try {
    await use(store);
  } finally {
    store.close();
  }
}
