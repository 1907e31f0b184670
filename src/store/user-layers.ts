// The steps from which the operations on users' disks are built: adding, emptying and replacing a layer.

import { randomBytes } from 'node:crypto';
import { GlassdiskError } from '../base/errors.js';
import { padToSector } from '../vdisk/blocks.js';
import { type ExtentStream, writeExtents } from '../vdisk/extent-stream.js';
import type { LayerRecord } from '../vdisk/layer.js';
import type { LayerWriter } from '../vdisk/layer-writer.js';
import { checkDiskSize } from '../vdisk/sources/raw-image.js';
import { type Access, checkAccess, OPEN_ACCESS } from './access.js';
import { beginBoot } from './catalog/boots.js';
import type { Catalog, UserRecord } from './catalog/catalog.js';
import { putAside, UNDO_DAYS } from './catalog/set-aside.js';
import { replaceUserLayer } from './catalog/user-changes.js';
import { checkNotHeld, checkUndisturbed } from './holds.js';
import type { NewLayer, Store } from './store.js';

export type UserBase = { readonly group: string } | { readonly image: string } | { readonly blankBytes: number };

export type LayerBase = Pick<LayerRecord, 'parentId' | 'sizeBytes'>;

export interface UserOptions {
  readonly volatile?: boolean;
  readonly quotaBytes?: number | null;
  readonly access?: Access;
}

/** Looks up what a new user starts on: the current version of its group or image, or a blank disk. */
export function resolveBase({ catalog }: Store, base: UserBase): LayerBase & Pick<UserRecord, 'image' | 'group'> {
  if ('blankBytes' in base)
    return { image: null, group: null, parentId: null, sizeBytes: padToSector(base.blankBytes) };
  const group = 'group' in base ? catalog.group(base.group) : undefined;
  const { name, layerId } = group ?? catalog.image((base as { image: string }).image);
  const { sizeBytes } = catalog.layer(layerId);
  return { image: group?.image ?? name, group: group?.name ?? null, parentId: layerId, sizeBytes };
}

export type NewUser = Pick<UserRecord, 'name' | 'image' | 'group'> & LayerBase & UserOptions;

interface AddUserSteps {
  /** What the layer of a single user starts with. By default, nothing. */
  readonly contents?: ExtentStream;
  /** That layer is sealed from the start. */
  readonly seal?: string;
  /** The user is being moved here, so its name is reserved already and its disk is held by the move. */
  readonly arriving?: boolean;
  /** Runs in the transaction that adds them. */
  alsoPublish?(): void;
}

/** Adds all of the users in one transaction, or none. */
export async function addUsers(store: Store, users: readonly NewUser[], steps: AddUserSteps = {}): Promise<void> {
  const { catalog } = store;
  const { contents, seal, arriving, alsoPublish } = steps;
  await catalog.read(() => users.map(({ name }) => catalog.checkNewName('user', name)));
  for (const { access = OPEN_ACCESS, sizeBytes } of users) {
    checkAccess(access);
    checkDiskSize('The disk', sizeBytes);
  }
  if (!arriving) for (const { name } of users) await store.upstream?.claim(name);
  const fill = contents && ((writer: LayerWriter) => writeExtents(writer, contents));
  const layers = users.map(({ name, parentId, sizeBytes }) => ({
    ...userLayer(name, parentId, sizeBytes),
    seal,
    fill,
  }));
  await store.addLayers(layers, (layerIds) => {
    for (const [at, { volatile = false, quotaBytes = null, access = OPEN_ACCESS, ...user }] of users.entries()) {
      if (!arriving) checkNotHeld(store, user.name);
      catalog.addUser({ ...user, layerId: layerIds[at], volatile, quotaBytes, access });
    }
    alsoPublish?.();
  });
}

/** For a layer that is sealed as it is written. */
export const newSeal = (): string => randomBytes(8).toString('hex');

export function userLayer(owner: string, parentId: string | null, sizeBytes: number): NewLayer {
  return { kind: 'user', owner, parentId, sizeBytes, link: null };
}

/**
 * Starts a boot on an empty layer, by default on the version that the user is meant to have. The layer and the token
 * change in one transaction. Otherwise a crash could let a machine reconnect to a disk that was wiped under it, or let
 * a new boot see the last one's writes. The old layer stays until the caller sweeps.
 */
export async function emptyUserLayer(
  store: Store,
  name: string,
  token: string | null,
  onLayerId?: string | null,
): Promise<void> {
  const { catalog } = store;
  const { user, layer } = await catalog.read(() => {
    const user = catalog.user(name);
    return { user, layer: emptyLayerFor(store, user, onLayerId ?? store.versions.targetOf(user)) };
  });
  const reason = (await canUndo(store, user)) ? 'reset' : undefined;
  await store.addLayers([layer], ([id]) => replaceDisk(store, user, id, { token, reason }), { sweepsLater: true });
}

/**
 * Gives each user its empty layer, all in one transaction, and sets aside the disks that are worth it for `reason`.
 * `commit` runs in that transaction, and must call `replace`.
 */
export async function replaceDisks(
  store: Store,
  emptied: readonly { user: UserRecord; layer: NewLayer }[],
  reason: string,
  commit = (replace: () => void): void => replace(),
): Promise<void> {
  const reasons: (string | undefined)[] = [];
  for (const { user } of emptied) reasons.push((await canUndo(store, user)) ? reason : undefined);
  const publish = (ids: readonly string[]): void =>
    commit(() => {
      for (const [at, { user }] of emptied.entries()) replaceDisk(store, user, ids[at], { reason: reasons[at] });
    });
  const layers = emptied.map(({ layer }) => layer);
  await (layers.length > 0 ? store.addLayers(layers, publish) : store.catalog.write(() => publish([])));
}

/** The layer that replaces the user's own. It has the size of the version under it, unless the disk was grown past that. */
export function emptyLayerFor({ catalog }: Store, user: UserRecord, parentId: string | null): NewLayer {
  const own = catalog.layer(user.layerId);
  const wasGrown = baseBytesOf(catalog, own) !== undefined;
  const sizeBytes = Math.max(catalog.layer(parentId ?? own.id).sizeBytes, wasGrown ? own.sizeBytes : 0);
  return userLayer(user.name, parentId, sizeBytes);
}

/** The size of the version under a disk, if the disk has been grown past it. */
export function baseBytesOf(catalog: Catalog, { parentId, sizeBytes }: LayerBase): number | undefined {
  const baseBytes = parentId === null ? sizeBytes : catalog.layer(parentId).sizeBytes;
  return baseBytes < sizeBytes ? baseBytes : undefined;
}

/**
 * Whether the user's present disk should be set aside when it is replaced: it has been written to, and there is room.
 */
export async function canUndo(store: Store, user: UserRecord): Promise<boolean> {
  return (await hasLastingData(store, user)) && !(await store.space.measure()).isLow;
}

/** Whether the user is persistent, and has written to its disk. */
export async function hasLastingData(store: Store, user: UserRecord): Promise<boolean> {
  if (user.volatile) return false;
  for (const record of await store.catalog.read(() => store.catalog.chainFrom(user.layerId))) {
    // A rescue may still get something out of a damaged one.
    if (
      !(await store
        .filesOf(record)
        .isUnwritten()
        .catch(() => false))
    )
      return true;
  }
  return false;
}

/**
 * Gives the user a new layer and ends its boot. Call it in a transaction. With a `reason`, the former disk is set aside
 * for `UNDO_DAYS`.
 */
export function replaceDisk(
  store: Store,
  before: UserRecord,
  layerId: string,
  { token = null, reason }: { token?: string | null; reason?: string },
): void {
  const { catalog } = store;
  checkUndisturbed(store, before);
  if (reason) putAside(catalog, catalog.user(before.name), { reason, days: UNDO_DAYS });
  replaceUserLayer(catalog, before.name, layerId);
  beginBoot(catalog, before.name, token);
}

export function checkRestorable({ name, volatile }: UserRecord): void {
  if (volatile) throw new GlassdiskError(`The disk ${name} is volatile, so its next boot would undo a restore.`);
}
