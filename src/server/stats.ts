import type { ReadCounts } from '../cache/block-cache.js';

/** What `glassdisk stats --json` prints. Counts are in blocks, since the server started. */
export interface Stats extends ReadCounts {
  readonly running: boolean;
  readonly policy: string | null;
  readonly uptimeSeconds: number;
  readonly connections: number;
  readonly cacheBlocks: number;
  readonly residentBlocks: number;
  readonly storeBlocks: number;
  readonly storeReads: number;
  readonly prefetchedBlocks: number;
  readonly policyStats: Record<string, number>;
}

export const STOPPED_STATS: Stats = {
  running: false,
  policy: null,
  uptimeSeconds: 0,
  connections: 0,
  cacheBlocks: 0,
  residentBlocks: 0,
  reads: 0,
  hits: 0,
  lateHits: 0,
  zeroBlocks: 0,
  storeBlocks: 0,
  storeReads: 0,
  prefetchedBlocks: 0,
  policyStats: {},
};
