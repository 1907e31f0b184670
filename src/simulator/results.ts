// What the simulator reports.
import type { Directory } from '../cache/directory.js';
import type { LayerClass } from '../cache/policy.js';
import type { PolicyChoice } from '../cache/policy-selection/policy-choice.js';
import { CLASSES } from '../trace/runs.js';
import type { NamedDevice } from './timing/device.js';

/** Counts are in blocks, but for `storeReads`. docs/caches/simulator.md explains the counts. */
export interface SimulationResult {
  readonly policy: string;
  /** The policy's name with any changed parameters. */
  readonly label: string;
  readonly cacheBlocks: number;
  readonly reads: number;
  readonly hits: number;
  readonly hitRatio: number;
  readonly classes: Record<LayerClass, { reads: number; hits: number }>;
  readonly storeBlocks: number;
  readonly storeReads: number;
  readonly prefetchedBlocks: number;
  readonly usedPrefetches: number;
  readonly prefetchPrecision: number | null;
  readonly evictions: number;
  readonly replacementRate: number;
  readonly policyStats: Record<string, number>;
}

/** What a result gains with a device. All times are simulated. */
export interface Times {
  /** Whole reads, where `reads` counts their blocks. */
  readonly requests: number;
  readonly lateHits: number;
  readonly waitSeconds: number;
  readonly waitMs: Readonly<Record<'mean' | 'p50' | 'p90' | 'p99' | 'max', number>>;
  readonly slowestBootSeconds: number;
  /** From the first read to the end of the last. */
  readonly elapsedSeconds: number;
  readonly storeBusy: number;
}

export interface JobResult extends SimulationResult, Partial<Times> {
  readonly cacheBytes: number;
  readonly parameters: Readonly<Record<string, number>>;
  /** Null for a custom policy, since what a closure or a private field holds cannot be seen. */
  readonly modelBytes: number | null;
  /** How long the simulation took, not counting the parsing of the trace. */
  readonly seconds: number;
}

export type TimedResult = JobResult & Times;

export interface TraceSummary {
  readonly name: string;
  readonly format: string;
  readonly notes: readonly string[];
}

export interface SimReport {
  readonly trace: TraceSummary;
  /** The trace that each policy saw first, if any. */
  readonly training?: TraceSummary;
  readonly blockSize: number;
  /** These two are set if there was a device. */
  readonly device?: NamedDevice;
  readonly pauses?: boolean;
  /** By policy, and then by size, as they were given. */
  readonly results: readonly JobResult[];
}

/** What a simulation counts. `reads` and `hits` are by index in `CLASSES`. */
interface Counted extends Pick<SimulationResult, 'storeBlocks' | 'storeReads' | 'prefetchedBlocks' | 'usedPrefetches'> {
  readonly reads: readonly number[];
  readonly hits: readonly number[];
}

export function resultOf(choice: PolicyChoice, directory: Directory, counted: Counted): SimulationResult {
  const { capacity, evictions, policy } = directory;
  const { storeBlocks, storeReads, prefetchedBlocks, usedPrefetches } = counted;
  const [reads, hits] = [counted.reads, counted.hits].map(([system, group, user]) => system + group + user);
  const [system, group, user] = CLASSES.map((_, index) => ({ reads: counted.reads[index], hits: counted.hits[index] }));
  return {
    policy: choice.name,
    label: choice.label,
    cacheBlocks: capacity,
    reads,
    hits,
    hitRatio: hits / Math.max(1, reads),
    classes: { system, group, user },
    storeBlocks,
    storeReads,
    prefetchedBlocks,
    usedPrefetches,
    prefetchPrecision: prefetchedBlocks > 0 ? usedPrefetches / prefetchedBlocks : null,
    evictions,
    replacementRate: evictions / Math.max(1, reads),
    policyStats: policy.stats?.() ?? {},
  };
}

export function isTimed(result: JobResult): result is TimedResult {
  return result.waitSeconds !== undefined;
}
