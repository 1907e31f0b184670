// The commands that mend damaged blocks: of a store from its backup, and of an image or a group from a file.

import { crc32 } from 'node:zlib';
import { awaitDone } from '../../base/callbacks.js';
import { GlassdiskError } from '../../base/errors.js';
import { someOf } from '../../base/names.js';
import { type ImageFileOptions, withImageFile } from '../../formats/disk-images/image-file.js';
import { isBackupOf } from '../../store/catalog/backups.js';
import { damagedLayersIn } from '../../store/catalog/chains/damage.js';
import { verifiableLayerIds } from '../../store/catalog/chains/seals.js';
import type { ImageOrGroup } from '../../store/catalog/versions.js';
import { damageIn, openOwnFiles } from '../../store/chains/verify.js';
import type { Outcome } from '../../store/operations/operation.js';
import type { Store } from '../../store/store.js';
import { BLOCK_BYTES } from '../../vdisk/blocks.js';
import type { OnProgress } from '../../vdisk/extent-stream.js';
import { type LayerRecord, labelOf } from '../../vdisk/layer.js';
import type { FileSource } from '../../vdisk/sources/file-source.js';
import { readPadded } from '../../vdisk/sources/image-source.js';
import { withBackup } from '../history/open-backup.js';
import { type BlockFinder, type MendResult, mendLayer, mendLayers, type RepairResult } from './mend.js';

/** A busy server may never stop sealing and merging. */
const MAX_ROUNDS = 5;

/** Reads the sealed layers of the disks, images and groups that are named, or else all. Machines may run meanwhile. */
export function repairFromBackup(
  store: Store,
  folder: string,
  { names = [], onProgress }: { names?: readonly string[]; onProgress?: OnProgress } = {},
): Promise<Outcome & { failure?: string }> {
  const { catalog } = store;
  const inChains = names.flatMap((name) =>
    catalog.has('image', name) || catalog.has('group', name) ? [] : catalog.chainFrom(catalog.user(name).layerId),
  );
  const isChosen = ({ id, owner }: LayerRecord): boolean =>
    names.length === 0 || names.includes(owner) || inChains.some((each) => each.id === id);
  return withBackup(store, folder, {}, async ({ backup }) => {
    if (!isBackupOf(backup.catalog, catalog)) throw new GlassdiskError(`${folder} is not a backup of this store.`);
    const { repairedBlocks, damagedBlocks, left } = await findAndMend(store, backup, isChosen, onProgress);
    await store.server.refresh();
    if (left.length === 0)
      return {
        report: [
          repairedBlocks > 0 ? `Blocks that were mended from ${folder}: ${repairedBlocks}.` : 'No block is damaged.',
        ],
      };
    const what = someOf([...new Set(left.map(labelOf))]);
    return {
      report: [
        `Blocks that were mended from ${folder}: ${repairedBlocks}. Blocks that it does not have: ${damagedBlocks}.`,
      ],
      failure: `Damage remains in ${what}. To see where, run glassdisk check. A disk can be restored whole: glassdisk disk restore NAME --from ${folder}`,
    };
  });
}

/** A merge may carry damage into a layer that has been read. That then has another base, and is read again. */
async function findAndMend(
  store: Store,
  backup: Store,
  isChosen: (record: LayerRecord) => boolean,
  onProgress?: OnProgress,
): Promise<MendResult> {
  const { catalog } = store;
  const total = { repairedBlocks: 0, damagedBlocks: 0, left: [] as LayerRecord[] };
  const basesAsRead = new Map<string, string | null>();
  for (let round = 0; round < MAX_ROUNDS; round++) {
    const records = catalog
      .reading(() => verifiableLayerIds(catalog).map((id) => catalog.layer(id)))
      .filter((record) => isChosen(record) && basesAsRead.get(record.id) !== (record.deltaOf ?? null));
    if (records.length === 0) break;
    const noted = new Set(damagedLayersIn(catalog).map(({ id }) => id));
    const damaged: LayerRecord[] = [];
    for (const [at, record] of records.entries()) {
      onProgress?.('Looking for damage', at / records.length);
      basesAsRead.set(record.id, record.deltaOf ?? null);
      if (noted.has(record.id) || (await isDamaged(store, record))) damaged.push(record);
    }
    const { repairedBlocks, damagedBlocks, left } = await mendLayers(store, damaged, backup);
    total.repairedBlocks += repairedBlocks;
    total.damagedBlocks += damagedBlocks;
    total.left.push(...left);
  }
  return total;
}

async function isDamaged(store: Store, record: LayerRecord): Promise<boolean> {
  try {
    const layer = await openOwnFiles(store, record);
    return (await damageIn(store, layer).finally(() => layer.close())).all.length > 0;
  } catch {
    return true;
  }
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
  const find: BlockFinder = async ({ block, bytes, sum }) => {
    const wanted = Buffer.alloc(BLOCK_BYTES);
    if (block * BLOCK_BYTES < source.sizeBytes) await awaitDone((done) => readPadded(source, block, wanted, done));
    // Zeroes prove nothing: a file that has lost its blocks reads as zeroes too.
    return sum === crc32(wanted) || (bytes?.equals(wanted) && wanted.some(Boolean)) ? wanted : undefined;
  };
  for (const record of own.values()) {
    const { repairedBlocks, damagedBlocks } = await store.filesOf(record).opening(() => mendLayer(store, record, find));
    result.repairedBlocks += repairedBlocks;
    result.damagedBlocks += damagedBlocks;
  }
  return result;
}
