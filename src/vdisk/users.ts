// Makes and replaces user layers.
import { awaitDone } from '../callbacks.js';
import { type Access, checkAccess, OPEN_ACCESS } from './access.js';
import { DATA } from './block-map.js';
import { blocksOf, padToSector, STRIDE_BYTES, strides } from './blocks.js';
import { checkDiskSize } from './raw-image.js';
import type { Store } from './store.js';
import { UserLayer } from './user-layer.js';

export type UserBase = { readonly group: string } | { readonly image: string } | { readonly blankBytes: number };

export interface UserOptions {
  readonly volatile?: boolean;
  readonly quotaBytes?: number | null;
  readonly access?: Access;
}

export async function createUser(store: Store, name: string, base: UserBase, options: UserOptions = {}): Promise<void> {
  const { catalog } = store;
  const { volatile = false, quotaBytes = null, access = OPEN_ACCESS } = options;
  catalog.checkNewName('user', name);
  checkAccess(access);
  const group = 'group' in base ? catalog.group(base.group) : undefined;
  const image = 'image' in base ? catalog.image(base.image) : undefined;
  const parentId = (group ?? image)?.layerId ?? null;
  const sizeBytes = 'blankBytes' in base ? padToSector(base.blankBytes) : catalog.layer(parentId as string).sizeBytes;
  checkDiskSize('The disk', sizeBytes);
  const names = { name, group: group?.name ?? null, image: group?.image ?? image?.name ?? null };
  await store.addLayer({ kind: 'user', owner: name, parentId, sizeBytes, link: null }, (layerId) =>
    catalog.addUser({ ...names, layerId, volatile, quotaBytes, access }),
  );
}

/**
 * Starts a boot on an empty layer. The layer and the token change together: with only one of them, a crash would let
 * a machine reconnect to a disk that had been wiped under it, or boot from the last user's.
 */
export async function resetUser(store: Store, name: string, token: string | null): Promise<void> {
  const { catalog } = store;
  await store.addLayer(catalog.layer(catalog.user(name).layerId), (layerId) => {
    catalog.replaceUserLayer(name, layerId);
    catalog.beginBoot(name, token);
  });
}

/**
 * Returns trimmed space to the host by copying the live blocks to a new layer, since Node cannot punch holes.
 * The caller holds the store's lock, and has the layer closed.
 */
export async function compactUser(store: Store, name: string): Promise<void> {
  const record = store.catalog.layer(store.catalog.user(name).layerId);
  const old = await UserLayer.open(store.filesOf(record), store.log);
  const buffer = Buffer.allocUnsafe(STRIDE_BYTES);
  try {
    await store.addLayer(
      record,
      (layerId) => store.catalog.replaceUserLayer(name, layerId),
      async (writer) => {
        for (const [start, length, state] of old.map.runs()) {
          if (state !== DATA) {
            writer.zero(start, length);
            continue;
          }
          for (const [block, count] of strides(start, length)) {
            await awaitDone((done) => old.read(block, blocksOf(buffer, 0, count), done));
            await writer.write(block, blocksOf(buffer, 0, count));
          }
        }
      },
    );
  } finally {
    await old.close();
  }
}
