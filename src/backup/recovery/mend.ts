// Mends damaged blocks in place, from another copy: a store from its backup, or a backup from its store.

import { crc32 } from 'node:zlib';
import { awaitDone } from '../../base/callbacks.js';
import { orNothing } from '../../base/errors.js';
import { forgetDamage, noteDamage } from '../../store/catalog/chains/damage.js';
import { hasSums } from '../../store/catalog/chains/seals.js';
import { readAtOneInstant } from '../../store/chains/instant.js';
import { lockSealedLayers } from '../../store/chains/tidier.js';
import { damageIn, openOwnFiles } from '../../store/chains/verify.js';
import type { Store } from '../../store/store.js';
import { DATA } from '../../vdisk/block-map.js';
import { BLOCK_BYTES } from '../../vdisk/blocks.js';
import type { LayerRecord, MappedLayer } from '../../vdisk/layer.js';
import { checksumsOf, createSums, SUM_BYTES } from '../../vdisk/layer-writer.js';

export interface RepairResult {
  readonly repairedBlocks: number;
  /** Blocks that stay damaged because the other copy does not have them. */
  readonly damagedBlocks: number;
}

/** A damaged block as it is stored. Each is absent if it cannot be read. */
export interface DamagedBlock {
  readonly block: number;
  readonly bytes?: Buffer;
  readonly sum?: number;
}

/** Gives what the block should be, if it is sure of that. */
export type BlockFinder = (damaged: DamagedBlock) => Promise<Buffer | undefined>;

export interface MendResult extends RepairResult {
  /** The layers that are still damaged, those whose map cannot be read among them. */
  readonly left: readonly LayerRecord[];
}

/** Only layers with checksums are mended. A server may run meanwhile. */
export async function mendLayers(store: Store, records: readonly LayerRecord[], source: Store): Promise<MendResult> {
  const { catalog } = store;
  const total = { repairedBlocks: 0, damagedBlocks: 0, left: [] as LayerRecord[] };
  for (const record of records) {
    const opened = new Map<string, Promise<MappedLayer | undefined>>();
    const result = await mendLayer(store, record, finderIn(source, store, record, opened)).catch(() => undefined);
    for (const opening of opened.values()) await (await opening)?.close();
    total.repairedBlocks += result?.repairedBlocks ?? 0;
    total.damagedBlocks += result?.damagedBlocks ?? 0;
    if (result?.damagedBlocks !== 0 && catalog.hasLayer(record.id)) total.left.push(record);
  }
  return total;
}

/** Throws if the layer has no checksums, or its map cannot be read. */
export async function mendLayer(store: Store, record: LayerRecord, find: BlockFinder): Promise<RepairResult> {
  const { catalog } = store;
  if (record.kind === 'user' && !hasSums(catalog, record.id)) throw new Error('it has no checksums');
  const files = store.filesOf(record);
  const lock = await lockSealedLayers(store);
  try {
    // A file that is lost or cut short is a file whose blocks are damaged.
    await files.readMap(await files.open('map', 'read'));
    const [data, sums] = [await files.open('data', 'create'), await createSums(files)];
    if ((await data.raw.size()) < files.dataBytes) await data.raw.resize(files.dataBytes);
    const layer = await openOwnFiles(store, record);
    const damage = await damageIn(store, layer).finally(() => layer.close());
    // After a kill, the blocks may look right and not be durable. The note brings the next repair here all the same.
    if (damage.all.length > 0)
      orNothing(() => catalog.atomically(() => noteDamage(catalog, record.id, damage.all[0][0])));
    const left: number[] = [];
    let repairedBlocks = 0;
    for (const [from, to] of damage.all) {
      for (let block = from; block < to; block++) {
        const bytes = await filled(BLOCK_BYTES, (target) => data.readAsync(target, block * BLOCK_BYTES));
        const sum = await filled(SUM_BYTES, (target) => sums.readAsync(target, block * SUM_BYTES));
        const right = await find({ block, bytes, sum: sum?.readUInt32LE() });
        if (!right) left.push(block);
        else {
          await data.writeAsync(right, block * BLOCK_BYTES);
          await sums.writeAsync(checksumsOf(right), block * SUM_BYTES);
          repairedBlocks++;
        }
      }
    }
    await files.sync();
    catalog.atomically(() => {
      forgetDamage(catalog, record.id);
      if (left.length > 0) noteDamage(catalog, record.id, left[0]);
    });
    return { repairedBlocks, damagedBlocks: left.length };
  } finally {
    await files.close();
    lock.release();
    // A sweep may have missed the files that were made here.
    if (!catalog.hasLayer(record.id)) await files.remove();
  }
}

/**
 * The two copies may have merged their layers differently. So any layer of the same disk will do that has a block with
 * the right checksum. If the checksum is what is damaged, only a layer with the same seal can tell.
 */
function finderIn(
  source: Store,
  store: Store,
  record: LayerRecord,
  opened: Map<string, Promise<MappedLayer | undefined>>,
): BlockFinder {
  const { layers } = source;
  const all = layers.layers('ready');
  const seals = new Set(
    store.catalog.layers('ready').flatMap(({ owner, seal }) => (owner === record.owner && seal) || []),
  );
  const relatives = all.filter(({ seal }) => seal && seals.has(seal)).flatMap(({ id }) => layers.chainFrom(id));
  const owners = new Set([record, ...relatives].map(({ owner }) => owner));
  const isUser = record.kind === 'user';
  const candidates = all.filter(({ id, kind, owner }) =>
    isUser ? kind === 'user' && owners.has(owner) : id === record.id,
  );
  const twin =
    isUser && candidates.find(({ id, seal }) => seal === record.seal && layers.isWanted(id) && hasSums(layers, id));
  const blockOf = (layer: MappedLayer | undefined, block: number): Promise<Buffer | undefined> | undefined =>
    layer?.map.stateAt(block) === DATA
      ? filled(BLOCK_BYTES, (target) => awaitDone((done) => layer.read(block, target, done)))
      : undefined;
  return async ({ block, sum }) => {
    for (const candidate of candidates) {
      if (!opened.has(candidate.id))
        opened.set(
          candidate.id,
          openOwnFiles(source, candidate).catch(() => undefined),
        );
      const bytes = await blockOf(await opened.get(candidate.id), block);
      if (bytes && (!isUser || crc32(bytes) === sum)) return bytes;
    }
    if (!twin) return undefined;
    const read = async (layer: MappedLayer, confirm: () => Promise<void>): Promise<Buffer | undefined> => {
      const bytes = await blockOf(layer, block);
      return confirm().then(() => bytes);
    };
    return readAtOneInstant(source, () => twin, read).catch(() => undefined);
  };
}

function filled(length: number, fill: (target: Buffer) => Promise<void>): Promise<Buffer | undefined> {
  const target = Buffer.alloc(length);
  return fill(target).then(
    () => target,
    () => undefined,
  );
}
