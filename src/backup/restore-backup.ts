// Restores one user's disk from a backup, or from any other store.

import { GlassdiskError, messageOf } from '../base/errors.js';
import { someOf } from '../base/names.js';
import { isBackupOf } from '../store/catalog/backups.js';
import { cardsOf, setMachine, userOfMachine } from '../store/catalog/machines.js';
import { checkMayReplace, ownerOf } from '../store/catalog/owners.js';
import { roomOf, setRoom } from '../store/catalog/rooms.js';
import { imageOrGroupOf } from '../store/catalog/versions.js';
import { readAtOneInstant } from '../store/chains/instant.js';
import { isDamagedCopy } from '../store/formats/digests.js';
import type { Outcome } from '../store/operations/operation.js';
import { type RestoreOptions, type RestoreSource, restoreFrom } from '../store/operations/restore-file.js';
import type { Store } from '../store/store.js';
import { baseBytesOf } from '../store/user-layers.js';
import { type ExtentStream, extentsOfLayers } from '../vdisk/extent-stream.js';
import type { LayerRecord } from '../vdisk/layer.js';
import { counterpartOf, nameInBackup } from './history/counterparts.js';
import { layerInBackup, type OpenBackup, runWithDisk, withBackup } from './history/open-backup.js';

export interface RestoreBackupOptions extends RestoreOptions {
  /** Whose disk it is in the backup. By default, that of the user that gets it, whatever that was called then. */
  readonly user?: string;
  /** One of that user's snapshots in the backup, in place of its disk. */
  readonly snapshot?: string;
  /** The date of the backup's run. By default, the last that has the disk. */
  readonly at?: string;
  /** `confirm` is called for a new user too, although nothing is lost. */
  readonly confirmsNew?: boolean;
  /** Runs in the transaction that creates the user, if there is none yet. */
  onCreate?(): void;
}

/** A user that is created also gets back its rules, its room, and those of its machines that are free. */
export function restoreFromBackup(
  store: Store,
  name: string,
  folder: string,
  options: RestoreBackupOptions = {},
): Promise<Outcome & { created: boolean }> {
  const choice = runWithDisk(store, options.user ?? name, options.at);
  return withBackup(store, folder, choice, (opened) => restore(store, name, opened, options));
}

/** Restores the users from one run, one after the other. One that fails does not stop the rest. */
export async function restoreAllFromBackup(
  store: Store,
  names: readonly string[],
  folder: string,
  { confirm, ...options }: RestoreBackupOptions,
): Promise<Outcome & { failure?: string }> {
  return withBackup(store, folder, options, async (opened) => {
    await confirm?.(`This replaces the contents of ${someOf(names)} with those in ${opened.label}.`);
    const report: string[] = [];
    const failed: string[] = [];
    for (const name of names) {
      try {
        report.push(...(await restore(store, name, opened, options)).report);
      } catch (error) {
        report.push(messageOf(error));
        failed.push(name);
      }
    }
    return { report, failure: failed.length > 0 ? `These disks were not restored: ${someOf(failed)}.` : undefined };
  });
}

async function restore(
  store: Store,
  name: string,
  opened: OpenBackup,
  options: RestoreBackupOptions,
): Promise<Outcome & { created: boolean }> {
  const { catalog } = store;
  const { backup, label } = opened;
  const { user: owner = nameInBackup(catalog, backup, name), snapshot } = options;
  const isOwn = isBackupOf(backup.catalog, catalog);
  const layerThere = (): LayerRecord => layerInBackup(opened, owner, snapshot);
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
      if (await isDamagedCopy(backup, layer.record)) throw damagedCopy(opened, owner);
      // If this store no longer has the version under the disk, the backup's copy of that is read too.
      const base =
        parentId !== null && canLieOn(store, name, parentId, options) ? { layerId: parentId, fingerprint: null } : null;
      await backup.withStack(base ? null : parentId, (below) => {
        async function* extents(): ExtentStream {
          try {
            yield* extentsOfLayers([layer, ...below], !base);
          } catch (error) {
            throw damagedCopy(opened, owner, ` ${messageOf(error)}`);
          }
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
  const path = isItself ? label : `${name === owner ? 'an earlier disk' : 'the disk'} ${owner} in ${label}`;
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

function damagedCopy({ label }: OpenBackup, owner: string, cause = ''): Error {
  return new GlassdiskError(
    `The copy of ${owner} in ${label} is damaged.${cause} Try an earlier run with --at, or save what can be read: run glassdisk disk export --rescue on that store.`,
    'EIO',
  );
}
