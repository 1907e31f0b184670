// Compares the arms of an A/B from the figures of their boots, with confidence intervals.
import { ARMS, type ArmName, type BootRecord, type ExperimentRecord } from '../../store/catalog/experiment-log.js';

/** With fewer in an arm, the spread between boots is too uncertain to build an interval on. */
const MIN_BOOTS = 5;

export interface Estimate {
  readonly value: number;
  /** The 95% confidence interval, or null with too few boots. */
  readonly interval: readonly [number, number] | null;
}

/** Each measure is a ratio of two sums over the boots, so a boot is weighted by how much it read. */
const MEASURES = {
  hitRatio: ({ hits, reads }: BootRecord) => [hits, reads],
  storeBlocksPerRead: ({ storeBlocks, reads }: BootRecord) => [storeBlocks, reads],
  latencyMs: ({ latencySeconds, requests }: BootRecord) => [1000 * latencySeconds, requests],
};
export type Measures = Record<keyof typeof MEASURES, Estimate | null>;

export interface ArmReport extends Measures {
  readonly policy: string;
  readonly share: number;
  readonly users: readonly string[];
  readonly boots: number;
  readonly reads: number;
}

export interface ExperimentReport extends Pick<ExperimentRecord, 'id' | 'startedAt' | 'endedAt' | 'promoted'> {
  readonly arms: Record<ArmName, ArmReport>;
  /** Arm B's figures minus arm A's. */
  readonly difference: Measures;
  readonly enoughData: boolean;
  readonly winner: ArmName | null;
  readonly verdict: string;
}

interface Ratio {
  readonly value: number;
  readonly variance: number;
  /** Degrees of freedom. */
  readonly freedom: number;
}

export function reportOn(record: ExperimentRecord, allBoots: readonly BootRecord[]): ExperimentReport {
  const { id, startedAt, endedAt, promoted, policyA, policyB, shareB } = record;
  const boots = ARMS.map((_, arm) => allBoots.filter((boot) => boot.arm === arm && boot.reads > 0));
  const enoughData = boots.every(({ length }) => length >= MIN_BOOTS);
  const measure = (ratioFor: (parts: (boot: BootRecord) => number[]) => Ratio, sure: boolean): Measures =>
    Object.fromEntries(
      Object.entries(MEASURES).map(([name, parts]) => [name, estimateOf(ratioFor(parts), sure)]),
    ) as Measures;
  const [a, b] = boots.map((own, arm) => ({
    policy: [policyA, policyB][arm],
    share: [1 - shareB, shareB][arm],
    users: [...new Set(own.map(({ user }) => user))].sort(),
    boots: own.length,
    reads: own.reduce((sum, { reads }) => sum + reads, 0),
    ...measure((parts) => ratioOf(own.map(parts)), own.length >= MIN_BOOTS),
  }));
  const difference = measure(
    (parts) => subtract(ratioOf(boots[1].map(parts)), ratioOf(boots[0].map(parts))),
    enoughData,
  );
  const arms = { a, b };
  const tooLittle = `Too little data: each arm needs ${MIN_BOOTS} boots, and A has ${a.boots} and B has ${b.boots}.`;
  const outcome = enoughData ? judge(arms, difference) : { winner: null, verdict: tooLittle };
  return { id, startedAt, endedAt, promoted, arms, difference, enoughData, ...outcome };
}

/**
 * Latency decides, since that is what users feel. If it shows no clear difference, the lighter load on the store wins.
 */
function judge(arms: Record<ArmName, ArmReport>, difference: Measures): { winner: ArmName | null; verdict: string } {
  const grounds = [
    [difference.latencyMs, 'its reads are faster'],
    [difference.storeBlocksPerRead, 'neither reads clearly faster, and it takes less from the store'],
  ] as const;
  for (const [estimate, reason] of grounds) {
    const [low, high] = estimate?.interval ?? [0, 0];
    if (low <= 0 && high >= 0) continue;
    const winner = high < 0 ? 'b' : 'a';
    return { winner, verdict: `Arm ${winner.toUpperCase()}, ${arms[winner].policy}, wins: ${reason}.` };
  }
  return { winner: null, verdict: 'No clear difference in latency or store traffic. More boots narrow the intervals.' };
}

/** The ratio estimator of survey sampling, with each boot as one unit. */
function ratioOf(pairs: readonly number[][]): Ratio {
  const [top, bottom] = [0, 1].map((side) => pairs.reduce((sum, pair) => sum + pair[side], 0));
  const value = top / bottom;
  const squares = pairs.reduce((sum, [above, below]) => sum + (above - value * below) ** 2, 0);
  return { value, variance: (squares * pairs.length) / (pairs.length - 1) / bottom ** 2, freedom: pairs.length - 1 };
}

/** The difference of two estimates by Welch's method, since their variances may differ. */
function subtract(b: Ratio, a: Ratio): Ratio {
  const variance = a.variance + b.variance;
  const freedom = variance ** 2 / (a.variance ** 2 / a.freedom + b.variance ** 2 / b.freedom);
  return { value: b.value - a.value, variance, freedom: freedom || a.freedom };
}

function estimateOf({ value, variance, freedom }: Ratio, sure: boolean): Estimate | null {
  if (!Number.isFinite(value)) return null;
  const margin = studentT(freedom) * Math.sqrt(variance);
  return { value, interval: sure ? [value - margin, value + margin] : null };
}

/** The 97.5th percentile of Student's t, by the Cornish-Fisher series. It is within 0.1% from 4 degrees of freedom up. */
export function studentT(freedom: number): number {
  return 1.959964 + 2.372271 / freedom + 2.822499 / freedom ** 2 + 2.55585 / freedom ** 3 + 1.589534 / freedom ** 4;
}
