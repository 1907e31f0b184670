// What to load of some layers before any machine asks, and in which order.
import { groupBy } from '../../base/maps.js';
import type { ExpectedExtent } from '../../cache/policy.js';
import { DATA } from '../../vdisk/block-map.js';
import { BlockRanges } from '../../vdisk/block-ranges.js';
import { blocksFor, STRIDE_BLOCKS, strideOf } from '../../vdisk/blocks.js';
import type { Layer } from '../../vdisk/layer.js';

/** Strides are sorted into this many ranks by value. Within a rank they are in address order, which spares a disk. */
const RANKS = 4;

export interface ExpectedLayer {
  readonly layer: Layer;
  readonly extents: readonly ExpectedExtent[];
}

/** The extents to load from one stride of a layer. No fetch crosses a stride. */
export interface Stride extends ExpectedLayer {
  readonly rank: number;
  /** The blocks before this one have had their turn. */
  from: number;
}

/** Most valuable first. If not all fits in the cache, the blocks that the fewest boots read are left out. */
export function planWarmUp(layers: readonly ExpectedLayer[], capacity: number): Stride[] {
  const leastChance = leastChanceThatFits(
    layers.flatMap(({ extents }) => extents),
    capacity,
  );
  const strides = layers.flatMap(({ layer, extents }) => {
    const pieces = extents
      .filter(({ chance }) => chance >= leastChance)
      .flatMap((extent) => cutAtStrides(extent, capacity));
    return [...groupBy(pieces, ({ block }) => strideOf(block)).values()].map((own) => {
      const expectedBlocks = own.reduce((sum, { block, end, chance }) => sum + chance * (end - block), 0);
      return { layer, extents: own, from: 0, rank: Math.ceil((RANKS * expectedBlocks) / blocksIn(own)) };
    });
  });
  return strides.sort((a, b) => b.rank - a.rank);
}

/** The parts of the extents that the layer holds. They may have been learned on another version. */
export function storedOf({ map, record }: Layer, extents: readonly ExpectedExtent[]): ExpectedExtent[] {
  const stored: ExpectedExtent[] = [];
  for (const { block: first, end: wantedEnd, chance } of extents) {
    const end = Math.min(wantedEnd, blocksFor(record.sizeBytes));
    for (let block = first, length = 0; block < end; block += length) {
      length = map.runLength(block, end - block);
      if (map.stateAt(block) === DATA) stored.push({ block, end: block + length, chance });
    }
  }
  return stored;
}

/** Adds what a trial boot has read, as certain, where the policy expects nothing. All are in ascending order. */
export function withTrial(learned: readonly ExpectedExtent[], trial: readonly [number, number][]): ExpectedExtent[] {
  const more = new BlockRanges();
  for (const [from, to] of trial)
    for (let block = from; block < to; block++) if (!covers(learned, block)) more.add(block, 1);
  return [...learned, ...more.all.map(([block, end]) => ({ block, end, chance: 1 }))].sort((a, b) => a.block - b.block);
}

export function blocksIn(extents: readonly ExpectedExtent[]): number {
  return extents.reduce((sum, { block, end }) => sum + end - block, 0);
}

/** Whether one of these extents, which are in ascending order, has the block. */
export function covers(extents: readonly ExpectedExtent[], block: number): boolean {
  let low = 0;
  for (let high = extents.length; low < high; ) {
    const middle = (low + high) >> 1;
    if (extents[middle].end <= block) low = middle + 1;
    else high = middle;
  }
  return low < extents.length && extents[low].block <= block;
}

/** The highest chance always passes, so that a small cache is filled with a part of what every boot reads. */
function leastChanceThatFits(extents: readonly ExpectedExtent[], capacity: number): number {
  const byChance = [...groupBy(extents, ({ chance }) => chance)].sort(([a], [b]) => b - a);
  let least = byChance[0]?.[0] ?? 0;
  let room = capacity;
  for (const [chance, own] of byChance) {
    room -= blocksIn(own);
    if (room < 0) break;
    least = chance;
  }
  return least;
}

/** An extent may be a copy of a whole disk, so no more of it is listed than the cache holds. */
function cutAtStrides({ block, end, chance }: ExpectedExtent, capacity: number): ExpectedExtent[] {
  const pieces: ExpectedExtent[] = [];
  for (let from = block; from < Math.min(end, block + capacity); from = pieces[pieces.length - 1].end)
    pieces.push({ block: from, end: Math.min(end, (strideOf(from) + 1) * STRIDE_BLOCKS), chance });
  return pieces;
}
