import { join } from 'node:path';
import { printColumns } from '../src/cli/output.js';
import { NbdClient } from '../src/nbd/client.js';
import { CACHE_BYTES, MiB, startContenders } from './contenders.js';
import { chooseLoad, READ_WORKLOADS, type Workload } from './load.js';
import { glassdisk, memoryMiB } from './processes.js';
import { interleaved, median } from './rounds.js';

/** Writes come last, since they move the whole disk into the top layer. */
const WORKLOADS: readonly Workload[] = [
  ...READ_WORKLOADS,
  { name: 'write 4 KiB, depth 32', requestBytes: 4096, depth: 32, write: true },
  { name: 'write 1 MiB, depth 4', requestBytes: MiB, depth: 4, write: true },
];

export async function benchThroughput(folder: string, seconds: number, rounds: number): Promise<void> {
  const load = chooseLoad();
  console.log(
    `Random requests per second over loopback TCP: the median of ${rounds} interleaved runs of ${seconds} s.`,
  );
  console.log(`In brackets: glassdisk's rate as a multiple of that peer's.\n`);
  const store = join(folder, 'store');
  const contenders = await startContenders(folder, store);
  const rows = [['', ...contenders.map(({ name }) => name)]];
  for (const workload of WORKLOADS) {
    const [ours, ...peers] = await interleaved(contenders, rounds, async ({ uri }) => {
      const rate = await load(uri, workload, seconds);
      if (workload.write) await flush(uri);
      return rate;
    }).then((rates) => rates.map(median));
    rows.push([
      workload.name,
      ours.toFixed(0),
      ...peers.map((rate) => `${rate.toFixed(0)} (${(ours / rate).toFixed(2)}×)`),
    ]);
  }
  printColumns(rows);
  const { reads, hits, policy, policyStats } = JSON.parse(glassdisk(store, 'stats', '--json'));
  const peakMiB = memoryMiB(contenders[0].pid, 'VmHWM');
  console.log(
    `\nglassdisk ran ${policy}, hit ${((100 * hits) / reads).toFixed(1)}%, and mined ${policyStats.minedBatches} batches.`,
  );
  console.log(`Its peak resident memory was ${peakMiB} MiB: the cache, and ${peakMiB - CACHE_BYTES / MiB} MiB more.`);
  await Promise.all(contenders.map((contender) => contender.stop()));
}

/** So that one server's dirty pages are not written out during another's run. */
async function flush(uri: string): Promise<void> {
  const client = await NbdClient.connect(uri);
  await client.flush();
  await client.close();
}
