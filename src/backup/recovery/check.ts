// Verifies a whole store without changing it, so it may run beside a server.
import { messageOf } from '../../base/errors.js';
import { someOf } from '../../base/names.js';
import { manifestOf } from '../../store/catalog/backups.js';
import { RECOVERY_ADVICE } from '../../store/catalog/sqlite/schema.js';
import type { Store } from '../../store/store.js';
import { type BlockMap, DATA } from '../../vdisk/block-map.js';
import { BlockRanges } from '../../vdisk/block-ranges.js';
import { BLOCK_BYTES, blocksOf, STRIDE_BYTES, strides } from '../../vdisk/blocks.js';
import { type Layer, type LayerRecord, labelOf } from '../../vdisk/layer.js';
import { readSkippingErrors } from '../../vdisk/salvage-read.js';
import { UserLayer } from '../../vdisk/user-layer.js';
import { hasDecayed } from '../copying/digests.js';
import { strayLayersOf } from './stray-layers.js';

const MAX_RANGES_SHOWN = 10;

export interface CheckResult {
  readonly layers: number;
  readonly verifiedBytes: number;
  readonly problems: string[];
}

export async function checkStore(store: Store): Promise<CheckResult> {
  const problems = store.catalog.problems().map((problem) => `The catalog is damaged: ${problem}.`);
  if (problems.length > 0) problems.push(`${problems.pop()} ${RECOVERY_ADVICE}`);
  const strays = (await strayLayersOf(store)).map(({ id }) => id);
  if (strays.length > 0)
    problems.push(`The catalog does not know these layers: ${someOf(strays)}. To take them in, run: glassdisk recover`);
  const records = store.catalog.keptLayers();
  const manifest = manifestOf(store.catalog);
  let verifiedBytes = 0;
  for (const record of records) {
    try {
      verifiedBytes += await checkLayer(store, record);
      if (manifest && record.kind === 'user' && (await hasDecayed(store, manifest, record)))
        throw new Error(`The ${labelOf(record)} (layer ${record.id}) is damaged: it is not as it was backed up.`);
    } catch (error) {
      // A running server may have replaced a volatile user's layer in the meantime.
      if (!store.catalog.isKept(record.id)) continue;
      const problem = messageOf(error);
      problems.push(record.link || problem.includes(record.id) ? problem : `${problem} Its layer is ${record.id}.`);
    }
  }
  return { layers: records.length, verifiedBytes, problems };
}

/** Returns the bytes that it read, or throws what is wrong. */
async function checkLayer(store: Store, record: LayerRecord): Promise<number> {
  // The blocks that a delta shares are checked with its base.
  const layer = await (record.deltaOf ? UserLayer.openToRead(store.filesOf(record)) : store.openToRead(record));
  try {
    // An edge has only the map. Its chunks are verified whenever they are read.
    if (record.link || (record.kind !== 'user' && store.catalog.isEdge())) return 0;
    const damaged = (await damageIn(layer)).inBytes(record.sizeBytes);
    if (damaged.length === 0) return (layer.map as BlockMap).dataBlocks * BLOCK_BYTES;
    const shown = damaged.slice(0, MAX_RANGES_SHOWN);
    const more = damaged.length > shown.length ? ` and in ${damaged.length - shown.length} more places` : '';
    const cause = record.kind === 'user' ? 'cannot be read' : 'fails its checksums or cannot be read';
    throw new Error(
      `The ${labelOf(record)} (layer ${record.id}) is damaged: it ${cause} at bytes ${shown.join(', ')}${more}.`,
    );
  } finally {
    await layer.close();
  }
}

/** For a layer whose blocks are in this store. */
export async function damageIn(layer: Layer): Promise<BlockRanges> {
  const buffer = Buffer.allocUnsafe(STRIDE_BYTES);
  const damage = new BlockRanges();
  for (const [start, length, state] of (layer.map as BlockMap).runs()) {
    if (state !== DATA) continue;
    for (const [first, count] of strides(start, length))
      for (const block of await readSkippingErrors(layer, first, blocksOf(buffer, 0, count))) damage.add(block, 1);
  }
  return damage;
}
