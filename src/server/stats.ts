import { type Counts, noCounts } from '../cache/counts.js';
import { noLatency, type ReadLatency } from '../cache/read-latency.js';
import type { TierStats } from '../cluster/tiers/tier-counts.js';
import type { ShadowStatus } from '../simulator/shadow-status.js';
import type { RecordingStatus } from '../trace/recording-status.js';

/** What `glassdisk stats --json` prints. Counts are in blocks, since the server started. */
export interface Stats extends Counts {
  readonly running: boolean;
  readonly policy: string | null;
  readonly policyLabel: string | null;
  readonly uptimeSeconds: number;
  readonly connections: number;
  readonly cacheBlocks: number;
  readonly residentBlocks: number;
  /** The part of `storeBlocks` that the warm-up has read. */
  readonly warmedBlocks: number;
  /** For the policies that have these queues. */
  readonly occupancy: Record<'l1' | 'cs' | 'ca' | 'cu', number> | null;
  readonly latency: ReadLatency;
  readonly policyStats: Record<string, number>;
  readonly experiment: { readonly id: number; readonly policyA: string; readonly policyB: string } | null;
  readonly shadows: ShadowStatus | null;
  readonly recording: RecordingStatus | null;
  /** On an edge, or with a shared cache. */
  readonly tiers: TierStats | null;
  /** The chunks that edges have fetched from this server, in bytes. */
  readonly edgeBytes: number;
}

export const STOPPED_STATS: Stats = {
  running: false,
  policy: null,
  policyLabel: null,
  uptimeSeconds: 0,
  connections: 0,
  cacheBlocks: 0,
  residentBlocks: 0,
  warmedBlocks: 0,
  ...noCounts(),
  occupancy: null,
  latency: noLatency(),
  policyStats: {},
  experiment: null,
  shadows: null,
  recording: null,
  tiers: null,
  edgeBytes: 0,
};
