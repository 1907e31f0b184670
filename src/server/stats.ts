import { type Counts, noCounts } from '../cache/counts.js';
import type { RecordingStatus } from '../trace/recorder.js';
import type { ShadowStatus } from '../trace/shadows.js';
import type { ExperimentRecord } from './experiment-log.js';

/** What `glassdisk stats --json` prints. Counts are in blocks, since the server started. */
export interface Stats extends Counts {
  readonly running: boolean;
  readonly policy: string | null;
  readonly policyLabel: string | null;
  readonly uptimeSeconds: number;
  readonly connections: number;
  readonly cacheBlocks: number;
  readonly residentBlocks: number;
  readonly policyStats: Record<string, number>;
  readonly experiment: Pick<ExperimentRecord, 'id' | 'policyA' | 'policyB'> | null;
  readonly shadows: ShadowStatus | null;
  readonly recording: RecordingStatus | null;
}

export const STOPPED_STATS: Stats = {
  running: false,
  policy: null,
  policyLabel: null,
  uptimeSeconds: 0,
  connections: 0,
  cacheBlocks: 0,
  residentBlocks: 0,
  ...noCounts(),
  policyStats: {},
  experiment: null,
  shadows: null,
  recording: null,
};
