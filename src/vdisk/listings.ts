// What the `list` commands show.
import { BLOCK_BYTES } from './blocks.js';
import type { Store } from './store.js';

interface Listed {
  readonly name: string;
  readonly sizeBytes: number;
  /** The data in the layer's own blocks. Null if its map cannot be read, which `check` explains. */
  readonly storedBytes: number | null;
}

export interface ListedImage extends Listed {
  readonly linkedTo: string | null;
}

export interface ListedGroup extends Listed {
  readonly image: string;
}

export interface ListedUser extends Listed {
  readonly image: string | null;
  readonly group: string | null;
  readonly volatile: boolean;
  readonly quotaBytes: number | null;
  readonly addresses: readonly string[];
  readonly identities: readonly string[];
}

export function listImages(store: Store): Promise<ListedImage[]> {
  return list(store, store.catalog.images(), ({ layerId }) => ({
    linkedTo: store.catalog.layer(layerId).link?.source ?? null,
  }));
}

export function listGroups(store: Store): Promise<ListedGroup[]> {
  return list(store, store.catalog.groups(), ({ image }) => ({ image }));
}

export function listUsers(store: Store): Promise<ListedUser[]> {
  return list(store, store.catalog.users(), ({ image, group, volatile, quotaBytes, access }) => ({
    image,
    group,
    volatile,
    quotaBytes,
    ...access,
  }));
}

/** As of the last flush, so it is safe while a server is writing to the layer. */
export async function measure(store: Store, layerId: string): Promise<Omit<Listed, 'name'>> {
  const record = store.catalog.layer(layerId);
  const { sizeBytes } = record;
  if (record.link) return { sizeBytes, storedBytes: 0 };
  const files = store.filesOf(record);
  try {
    const { map } = await files.readMap(await files.open('map', 'read'));
    return { sizeBytes, storedBytes: map.dataBlocks * BLOCK_BYTES };
  } catch {
    return { sizeBytes, storedBytes: null };
  } finally {
    await files.close();
  }
}

/** One at a time, since a thousand users would otherwise need a thousand descriptors. */
async function list<Row extends { name: string; layerId: string }, Extra>(
  store: Store,
  rows: readonly Row[],
  extra: (row: Row) => Extra,
): Promise<(Listed & Extra)[]> {
  const listed: (Listed & Extra)[] = [];
  for (const row of rows) listed.push({ name: row.name, ...extra(row), ...(await measure(store, row.layerId)) });
  return listed;
}
