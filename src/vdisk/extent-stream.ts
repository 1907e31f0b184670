// The contents of a disk as a stream. Imports, versions, snapshots and archives are all made from it.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { awaitDone, callWhenSettled } from '../base/callbacks.js';
import { ABSENT, ALL_DATA, type BlockState, CLEARED, DATA, ZERO } from './block-map.js';
import { blocksFor, blocksOf, STRIDE_BYTES, strideBuffer, strides, ZEROES } from './blocks.js';
import type { Layer, MappedLayer } from './layer.js';
import { LayerStack } from './layer-stack.js';
import type { LayerWriter } from './layer-writer.js';
import { readSkippingErrors } from './salvage-read.js';
import type { FileSource } from './sources/file-source.js';
import { readPadded } from './sources/image-source.js';
import { dataRanges } from './sources/raw-image.js';

/** Runs are listed for this many blocks at a time, so that a fragmented disk takes little memory. */
const WINDOW_BLOCKS = 2 ** 18;

/** At most a stride of data, valid until the next extent is asked for; or, without `bytes`, any number of zeroes. */
export interface DiskExtent {
  readonly block: number;
  readonly count: number;
  readonly bytes?: Buffer;
  /** These blocks have no `bytes` because they are the version's again. */
  readonly cleared?: boolean;
}

/** Extents in ascending order. A block that is in no extent is left to the layers below. */
export type ExtentStream = AsyncIterable<DiskExtent>;

/** Called during long work, with the share of it that is done. */
export type OnProgress = (doing: string, share: number) => void;

export async function* extentsOfFile(source: FileSource): ExtentStream {
  const buffer = Buffer.allocUnsafe(STRIDE_BYTES);
  const end = blocksFor(source.sizeBytes);
  let position = 0;
  for (const [from, to] of [...(await dataRanges(source)), [end, end]]) {
    if (from > position) yield { block: position, count: from - position };
    for (const [block, count] of strides(from, to - from)) {
      const bytes = blocksOf(buffer, 0, count);
      await awaitDone((done) => readPadded(source, block, bytes, done));
      yield { block, count, bytes };
    }
    position = to;
  }
  await awaitDone((done) => source.confirm(done));
}

/** The combined contents of layers, given topmost first. With `whole`, blocks that none of them holds are zeroes. */
export async function* extentsOfLayers(layers: readonly Layer[], whole: boolean): ExtentStream {
  const below = { map: ALL_DATA } as Layer;
  const stack = new LayerStack(whole ? layers : [...layers, below]);
  const buffer = Buffer.allocUnsafe(STRIDE_BYTES);
  const end = blocksFor(layers[0].record.sizeBytes);
  for (let window = 0; window < end; window += WINDOW_BLOCKS) {
    const runs: [Layer | undefined, number, number][] = [];
    stack.forEachRun(window, Math.min(WINDOW_BLOCKS, end - window), (...run) => runs.push(run));
    for (const [layer, start, length] of runs) {
      if (!layer) yield { block: start, count: length };
      else if (layer !== below) yield* readRun(layer, start, length, buffer);
    }
  }
}

/** The contents of one layer, as its map lists them. */
export async function* extentsOfLayer(layer: MappedLayer): ExtentStream {
  const buffer = strideBuffer(layer.map.dataBlocks);
  for (const [block, count, state] of layer.map.runs()) {
    if (state === DATA) yield* readRun(layer, block, count, buffer);
    else yield { block, count, cleared: state === CLEARED };
  }
}

async function* readRun(layer: Layer, start: number, length: number, buffer: Buffer): ExtentStream {
  for (const [block, count] of strides(start, length)) {
    const bytes = blocksOf(buffer, 0, count);
    // Reads may complete at once, and a server that copies a disk must still get to its sockets.
    await nextTurn();
    await awaitDone((done) => layer.read(block, bytes, done));
    yield { block, count, bytes };
  }
}

export async function* reporting(
  extents: ExtentStream,
  doing: string,
  sizeBytes: number,
  onProgress?: OnProgress,
): ExtentStream {
  for await (const extent of extents) {
    onProgress?.(doing, extent.block / blocksFor(sizeBytes));
    yield extent;
  }
}

/** Keeps only the blocks that differ from `base`, or cannot be read there. Zero blocks become extents without bytes. */
export async function* difference(extents: ExtentStream, base: LayerStack): ExtentStream {
  const below = Buffer.allocUnsafe(STRIDE_BYTES);
  const reader: Pick<Layer, 'read'> = {
    read: (block, target, done) => callWhenSettled(base.read(block, target), done),
  };
  for await (const { block, count, bytes } of extents) {
    if (!bytes) {
      const hidden: DiskExtent[] = [];
      base.forEachRun(block, count, (layer, from, length) => layer && hidden.push({ block: from, count: length }));
      yield* hidden;
      continue;
    }
    const old = blocksOf(below, 0, count);
    const unreadable = await readSkippingErrors(reader, block, old);
    if (unreadable.length === 0 && bytes.equals(old)) continue;
    const states = Array.from({ length: count }, (_, index) =>
      stateFor(blocksOf(bytes, index), unreadable.includes(block + index) ? undefined : blocksOf(old, index)),
    );
    yield* splitByState(block, bytes, states);
  }
}

/** Cuts data into extents, given the state that each of its blocks is to have. */
export function* splitByState(block: number, bytes: Buffer, states: readonly BlockState[]): Generator<DiskExtent> {
  for (let from = 0, to = 1; from < states.length; from = to++) {
    while (states[to] === states[from]) to++;
    const run = { block: block + from, count: to - from };
    if (states[from] === DATA) yield { ...run, bytes: blocksOf(bytes, from, to - from) };
    else if (states[from] !== ABSENT) yield run;
  }
}

/** The blocks of a whole disk that are not zeroes. */
export function dataOf(extents: ExtentStream): ExtentStream {
  return difference(extents, new LayerStack([]));
}

export async function writeExtents(writer: LayerWriter, extents: ExtentStream): Promise<void> {
  for await (const { block, count, bytes, cleared } of extents) {
    if (bytes) await writer.write(block, bytes);
    else if (cleared) writer.clear(block, count);
    else writer.zero(block, count);
  }
}

function stateFor(wanted: Buffer, below: Buffer | undefined): BlockState {
  if (below?.equals(wanted)) return ABSENT;
  return wanted.equals(blocksOf(ZEROES, 0)) ? ZERO : DATA;
}
