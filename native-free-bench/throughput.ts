import { join } from 'node:path';
import { printColumns } from '../src/cli/output.js';
import { NbdClient } from '../src/nbd/client.js';
import { CACHE_BYTES, MiB, startContenders } from './contenders.js';
import { clientLoad, fioLoad, type Workload } from './load.js';
import { glassdisk, installed, memoryMiB } from './processes.js';

/** Writes come last, since they move the whole disk into the top layer. */
const WORKLOADS: readonly Workload[] = [
  { name: 'read 4 KiB, depth 1', requestBytes: 4096, depth: 1 },
  { name: 'read 4 KiB, depth 32', requestBytes: 4096, depth: 32 },
  { name: 'read 64 KiB, depth 8', requestBytes: 65_536, depth: 8 },
  { name: 'read 1 MiB, depth 4', requestBytes: MiB, depth: 4 },
  { name: 'write 4 KiB, depth 32', requestBytes: 4096, depth: 32, write: true },
  { name: 'write 1 MiB, depth 4', requestBytes: MiB, depth: 4, write: true },
];

export async function benchThroughput(folder: string, seconds: number, rounds: number): Promise<void> {
  const useFio = installed('fio', '--enghelp=nbd');
  const load = useFio ? fioLoad : clientLoad;
  const generator = useFio ? 'fio' : "glassdisk's own client, because fio with its nbd engine is not installed";
  console.log(
    `Random requests per second over loopback TCP: the median of ${rounds} interleaved runs of ${seconds} s.`,
  );
  console.log(`The load comes from ${generator}. In brackets: glassdisk's rate as a multiple of that peer's.\n`);
  const store = join(folder, 'store');
  const contenders = await startContenders(folder, store);
  const rows = [['', ...contenders.map(({ name }) => name)]];
  for (const workload of WORKLOADS) {
    const rates = contenders.map((): number[] => []);
    for (let turn = 0; turn < rounds * contenders.length; turn++) {
      // Each round starts with the next contender, so that none always follows the same one.
      const index = (turn + Math.floor(turn / contenders.length)) % contenders.length;
      rates[index].push(await load(contenders[index].uri, workload, seconds));
      if (workload.write) await flush(contenders[index].uri);
    }
    const [ours, ...peers] = rates.map(median);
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

function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}
