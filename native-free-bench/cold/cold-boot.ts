// Real boots against stores of several kinds, with each server just started.
import { setTimeout as sleep } from 'node:timers/promises';
import { groupBy } from '../../src/base/maps.js';
import { printColumns } from '../../src/cli/output.js';
import type { MachineScript } from '../../src/replay/script.js';
import { memoryMiB } from '../processes.js';
import { interleaved } from '../rounds.js';
import { timeCrudeRule } from './crude-rule.js';
import {
  type Contender,
  labBoots,
  MAX_MACHINES,
  play,
  SLOW_STORES,
  SlowLab,
  STORES,
  TRAINING_BOOTS,
  using,
} from './slow-lab.js';

const NOTICE_SECONDS = 10;
const CROWDS = [35, MAX_MACHINES];
/** The parameters of `cpcs+` that leave out parts of it. */
const PARTS = ['order=0', 'readahead=0', 'warmUp=0', 'patterns=0', 'warmUp=0:order=0:readahead=0'];

export interface ColdOptions {
  readonly store?: string[];
  readonly group?: string[];
}

/** Some boots of a group that a server has seen, and one that it has not. */
interface Group {
  readonly seen: readonly MachineScript[];
  readonly unseen: MachineScript;
}

/** Rows of a name and seconds. The first is `lru`. */
type Times = [name: string, seconds: number][];

export function benchColdBoot(folder: string, options: ColdOptions): Promise<void> {
  return compare(folder, STORES, options, (lab, { unseen }) =>
    timesOf(unseen, [
      lab.glassdisk('lru', false, '--policy', 'lru'),
      lab.glassdisk('cpcs+', true),
      withNotice(lab.glassdisk(`cpcs+, ${NOTICE_SECONDS} s after its start`, true)),
      lab.glassdisk('cpcs+, first boot ever', false),
      ...lab.peers(),
    ]),
  );
}

export function benchColdParts(folder: string, options: ColdOptions): Promise<void> {
  return compare(folder, Object.keys(SLOW_STORES), options, async (lab, { seen, unseen }) => [
    ...(await timesOf(unseen, [
      lab.glassdisk('lru', false, '--policy', 'lru'),
      ...['cpcs+', ...PARTS.map((part) => `cpcs+:${part}`)].map((label) =>
        lab.glassdisk(label, true, '--policy', label),
      ),
    ])),
    ['the crude rule', await timeCrudeRule(seen, unseen, lab.source)],
  ]);
}

export function benchStorm(folder: string): Promise<void> {
  return SlowLab.use(folder, async (lab) => {
    console.log(
      "The slowest machine's seconds when all boot at once, each sending its reads one at a time. One run each.",
    );
    console.log(`glassdisk has seen ${TRAINING_BOOTS} of the 35 different boots, or none, and has been restarted.\n`);
    const boots = await labBoots();
    await lab.train(({ uri }) => play(boots.slice(0, TRAINING_BOOTS), uri, 1));
    const own = [lab.glassdisk('glassdisk', true), lab.glassdisk('glassdisk, first boots', false)];
    const contenders = [...own, ...lab.peers()];
    const rows = [['machines', ...contenders.map(({ name }) => name), 'best peer / glassdisk', 'MiB beyond the cache']];
    for (const crowd of CROWDS) {
      const machines = Array.from({ length: crowd }, (_, index) => boots[index % boots.length]);
      let peakMiB = 0;
      const runs = await interleaved(contenders, 1, (contender) =>
        using(contender, async ({ uri, pid }) => {
          const seconds = await play(machines, uri);
          if (own.includes(contender)) peakMiB = Math.max(peakMiB, memoryMiB(pid, 'VmHWM'));
          return seconds;
        }),
      );
      const times = runs.flat();
      const lead = Math.min(...times.slice(own.length)) / times[0];
      rows.push([`${crowd}`, ...[...times, lead].map((each) => each.toFixed(2)), `${peakMiB - 512}`]);
    }
    printColumns(rows);
  });
}

/** Prints a table for each store, with a column for each of the lab's groups. */
function compare(
  folder: string,
  stores: readonly string[],
  options: ColdOptions,
  measure: (lab: SlowLab, group: Group) => Promise<Times>,
): Promise<void> {
  return SlowLab.use(folder, async (lab) => {
    console.log("Seconds for the reads of one boot, one at a time, and in brackets the multiple of lru's speed.");
    console.log(`glassdisk has seen up to ${TRAINING_BOOTS} other boots of that group, and has been restarted.`);
    const groups = [...groupBy(await labBoots(), ({ client }) => client.split('-')[0])].filter(
      ([name]) => options.group?.includes(name) ?? true,
    );
    const columns = new Map((options.store ?? stores).map((store) => [store, [] as Times[]]));
    for (const [, boots] of groups) {
      const group = { seen: boots.slice(0, -1).slice(0, TRAINING_BOOTS), unseen: boots[boots.length - 1] };
      await lab.moveTo('nas');
      await lab.train(({ uri }) => play(group.seen, uri, 1));
      for (const [store, own] of columns) {
        await lab.moveTo(store);
        own.push(await measure(lab, group));
      }
    }
    for (const [store, own] of columns) {
      const cellOf = (times: Times, row: number): string =>
        `${times[row][1].toFixed(2)} (${(times[0][1] / times[row][1]).toFixed(2)})`;
      console.log();
      printColumns([
        [store, ...groups.map(([name]) => name)],
        ...own[0].map(([name], row) => [name, ...own.map((times) => cellOf(times, row))]),
      ]);
    }
  });
}

async function timesOf(boot: MachineScript, contenders: readonly Contender[]): Promise<Times> {
  const times: Times = [];
  for (const contender of contenders)
    times.push([contender.name, await using(contender, ({ uri }) => play([boot], uri))]);
  return times;
}

function withNotice({ name, start }: Contender): Contender {
  return { name, start: async () => (await Promise.all([start(), sleep(1000 * NOTICE_SECONDS)]))[0] };
}
