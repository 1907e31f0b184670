// Confidence sequences: intervals that hold at every look at once, so that one may stop at the first that is clear.

/** Two figures can each name a winner, so each gets half of the 5% of error. */
const ERROR_RATE = 0.025;
/** The intervals are narrowest for a difference of about three times the spread between periods. This is its square. */
const EFFECT_VARIANCE = 9;
/** Periods that repeat exactly are still taken to vary by this share of their value. */
const MIN_SPREAD = 0.01;

/** A ratio of two sums over periods. */
export interface Sample {
  readonly value: number;
  /** Kish's effective size: the number of equal periods that these are worth. */
  readonly size: number;
  /** Of one such period. */
  readonly variance: number;
}

/** The variance is the jackknife's, which stays honest when one period has most of the reads. */
export function sampleOf(pairs: readonly (readonly [top: number, bottom: number])[]): Sample {
  const sum = (term: (pair: readonly [number, number]) => number): number =>
    pairs.reduce((total, pair) => total + term(pair), 0);
  const [top, bottom] = [sum((pair) => pair[0]), sum((pair) => pair[1])];
  const value = top / bottom;
  const size = bottom ** 2 / sum((pair) => pair[1] ** 2) || 0;
  const squares = sum(([above, below]) => ((top - above) / (bottom - below) - value) ** 2);
  const variance = (squares * size * (pairs.length - 1)) / pairs.length || 0;
  return { value, size, variance: Math.max(variance, (MIN_SPREAD * value) ** 2) };
}

/** Half the width of the interval around one sample's value. It is infinite while there are too few periods. */
export function marginOf({ size, variance }: Sample): number {
  return boundary(size, size - 1) * Math.sqrt(variance / size);
}

/** Likewise for a difference. It takes Welch's variance or the pooled one, whichever is larger. */
export function marginBetween(a: Sample, b: Sample): number {
  const [size, freedom] = [sizeBetween(a.size, b.size), a.size + b.size - 2];
  const pooled = ((a.size - 1) * a.variance + (b.size - 1) * b.variance) / freedom / size;
  return boundary(size, freedom) * Math.sqrt(Math.max(pooled, a.variance / a.size + b.variance / b.size));
}

/** The size of one sample that is as precise as the difference between two of these sizes. */
export const sizeBetween = (a: number, b: number): number => 1 / (1 / a + 1 / b);

/**
 * The t statistic at which the Bayes factor of the t-test, with a normal prior on the effect, reaches 1 / ERROR_RATE.
 * Without an effect that factor is a martingale, so by Ville's inequality it ever gets there with at most that chance.
 */
function boundary(size: number, freedom: number): number {
  const prior = 1 + size * EFFECT_VARIANCE;
  const needed = (Math.sqrt(prior) / ERROR_RATE) ** (2 / (freedom + 1));
  return freedom > 0 && needed < prior
    ? Math.sqrt((freedom * (needed - 1)) / (1 - needed / prior))
    : Number.POSITIVE_INFINITY;
}
