// Mends the damaged blocks of an image or a group from a file that has the same disk.

import { crc32 } from 'node:zlib';
import { awaitDone } from '../../base/callbacks.js';
import { GlassdiskError } from '../../base/errors.js';
import { type ImageFileOptions, withImageFile } from '../../formats/disk-images/image-file.js';
import type { ImageOrGroup } from '../../store/catalog/versions.js';
import type { Store } from '../../store/store.js';
import { BLOCK_BYTES } from '../../vdisk/blocks.js';
import type { LayerRecord } from '../../vdisk/layer.js';
import { SUM_BYTES } from '../../vdisk/layer-writer.js';
import type { FileSource } from '../../vdisk/sources/file-source.js';
import { readPadded } from '../../vdisk/sources/image-source.js';
import { damageIn } from './check.js';

export interface RepairResult {
  readonly repairedBlocks: number;
  /** Blocks that stay damaged because the file has other bytes there, as a file of another version would. */
  readonly damagedBlocks: number;
}

/**
 * Repairs all versions. A block is copied only if it matches the stored checksum, and a checksum is rewritten only if
 * the stored block equals the file's. So the wrong file changes nothing, and a server may run meanwhile.
 */
export function repairFromFile(
  store: Store,
  imageOrGroup: ImageOrGroup,
  path: string,
  options: ImageFileOptions = {},
): Promise<RepairResult> {
  store.catalog[imageOrGroup.kind](imageOrGroup.name);
  // No warning is needed: whatever the file looks like, only blocks that match are taken from it.
  return withImageFile(store.folder, path, { ...options, onWarning: undefined }, (source) =>
    repairVersions(store, imageOrGroup, source),
  );
}

async function repairVersions(store: Store, imageOrGroup: ImageOrGroup, source: FileSource): Promise<RepairResult> {
  const { catalog, versions } = store;
  catalog.checkIsOrigin();
  const kind = imageOrGroup.kind === 'image' ? 'system' : 'group';
  const stacks = versions.of(imageOrGroup).flatMap(({ layerId }) => catalog.stackFrom(layerId));
  const own = new Map(stacks.filter((layer) => layer.kind === kind && !layer.link).map((layer) => [layer.id, layer]));
  if (own.size === 0)
    throw new GlassdiskError(
      `The image ${imageOrGroup.name} is linked. Put its source back, and run: glassdisk image relink`,
    );
  const result = { repairedBlocks: 0, damagedBlocks: 0 };
  for (const record of own.values())
    for await (const repaired of repairLayer(store, record, source))
      result[repaired ? 'repairedBlocks' : 'damagedBlocks']++;
  return result;
}

/** Yields, for each damaged block, whether it was repaired. */
async function* repairLayer(store: Store, record: LayerRecord, source: FileSource): AsyncGenerator<boolean> {
  const layer = await store.openShared(record);
  const damage = await damageIn(layer).finally(() => layer.close());
  if (damage.all.length === 0) return;
  const files = store.filesOf(record);
  const [wanted, stored, sum] = [BLOCK_BYTES, BLOCK_BYTES, SUM_BYTES].map((length) => Buffer.alloc(length));
  const works = (work: Promise<void>): Promise<boolean> =>
    work.then(
      () => true,
      () => false,
    );
  try {
    const [data, sums] = [await files.open('data', 'write'), await files.open('sums', 'write')];
    for (const [from, to] of damage.all) {
      for (let block = from; block < to; block++) {
        const inFile = block * BLOCK_BYTES < source.sizeBytes;
        await (inFile ? awaitDone((done) => readPadded(source, block, wanted, done)) : wanted.fill(0));
        if ((await works(sums.readAsync(sum, block * SUM_BYTES))) && sum.readUInt32LE() === crc32(wanted)) {
          await data.writeAsync(wanted, block * BLOCK_BYTES);
          yield true;
          continue;
        }
        // Zeroes prove nothing: a file that has lost its blocks reads as zeroes too.
        const agrees =
          (await works(data.readAsync(stored, block * BLOCK_BYTES))) && stored.equals(wanted) && wanted.some(Boolean);
        sum.writeUInt32LE(crc32(wanted));
        if (agrees) await sums.writeAsync(sum, block * SUM_BYTES);
        yield agrees;
      }
    }
    await files.sync();
  } finally {
    await files.close();
  }
}
