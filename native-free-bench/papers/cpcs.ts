// CPCS beside its seven baselines, its paper's groups of parameters, and the range in which it works.
import { entryOf } from '../../src/base/maps.js';
import { type CpcsParameters, transactionsPerBatch } from '../../src/cache/policies/cpcs/parameters.js';
import { choosePolicy, type PolicyChoice } from '../../src/cache/policy-selection/policy-choice.js';
import { loadReads, type Reads } from '../../src/cluster/simulator/reads.js';
import type { SimulationResult } from '../../src/simulator/results.js';
import { sweptPolicies } from '../../src/simulator/sweep.js';
import { percent } from '../../src/simulator/text-report.js';
import { TraceReader } from '../../src/trace/reader.js';
import { RUN_FIELDS, Run } from '../../src/trace/runs.js';
import { cellOf } from '../hit-ratio.js';
import { labMorning } from '../traces.js';
import { type Panel, writePlot } from './plot.js';
import { simulateCache } from './simulators.js';
import { printTable } from './tables.js';
import { type Space, tune } from './tuning.js';
import { labBoots, MORNING_GAP_SECONDS, REPORT_SEED, STORM_GAP_SECONDS, TUNING_SEED } from './workloads.js';

/** The sizes of the paper's Figure 14, in blocks. */
const SIZES = [1024, 2048, 4096, 8192, 16_384, 32_768];
const TUNING_SIZE = 8192;
/** The limits have room for whole boots, each of which reads about 43,000 blocks. */
const BY_BOOT = 'cpcs:bootsPerBatch=4:bootIdleSeconds=10:maxBatchBlocks=2097152:maxTreeBlocks=262144';
const HISTORIES = [0.5, 1, 2, 4, 8, 16];

const BASELINES: Readonly<Record<string, Space>> = {
  lru: {},
  lfu: {},
  lrfu: { halfLife: [0.25, 0.5, 1, 2, 8, 16, 32, 64, 128, 256, 1024] },
  'lru-2': { history: HISTORIES, correlatedReads: [0, 1000, 30_000] },
  '2q': { inShare: [0.02, 0.1, 0.25, 0.5], history: HISTORIES },
  mq: { queues: [4, 8], history: [2, 4, 16], lifetime: [1, 4, 16, 64] },
  fmpq: { history: [2, 4, 16], agePeriod: [4, 16, 64, 256], sharedWeight: [1, 2, 8] },
};
/** The paper's baselines do not prefetch, so these show how much of its gain any prefetcher has. They are not tuned. */
const CONTROLS = ['mithril', 'readahead'];
/** No larger than the baselines' spaces, so that the same number of tries covers as much of it. */
const BY_TIME_SPACE: Space = {
  transactionSeconds: [1, 3, 10],
  batchSeconds: [10, 40, 120, 300],
  sigma: [0.05, 0.17],
};
const TWO_READS_SPACE: Space = { transactionSeconds: [1, 3, 10], batchSeconds: [20, 40, 120, 300] };
const BY_BOOT_SPACE: Space = { bootsPerBatch: [1, 2, 4, 8], sigma: [0.17, 0.5, 0.9] };

const RANGE_GAPS_SECONDS = [STORM_GAP_SECONDS, 15, MORNING_GAP_SECONDS, 600];
const RANGE_POLICIES = [
  'lru',
  'cpcs',
  'cpcs:transactionSeconds=10',
  'cpcs:sigma=0.05',
  'cpcs:batchSeconds=300:transactionSeconds=10:sigma=0.05',
  'cpcs:batchSeconds=1200:transactionSeconds=60:sigma=0.05',
  BY_BOOT,
];

/** The paper keeps the blocks that are read over 15 times in five minutes. */
const BUSY = { reads: 15, seconds: 300 };
const INTERVALS_SECONDS = [5, 35];

export async function benchCpcs(folder: string): Promise<void> {
  console.log('Simulated hits in percent. In brackets, where a policy prefetches: store blocks per block read.');
  const panels: Panel[] = [];
  for (const gapSeconds of [STORM_GAP_SECONDS, MORNING_GAP_SECONDS]) panels.push(await compare(folder, gapSeconds));

  const storm = await labBoots(folder, REPORT_SEED, STORM_GAP_SECONDS);
  printTable(`The groups of the paper's Table 4, with boots ${STORM_GAP_SECONDS} s apart:`, [
    ['group', ...SIZES.map(String)],
    ...sweptPolicies(['cpcs'], ['cpcs-table-4']).map(({ label }, index) => [
      `${index + 1}`,
      ...overSizes(storm, label).map(cellOf),
    ]),
  ]);

  const traces = new Map<string, Reads>();
  for (const gap of RANGE_GAPS_SECONDS) traces.set(`${gap} s apart`, await labBoots(folder, REPORT_SEED, gap));
  const morning = labMorning();
  if (morning) traces.set('lab-morning', await loadReads(new TraceReader(morning)));
  printTable(`The range in which it works, with ${TUNING_SIZE} blocks:`, [
    ['policy', 'threshold', ...traces.keys()],
    ...RANGE_POLICIES.map((policy) => [
      policy,
      thresholdCell(policy),
      ...[...traces.values()].map((reads) => cellOf(simulateCache(reads, policy, TUNING_SIZE))),
    ]),
  ]);
  printTable("How soon a busy block is read again, as in the paper's Figure 10:", [
    ['boots', 'reads', 'busy blocks', ...INTERVALS_SECONDS.map((seconds) => `within ${seconds} s`)],
    ...[...traces].map(([name, reads]) => [name, ...rereads(reads)]),
  ]);
  writePlot('cpcs', panels);
}

/** As in the paper, a share is of all the reads of busy blocks, the first of each included. */
function rereads({ runs }: Reads): string[] {
  const times = new Map<number, number[]>();
  let reads = 0;
  for (let at = 0; at < runs.length; at += RUN_FIELDS) {
    const [firstKey, blocks, seconds] = [Run.firstKey, Run.blocks, Run.seconds].map((field) => runs[at + field]);
    reads += blocks;
    if (seconds - runs[Run.seconds] > BUSY.seconds) continue;
    for (let key = firstKey; key < firstKey + blocks; key++) entryOf(times, key, () => []).push(seconds);
  }
  const busy = [...times.values()].filter(({ length }) => length > BUSY.reads);
  const gaps = busy.flatMap((own) => own.map((seconds, at) => (at > 0 ? seconds - own[at - 1] : Infinity)));
  const shareWithin = (limit: number): string =>
    busy.length > 0 ? percent(gaps.filter((gap) => gap <= limit).length / gaps.length) : '-';
  return [`${reads}`, `${busy.length}`, ...INTERVALS_SECONDS.map(shareWithin)];
}

/** The transactions in which a block must be read to be frequent, after the first batch. At 1 or less, all are. */
function thresholdOf(parameters: PolicyChoice['parameters']): number {
  const { sigma, epsilon, tau, bootsPerBatch } = parameters;
  return (sigma - epsilon) * tau * (bootsPerBatch || transactionsPerBatch(parameters as CpcsParameters));
}

function thresholdCell(label: string): string {
  const { name, parameters } = choosePolicy(label);
  return name === 'cpcs' ? thresholdOf(parameters).toFixed(2) : '';
}

/** With about the lowest σ at which a block that is read once is not frequent. */
function needingTwoReads(label: string): string {
  const { parameters } = choosePolicy(label);
  const sigma = parameters.epsilon + 1.1 / thresholdOf({ ...parameters, sigma: 1, epsilon: 0 });
  return `${label}:sigma=${sigma.toFixed(3)}`;
}

function overSizes(reads: Reads, policy: string): SimulationResult[] {
  return SIZES.map((size) => simulateCache(reads, policy, size));
}

async function compare(folder: string, gapSeconds: number): Promise<Panel> {
  const training = await labBoots(folder, TUNING_SEED, gapSeconds);
  const reads = await labBoots(folder, REPORT_SEED, gapSeconds);
  const tuned = (start: string, space: Space, complete = (label: string): string => label): string => {
    const best = tune(start, space, (label) => simulateCache(training, complete(label), TUNING_SIZE).hitRatio);
    return choosePolicy(complete(best)).label;
  };
  const byTime = tuned('cpcs', BY_TIME_SPACE);
  const own = [
    'cpcs',
    byTime,
    tuned(BY_BOOT, BY_BOOT_SPACE),
    // These two show what it gains by telling frequent blocks from others.
    `${byTime}:sigma=0.0001:epsilon=0`,
    tuned('cpcs', TWO_READS_SPACE, needingTwoReads),
  ].map((label) => overSizes(reads, label));
  const baselines = Object.entries(BASELINES)
    .flatMap(([name, space]) => [...new Set([name, tuned(name, space)])])
    .map((label) => overSizes(reads, label));
  const controls = CONTROLS.map((label) => overSizes(reads, label));
  printTable(`Boots ${gapSeconds} s apart. Each policy is shown with its defaults, and as tuned on other boots:`, [
    ['policy', 'threshold', ...SIZES.map(String)],
    ...[...own, ...controls, ...baselines].map((results) => [
      results[0].label,
      thresholdCell(results[0].label),
      ...results.map(cellOf),
    ]),
  ]);
  const percents = (results: readonly SimulationResult[]): number[] => results.map(({ hitRatio }) => 100 * hitRatio);
  return {
    title: `Hits in percent, boots ${gapSeconds} s apart`,
    xName: 'blocks in the cache',
    xLabels: SIZES.map(String),
    lines: {
      'cpcs, published': percents(own[0]),
      'cpcs, tuned': percents(own[1]),
      'cpcs, by boot': percents(own[2]),
      'mithril, untuned': percents(controls[0]),
      'best baseline': SIZES.map((_, at) => Math.max(...baselines.map((results) => percents(results)[at]))),
      lru: percents(baselines[0]),
    },
  };
}
