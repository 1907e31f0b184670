// Makes and replaces user layers.
import { type Access, checkAccess, OPEN_ACCESS } from './access.js';
import { padToSector } from './blocks.js';
import type { UserRecord } from './catalog.js';
import { checkNotHeld } from './holds.js';
import type { LayerRecord } from './layer.js';
import { type OnProgress, type Pieces, piecesOfLayers, reporting, writePieces } from './pieces.js';
import { checkDiskSize } from './raw-image.js';
import type { Store } from './store.js';
import { UserLayer } from './user-layer.js';

export type UserBase = { readonly group: string } | { readonly image: string } | { readonly blankBytes: number };
export type Footing = Pick<LayerRecord, 'parentId' | 'sizeBytes'>;

export interface UserOptions {
  readonly volatile?: boolean;
  readonly quotaBytes?: number | null;
  readonly access?: Access;
}

export async function createUser(store: Store, name: string, base: UserBase, options: UserOptions = {}): Promise<void> {
  store.catalog.checkNewName('user', name);
  const { image, group, ...footing } = resolveBase(store, base);
  await addUser(store, { name, image, group }, footing, options);
}

/** The current version of a base. */
export function resolveBase({ catalog }: Store, base: UserBase): Footing & Pick<UserRecord, 'image' | 'group'> {
  if ('blankBytes' in base)
    return { image: null, group: null, parentId: null, sizeBytes: padToSector(base.blankBytes) };
  const group = 'group' in base ? catalog.group(base.group) : undefined;
  const { name, layerId } = group ?? catalog.image((base as { image: string }).image);
  const { sizeBytes } = catalog.layer(layerId);
  return { image: group?.image ?? name, group: group?.name ?? null, parentId: layerId, sizeBytes };
}

/** `alsoPublish` runs in the transaction that adds the user. One that is `arriving` is being moved here. */
export async function addUser(
  store: Store,
  names: Pick<UserRecord, 'name' | 'image' | 'group'>,
  { parentId, sizeBytes }: Footing,
  { volatile = false, quotaBytes = null, access = OPEN_ACCESS }: UserOptions,
  { contents, arriving, alsoPublish }: { contents?: Pieces; arriving?: boolean; alsoPublish?(): void } = {},
): Promise<void> {
  store.catalog.checkNewName('user', names.name);
  checkAccess(access);
  checkDiskSize('The disk', sizeBytes);
  if (!arriving) await store.upstream?.claim(names.name);
  await store.addLayer(
    { kind: 'user', owner: names.name, parentId, sizeBytes, link: null },
    (layerId) => {
      if (!arriving) checkNotHeld(store, names.name);
      store.catalog.addUser({ ...names, layerId, volatile, quotaBytes, access });
      alsoPublish?.();
    },
    contents && ((writer) => writePieces(writer, contents)),
  );
}

/**
 * Starts a boot on an empty layer, by default on the version that the user is meant to have. The layer and the token
 * change together: with only one of them, a crash would let a machine reconnect to a disk that had been wiped under it,
 * or boot from the last user's.
 */
export async function resetUser(
  store: Store,
  name: string,
  token: string | null,
  onLayerId?: string | null,
): Promise<void> {
  const { catalog } = store;
  const user = catalog.user(name);
  const parentId = onLayerId ?? store.versions.targetOf(user);
  const { sizeBytes } = catalog.layer(parentId ?? user.layerId);
  await store.addLayer({ kind: 'user', owner: name, parentId, sizeBytes, link: null }, (layerId) => {
    catalog.replaceUserLayer(name, layerId);
    catalog.beginBoot(name, token);
  });
}

/** Returns trimmed space to the host by copying the live blocks, since Node cannot punch holes. The caller holds the disk. */
export function compactUser(store: Store, name: string): Promise<void> {
  return copyUserLayer(store, store.catalog.user(name).layerId, (layerId) =>
    store.catalog.replaceUserLayer(name, layerId),
  );
}

/** Nobody else may have the layer open. */
export async function copyUserLayer(
  store: Store,
  layerId: string,
  publish: (copyId: string) => void,
  onProgress?: OnProgress,
): Promise<void> {
  const record = store.catalog.layer(layerId);
  const original = await UserLayer.open(store.filesOf(record), store.log);
  const pieces = reporting(piecesOfLayers([original], false), 'Copying', record.sizeBytes, onProgress);
  await store.addLayer(record, publish, (writer) => writePieces(writer, pieces)).finally(() => original.close());
}
