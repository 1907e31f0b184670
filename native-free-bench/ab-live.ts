// A few A/B tests on a real server with a slow store, run from the command line.
import type { ExperimentReport } from '../src/server/experiments/experiment-report.js';
import { labBoots, play, SlowLab, using } from './cold/slow-lab.js';
import { glassdisk } from './processes.js';

const TESTS = ['lru cpcs+', 'lru lru', 'lru lru --share 0.25'];
/** The first is like the simulated storms. In the second, machines wait on each other's fetches. */
const ROOMS = [
  { machines: 6, atOnce: 1 },
  { machines: 35, atOnce: 35 },
];
/** Every machine reads the start of its boot, which is more than the cache holds. */
const [READS, CACHE] = [200, '4M'];
const STORMS = 12;

export async function benchLiveAb(folder: string, rounds: number): Promise<void> {
  const boots = await labBoots();
  for (const { seconds, ops, offsets, lengths } of boots.flatMap(({ sessions }) => sessions))
    for (const column of [seconds, ops, offsets, lengths]) column.splice(READS);
  await SlowLab.use(folder, async (lab) => {
    for (const { machines, atOnce } of ROOMS) {
      console.log(`\nStorms of ${machines} machines on nas, ${atOnce} at a time, with a look after each:`);
      for (const test of Array.from({ length: rounds }, () => TESTS).flat())
        await using(lab.glassdisk('', false, '--cache', CACHE), ({ uri }) =>
          runTest(lab.store, test, () => play(boots.slice(0, machines), uri, atOnce)),
        );
    }
  });
}

async function runTest(store: string, test: string, storm: () => Promise<unknown>): Promise<void> {
  const ab = (words: string): string => glassdisk(store, 'ab', ...words.split(' '));
  ab(`start ${test}`);
  let report: ExperimentReport;
  let storms = 0;
  do {
    await storm();
    report = JSON.parse(ab('status --json'));
  } while (++storms < STORMS && !report.winner);
  ab('stop');
  const latencies = Object.values(report.arms).map(({ latencyMs }) => latencyMs?.value.toFixed(2));
  console.log(`${test}, after ${storms} storms: ${latencies.join(' against ')} ms. ${report.verdict}`);
}
