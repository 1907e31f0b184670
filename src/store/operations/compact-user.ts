import { GlassdiskError, messageOf } from '../../base/errors.js';
import { formatSize } from '../../base/sizes.js';
import { BLOCK_BYTES } from '../../vdisk/blocks.js';
import { UserLayer } from '../../vdisk/user-layer.js';
import { replaceUserLayer } from '../catalog/user-changes.js';
import { checkUndisturbed, withDiskOffline } from '../holds.js';
import { settleLostWrites } from '../lost-writes.js';
import type { Store } from '../store.js';
import { copyUserLayer } from '../user-layers.js';
import type { Outcome } from './operation.js';

/** Returns the space of a user's trimmed and zeroed blocks to the host. */
export function compactUser(store: Store, name: string): Promise<Outcome> {
  const { catalog } = store;
  const sizeOnHost = async (): Promise<string> => {
    const record = await catalog.read(() => catalog.layerOf(name));
    const files = store.filesOf(record);
    const { raw } = await files.opening(() => files.open('data', 'read'));
    return formatSize(await (raw.allocatedBytes?.() ?? raw.size()).finally(() => files.close()));
  };
  return withDiskOffline(store, name, { purpose: 'compacted' }, async () => {
    const before = await sizeOnHost();
    await compactLayer(store, name);
    return { report: [`The disk ${name} took ${before} on the host, and now takes ${await sizeOnHost()}.`] };
  });
}

/** Copies the live blocks, which works on any file system, or punches holes where there is no room for a copy. */
async function compactLayer(store: Store, name: string): Promise<void> {
  const { catalog, space } = store;
  const user = await catalog.read(() => catalog.user(name));
  if (await catalog.read(() => catalog.patchOf(user.layerId)))
    throw new GlassdiskError('This store is a backup that was interrupted. Serve it or back up to it again first.');
  const layer = await UserLayer.open(store.filesOf(await catalog.read(() => catalog.layer(user.layerId))), store.log);
  try {
    if (!(await space.measure()).hasRoomFor(layer.map.dataBlocks * BLOCK_BYTES)) return await punchHoles(layer, name);
    // The copy would not show that writes were lost.
    await settleLostWrites(store, user, layer);
  } finally {
    await layer.close(false);
  }
  await copyUserLayer(store, user.layerId, (layerId) => {
    checkUndisturbed(store, user);
    replaceUserLayer(catalog, name, layerId);
  });
}

function punchHoles(layer: UserLayer, name: string): Promise<void> {
  return layer.deadSpace.limitTo(0).catch((error) => {
    throw new GlassdiskError(
      `There is no room for a copy of ${name}, and no holes can be punched: ${messageOf(error)}`,
    );
  });
}
