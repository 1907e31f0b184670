// Verifies a whole store without changing it, so it may run beside a server.
import { awaitDone, type Done } from '../callbacks.js';
import { messageOf } from '../errors.js';
import { type BlockMap, DATA } from './block-map.js';
import { BLOCK_BYTES, blocksOf, STRIDE_BYTES, strides } from './blocks.js';
import { type LayerRecord, labelOf } from './layer.js';
import { SealedLayer } from './sealed-layer.js';
import type { Store } from './store.js';

const MAX_RANGES_SHOWN = 10;

export interface CheckResult {
  readonly layers: number;
  readonly verifiedBytes: number;
  readonly problems: string[];
}

type ReadBlocks = (block: number, target: Buffer, done: Done) => void;

export async function checkStore(store: Store): Promise<CheckResult> {
  const problems = store.catalog.problems().map((problem) => `The catalog is damaged: ${problem}.`);
  const records = store.catalog.layers('ready');
  let verifiedBytes = 0;
  for (const record of records) {
    try {
      verifiedBytes += await checkLayer(store, record);
    } catch (error) {
      // A running server may have replaced a volatile user's layer in the meantime.
      if (store.catalog.hasLayer(record.id)) problems.push(messageOf(error));
    }
  }
  return { layers: records.length, verifiedBytes, problems };
}

/** Returns the bytes that it read, or throws what is wrong. */
async function checkLayer(store: Store, record: LayerRecord): Promise<number> {
  // An edge has only the map. Its chunks are verified whenever they are read.
  if (record.link || (record.kind !== 'user' && store.catalog.isEdge())) {
    await (await store.openShared(record)).close();
    return 0;
  }
  const files = store.filesOf(record);
  try {
    if (record.kind !== 'user') {
      const layer = await SealedLayer.open(files, () => {});
      return await readAll(record, layer.map, (block, target, done) => layer.read(block, target, done));
    }
    const { map, data } = await files.opening(async () => ({
      map: (await files.readMap(await files.open('map', 'read'))).map,
      data: await files.openWholeData('read'),
    }));
    return await readAll(record, map, (block, target, done) => data.read(target, block * BLOCK_BYTES, done));
  } finally {
    await files.close();
  }
}

async function readAll(record: LayerRecord, map: BlockMap, read: ReadBlocks): Promise<number> {
  const buffer = Buffer.allocUnsafe(STRIDE_BYTES);
  const readable = (block: number, count: number): Promise<boolean> =>
    awaitDone((done) => read(block, blocksOf(buffer, 0, count), done)).then(
      () => true,
      () => false,
    );
  const damaged: [number, number][] = [];
  for (const [start, length, state] of map.runs()) {
    if (state !== DATA) continue;
    for (const [first, count] of strides(start, length)) {
      if (await readable(first, count)) continue;
      for (let block = first; block < first + count; block++) {
        if (await readable(block, 1)) continue;
        const last = damaged.at(-1);
        if (last?.[1] === block) last[1]++;
        else damaged.push([block, block + 1]);
      }
    }
  }
  if (damaged.length === 0) return map.dataBlocks * BLOCK_BYTES;
  const shown = damaged.slice(0, MAX_RANGES_SHOWN).map(([from, to]) => `${from * BLOCK_BYTES}-${to * BLOCK_BYTES - 1}`);
  const more = damaged.length > shown.length ? ` and in ${damaged.length - shown.length} more places` : '';
  const cause = record.kind === 'user' ? 'cannot be read' : 'fails its checksums or cannot be read';
  throw new Error(
    `The ${labelOf(record)} (layer ${record.id}) is damaged: it ${cause} at bytes ${shown.join(', ')}${more}.`,
  );
}
