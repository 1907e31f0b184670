// Looks for damage in layers: in one, or in a share of the store, so that all of it is read in a month.

import { stat } from 'node:fs/promises';
import { messageOf } from '../../base/errors.js';
import { DAY_MS } from '../../base/times.js';
import { ABSENT } from '../../vdisk/block-map.js';
import { BlockRanges } from '../../vdisk/block-ranges.js';
import { BLOCK_BYTES, blocksOf, SECTOR_BYTES, STRIDE_BYTES, strideBuffer } from '../../vdisk/blocks.js';
import { dataStrides, type Pace } from '../../vdisk/chain/add-checksums.js';
import { openStoredLayer, readStoredMap } from '../../vdisk/chain/stored-layer.js';
import { type LayerRecord, labelOf, type MappedLayer } from '../../vdisk/layer.js';
import { readSkippingErrors } from '../../vdisk/salvage-read.js';
import { SealedLayer } from '../../vdisk/sealed-layer.js';
import { manifestOf } from '../catalog/backups.js';
import {
  damagedLayersIn,
  forgetDamage,
  noteDamage,
  VERIFICATION_SETTING,
  type Verification,
  verificationOf,
} from '../catalog/chains/damage.js';
import { layersOn, verifiableLayerIds } from '../catalog/chains/seals.js';
import { hasDecayed } from '../formats/digests.js';
import type { Store } from '../store.js';

/** The time in which everything is read. It is less than a month, so that a missed night does not matter. */
export const PASS_MS = 28 * DAY_MS;
/** Opening a layer counts as reading this much, so that empty ones are spread over the month too. */
const OPENING_BYTES = 16 * 1024;
/** A share ends after one of these. */
const PART_BLOCKS = 64;

interface Scan {
  readonly from?: number;
  /** Called after each part with the next block. It returns true to stop there. */
  after?(block: number, bytes: number, damage: BlockRanges): Promise<boolean>;
}

/** Opens one layer whose blocks are in this store, without those under it. */
export function openOwnFiles(store: Store, record: LayerRecord): Promise<MappedLayer> {
  const files = store.filesOf(record);
  return record.kind === 'user' ? openStoredLayer(files) : SealedLayer.open(files, () => {});
}

/** The blocks of a layer's own files that fail their checksums or cannot be read, and that something still needs. */
export async function damageIn(store: Store, layer: MappedLayer, { from = 0, after }: Scan = {}): Promise<BlockRanges> {
  const buffer = strideBuffer(layer.map.dataBlocks);
  const damage = new BlockRanges();
  for (const [block, count] of partsOf(layer, from)) {
    const failed = await readSkippingErrors(layer, block, blocksOf(buffer, 0, count));
    // What hides a block is read after it, since a merge may have overwritten it just before.
    for (const bad of await neededOf(store, layer.record.id, failed)) damage.add(bad, 1);
    if (await after?.(block + count, count * BLOCK_BYTES, damage)) break;
  }
  return damage;
}

function* partsOf({ map }: MappedLayer, from: number): Generator<[number, number]> {
  for (const [start, length] of dataStrides(map))
    for (let block = Math.max(start, from); block < start + length; block += PART_BLOCKS)
      yield [block, Math.min(PART_BLOCKS, start + length - block)];
}

/** Of a layer that is no longer wanted, only the blocks count that show through the layers on it. */
async function neededOf(store: Store, id: string, blocks: number[]): Promise<number[]> {
  if (blocks.length === 0) return blocks;
  const uppers = await store.readLayers((catalog) =>
    catalog.isWanted(id) ? undefined : layersOn(catalog, id).map((upper) => catalog.layer(upper)),
  );
  if (!uppers) return blocks;
  const needed = new Set<number>();
  for (const upper of uppers) {
    const stored = await readStoredMap(store.filesOf(upper)).catch(() => undefined);
    const shown = blocks.filter((block) => !stored || stored.map.stateAt(block) === ABSENT);
    for (const block of await neededOf(store, upper.id, shown)) needed.add(block);
  }
  return blocks.filter((block) => needed.has(block));
}

/**
 * Verifies the share of the store that is due, but at least that of `minMs`, and notes in the catalog what it finds.
 * Layers that were found damaged before are looked at again, so that the notes stay true.
 */
export async function verifyShare(store: Store, minMs: number, pace: Pace = async () => {}): Promise<void> {
  const { catalog } = store;
  const atMs = Date.now();
  const [last, ids] = await catalog.read(() => [verificationOf(catalog), verifiableLayerIds(catalog)] as const);
  let totalBytes = 0;
  for (const id of ids) {
    const stats = await stat(store.filesOf({ id } as LayerRecord).pathOf('data')).catch(() => undefined);
    totalBytes += OPENING_BYTES + (stats?.blocks ?? 0) * SECTOR_BYTES;
    await pace(0);
  }
  const share = Math.min(1, Math.max(minMs, atMs - (last?.atMs ?? atMs)) / PASS_MS);
  let leftBytes = share === 1 ? Number.POSITIVE_INFINITY : Math.max(STRIDE_BYTES, totalBytes * share);
  let next: Verification = { layerId: '', block: 0, ...last, format: 1, atMs };
  await verifyDamagedAgain(store, pace);
  const start = ids.filter((id) => id < next.layerId).length;
  // A pass that begins within a layer ends with the start of that layer.
  const steps = ids.length + Math.min(ids.length, next.block, 1);
  for (let step = 0; step < steps && leftBytes > 0; step++) {
    const at = (start + step) % ids.length;
    const from = ids[at] === next.layerId ? next.block : 0;
    let stoppedAt: number | undefined;
    await verifyLayer(store, ids[at], {
      from,
      async after(block, bytes) {
        await pace(bytes);
        leftBytes -= bytes;
        if (leftBytes <= 0) stoppedAt = block;
        return leftBytes <= 0;
      },
    });
    leftBytes -= OPENING_BYTES;
    next = { ...next, layerId: stoppedAt ? ids[at] : (ids[at + 1] ?? ''), block: stoppedAt ?? 0 };
    if (!stoppedAt && at === ids.length - 1) next = { ...next, finishedAt: new Date().toISOString() };
  }
  await catalog.write(() => catalog.saveSetting(VERIFICATION_SETTING, next));
}

/** Reads each from its first damaged block to the next one, if there still is one. */
async function verifyDamagedAgain(store: Store, pace: Pace): Promise<void> {
  const { catalog } = store;
  for (const { id, block: from } of await catalog.read(() => damagedLayersIn(catalog))) {
    const after: Scan['after'] = (_, bytes, damage) => pace(bytes).then(() => damage.all.length > 0);
    const first = await firstDamageIn(store, id, { from, after });
    if (first?.block === from) continue;
    await catalog.write(() => {
      forgetDamage(catalog, id);
      if (first) noteDamage(catalog, id, first.block);
    });
  }
}

async function verifyLayer(store: Store, id: string, scan: Scan): Promise<void> {
  const { catalog } = store;
  const first = await firstDamageIn(store, id, scan);
  if (!first) return;
  await catalog.write(() => noteDamage(catalog, id, first.block));
  store.log(first.message);
}

async function firstDamageIn(
  store: Store,
  id: string,
  scan: Scan,
): Promise<{ block: number; message: string } | undefined> {
  const { catalog } = store;
  const recordNow = (): Promise<LayerRecord | false> => catalog.read(() => catalog.hasLayer(id) && catalog.layer(id));
  const [record, manifest] = [await recordNow(), await catalog.read(() => manifestOf(catalog))];
  if (!record) return undefined;
  const what = `The ${labelOf(record)} (layer ${id}) is damaged`;
  if (manifest && (await hasDecayed(store, manifest, record))) return { block: 0, message: `${what}.` };
  let layer: MappedLayer;
  try {
    layer = await openOwnFiles(store, record);
  } catch (error) {
    return (await recordNow()) ? { block: 0, message: messageOf(error) } : undefined;
  }
  const [first] = (await damageIn(store, layer, scan).finally(() => layer.close())).all;
  return first && { block: first[0], message: `${what} at byte ${first[0] * BLOCK_BYTES}.` };
}
