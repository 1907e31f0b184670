// The simulator's results in words and as tables.

import { formatSize } from '../base/sizes.js';
import { choosePolicy } from '../cache/policy-selection/policy-choice.js';
import { csvCell } from '../trace/row.js';
import { CLASSES } from '../trace/runs.js';
import { isTimed, type JobResult, type SimReport, type TimedResult } from './results.js';
import { describeDevice } from './timing/device.js';

/** A larger cache that gains less than this in hit ratio is not worth its memory. */
const NEAR_ENOUGH = 0.02;
/** Nor is one that saves less than this share of the wait. */
const NEAR_ENOUGH_WAIT = 0.05;

export const percent = (share: number | null): string =>
  share === null || Number.isNaN(share) ? '-' : `${(100 * share).toFixed(1)}%`;
export const storeCost = ({ storeBlocks, reads }: { storeBlocks: number; reads: number }): string =>
  (storeBlocks / Math.max(1, reads)).toFixed(2);

/** Three digits, and more only before the point. */
export const threeDigits = (value: number): string => (value >= 99.95 ? value.toFixed(0) : value.toPrecision(3));

const TIME_HEADINGS = ['wait s', 'p50 ms', 'p99 ms', 'slowest boot s', 'store busy', 'late'];

function timeCells({ waitSeconds, waitMs, slowestBootSeconds, storeBusy, lateHits, reads }: TimedResult): string[] {
  const times = [waitSeconds, waitMs.p50, waitMs.p99, slowestBootSeconds].map(threeDigits);
  return [...times, percent(storeBusy), percent(lateHits / reads)];
}

/** The headings, and a row for each result. */
export function resultRows(results: readonly JobResult[]): string[][] {
  const read = CLASSES.filter((name) => results[0].classes[name].reads > 0);
  const timed = isTimed(results[0]);
  // The times take the room of the hits by layer.
  const classes = read.length > 1 && !timed ? read : [];
  return [
    [
      'policy',
      'cache',
      ...(timed ? TIME_HEADINGS : []),
      'hits',
      ...classes,
      'store/read',
      'store reads',
      'precision',
      'replaced',
      'model',
    ],
    ...results.map((result) => [
      result.label,
      formatSize(result.cacheBytes),
      ...(isTimed(result) ? timeCells(result) : []),
      percent(result.hitRatio),
      ...classes.map((name) => percent(result.classes[name].hits / result.classes[name].reads)),
      storeCost(result),
      `${result.storeReads}`,
      percent(result.prefetchPrecision),
      result.replacementRate.toFixed(2),
      result.modelBytes === null ? 'unknown' : formatSize(result.modelBytes),
    ]),
  ];
}

export function resultsCsv(results: readonly JobResult[]): string {
  const records = results.map(
    ({ classes, waitMs, parameters: _parameters, policyStats: _policyStats, ...figures }) => ({
      ...figures,
      ...Object.fromEntries(
        CLASSES.flatMap((name) => [
          [`${name}Reads`, classes[name].reads],
          [`${name}Hits`, classes[name].hits],
        ]),
      ),
      ...Object.fromEntries(Object.entries(waitMs ?? {}).map(([name, ms]) => [`${name}WaitMs`, ms])),
    }),
  );
  const cellOf = (value: unknown): string => (typeof value === 'string' ? csvCell(value) : `${value ?? ''}`);
  return [Object.keys(records[0]), ...records.map(Object.values)]
    .map((row) => `${row.map(cellOf).join(',')}\n`)
    .join('');
}

/** Recommends a policy and a cache size, among those that a server can run. Empty if there are fewer than two. */
export function adviceOn(results: readonly JobResult[]): string[] {
  const usable = results.filter(({ label }) => !choosePolicy(label).offline);
  if (usable.length < 2) return [];
  return usable.every(isTimed) ? adviceByTime(usable) : adviceByHits(usable);
}

function adviceByHits(usable: readonly JobResult[]): string[] {
  const ranked = usable.toSorted(
    (a, b) => b.hits - a.hits || a.storeBlocks - b.storeBlocks || a.cacheBlocks - b.cacheBlocks,
  );
  const describe = (result: JobResult): string =>
    `${result.label} with ${formatSize(result.cacheBytes)} hits ${percent(result.hitRatio)}, for ${storeCost(result)} store blocks per block read`;
  const [best] = ranked;
  const [modest] = ranked
    .filter(({ hitRatio }) => hitRatio >= best.hitRatio - NEAR_ENOUGH)
    .sort((a, b) => a.cacheBlocks - b.cacheBlocks);
  return [
    `Most hits: ${describe(best)}.`,
    ...(modest === best ? [] : [`Nearly as many in less memory: ${describe(modest)}.`]),
    ...(best.prefetchedBlocks + modest.prefetchedBlocks > 0
      ? ['Prefetches arrive at once here. glassdisk replay or an A/B shows what they save in time.']
      : []),
  ];
}

function adviceByTime(usable: readonly TimedResult[]): string[] {
  const ranked = usable.toSorted(
    (a, b) => a.waitSeconds - b.waitSeconds || a.storeBlocks - b.storeBlocks || a.cacheBlocks - b.cacheBlocks,
  );
  const describe = ({ label, cacheBytes, waitSeconds, slowestBootSeconds }: TimedResult): string =>
    `${label} with ${formatSize(cacheBytes)} waits ${threeDigits(waitSeconds)} s in all, and ${threeDigits(slowestBootSeconds)} s in the slowest boot`;
  const [best] = ranked;
  const [modest] = ranked
    .filter(({ waitSeconds }) => waitSeconds <= best.waitSeconds * (1 + NEAR_ENOUGH_WAIT))
    .sort((a, b) => a.cacheBlocks - b.cacheBlocks);
  return [
    `Least waiting: ${describe(best)}.`,
    ...(modest === best ? [] : [`Nearly as little in less memory: ${describe(modest)}.`]),
  ];
}

/** The device and the training, as sentences. Empty if there was neither. */
export function conditionsOf({ device, pauses, training }: SimReport): string[] {
  return [
    ...(device ? [`Times are simulated, on the ${device.name} device: ${describeDevice(device)}.`] : []),
    ...(pauses === false ? ['All machines start at once, and read without pauses.'] : []),
    ...(training ? [`Each policy saw ${training.name} first, and then had its cache emptied.`] : []),
  ];
}
