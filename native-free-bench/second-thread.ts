// The most that a second sending thread could give: two whole servers, which share nothing, beside one.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { printColumns } from '../src/cli/output.js';
import { type Contender, startContenders } from './contenders.js';
import { chooseLoad, READ_WORKLOADS } from './load.js';
import { interleaved, median, type RunLength } from './rounds.js';

export async function benchSecondThread(folder: string, { seconds, rounds }: RunLength): Promise<void> {
  const load = chooseLoad();
  console.log(
    `Cached reads a second, by two clients together: medians of ${rounds} interleaved runs of ${seconds} s.\n`,
  );
  const start = (name: string): Promise<Contender[]> => {
    mkdirSync(join(folder, name));
    return startContenders(join(folder, name), join(folder, name, 'store'));
  };
  const [first, second] = [await start('first'), await start('second')];
  const pairs = [
    { name: 'one server', servers: [first[0], first[0]] },
    { name: 'two servers', servers: [first[0], second[0]] },
    ...first.filter(({ name }) => name === 'nbdkit file').map((peer) => ({ name: peer.name, servers: [peer, peer] })),
  ];
  const rows = [['(multiple of one server)', ...pairs.map(({ name }) => name)]];
  for (const workload of READ_WORKLOADS.filter(({ depth }) => depth > 1)) {
    const runs = await interleaved(pairs, rounds, async ({ servers }) => {
      const [a, b] = await Promise.all(servers.map(({ uri }) => load(uri, workload, seconds)));
      return a.rate + b.rate;
    });
    const rates = runs.map(median);
    rows.push([workload.name, ...rates.map((rate) => `${rate.toFixed(0)} (${(rate / rates[0]).toFixed(2)})`)]);
  }
  printColumns(rows);
  await Promise.all([...first, ...second].map((contender) => contender.stop()));
}
