// Opens one of a disk's layers for reading, without those under it. It changes no file, so it works on a full disk.

import type { Log } from '../../base/errors.js';
import { ABSENT, BlockMap, CLEARED } from '../block-map.js';
import { BLOCK_BYTES, blocksFor } from '../blocks.js';
import { Journal } from '../journal.js';
import type { BlockReader, MappedLayer } from '../layer.js';
import type { LayerFiles } from '../layer-files.js';
import { DELTA_FORMAT, type MapHeader } from '../map-format.js';
import { SealedLayer } from '../sealed-layer.js';

export interface StoredMap {
  readonly map: BlockMap;
  readonly header: MapHeader;
}

/** A layer that is not sealed has every acknowledged write. One with checksums verifies all that it reads. */
export function openStoredLayer(files: LayerFiles, log: Log = () => {}): Promise<MappedLayer> {
  const { record } = files;
  return files.opening(async () => {
    // The map comes first: a merge replaces it last, and the files that it replaces before suit the old map too.
    const { map, header } = await readStoredMap(files);
    if (!record.seal) await (await Journal.open(files, header.session, 'read'))?.replayInto(map);
    const isVerified = header.label?.seal !== undefined && map.dataBlocks > 0;
    const blocks = await (isVerified ? SealedLayer.over(new BlockMap(), files, log) : openUnverified(files));
    return { record, map, read: blocks.read.bind(blocks), close: blocks.close.bind(blocks) };
  });
}

export async function openUnverified(files: LayerFiles): Promise<BlockReader> {
  const data = await files.openWholeData('read');
  return { read: (block, target, done) => data.read(target, block * BLOCK_BYTES, done), close: () => files.close() };
}

/** The map as of the layer's last flush. */
export async function readStoredMap(files: LayerFiles): Promise<StoredMap> {
  const file = await files.open('map', 'read');
  const { map, header } = await files.readMap(file).finally(() => file.close());
  return { map: inChainFormat(map, header), header };
}

/** In the format of earlier releases' deltas, absent and cleared have each other's numbers. */
export function inChainFormat(stored: BlockMap, { format, sizeBytes }: MapHeader): BlockMap {
  if (format !== DELTA_FORMAT) return stored;
  const map = new BlockMap();
  map.set(0, blocksFor(sizeBytes), CLEARED);
  for (const [block, count, state] of stored.runs()) map.set(block, count, state === CLEARED ? ABSENT : state);
  return map;
}
