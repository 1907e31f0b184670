import { GlassdiskError } from '../../base/errors.js';
import { formatSize } from '../../base/sizes.js';
import { padToSector } from '../../vdisk/blocks.js';
import type { OnProgress } from '../../vdisk/extent-stream.js';
import { checkDiskSize } from '../../vdisk/sources/raw-image.js';
import { replaceUserLayer } from '../catalog/user-changes.js';
import { checkUndisturbed, withDiskOffline } from '../holds.js';
import { endBootIfWritesLost } from '../lost-writes.js';
import type { Store } from '../store.js';
import { copyUserLayer } from '../user-layers.js';
import type { EraseOptions, Outcome } from './operation.js';

export interface ResizeOptions extends Pick<EraseOptions, 'force'> {
  readonly onProgress?: OnProgress;
}

/**
 * Grows a disk. The new part reads as zeroes. A layer's size is both in its map and in the catalog, which cannot change
 * in one step, so the user gets a larger copy of its layer.
 */
export async function resizeUser(
  store: Store,
  name: string,
  wantedBytes: number,
  { force, onProgress }: ResizeOptions = {},
): Promise<Outcome> {
  const { catalog } = store;
  const sizeBytes = padToSector(wantedBytes);
  const hasThatSize = (): boolean => {
    const presentBytes = catalog.layerOf(name).sizeBytes;
    if (sizeBytes >= presentBytes) return sizeBytes === presentBytes;
    throw new GlassdiskError(`The disk ${name} has ${formatSize(presentBytes)}, and can only grow.`);
  };
  const formerBytes = await catalog.read(() => catalog.layerOf(name).sizeBytes);
  if (await catalog.read(hasThatSize)) return { report: [`The disk ${name} has ${formatSize(sizeBytes)} already.`] };
  checkDiskSize('The disk', sizeBytes);
  const { volatile } = await withDiskOffline(store, name, { purpose: 'resized', force }, async () => {
    const user = await catalog.read(() => catalog.user(name));
    if (await catalog.read(hasThatSize)) return user;
    await endBootIfWritesLost(store, name);
    const publish = (layerId: string): void => {
      checkUndisturbed(store, user);
      replaceUserLayer(catalog, name, layerId);
    };
    await copyUserLayer(store, user.layerId, publish, { sizeBytes, onProgress });
    return user;
  });
  const advice = volatile
    ? 'It is volatile, so its machine has to grow the partition and the file system at every boot.'
    : 'To use the new room, grow the partition and the file system on its machine.';
  return {
    report: [`The disk ${name} now has ${formatSize(sizeBytes)}. It had ${formatSize(formerBytes)}.`, advice],
  };
}
