// Restores one user's disk from a backup, or from any other store.

import { statSync } from 'node:fs';
import { GlassdiskError, messageOf } from '../base/errors.js';
import { isBackupOf } from '../store/catalog/backups.js';
import { cardsOf, setMachine, userOfMachine } from '../store/catalog/machines.js';
import { checkMayReplace, ownerOf } from '../store/catalog/owners.js';
import { roomOf, setRoom } from '../store/catalog/rooms.js';
import { snapshotOf } from '../store/catalog/snapshots.js';
import { imageOrGroupOf } from '../store/catalog/versions.js';
import { readAtOneInstant } from '../store/instant.js';
import type { Outcome } from '../store/operations/operation.js';
import { type RestoreOptions, type RestoreSource, restoreFrom } from '../store/operations/restore-file.js';
import { Store } from '../store/store.js';
import { isStore } from '../store/store-folder.js';
import { baseBytesOf } from '../store/user-layers.js';
import { type ExtentStream, extentsOfLayers } from '../vdisk/extent-stream.js';
import type { LayerRecord } from '../vdisk/layer.js';
import { counterpartOf, nameInBackup } from './copying/counterparts.js';
import { isDamagedCopy } from './copying/digests.js';

export interface RestoreBackupOptions extends RestoreOptions {
  /** Whose disk it is in the backup. By default, that of the user that gets it, whatever that was called then. */
  readonly user?: string;
  /** One of that user's snapshots in the backup, in place of its disk. */
  readonly snapshot?: string;
  /** `confirm` is called for a new user too, although nothing is lost. */
  readonly confirmsNew?: boolean;
  /** Runs in the transaction that creates the user, if there is none yet. */
  onCreate?(): void;
}

export function isStoreFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory() && isStore(path);
  } catch {
    return false;
  }
}

export async function withBackup<Result>(
  { fileSystem }: Store,
  folder: string,
  use: (backup: Store) => Result | Promise<Result>,
): Promise<Result> {
  if (!isStoreFolder(folder)) throw new GlassdiskError(`There is no backup in ${folder}.`);
  const backup = new Store(folder, { mode: 'read', fileSystem });
  try {
    return await use(backup);
  } finally {
    backup.close();
  }
}

/** The layer of a user's disk in a backup, or of one of its snapshots. */
export function layerInBackup({ catalog, folder }: Store, owner: string, snapshot?: string): LayerRecord {
  try {
    const user = catalog.user(owner);
    if (snapshot !== undefined) return catalog.layer(snapshotOf(catalog, owner, snapshot).layerId);
    if (user.volatile) throw new GlassdiskError(`The disk ${owner} is volatile, so it was not backed up.`);
    return catalog.layer(user.layerId);
  } catch (error) {
    throw new GlassdiskError(`In ${folder}: ${messageOf(error)}`);
  }
}

/** A user that is created also gets back its rules, its room, and those of its machines that are free. */
export function restoreFromBackup(
  store: Store,
  name: string,
  folder: string,
  options: RestoreBackupOptions = {},
): Promise<Outcome & { created: boolean }> {
  return withBackup(store, folder, (backup) => restore(store, name, { backup, folder }, options));
}

async function restore(
  store: Store,
  name: string,
  { backup, folder }: { backup: Store; folder: string },
  options: RestoreBackupOptions,
): Promise<Outcome & { created: boolean }> {
  const { catalog } = store;
  const { user: owner = nameInBackup(catalog, backup, name), snapshot } = options;
  const isOwn = isBackupOf(backup.catalog, catalog);
  const layerThere = (): LayerRecord => layerInBackup(backup, owner, snapshot);
  const alsoCreate = (): void => {
    options.onCreate?.();
    if (name !== owner) return;
    if (isOwn) catalog.resumeDiskId(name, backup.catalog.diskId(name));
    setRoom(catalog, name, roomOf(backup.catalog, name));
    for (const mac of cardsOf(backup.catalog, name))
      if (!userOfMachine(catalog, mac)) setMachine(catalog, { mac, user: name });
  };
  const read: RestoreSource['read'] = (use) =>
    readAtOneInstant(backup, layerThere, async (layer, confirm) => {
      const { parentId, sizeBytes } = layer.record;
      const { image, group, quotaBytes, access } = backup.catalog.user(owner);
      await checkIsSound(backup, layer.record);
      // If this store no longer has the version under the disk, the backup's copy of that is read too.
      const base =
        parentId !== null && canLieOn(store, name, parentId, options) ? { layerId: parentId, fingerprint: null } : null;
      await backup.withStack(base ? null : parentId, (below) => {
        async function* extents(): ExtentStream {
          yield* extentsOfLayers([layer, ...below], !base);
          await confirm();
        }
        const baseBytes = baseBytesOf(backup.catalog, layer.record);
        const disk = {
          sizeBytes,
          baseBytes,
          image,
          group,
          quotaBytes,
          access,
          base,
          owner: ownerOf(backup.catalog, owner),
        };
        return use({ disk, extents: extents(), alsoCreate });
      });
    });
  // A wrong name is refused before any question is asked, or any machine cut off.
  layerThere();
  const exists = catalog.has('user', name);
  const isItself = name === owner && !(isOwn && exists && counterpartOf(catalog, name, backup.catalog) !== owner);
  const path = isItself ? folder : `${name === owner ? 'an earlier disk' : 'the disk'} ${owner} in ${folder}`;
  if (exists) checkMayReplace(catalog, name, ownerOf(backup.catalog, owner));
  else catalog.checkNewName('user', name);
  if (!exists && options.confirmsNew) await options.confirm?.(`This creates the disk ${name} from ${path}.`);
  return restoreFrom(store, name, { path, read }, options);
}

function canLieOn({ catalog, versions }: Store, name: string, layerId: string, options: RestoreOptions): boolean {
  const version = versions.at(layerId);
  const wanted = catalog.has('user', name) ? imageOrGroupOf(catalog.user(name)) : (options.imageOrGroup ?? version);
  return version !== undefined && version.kind === wanted?.kind && version.name === wanted.name;
}

async function checkIsSound(backup: Store, record: LayerRecord): Promise<void> {
  if (!(await isDamagedCopy(backup, record))) return;
  throw new GlassdiskError(
    `The copy of ${record.owner} in ${backup.folder} is damaged. To take it as it is, run glassdisk disk export on that store.`,
    'EIO',
  );
}
