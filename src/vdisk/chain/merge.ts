// Frees the room of a sealed layer that is needed only for the one layer on it.
//
// Every step leaves the upper layer reading as it did. Blocks are written and punched only where no reader looks, and
// files are replaced by renaming, the map last. So readers need no lock, and an interrupted merge is simply run again.

import { isOutOfSpace } from '../../base/errors.js';
import { ABSENT, BlockMap, DATA } from '../block-map.js';
import { BLOCK_BYTES, blocksOf, strideBuffer } from '../blocks.js';
import { PacedWriter } from '../files/paced-writer.js';
import type { LayerFiles } from '../layer-files.js';
import { createSums, SUM_BYTES } from '../layer-writer.js';
import { CHAIN_FORMAT, encodeMap, type LayerLabel, seedOf, wasFlushed } from '../map-format.js';
import { dataStrides, type Pace } from './add-checksums.js';
import { readStoredMap } from './stored-layer.js';

/** Punching starts a program, so shorter runs wait for the merge. */
const MIN_HOLLOWED_BLOCKS = 16;
const LARGE_LAYER_BYTES = 64 * 2 ** 20;

export interface LayerPair {
  readonly lower: LayerFiles;
  readonly upper: LayerFiles;
  /** Names for files that are not ready yet. The caller removes them. */
  readonly scratch: LayerFiles;
}

/** Whether the lower layer is large, and a merge would change it for little gain. */
export async function gainsLittle({ lower, upper }: Omit<LayerPair, 'scratch'>): Promise<boolean> {
  const { map: below } = await readStoredMap(lower);
  const blocks = below.dataBlocks;
  if (blocks * BLOCK_BYTES <= LARGE_LAYER_BYTES) return false;
  const { map: above } = await readStoredMap(upper);
  return above.dataBlocks < blocks / 4 && blocks - below.subtract(above).dataBlocks < blocks / 8;
}

/** The bytes that a merge would copy. */
export async function costOfMerge({ lower, upper }: Omit<LayerPair, 'scratch'>): Promise<number> {
  const [below, above] = [await readStoredMap(lower), await readStoredMap(upper)];
  return Math.min(below.map.subtract(above.map).dataBlocks, above.map.dataBlocks) * BLOCK_BYTES;
}

/**
 * Makes the upper layer do without the lower one, at the cost of the smaller. Both must have their checksums. After an
 * interruption the two may share files, so neither may be merged with a third until this has been run again.
 */
export async function mergeLayers({ lower, upper, scratch }: LayerPair, pace: Pace): Promise<void> {
  const { fileSystem, record } = upper;
  try {
    const { map, header } = await readStoredMap(upper);
    if (header.label?.seal && header.label.deltaOf === lower.record.deltaOf) return await upper.syncNames();
    const { map: before } = await readStoredMap(lower);
    const shown = before.clone().subtract(map);
    if (shown.dataBlocks > map.dataBlocks && (await linkFiles(lower, scratch))) {
      const data = await lower.open('data', 'write');
      await data.raw.resize(upper.dataBytes);
      for (const [block, count, state] of map.runs())
        if (state !== DATA && before.missingIn(block, count) < count)
          await data.raw.punchHole?.(block * BLOCK_BYTES, count * BLOCK_BYTES).catch(() => {});
      await copyBlocks(map, upper, lower, record.sizeBytes, pace);
      for (const part of ['data', 'sums'] as const) await fileSystem.rename(scratch.pathOf(part), upper.pathOf(part));
    } else await copyBlocks(shown, lower, upper, record.sizeBytes, pace);
    await upper.syncNames();
    const { kind, owner, parentId, seal } = record;
    const createdAt = new Date().toISOString();
    const label = { createdAt, ...header.label, kind, owner, parentId, seal, deltaOf: lower.record.deltaOf };
    await replaceMap(upper, scratch, shown.cover(map), label);
  } finally {
    await Promise.all([lower, upper, scratch].map((files) => files.close()));
  }
}

/** The long runs of the lower layer's data that the upper one hides for good. That may be a running disk's top. */
export async function hiddenRuns({ lower, upper }: Omit<LayerPair, 'scratch'>): Promise<BlockMap> {
  const hidden = new BlockMap();
  try {
    const { map, header } = await readStoredMap(upper);
    // After a failed sync, the map that is read here may never reach the disk.
    if (!upper.record.seal && !wasFlushed(header)) return hidden;
    for (const [start, length, state] of (await readStoredMap(lower)).map.runs()) {
      if (state !== DATA || length < MIN_HOLLOWED_BLOCKS) continue;
      for (const [block, count, above] of map.runsIn(start, length))
        if (above !== ABSENT && count >= MIN_HOLLOWED_BLOCKS) hidden.set(block, count, DATA);
    }
    if (hidden.dataBlocks === 0) return hidden;
    await (await upper.open('map', 'read')).raw.sync();
    return (await upper.isMapInDoubt()) ? new BlockMap() : hidden;
  } finally {
    await Promise.all([lower.close(), upper.close()]);
  }
}

/** Gives back the room of `hiddenRuns`, where the two layers cannot be merged yet. It needs no room to do so. */
export async function hollowLayer({ lower, scratch }: LayerPair, hidden: BlockMap, pace: Pace): Promise<void> {
  try {
    const { map, header } = await readStoredMap(lower);
    const { raw } = await lower.open('data', 'write');
    for (const [block, count] of hidden.runs()) {
      if (!(await succeeds(raw.punchHole?.(block * BLOCK_BYTES, count * BLOCK_BYTES)))) return;
      await pace(0);
    }
    await raw.sync();
    await replaceMap(lower, scratch, map.subtract(hidden), { ...(header.label as LayerLabel), snapshot: undefined });
  } finally {
    await Promise.all([lower.close(), scratch.close()]);
  }
}

/** Returns false on a file system without hard links. */
async function linkFiles(from: LayerFiles, to: LayerFiles): Promise<boolean> {
  const link = (part: 'data' | 'sums'): Promise<boolean> =>
    succeeds(from.fileSystem.link(from.pathOf(part), to.pathOf(part)));
  return (await link('data')) && link('sums');
}

async function succeeds(work: Promise<void> | undefined): Promise<boolean> {
  const failed = (error: unknown): Promise<boolean> | boolean => (isOutOfSpace(error) ? Promise.reject(error) : false);
  return work?.then(() => true, failed) ?? false;
}

/** Blocks go with the checksums that they have, so that a damaged one stays known as such. */
async function copyBlocks(
  map: BlockMap,
  from: LayerFiles,
  to: LayerFiles,
  sizeBytes: number,
  pace: Pace,
): Promise<void> {
  const [data, sums] = [new PacedWriter(await to.open('data', 'write')), await createSums(to, sizeBytes)];
  if (map.dataBlocks > 0) {
    const [oldData, oldSums] = [await from.open('data', 'read'), await from.open('sums', 'read')];
    const buffer = strideBuffer(map.dataBlocks);
    for (const [block, count] of dataStrides(map)) {
      const [bytes, checksums] = [blocksOf(buffer, 0, count), Buffer.allocUnsafe(count * SUM_BYTES)];
      await oldData.readAsync(bytes, block * BLOCK_BYTES);
      await oldSums.readAsync(checksums, block * SUM_BYTES);
      await data.write(bytes, block * BLOCK_BYTES);
      await sums.writeAsync(checksums, block * SUM_BYTES);
      await pace(bytes.length);
    }
  }
  await data.finish();
  await to.sync({ withNames: false });
}

async function replaceMap(files: LayerFiles, scratch: LayerFiles, map: BlockMap, label: LayerLabel): Promise<void> {
  const { id, sizeBytes } = files.record;
  const file = await scratch.open('map', 'create');
  for (const [position, bytes] of encodeMap(map, { format: CHAIN_FORMAT, sizeBytes, label }, seedOf(id)))
    await scratch.withReserve(() => file.writeAsync(bytes, position));
  await file.raw.sync();
  await files.fileSystem.rename(scratch.pathOf('map'), files.pathOf('map'));
  await files.syncNames();
}
