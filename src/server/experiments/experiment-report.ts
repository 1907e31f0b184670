// Compares the arms of an A/B from the figures of their periods.
import { ARMS, type ArmName, type ExperimentRecord, type PeriodRecord } from '../../store/catalog/experiment-log.js';
import { marginBetween, marginOf, type Sample, sampleOf, sizeBetween } from './confidence.js';

/**
 * Four periods against four, or three against five. With fewer, the draw alone gives one arm all the easy storms too
 * often, however small the spread within each arm.
 */
const MIN_SIZE_BETWEEN = 1.8;
/** Store traffic decides only for an arm whose reads are known to be slower by less than this share, if at all. */
const LATENCY_TOLERANCE = 0.1;
/** The forecast of the periods that are needed stops here. */
const MAX_FORECAST = 200;

export interface Estimate {
  readonly value: number;
  /** The confidence interval, or null with too few periods. */
  readonly interval: readonly [number, number] | null;
}

/** Each measure is a ratio of two sums over the periods, so a period is weighted by how much it read. */
const MEASURES = {
  hitRatio: ({ hits, reads }: PeriodRecord) => [hits, reads] as const,
  storeBlocksPerRead: ({ storeBlocks, reads }: PeriodRecord) => [storeBlocks, reads] as const,
  latencyMs: ({ latencySeconds, requests }: PeriodRecord) => [1000 * latencySeconds, requests] as const,
};
type Measure = keyof typeof MEASURES;
export type Measures = Record<Measure, Estimate | null>;
type Samples = Record<Measure, Sample>;

export interface ArmReport extends Measures {
  readonly policy: string;
  readonly share: number;
  readonly users: readonly string[];
  readonly boots: number;
  readonly reads: number;
  /** Those that have ended. */
  readonly periods: number;
}

export interface ExperimentReport extends Pick<ExperimentRecord, 'id' | 'startedAt' | 'endedAt' | 'promoted'> {
  readonly arms: Record<ArmName, ArmReport>;
  /** Arm B's figures minus arm A's. */
  readonly difference: Measures;
  readonly enoughData: boolean;
  /** About how many more periods a winner needs, if the figures stay as they are. Null if none is in sight. */
  readonly periodsNeeded: number | null;
  readonly winner: ArmName | null;
  readonly verdict: string;
}

export function reportOn(record: ExperimentRecord, saved: readonly PeriodRecord[]): ExperimentReport {
  const { id, startedAt, endedAt, promoted, policyA, policyB, shareB } = record;
  const shares = [1 - shareB, shareB];
  const periods = saved.filter(({ state }) => state !== 'split');
  const shown = periods.length > 0 ? periods : saved;
  const own = ARMS.map((_, arm) => shown.filter((period) => period.arm === arm));
  const whole = own.map((some) => some.filter(({ state }) => state === 'whole'));
  // An arm shows what it has until one of its periods has ended, but that is no evidence.
  const samples = whole.map((some, arm) =>
    eachMeasure((name) =>
      some.length > 0 ? sampleOf(some.map(MEASURES[name])) : { ...sampleOf(own[arm].map(MEASURES[name])), size: 0 },
    ),
  );
  const [a, b] = own.map((some, arm) => ({
    policy: [policyA, policyB][arm],
    share: shares[arm],
    users: [...new Set(some.flatMap(({ users }) => users))].sort(),
    boots: some.reduce((sum, { boots }) => sum + boots, 0),
    reads: some.reduce((sum, { reads }) => sum + reads, 0),
    periods: whole[arm].length,
    ...eachMeasure((name) => estimateOf(name, samples[arm][name].value, marginOf(samples[arm][name]), false)),
  }));
  const arms = { a, b };
  const enoughData = areEnough(samples);
  const won = enoughData ? judge(samples) : undefined;
  const periodsNeeded = forecast(samples, shares, enoughData);
  const verdict = [
    won && `Arm ${won.arm.toUpperCase()}, ${arms[won.arm].policy}, wins: ${won.reason}.`,
    !won && enoughData && 'No clear difference in latency or store traffic.',
    !enoughData && `Too little data: the periods that have ended are ${a.periods} for A and ${b.periods} for B.`,
    !won && !endedAt && adviceOn(periodsNeeded, enoughData),
    periods.length < saved.length &&
      'It began under an earlier version, which split the cache. The boots from then cannot name a winner.',
  ]
    .filter(Boolean)
    .join(' ');
  const difference = differenceOf(samples);
  return {
    id,
    startedAt,
    endedAt,
    promoted,
    arms,
    difference,
    enoughData,
    periodsNeeded,
    winner: won?.arm ?? null,
    verdict,
  };
}

function eachMeasure<Value>(make: (name: Measure) => Value): Record<Measure, Value> {
  return Object.fromEntries(Object.keys(MEASURES).map((name) => [name, make(name as Measure)])) as Record<
    Measure,
    Value
  >;
}

const areEnough = ([a, b]: readonly Samples[]): boolean =>
  sizeBetween(a.latencyMs.size, b.latencyMs.size) >= MIN_SIZE_BETWEEN;

function differenceOf([a, b]: readonly Samples[]): Measures {
  return eachMeasure((name) =>
    estimateOf(
      name,
      b[name].value - a[name].value,
      areEnough([a, b]) ? marginBetween(a[name], b[name]) : Number.NaN,
      true,
    ),
  );
}

/** The interval is cut to the values that the measure can take. */
function estimateOf(name: Measure, value: number, margin: number, isDifference: boolean): Estimate | null {
  if (!Number.isFinite(value)) return null;
  if (!Number.isFinite(margin)) return { value, interval: null };
  const most = name === 'hitRatio' ? 1 : Number.POSITIVE_INFINITY;
  return { value, interval: [Math.max(isDifference ? -most : 0, value - margin), Math.min(most, value + margin)] };
}

/** Latency decides, since that is what users feel. If it is much the same, the lighter load on the store wins. */
function judge(samples: readonly Samples[]): { arm: ArmName; reason: string } | undefined {
  const { latencyMs, storeBlocksPerRead } = differenceOf(samples);
  /** The most by which an arm's figure may exceed the other's. */
  const excess = (estimate: Estimate | null, arm: ArmName): number =>
    estimate?.interval ? (arm === 'b' ? estimate.interval[1] : -estimate.interval[0]) : Number.POSITIVE_INFINITY;
  const faster = ARMS.find((arm) => excess(latencyMs, arm) < 0);
  if (faster) return { arm: faster, reason: 'its reads are faster' };
  const lighter = ARMS.find(
    (arm, index) =>
      excess(storeBlocksPerRead, arm) < 0 &&
      excess(latencyMs, arm) < LATENCY_TOLERANCE * samples[1 - index].latencyMs.value,
  );
  return lighter && { arm: lighter, reason: 'its reads are about as fast, and it takes less from the store' };
}

/** Until there are enough periods to know their spread, this counts only up to those. */
function forecast(samples: readonly Samples[], shares: readonly number[], enoughData: boolean): number | null {
  for (let more = 0; more <= MAX_FORECAST; more += more < 10 ? 1 : more < 50 ? 5 : 25) {
    const grown = samples.map((own, arm) =>
      eachMeasure((name) => ({ ...own[name], size: own[name].size + more * shares[arm] })),
    );
    if (enoughData ? judge(grown) : areEnough(grown)) return more;
  }
  return null;
}

function adviceOn(periodsNeeded: number | null, enoughData: boolean): string {
  const more = `${periodsNeeded ?? MAX_FORECAST} more ${periodsNeeded === 1 ? 'period' : 'periods'}`;
  if (periodsNeeded === null) return `A winner, if there is one, needs over ${more}.`;
  return enoughData
    ? `If the figures hold, a winner needs about ${more}.`
    : `A verdict needs at least ${more}. A period is about one boot storm.`;
}
