// Opens the store for a command, and closes it afterwards.

import type { Command } from 'commander';
import { GlassdiskError } from '../base/errors.js';
import { withOpenStore } from '../operations/open-store.js';
import type { Effect } from '../operations/operation.js';
import type { Store, StoreOptions } from '../store/store.js';
import { noStoreError } from '../store/store-folder.js';
import { loggingCommand } from './logged-command.js';
import { printWarning } from './output.js';

type Use = (store: Store) => unknown;

export function storeFolderOf(program: Command): string {
  const folder = program.opts<{ store: string }>().store;
  if (folder === '') throw new GlassdiskError('The name of the store is empty. Check --store and GLASSDISK_STORE.');
  return folder;
}

/** Unless the command only reads, it goes in the log of changes. */
export function usingStore(program: Command, effect: Effect, use: Use): Promise<void> {
  if (effect === 'reads') return readingStore(program, use);
  if (effect === 'reads-elsewhere') return withStoreUnlogged(program, use, { mode: 'read' });
  const mode = effect === 'creates' ? 'create' : 'change';
  return loggingCommand(program, (begin) =>
    withStoreUnlogged(program, (store) => begin(store.folder).then(() => use(store)), { mode }),
  );
}

/** For the server, whose run is not a change, and for a command that logs itself. */
export async function withStoreUnlogged(program: Command, use: Use, options?: StoreOptions): Promise<void> {
  await withOpenStore(storeFolderOf(program), { mode: 'change', ...options }, use);
}

/** For a command that only reads. Where there is no store it says so, and sees an empty one. */
export function readingStore(program: Command, use: Use): Promise<void> {
  const warnAndUse: Use = async (store) => {
    if (store.exists) return use(store);
    const absence = noStoreError(store.folder);
    try {
      await use(store);
    } catch {
      throw absence;
    }
    return printWarning(absence.message);
  };
  return withStoreUnlogged(program, warnAndUse, { mode: 'read' });
}
