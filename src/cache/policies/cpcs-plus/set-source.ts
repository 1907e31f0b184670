import { firstAbove } from '../../../base/number-arrays.js';
import { STRIDE_BLOCKS } from '../../../vdisk/blocks.js';
import { BLOCKS_PER_LAYER, type BlockKey, blockKey, layerOfKey } from '../../block-key.js';
import type { ExpectedExtent } from '../../policy.js';
import { magnitude, type PrefetchThrottle, Source } from './prefetch-throttle.js';
import type { SessionMiner } from './session-miner.js';

/** Guesses from the mined sets. They name blocks by family, which all versions of an image share. */
export class SetSource {
  private readonly chances = new Float32Array(STRIDE_BLOCKS);

  constructor(
    private readonly miner: SessionMiner,
    private readonly throttle: PrefetchThrottle,
    private readonly familyOf: (layer: number) => number,
  ) {}

  inFamily(key: BlockKey): BlockKey {
    const layer = layerOfKey(key);
    return key + (this.familyOf(layer) - layer) * BLOCKS_PER_LAYER;
  }

  has(ownKey: BlockKey): boolean {
    return this.extentOf(this.inFamily(ownKey)) !== undefined;
  }

  /** What sessions read of a layer. The chance is relative to the layer's strongest set. */
  expected(layer: number): ExpectedExtent[] {
    this.miner.refresh();
    const { starts, ends, sets, strengths } = this.miner.model;
    const low = blockKey(this.familyOf(layer), 0);
    const from = firstAbove(ends, low);
    const own = sets.subarray(from, firstAbove(ends, low + BLOCKS_PER_LAYER));
    const most = own.reduce((most, set) => Math.max(most, strengths[set]), 0);
    return Array.from(own, (set, at) => ({
      block: starts[from + at] - low,
      end: ends[from + at] - low,
      chance: strengths[set] / most,
    }));
  }

  /** For each block of the key's stride, the chance that a session which reads the key reads that block too. */
  companionsOf(ownKey: BlockKey): Float32Array | undefined {
    const key = this.inFamily(ownKey);
    const own = this.extentOf(key);
    if (own === undefined) return undefined;
    const { starts, ends, sets, strengths } = this.miner.model;
    const low = key - (key % STRIDE_BLOCKS);
    this.chances.fill(0);
    for (let at = firstAbove(ends, low); starts[at] < low + STRIDE_BLOCKS; at++) {
      const chance = Math.min(1, strengths[sets[at]] / strengths[sets[own]]);
      this.chances.fill(chance, Math.max(0, starts[at] - low), ends[at] - low);
    }
    return this.chances;
  }

  /**
   * Algorithm 2 of the CPCS paper: offers what follows a missed block in its patterns, until a part is refused. It ends
   * after one stride's worth, since a store may prove thin only once it is asked for that much.
   */
  completePattern(ownKey: BlockKey, following: number): void {
    const key = this.inFamily(ownKey);
    const own = this.extentOf(key);
    if (own === undefined) return;
    const { starts, ends, sets, strengths, companions } = this.miner.model;
    // What one session alone has read may be a scan, or random.
    if (strengths[sets[own]] <= 1) return;
    const others = companions.get(sets[own]);
    const end = Math.min(own + STRIDE_BLOCKS, firstAbove(ends, blockKey(layerOfKey(key) + 1, 0)));
    for (let at = own, offered = 0; at < end && offered < STRIDE_BLOCKS; at++) {
      const isSame = sets[at] === sets[own];
      if (!isSame && !others?.has(sets[at])) continue;
      const from = Math.max(key + 1, starts[at]);
      const blocks = Math.min(STRIDE_BLOCKS - offered, ends[at] - from);
      const kind = (magnitude(offered + 1, 15) * 4 + following) * 2 + Number(isSame);
      offered += blocks;
      if (!this.throttle.offer(Source.pattern, kind, from + (ownKey - key), blocks, 1 + at - own, true)) return;
    }
  }

  /** Whoever asks has a use for the sets, so this also keeps the miner at work. */
  private extentOf(key: BlockKey): number | undefined {
    this.miner.refresh();
    const { starts, ends } = this.miner.model;
    const at = firstAbove(ends, key);
    return starts[at] <= key ? at : undefined;
  }
}
