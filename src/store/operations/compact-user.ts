import { stat } from 'node:fs/promises';
import { GlassdiskError, messageOf } from '../../base/errors.js';
import { formatSize } from '../../base/sizes.js';
import { BLOCK_BYTES, SECTOR_BYTES } from '../../vdisk/blocks.js';
import { openStoredLayer } from '../../vdisk/chain/stored-layer.js';
import { extentsOfLayer, writeExtents } from '../../vdisk/extent-stream.js';
import { UserLayer } from '../../vdisk/user-layer.js';
import { continueOnLayer } from '../catalog/user-changes.js';
import { settleDisk } from '../chains/seal-disks.js';
import { Tidier } from '../chains/tidier.js';
import { checkUndisturbed, withDiskOffline } from '../holds.js';
import type { Store } from '../store.js';
import type { Outcome } from './operation.js';

/** Returns the space of a user's trimmed and zeroed blocks to the host now, also where holes cannot be punched. */
export function compactUser(store: Store, name: string): Promise<Outcome> {
  const { catalog } = store;
  const sizeOnHost = async (): Promise<string> => {
    let sectors = 0;
    for (const record of await catalog.read(() => catalog.chainFrom(catalog.user(name).layerId)))
      sectors += (await stat(store.filesOf(record).pathOf('data')).catch(() => undefined))?.blocks ?? 0;
    return formatSize(sectors * SECTOR_BYTES);
  };
  return withDiskOffline(store, name, { purpose: 'compacted' }, async () => {
    const before = await sizeOnHost();
    await compactTop(store, name);
    await new Tidier(store).run({ hollows: (disk) => disk === name });
    return { report: [`The disk ${name} took ${before} on the host, and now takes ${await sizeOnHost()}.`] };
  });
}

/** Copies the live blocks, which works on any file system, or punches holes where there is no room for a copy. */
async function compactTop(store: Store, name: string): Promise<void> {
  const { catalog, space } = store;
  const [user, record] = await catalog.read(() => [catalog.user(name), catalog.layerOf(name)]);
  if (record.seal) return;
  const files = store.filesOf(record);
  const original = await openStoredLayer(files);
  try {
    const isPatched = await catalog.read(() => catalog.patchOf(record.id));
    if (!isPatched && !(await space.measure()).hasRoomFor(original.map.dataBlocks * BLOCK_BYTES))
      return await punchHoles(await UserLayer.open(store.filesOf(record), store.log), name);
    // The copy would not show that writes were lost.
    await settleDisk(store, user);
    const publish = (layerId: string): void => {
      checkUndisturbed(store, user);
      continueOnLayer(catalog, name, layerId);
    };
    await store.addLayer(record, publish, (writer) => writeExtents(writer, extentsOfLayer(original)));
  } finally {
    await original.close();
  }
}

async function punchHoles(layer: UserLayer, name: string): Promise<void> {
  try {
    await layer.deadSpace.limitTo(0);
  } catch (error) {
    throw new GlassdiskError(
      `There is no room for a copy of ${name}, and no holes can be punched: ${messageOf(error)}`,
    );
  } finally {
    await layer.close(false);
  }
}
