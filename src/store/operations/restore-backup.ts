// Restores one user's disk from a backup, or from any other store.

import { statSync } from 'node:fs';
import { GlassdiskError, messageOf } from '../../base/errors.js';
import { type ExtentStream, extentsOfLayers } from '../../vdisk/extent-stream.js';
import type { LayerRecord } from '../../vdisk/layer.js';
import { isDamagedCopy } from '../backup/digests.js';
import { machinesIn, setMachine, userOfMachine } from '../catalog/machines.js';
import { checkMayReplace, ownerOf } from '../catalog/owners.js';
import { roomOf, setRoom } from '../catalog/rooms.js';
import { snapshotOf } from '../catalog/snapshots.js';
import { imageOrGroupOf } from '../catalog/versions.js';
import { readAtOneInstant } from '../instant.js';
import { Store } from '../store.js';
import { isStore } from '../store-folder.js';
import { baseBytesOf } from '../user-layers.js';
import type { Outcome } from './operation.js';
import { type RestoreOptions, type RestoreSource, restoreFrom } from './restore-file.js';

export interface RestoreBackupOptions extends RestoreOptions {
  /** Whose disk it is in the backup. By default, the user that gets it. */
  readonly user?: string;
  /** One of that user's snapshots in the backup, in place of its disk. */
  readonly snapshot?: string;
}

export function isStoreFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory() && isStore(path);
  } catch {
    return false;
  }
}

/** The layer of a user's disk in a backup, or of one of its snapshots. */
export function layerInBackup({ catalog, folder }: Store, owner: string, snapshot?: string): LayerRecord {
  try {
    const user = catalog.user(owner);
    if (snapshot !== undefined) return catalog.layer(snapshotOf(catalog, owner, snapshot).layerId);
    if (user.volatile) throw new GlassdiskError(`The user ${owner} is volatile, so its disk was not kept.`);
    return catalog.layer(user.layerId);
  } catch (error) {
    throw new GlassdiskError(`In ${folder}: ${messageOf(error)}`);
  }
}

/** A user that is created also gets back its rules, its room, and those of its machines that are free. */
export async function restoreFromBackup(
  store: Store,
  name: string,
  folder: string,
  options: RestoreBackupOptions = {},
): Promise<Outcome & { created: boolean }> {
  const { catalog } = store;
  const { user: owner = name, snapshot } = options;
  const backup = new Store(folder, { mode: 'read', fileSystem: store.fileSystem });
  const layerThere = (): LayerRecord => layerInBackup(backup, owner, snapshot);
  const alsoCreate = (): void => {
    if (name === owner) setRoom(catalog, name, roomOf(backup.catalog, name));
    for (const machine of machinesIn(backup.catalog))
      if (name === owner && machine.user === name && !userOfMachine(catalog, machine.mac)) setMachine(catalog, machine);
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
  try {
    // A wrong name is refused before any question is asked, or any machine cut off.
    layerThere();
    if (catalog.has('user', name)) checkMayReplace(catalog, name, ownerOf(backup.catalog, owner));
    return await restoreFrom(store, name, { path: folder, read }, options);
  } finally {
    backup.close();
  }
}

function canLieOn({ catalog, versions }: Store, name: string, layerId: string, options: RestoreOptions): boolean {
  const version = versions.at(layerId);
  const wanted = catalog.has('user', name) ? imageOrGroupOf(catalog.user(name)) : (options.imageOrGroup ?? version);
  return version !== undefined && version.kind === wanted?.kind && version.name === wanted.name;
}

async function checkIsSound(backup: Store, record: LayerRecord): Promise<void> {
  if (!(await isDamagedCopy(backup, record))) return;
  throw new GlassdiskError(
    `The copy of ${record.owner} in ${backup.folder} is damaged. To take it as it is, run user export on that store.`,
    'EIO',
  );
}
