// Finishes a backup of format 1 that was interrupted. Such a backup updated a disk's layer in place, after it had
// committed the changes as a delta, the patch. Until the patch has been applied, the layer is read through it.

import { BLOCK_BYTES } from '../../vdisk/blocks.js';
import { openStoredLayer } from '../../vdisk/chain/stored-layer.js';
import { extentsOfLayer } from '../../vdisk/extent-stream.js';
import type { LayerRecord } from '../../vdisk/layer.js';
import { encodeMap, seedOf } from '../../vdisk/map-format.js';
import type { Store } from '../store.js';

/** Call it with the store's lock, before any layer is opened for writing. It may be interrupted and run again. */
export async function applyPatches(store: Store): Promise<void> {
  const { catalog } = store;
  for (const id of catalog.patchedLayerIds()) {
    await applyPatch(store, catalog.layer(id), catalog.patchOf(id) as LayerRecord);
    catalog.atomically(() => catalog.dropPatch(id));
    // At once, since the next layer may need the room.
    await store.sweep();
  }
}

async function applyPatch(store: Store, record: LayerRecord, patchRecord: LayerRecord): Promise<void> {
  const { id, kind, owner, parentId, sizeBytes } = record;
  const files = store.filesOf(record);
  const createdAt = (await files.peekHeader())?.label?.createdAt ?? new Date().toISOString();
  const whole = await store.openUserLayer(record);
  await whole.close();
  const patch = await openStoredLayer(store.filesOf(patchRecord));
  try {
    const data = await files.openWholeData('write');
    for await (const { block, bytes } of extentsOfLayer(patch))
      if (bytes) await data.writeAsync(bytes, block * BLOCK_BYTES);
    const mapFile = await files.open('map', 'create');
    const header = { sizeBytes, label: { kind, owner, parentId, createdAt } };
    let end = 0;
    for (const [position, bytes] of encodeMap(whole.map, header, seedOf(id))) {
      await mapFile.writeAsync(bytes, position);
      end = position + bytes.length;
    }
    await mapFile.raw.resize(end);
    await files.sync();
  } finally {
    await Promise.all([files.close(), patch.close()]);
  }
}
