import { GlassdiskError } from '../../base/errors.js';
import { formatSize } from '../../base/sizes.js';
import { padToSector } from '../../vdisk/blocks.js';
import { checkDiskSize } from '../../vdisk/sources/raw-image.js';
import { growDisks } from '../chains/seal-disks.js';
import { withDiskOffline } from '../holds.js';
import type { Store } from '../store.js';
import type { EraseOptions, Outcome } from './operation.js';

/** Grows a disk. The new part reads as zeroes. */
export async function resizeUser(
  store: Store,
  name: string,
  wantedBytes: number,
  { force }: Pick<EraseOptions, 'force'> = {},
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
    await growDisks(store, [user], sizeBytes);
    return user;
  });
  const advice = volatile
    ? 'It is volatile, so its machine has to grow the partition and the file system at every boot.'
    : 'To use the new room, grow the partition and the file system on its machine.';
  return {
    report: [`The disk ${name} now has ${formatSize(sizeBytes)}. It had ${formatSize(formerBytes)}.`, advice],
  };
}
