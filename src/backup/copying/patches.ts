// A backup updates a user's layer in place, so that it writes only what has changed. To be safe from a crash, it first
// stores the changes as a delta, the patch, and commits that. Until the patch has been applied, the layer is read
// through it.

import { GlassdiskError } from '../../base/errors.js';
import type { Store } from '../../store/store.js';
import { BLOCK_BYTES, blocksOf, STRIDE_BYTES } from '../../vdisk/blocks.js';
import { wholeMapOf } from '../../vdisk/delta-layer.js';
import { extentsOfLayer } from '../../vdisk/extent-stream.js';
import { PacedWriter } from '../../vdisk/files/paced-writer.js';
import type { LayerRecord } from '../../vdisk/layer.js';
import { encodeMap, seedOf } from '../../vdisk/map-format.js';
import { DeadSpace } from '../../vdisk/space/dead-space.js';
import { openStored } from './digests.js';

/** Call it with the store's lock, before any layer is opened for writing. It may be interrupted and run again. */
export async function applyPatches(store: Store): Promise<void> {
  const { catalog } = store;
  for (const id of catalog.patchedLayerIds()) {
    await applyPatch(store, catalog.layer(id), catalog.patchOf(id) as LayerRecord);
    catalog.atomically(() => catalog.dropPatches(id));
    // At once, since the next layer may need the room.
    await store.sweep();
  }
}

async function applyPatch(store: Store, record: LayerRecord, patchRecord: LayerRecord): Promise<void> {
  const { id, kind, owner, parentId, sizeBytes } = record;
  const files = store.filesOf(record);
  const createdAt = (await files.peekHeader())?.label?.createdAt ?? new Date().toISOString();
  const patch = await openStored(store.filesOf(patchRecord));
  try {
    const data = await files.openWholeData('write');
    const writer = new PacedWriter(data);
    const buffer = Buffer.allocUnsafe(STRIDE_BYTES);
    for await (const { block, count, bytes } of extentsOfLayer(patch)) {
      if (!bytes) continue;
      await writer.write(bytes, block * BLOCK_BYTES);
      await data.readAsync(blocksOf(buffer, 0, count), block * BLOCK_BYTES);
      if (!blocksOf(buffer, 0, count).equals(bytes))
        throw new GlassdiskError(`The copy of ${owner} does not read back as it was written.`, 'EIO');
    }
    await writer.finish();
    const mapFile = await files.open('map', 'create');
    const header = { sizeBytes, label: { kind, owner, parentId, createdAt } };
    const map = wholeMapOf(patch.map);
    let end = 0;
    for (const [position, bytes] of encodeMap(map, header, seedOf(id))) {
      await mapFile.writeAsync(bytes, position);
      end = position + bytes.length;
    }
    await mapFile.raw.resize(end);
    await files.sync();
    // Where holes cannot be punched, trimmed blocks only go on taking room.
    await (await DeadSpace.of(data.raw, map, files.dataBytes)).limitTo(0).catch(() => {});
  } finally {
    await Promise.all([files.close(), patch.close()]);
  }
}
