/** Every kind of guess starts as if it had prefetched this many blocks, so that a few failures do not rule it out. */
const PRIOR_BLOCKS = 32;
/** The share of those imagined blocks that were used. It is high enough for a new kind to be tried. */
const PRIOR_PRECISION = 0.6;
/** Counts are halved at this many blocks, so that they follow a workload that changes. */
const MEMORY_BLOCKS = 4096;
/** A refused kind is forgiven this share of the blocks that it offered, and so is tried again now and then. */
const FORGIVEN_SHARE = 0.01;
/** Unproven kinds may prefetch this share of the missed blocks, plus one block for each correct guess. */
const TRIAL_SHARE = 0.015;

/** Measures, for each kind of guess, the share of its prefetched blocks that were read in time. */
export class PrecisionGauge {
  /** Blocks that unproven kinds may still fetch. */
  trialBlocks = PRIOR_BLOCKS / 2;
  private readonly issued: Float64Array;
  private readonly used: Float64Array;
  /** Each kind's weight for one block. A guess far ahead is confirmed only much later, so its blocks weigh less. */
  private readonly weights: Float32Array;

  constructor(kinds: number) {
    this.issued = new Float64Array(kinds);
    this.used = new Float64Array(kinds);
    this.weights = new Float32Array(kinds);
  }

  precisionOf(kind: number): number {
    return (this.used[kind] + PRIOR_BLOCKS * PRIOR_PRECISION) / (this.issued[kind] + PRIOR_BLOCKS);
  }

  /** Whether a kind reaches the threshold on its own results, without the prior. */
  isProven(kind: number, threshold: number): boolean {
    return this.used[kind] >= Math.max(PRIOR_BLOCKS / 2, threshold * this.issued[kind]);
  }

  /** `distance` is how many requests ahead the blocks are expected. */
  issue(kind: number, blocks: number, distance: number, onTrial: boolean): void {
    if (onTrial) this.trialBlocks -= blocks;
    this.weights[kind] ||= Math.min(1, 2 / distance);
    this.issued[kind] += blocks * this.weights[kind];
    if (this.issued[kind] <= MEMORY_BLOCKS) return;
    this.issued[kind] /= 2;
    this.used[kind] /= 2;
  }

  use(kind: number): void {
    this.used[kind] += this.weights[kind];
    this.trialBlocks = Math.min(MEMORY_BLOCKS, this.trialBlocks + 1);
  }

  miss(): void {
    this.trialBlocks = Math.min(MEMORY_BLOCKS, this.trialBlocks + TRIAL_SHARE);
  }

  /** Lets a refused kind drift back towards the prior, by shrinking both of its counts alike. */
  refuse(kind: number, blocks: number): void {
    // Second chances must not starve the kinds that have had none.
    if (this.trialBlocks < 2 * PRIOR_BLOCKS) return;
    const kept = Math.max(0.5, 1 - (FORGIVEN_SHARE * blocks * this.weights[kind]) / (this.issued[kind] + 1));
    this.issued[kind] *= kept;
    this.used[kind] *= kept;
  }
}
