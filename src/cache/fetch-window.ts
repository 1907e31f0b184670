// How far a read of a slow store should reach beyond the blocks that it is for.
import type { StoreCost } from './store-cost.js';

/**
 * Taking a block along saves this share of the cost of a read. It is more than one block's part of a machine's read,
 * since the blocks that are left over lie apart, and few of them share a later read.
 */
const SAVED_READS_PER_BLOCK = 0.25;
/** However fast the store sends a block, it takes the processor about this long to check it and to give it a slot. */
const MIN_BLOCK_SECONDS = 5e-6;

/** Blocks from `first` up to `end`. */
export interface Span {
  readonly first: number;
  readonly end: number;
}

/**
 * Grows `needed` within `bounds` as far as the expected saving is greatest. `chanceOf` gives the chance that a block
 * will have to be fetched later if it is left out, or a negative number for one that cannot be read through.
 */
export function fetchWindow(needed: Span, bounds: Span, cost: StoreCost, chanceOf: (block: number) => number): Span {
  const { bestBlocks, readSeconds, gapBlocks } = cost;
  const blockSeconds = Math.max(MIN_BLOCK_SECONDS, cost.blockSeconds);
  const savedSeconds = blockSeconds + SAVED_READS_PER_BLOCK * readSeconds;
  const furthest = (from: number, step: number, reach: number): number => {
    let [found, gain, bestGain] = [0, 0, 0];
    for (let distance = 1; distance <= Math.min(reach, found + gapBlocks + 1); distance++) {
      const chance = chanceOf(from + step * distance);
      if (chance < 0) break;
      gain += chance * savedSeconds - blockSeconds;
      if (chance > 0 && gain >= bestGain) [found, bestGain] = [distance, gain];
    }
    return from + step * found;
  };
  const within = ({ first, end }: Span): Span => ({
    first: furthest(needed.first, -1, needed.first - first),
    end: furthest(needed.end - 1, 1, end - needed.end) + 1,
  });
  const worthwhile = within(bounds);
  if (worthwhile.end - worthwhile.first <= bestBlocks) return worthwhile;
  // It is cut into full reads from its low end, so that this one leaves no sliver for a later one.
  const onGrid = needed.first - ((needed.first - worthwhile.first) % bestBlocks);
  const first = Math.min(
    needed.first,
    Math.max(needed.end - bestBlocks, Math.min(onGrid, worthwhile.end - bestBlocks)),
  );
  return within({ first, end: Math.min(worthwhile.end, first + bestBlocks) });
}
