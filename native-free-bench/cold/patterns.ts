// What the TCFP-stream earns: `cpcs+` with and without it, on the simulator's clock.
import { join } from 'node:path';
import { groupBy } from '../../src/base/maps.js';
import { printColumns } from '../../src/cli/output.js';
import type { TimedResult } from '../../src/simulator/results.js';
import { storeCost } from '../../src/simulator/text-report.js';
import { convertTrace } from '../../src/trace/convert.js';
import { TraceReader } from '../../src/trace/reader.js';
import type { Row } from '../../src/trace/row.js';
import { DESKTOP_SESSIONS, LAB_STORM, sim } from '../traces.js';

const DEVICES = ['disk', 'nas', 'link', 'ssd'];
const CACHES = ['32M', '256M'];

export async function benchPatterns(folder: string): Promise<void> {
  const rows: Row[] = [];
  await new TraceReader(DESKTOP_SESSIONS).forEach((row) => void rows.push(row));
  const sessions = [...groupBy(rows, ({ session }) => session).values()];
  const write = async (name: string, some: readonly Row[][], apartSeconds: number): Promise<string> => {
    const shifted = some.flatMap((own, at) => own.map((row) => ({ ...row, seconds: row.seconds + at * apartSeconds })));
    shifted.sort((a, b) => a.seconds - b.seconds);
    const path = join(folder, name);
    await convertTrace({ forEach: async (visit) => shifted.forEach(visit) }, path, true);
    return path;
  };
  const half = sessions.length / 2;
  const workloads: Record<string, [trace: string, ...flags: string[]]> = {
    'lab storm, new server': [LAB_STORM],
    'desktops, new server': [await write('all.csv', sessions, 60)],
    'desktops, after a restart': [
      await write('unseen.csv', sessions.slice(half), 5),
      '--train',
      await write('seen.csv', sessions.slice(0, half), 900),
    ],
  };
  console.log('Seconds of waiting with the patterns / without. In brackets, store blocks for each block read.');
  const table = Object.entries(workloads).flatMap(([name, flags]) =>
    CACHES.map((cache) => [
      `${name}, ${cache}`,
      ...DEVICES.map((device) =>
        (sim(...flags, '--policy', 'cpcs+,cpcs+:patterns=0', '--cache', cache, '--device', device) as TimedResult[])
          .map((result) => `${result.waitSeconds.toFixed(1)} (${storeCost(result)})`)
          .join(' / '),
      ),
    ]),
  );
  printColumns([['', ...DEVICES], ...table]);
}
