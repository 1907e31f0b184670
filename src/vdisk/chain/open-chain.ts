// Reads a chain of a disk's layers as one. An index finds the layer of a block in one step, however long the chain is.

import { setImmediate as nextTurn } from 'node:timers/promises';
import { afterAll, type Done } from '../../base/callbacks.js';
import { BlockMap, DATA, PAGE_BLOCKS, PAGE_BYTES, stateIn } from '../block-map.js';
import { blocksFor, blocksOf } from '../blocks.js';
import type { BlockReader, LayerRecord, MappedLayer } from '../layer.js';

/** For each page of the map, the number of the layer that has each block, or that has all of them. */
type Index = Map<number, number | Uint8Array | Uint32Array>;

/**
 * `records` is topmost first. If they are only the upper part of a chain, the result has the changes to the rest, with
 * its cleared blocks.
 */
export async function openChain(
  records: readonly LayerRecord[],
  open: (record: LayerRecord) => Promise<MappedLayer>,
): Promise<MappedLayer> {
  const map = new BlockMap();
  const index: Index = new Map();
  const readers: BlockReader[] = [];
  const close = async (): Promise<void> => void (await Promise.allSettled(readers.map((reader) => reader.close())));
  try {
    for (const record of records.toReversed()) {
      const { map: own, ...reader } = await open(record);
      map.cover(own);
      if (own.dataBlocks === 0) await reader.close();
      else addToIndex(index, own, readers.push(reader) - 1, records.length);
      await nextTurn();
    }
  } catch (error) {
    await close();
    throw error;
  }
  if (!records.at(-1)?.deltaOf) map.forgetCleared();
  const readerAt = (block: number): BlockReader | undefined => {
    if (map.stateAt(block) !== DATA) return undefined;
    const page = index.get(Math.floor(block / PAGE_BLOCKS)) ?? 0;
    return readers[typeof page === 'number' ? page : page[block % PAGE_BLOCKS]];
  };
  return { record: records[0], map, read: (block, target, done) => readRuns(readerAt, block, target, done), close };
}

/** Reads each run of blocks from its own reader. Blocks that have none are zeroes. */
export function readRuns(
  readerAt: (block: number) => Pick<BlockReader, 'read'> | undefined,
  block: number,
  target: Buffer,
  done: Done,
): void {
  const count = blocksFor(target.length);
  const runs: [ReturnType<typeof readerAt>, number, number][] = [];
  for (let from = 0, to = 1; from < count; from = to++) {
    const reader = readerAt(block + from);
    while (to < count && readerAt(block + to) === reader) to++;
    if (reader && to - from === count) {
      reader.read(block, target, done);
      return;
    }
    runs.push([reader, from, to - from]);
  }
  const arrived = afterAll(runs.length, done);
  for (const [reader, from, length] of runs) {
    const part = blocksOf(target, from, length);
    if (reader) reader.read(block + from, part, arrived);
    else {
      part.fill(0);
      arrived(null);
    }
  }
}

function addToIndex(index: Index, map: BlockMap, layer: number, layerCount: number): void {
  for (const { number, bits } of map.pages.values()) {
    const known = index.get(number);
    const first = number * PAGE_BLOCKS;
    if (known === undefined || (map.stateAt(first) === DATA && map.runLength(first, PAGE_BLOCKS) === PAGE_BLOCKS)) {
      index.set(number, layer);
      continue;
    }
    const Layers = layerCount <= 256 ? Uint8Array : Uint32Array;
    const page = typeof known === 'number' ? new Layers(PAGE_BLOCKS).fill(known) : known;
    for (let byte = 0; byte < PAGE_BYTES; byte++)
      for (let at = byte * 4; bits[byte] !== 0 && at < byte * 4 + 4; at++)
        if (stateIn(bits, at) === DATA) page[at] = layer;
    index.set(number, page);
  }
}
