// A backup of format 1 has one digest for each layer, in place of checksums. It counts until the layer has those.

import { crc32 } from 'node:zlib';
import { openStoredLayer, openUnverified } from '../../vdisk/chain/stored-layer.js';
import { extentsOfLayer } from '../../vdisk/extent-stream.js';
import type { LayerRecord, MappedLayer } from '../../vdisk/layer.js';
import { DELTA_FORMAT } from '../../vdisk/map-format.js';
import { type Manifest, manifestOf } from '../catalog/backups.js';
import type { Store } from '../store.js';

/** Whether a disk's layer in a backup has changed although no server has had it. */
export function hasDecayed(backup: Store, manifest: Manifest, record: LayerRecord): Promise<boolean> {
  return hasChanged(backup, manifest, record, false);
}

/** Whether a server has written to a disk's layer since it was backed up. */
export function wasWrittenTo(backup: Store, manifest: Manifest, record: LayerRecord): Promise<boolean> {
  return hasChanged(backup, manifest, record, true);
}

/** As `hasDecayed`, with the layers under it. A store that is no backup has no digests to fail. */
export async function isDamagedCopy(backup: Store, { id }: LayerRecord): Promise<boolean> {
  const [manifest, chain] = await backup.readLayers((catalog) => [manifestOf(catalog), catalog.chainFrom(id)] as const);
  for (const record of chain) if (manifest && (await hasDecayed(backup, manifest, record))) return true;
  return false;
}

/** A backup wrote no session, so a layer that has one has been opened for writing by a server. */
async function hasChanged(
  backup: Store,
  { digests }: Manifest,
  record: LayerRecord,
  ifServed: boolean,
): Promise<boolean> {
  if (record.kind !== 'user' || !(record.id in digests)) return false;
  const header = await backup.filesOf(record).peekHeader();
  if (Boolean(header?.session) !== ifServed) return false;
  // Checksums take over from the digest, but do not tell what a server wrote before they were taken.
  if (header?.label?.seal && !ifServed) return false;
  return (
    (await openAsStored(backup, record)
      .then(digestOf)
      .catch(() => undefined)) !== digests[record.id]
  );
}

async function openAsStored(backup: Store, record: LayerRecord): Promise<MappedLayer> {
  if (await backup.readLayers((catalog) => catalog.patchOf(record.id))) return backup.openUserLayer(record);
  const files = backup.filesOf(record);
  return files.opening(async () => {
    const { map, header } = await files.readMap(await files.open('map', 'read'));
    return header.format === DELTA_FORMAT ? { record, map, ...(await openUnverified(files)) } : openStoredLayer(files);
  });
}

/** Two CRC-32s, of a layer's runs and of its data, folded into one. It closes the layer. */
async function digestOf(layer: MappedLayer): Promise<number> {
  let [runs, data, end, lastKind] = [0, 0, 0, ''];
  try {
    for await (const { block, count, bytes, cleared } of extentsOfLayer(layer)) {
      const kind = bytes ? 'data' : cleared ? 'shared' : 'zero';
      if (kind !== lastKind || block !== end) runs = crc32(`${end},${block},${kind};`, runs);
      if (bytes) data = crc32(bytes, data);
      [end, lastKind] = [block + count, kind];
    }
    return crc32(`${end},${data}`, runs);
  } finally {
    await layer.close();
  }
}
