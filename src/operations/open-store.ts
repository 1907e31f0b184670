import { Store, type StoreOptions } from '../store/store.js';

/** Opens a store outside its server's own thread, for as long as `use` runs. */
export async function withOpenStore<Result>(
  folder: string,
  options: StoreOptions,
  use: (store: Store) => Result,
): Promise<Awaited<Result>> {
  const store = new Store(folder, options);
  let detach: (() => void) | undefined;
  try {
    if (store.catalog.isEdge()) detach = (await import('../cluster/edges/upstream.js')).attachUpstream(store);
    return await use(store);
  } finally {
    detach?.();
    if (options.mode !== 'read' && store.catalog.wasChanged) await store.updateSpareAndReserve();
    store.close();
  }
}
