// Times the TCFP-stream miner against the FP-stream miner from which it is derived.
import { closeSync } from 'node:fs';
import type { CpcsParameters } from '../../src/cache/policies/cpcs/parameters.js';
import { choosePolicy } from '../../src/cache/policy-selection/policy-choice.js';
import { printColumns } from '../../src/cli/output.js';
import { type Batch, BatchRecorder } from '../../src/mining/tcfp/batch.js';
import { type GrowthOptions, grow } from '../../src/mining/tcfp/fp-growth.js';
import { ItemOrder, joinSpans } from '../../src/mining/tcfp/item-order.js';
import { PatternTree } from '../../src/mining/tcfp/pattern-tree.js';
import { TcfpStream } from '../../src/mining/tcfp/tcfp-stream.js';
import { TraceReader } from '../../src/trace/reader.js';
import { forEachRun, type Spool, spoolReads } from '../../src/trace/spool.js';
import { median } from '../rounds.js';
import { LAB_STORM } from '../traces.js';
import { printTable } from './tables.js';

const SETTINGS = choosePolicy('cpcs').parameters as CpcsParameters;
const VARIANTS = ['plain', 'tcfp'] as const;
const WIDTH = 40;
/** A batch with more patterns than this counts as beyond mining. */
const MAX_ITEMSETS = 500_000;
/** One block in this many is mined. */
const SAMPLINGS = [2048, 1024, 512, 256, 128, 64, 1];
/** The densest samples that both published algorithms can mine. */
const MINABLE_SAMPLINGS = [2048, 1024, 512];
/** The paper's Figure 13 goes up to 280 transactions. */
const BATCH_COUNTS = [1, 2, 3, 4, 5, 6, 7];
/** Short runs are repeated for this long, so that the median leaves out the time before the code is compiled. */
const REPEAT_MS = 600;

export async function benchMining(): Promise<void> {
  console.log(
    'Milliseconds of processor time to mine the first 160 transactions of the lab storm, in four batches, with the default parameters.',
  );
  console.log(
    `Only a sample of its blocks can be mined in full. A dash: over ${MAX_ITEMSETS} patterns in a batch, here or in a smaller sample.\n`,
  );
  const spool = await spoolReads(new TraceReader(LAB_STORM), 4096);
  const miners = [
    ...VARIANTS.map((variant) => (batches: Batch[]) => mineAsPublished(batches, variant) !== undefined),
    (batches: Batch[]) => {
      const stream = new TcfpStream(SETTINGS);
      for (const batch of batches) stream.add(batch);
      return true;
    },
  ];
  const rows: string[][] = [];
  for (const sampling of SAMPLINGS) {
    const batches = batchesOf(spool, sampling);
    const blocks = new Set(batches.flatMap(({ keys }) => [...keys])).size;
    const times = miners.map((mine, index) => (rows.at(-1)?.[index + 1] === '-' ? '-' : timeOf(() => mine(batches))));
    rows.push([`${blocks}`, ...times]);
  }
  const names = ['FP-stream', 'TCFP-stream as published', 'with merging and bounds'];
  printColumns([['distinct blocks', ...names], ...rows]);

  // Times this short vary twofold, so the comparison is in steps. The storm is too short, so its batches are repeated.
  printTable('Steps in trees and items in patterns, by the number of transactions, with the storm repeated:', [
    ['transactions', ...BATCH_COUNTS.map((count) => `${count * WIDTH}`)],
    ...MINABLE_SAMPLINGS.flatMap((sampling) => {
      const sample = batchesOf(spool, sampling);
      return VARIANTS.map((variant, index) => [
        `${names[index]}, one block in ${sampling}`,
        ...BATCH_COUNTS.map((length) => {
          const batches = Array.from({ length }, (_, number) => ({ ...sample[number % sample.length], number }));
          return `${mineAsPublished(batches, variant) ?? '-'}`;
        }),
      ]);
    }),
  ]);
  closeSync(spool.fd);
}

function timeOf(work: () => boolean): string {
  const times: number[] = [];
  for (let spentMs = 0; times.length < 3 || spentMs < REPEAT_MS; spentMs += times[times.length - 1]) {
    // Processor time, so that other programs on the machine count less.
    const start = process.cpuUsage();
    if (!work()) return '-';
    const { user, system } = process.cpuUsage(start);
    times.push((user + system) / 1000);
  }
  return median(times).toFixed(1);
}

/** The trace's batches, with only one block in every `sampling`. */
function batchesOf(spool: Spool, sampling: number): Batch[] {
  const batches: Batch[] = [];
  const shape = { transactionSeconds: 1, transactionsPerBatch: WIDTH, maxBlocks: 2 ** 24 };
  const recorder = new BatchRecorder(shape, (batch) => batches.push(batch));
  forEachRun(spool, (firstKey, blocks, seconds) => {
    recorder.advanceTo(seconds);
    for (let key = firstKey; key < firstKey + blocks; key++)
      if (Math.imul(key, 0x9e3779b1) >>> 0 < 2 ** 32 / sampling) recorder.add(key);
  });
  return batches;
}

/**
 * Mines with each block as an item. Both variants get the TCFP-stream's support threshold. That favours the FP-stream,
 * which would otherwise keep every block after its first batch. Returns the steps, or undefined if there are too many.
 */
function mineAsPublished(batches: readonly Batch[], variant: GrowthOptions['variant']): number | undefined {
  let total = 0;
  const { sigma, epsilon, tau } = SETTINGS;
  const tree = new PatternTree();
  const order = new ItemOrder(2 ** 16);
  for (const { number, keys, ends } of batches) {
    const minSupport = Math.ceil((sigma - epsilon) * WIDTH * (number === 0 ? 1 : tau) - 1e-9);
    const sets = Array.from(ends, (end, index) => [...new Set(keys.subarray(ends[index - 1] ?? 0, end))]);
    const supports = new Map<number, number>();
    for (const key of sets.flat()) supports.set(key, (supports.get(key) ?? 0) + 1);
    const frequent = [...supports].filter(([, support]) => support >= minSupport).sort((a, b) => b[1] - a[1]);
    const items = new Map(frequent.map(([key], item) => [key, item]));
    const transactions = sets.map((set) => set.flatMap((key) => items.get(key) ?? []).sort((a, b) => a - b));
    const { itemsets, complete, steps } = grow(transactions, { minSupport, variant, maxItemsets: 8 * MAX_ITEMSETS });
    if (!complete || itemsets.length > MAX_ITEMSETS) return undefined;
    total += itemsets.reduce((sum, { items }) => sum + items.length, steps);
    const spans = frequent.map(([key]) => order.spansOf([key]));
    tree.beginBatch();
    for (const itemset of itemsets)
      tree.record(joinSpans(itemset.items.flatMap((item) => spans[item])), itemset.support);
    tree.pruneTails(sigma * WIDTH, epsilon * WIDTH);
  }
  return total;
}
