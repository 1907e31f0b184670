// How often an A/B names a winner, rightly and wrongly: the server's own rules, run on the simulator's clock.
import { closeSync } from 'node:fs';
import { Clock } from '../src/base/clock.js';
import type { Slot } from '../src/base/key-table.js';
import { seededRandom } from '../src/base/random.js';
import { chooseLivePolicy } from '../src/cache/policy-selection/policy-choice.js';
import { printColumns } from '../src/cli/output.js';
import { Experiment } from '../src/server/experiments/experiment.js';
import { type ExperimentReport, reportOn } from '../src/server/experiments/experiment-report.js';
import { percent } from '../src/simulator/text-report.js';
import { parseDevice } from '../src/simulator/timing/device.js';
import { type MachineRuns, RunCursor, sortByMachine } from '../src/simulator/timing/machine-runs.js';
import { TimedServer } from '../src/simulator/timing/timed-server.js';
import type { PeriodRecord, Usage } from '../src/store/catalog/experiment-log.js';
import { TraceReader } from '../src/trace/reader.js';
import { type Spool, spoolReads } from '../src/trace/spool.js';
import { BLOCK_BYTES } from '../src/vdisk/blocks.js';
import { LAB_STORM } from './traces.js';

interface Scenario {
  readonly policies: readonly [string, string];
  readonly shareB?: number;
  /** Other work slows the store by a factor that drifts, and one storm in ten by three times more. */
  readonly busy?: boolean;
  /** Every second storm is of a room a third as large. */
  readonly twoRooms?: boolean;
  readonly cacheBlocks?: number;
}

const SAME = ['lru', 'lru'] as const;
/** Its history is cut down with the storms, which keeps the switches quick. */
const CPCS_PLUS = 'cpcs+:maxRequests=8192';
const SCENARIOS: Readonly<Record<string, Scenario>> = {
  'lru, lru': { policies: SAME },
  'lru, lru, share 0.25': { policies: SAME, shareB: 0.25 },
  'lru, lru, busy host': { policies: SAME, busy: true },
  'lru, lru, busy host, share 0.1': { policies: SAME, busy: true, shareB: 0.1 },
  'lru, lru, two rooms in turn': { policies: SAME, twoRooms: true },
  'lru, lru, a cache that holds all': { policies: SAME, cacheBlocks: 32_768 },
  'cpcs+, cpcs+, share 0.25': { policies: [CPCS_PLUS, CPCS_PLUS], shareB: 0.25 },
  'lru, cpcs+': { policies: ['lru', CPCS_PLUS] },
  'lru, cpcs+, share 0.25': { policies: ['lru', CPCS_PLUS], shareB: 0.25 },
  'lru, cpcs+, busy host': { policies: ['lru', CPCS_PLUS], busy: true },
};
/** Thousands of whole storms would take hours, so these are of a few machines that read the start of their boots. */
const [MACHINES, READS, CACHE_BLOCKS] = [6, 200, 1024];
const START_SPREAD_SECONDS = 3;
const STORM_GAP_SECONDS = 20;
const STORMS = [10, 15];
const TESTS_PER_ROUND = 20;

export async function benchAb(rounds: number): Promise<void> {
  const spool = await spoolReads(new TraceReader(LAB_STORM), BLOCK_BYTES);
  const machines = sortByMachine(spool).map((machine) => ({ ...machine, to: machine.from + READS }));
  const tests = rounds * TESTS_PER_ROUND;
  const rows = [['A, B', ...STORMS.flatMap((storms) => [`A by ${storms}`, `B by ${storms}`])]];
  for (const [index, [name, scenario]] of Object.entries(SCENARIOS).entries()) {
    const firstWins: { storms: number; winner: ExperimentReport['winner'] }[] = [];
    for (let test = 0; test < tests; test++) {
      const lab = new SimulatedLab(scenario, spool, machines, seededRandom(index * tests + test + 1));
      let [storms, winner]: [number, ExperimentReport['winner']] = [0, null];
      while (!winner && storms < Math.max(...STORMS)) ({ winner } = await lab.lookAfterStorm(storms++));
      firstWins.push({ storms, winner });
      await lab.experiment.close();
    }
    const share = (arm: string, most: number): string =>
      percent(firstWins.filter(({ storms, winner }) => winner === arm && storms <= most).length / tests);
    rows.push([name, ...STORMS.flatMap((most) => [share('a', most), share('b', most)])]);
  }
  closeSync(spool.fd);
  console.log(
    `The first winner in ${tests} tests each on nas, with a look after every storm, by ${STORMS.join(' and by ')} storms.\n`,
  );
  printColumns(rows);
}

/** One A/B, on a server that switches policies as a real one does: the blocks stay, and so does a saved model. */
class SimulatedLab {
  readonly experiment: Experiment;
  private readonly clock = new Clock();
  private readonly device = { ...parseDevice('nas') };
  private readonly periods: PeriodRecord[] = [];
  private readonly usage: Usage = { reads: 0, hits: 0, storeBlocks: 0, requests: 0, latencySeconds: 0 };
  private server: TimedServer | undefined;
  private model: Float64Array | undefined;
  private load = 0;

  constructor(
    private readonly scenario: Scenario,
    private readonly spool: Spool,
    private readonly machines: readonly MachineRuns[],
    private readonly random: () => number,
  ) {
    const { policies, shareB = 0.5 } = scenario;
    const [policyA, policyB] = policies;
    const record = { id: 1, policyA, policyB, shareB, startedAt: '', endedAt: null, promoted: null };
    this.experiment = new Experiment(record, [], {
      switchTo: (arm) => this.switchTo(policies[arm]),
      usage: () => this.usageNow(),
      clockSeconds: () => this.clock.seconds,
      random,
      history: {
        savePeriods: async (_id, periods) => {
          for (const period of periods) this.periods[period.number - 1] = period;
        },
      },
      log: console.error,
    });
  }

  /** The look comes at once, so the storm's own period has not ended yet. */
  async lookAfterStorm(storm: number): Promise<ExperimentReport> {
    const { clock, random, scenario } = this;
    this.load = 0.7 * this.load + 0.5 * (random() - 0.5);
    const slowdown = scenario.busy ? 2 * Math.exp(this.load) * (random() < 0.1 ? 3 : 1) : 1;
    this.device.latencySeconds = slowdown * parseDevice('nas').latencySeconds;
    const waiting = [...this.machines];
    for (let left = scenario.twoRooms && storm % 2 ? MACHINES / 3 : MACHINES; left > 0; left--) {
      const [machine] = waiting.splice(Math.floor(random() * waiting.length), 1);
      clock.at(clock.seconds + STORM_GAP_SECONDS + START_SPREAD_SECONDS * random(), () => this.boot(machine, storm));
    }
    clock.run();
    await this.experiment.save();
    return reportOn(this.experiment.record, this.periods);
  }

  private boot(machine: MachineRuns, storm: number): void {
    const { clock, usage } = this;
    const cursor = new RunCursor(this.spool, machine);
    const session = { user: `pc${machine.from}`, client: 0, number: storm };
    const send = (): void => {
      const sentSeconds = clock.seconds;
      this.experiment.read({ session }, sentSeconds);
      this.server?.read(cursor, (answeredSeconds) => {
        usage.requests++;
        usage.latencySeconds += answeredSeconds - sentSeconds;
        if (!cursor.ended) clock.at(answeredSeconds, send);
      });
    };
    send();
  }

  private usageNow(): Usage {
    const { usage, server } = this;
    if (!server) return { ...usage };
    const { counts, reads } = server.tally;
    return {
      ...usage,
      reads: reads.reduce((sum, blocks) => sum + blocks, usage.reads),
      hits: usage.hits + counts.hits,
      storeBlocks: usage.storeBlocks + counts.storeBlocks,
    };
  }

  private switchTo(policy: string): void {
    const { cacheBlocks = CACHE_BLOCKS } = this.scenario;
    const before = this.server?.directory;
    Object.assign(this.usage, this.usageNow());
    const host = { blockBytes: BLOCK_BYTES };
    this.server = new TimedServer(this.clock, this.device, chooseLivePolicy(policy), cacheBlocks, host);
    const { directory } = this.server;
    for (let slot = 0 as Slot; before && slot < cacheBlocks; slot++) {
      const key = before.keyOf(slot);
      if (before.slotOf(key) !== slot) continue;
      directory.policy.adopt(directory.admit(key), key, 'system');
      this.server.fill(key, 1);
    }
    this.model = before?.policy.save?.() ?? this.model;
    if (this.model) directory.policy.restore?.(this.model);
  }
}
