import { type BlockMap, DATA } from '../block-map.js';
import { BLOCK_BYTES, blocksOf, strideBuffer, strides } from '../blocks.js';
import type { LayerFiles } from '../layer-files.js';
import { checksumsOf, createSums, SUM_BYTES } from '../layer-writer.js';
import { encodeHeader, seedOf } from '../map-format.js';
import { DeadSpace } from '../space/dead-space.js';

/** Awaited after each step of long work, with the bytes that it read. It may wait, or throw to end the work. */
export type Pace = (bytes: number) => Promise<void>;

/** The data of a map in parts of at most one stride, as [block, count]. */
export function* dataStrides(map: BlockMap): Generator<[number, number]> {
  for (const [block, count, state] of map.runs()) if (state === DATA) yield* strides(block, count);
}

/**
 * Gives a layer that has been sealed its checksums, and then says so in its label. Until then readers do without them,
 * so it may be interrupted and run again.
 */
export async function addChecksums(files: LayerFiles, snapshot: string | undefined, pace: Pace): Promise<void> {
  const { id, kind, owner, parentId, deltaOf, seal } = files.record;
  try {
    const mapFile = await files.open('map', 'write');
    const { map, header } = await files.readMap(mapFile);
    if (!header.label?.seal) {
      const data = await files.openWholeData('write');
      // Where holes cannot be punched, trimmed blocks only go on taking room.
      const deadSpace = await DeadSpace.of(data.raw, map, files.dataBytes);
      await deadSpace.reclaim((_block, _count, punch) => punch().then(() => pace(0))).catch(() => {});
      const sums = await createSums(files);
      const buffer = strideBuffer(map.dataBlocks);
      for (const [block, count] of dataStrides(map)) {
        const bytes = blocksOf(buffer, 0, count);
        await data.readAsync(bytes, block * BLOCK_BYTES);
        await files.withReserve(() => sums.writeAsync(checksumsOf(bytes), block * SUM_BYTES));
        await pace(bytes.length);
      }
      // The data too: a write that was never acknowledged may be in it, and must not leave after its checksum is taken.
      if (map.dataBlocks > 0) await files.sync();
      const createdAt = header.label?.createdAt ?? new Date().toISOString();
      const label = { kind, owner, parentId, deltaOf, seal, createdAt, snapshot };
      await mapFile.writeAsync(encodeHeader({ ...header, label }, seedOf(id)), 0);
    }
    if (map.dataBlocks > 0) await mapFile.raw.sync();
    await files.fileSystem.remove(files.pathOf('journal'));
  } finally {
    await files.close();
  }
}
