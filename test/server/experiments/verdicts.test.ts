// An A/B's periods, draws and verdicts, on a made-up cache and clock.
import { expect, test } from 'vitest';
import { seededRandom } from '../../../src/base/random.js';
import { Experiment } from '../../../src/server/experiments/experiment.js';
import { reportOn } from '../../../src/server/experiments/experiment-report.js';
import { range } from '../../support/policies.js';

function startTest(seed, shareB = 0.5) {
  const random = seededRandom(seed);
  const record = { id: 1, policyA: 'lru', policyB: 'arc', shareB, endedAt: null };
  const usage = { reads: 0, hits: 0, storeBlocks: 0, requests: 0, latencySeconds: 0 };
  const lab = { seconds: 0, arm: 0, switches: 0, periods: [], random };
  const experiment = new Experiment(record, [], {
    switchTo: (arm) => Object.assign(lab, { arm, switches: lab.switches + 1 }),
    usage: () => ({ ...usage }),
    clockSeconds: () => lab.seconds,
    random,
    history: {
      async savePeriods(_, periods) {
        if (lab.isFull) throw new Error('the disk is full');
        for (const period of periods) lab.periods[period.number - 1] = period;
      },
    },
    log: () => {},
  });
  /** `figuresOf` is given the arm that serves the reads. */
  const read = (user, number, figuresOf = () => ({})) => {
    experiment.read({ session: { user, number } }, lab.seconds);
    const { reads = 1000, ms = 1, store = 0.5 } = figuresOf(lab.arm);
    const more = { reads, hits: reads * (1 - store), storeBlocks: reads * store, requests: reads };
    for (const [field, value] of Object.entries({ ...more, latencySeconds: (reads * ms) / 1000 }))
      usage[field] += value;
  };
  const look = async () => {
    await experiment.save();
    return reportOn(record, lab.periods);
  };
  return Object.assign(lab, { read, look, close: () => experiment.close() });
}

/** Looks after every storm, and stops at the first winner. */
async function firstWinner(seed, shareB, storms, figuresOf) {
  const lab = startTest(seed, shareB);
  const noise = (spread) => Math.exp(spread * 2 * (lab.random() + lab.random() + lab.random() - 1.5));
  let report = {};
  for (let storm = 0; storm < storms && !report.winner; storm++) {
    lab.read('pc1', storm, (arm) => figuresOf({ arm, storm, noise, random: lab.random }));
    report = await lab.look();
  }
  await lab.close();
  return report;
}

const TESTS = 200;
async function winners(shareB, storms, figuresOf) {
  const counts = { a: 0, b: 0, null: 0 };
  for (const seed of range(1, TESTS)) counts[(await firstWinner(seed, shareB, storms, figuresOf)).winner]++;
  return counts;
}

test.each([
  ['storms that vary', 0.5, ({ noise }) => ({ ms: noise(0.05), store: 0.5 * noise(0.05) })],
  ['a host with bursts of load', 0.1, ({ noise, random }) => ({ ms: noise(0.1) * (random() < 0.1 ? 10 : 1) })],
  ['a cache that warms up', 0.25, ({ storm }) => ({ ms: 1 + 9 / (storm + 1), store: 1 / (storm + 1) })],
  ['two rooms in turn', 0.5, ({ storm }) => ({ ms: 1 + (storm % 2), store: 0.2 + 0.5 * (storm % 2) })],
  ['two rooms among stragglers', 0.5, ({ storm }) => ({ reads: storm % 3 ? 300 : 1e5, ms: 1 + (storm % 2) })],
])('the same policy wins in at most 5 percent of tests, with %s', async (_, shareB, figuresOf) => {
  const { a, b } = await winners(shareB, 20, figuresOf);
  expect(a + b).toBeLessThanOrEqual(0.05 * TESTS);
});

test('an arm that is twice as fast wins within ten storms, although it takes more from the store', async () => {
  const { a, b } = await winners(0.5, 10, ({ arm, noise }) => ({ ms: noise(0.1) / (1 + arm), store: 0.5 + 0.1 * arm }));
  expect(a).toBe(0);
  expect(b).toBeGreaterThan(0.95 * TESTS);
});

test('store traffic decides between arms that are about as fast', async () => {
  const report = await firstWinner(1, 0.5, 20, ({ arm, noise }) => ({ ms: noise(0.02), store: 0.5 + 0.1 * arm }));
  expect(report.verdict).toBe('Arm A, lru, wins: its reads are about as fast, and it takes less from the store.');
});

test('intervals hold the truth at every look, and stay within what a figure can be', async () => {
  let missed = 0;
  for (const seed of range(1, 60)) {
    const lab = startTest(seed);
    const reports = [];
    for (const storm of range(0, 20)) {
      lab.read('pc1', storm, (arm) => ({ ms: 2 * lab.random() * (1 + arm), store: 0.02 * lab.random() }));
      reports.push(await lab.look());
    }
    await lab.close();
    const intervals = (name) =>
      reports.flatMap(({ arms }) => [arms.a, arms.b].flatMap((arm) => arm[name]?.interval ?? []));
    expect(Math.max(...intervals('hitRatio'))).toBeLessThanOrEqual(1);
    expect(Math.min(...intervals('latencyMs'), ...intervals('storeBlocksPerRead'))).toBeGreaterThanOrEqual(0);
    const differences = reports.map(({ difference }) => difference.latencyMs?.interval).filter(Boolean);
    expect(differences.length).toBeGreaterThan(9);
    missed += Number(differences.some(([low, high]) => low > 1 || high < 1));
  }
  expect(missed).toBeLessThanOrEqual(3);
});

test('the forecast is about the number of periods that a winner then takes', async () => {
  const lab = startTest(1);
  expect((await lab.look()).verdict).toContain('A verdict needs at least 8 more periods.');
  const turns = [0, 0];
  const reports = [];
  for (const storm of range(0, 80)) {
    lab.read('pc1', storm, (arm) => ({ ms: 1 + 0.12 * arm + (turns[arm]++ % 2 ? 0.1 : -0.1) }));
    reports.push(await lab.look());
  }
  const actual = reports.findIndex(({ winner }) => winner) - 20;
  expect(reports[20].verdict).toMatch(/^No clear difference.* a winner needs about \d+ more periods\.$/);
  expect(reports[20].periodsNeeded / actual).toBeGreaterThan(0.5);
  expect(reports[20].periodsNeeded / actual).toBeLessThan(2);
  await lab.close();
});

test('a period ends with a storm, a long silence or the clock, and a full disk loses none', async () => {
  const lab = startTest(1);
  const after = (seconds, user, number, reads) => {
    lab.seconds += seconds;
    lab.read(user, number, () => ({ reads }));
    return lab.switches;
  };
  expect([after(0, 'pc1', 1), after(1, 'pc2', 2), after(9, 'pc1', 1)], 'one storm with a pause').toEqual([1, 1, 1]);
  expect([after(0, 'pc1', 3), after(0, 'pc2', 4)], 'the room boots again').toEqual([2, 2]);
  expect([after(2, 'pc3', 5, 10), after(9, 'pc4', 6)], 'another room, after too few reads').toEqual([3, 3]);
  expect(after(600, 'pc4', 6)).toBe(4);
  lab.isFull = true;
  await lab.look();
  lab.isFull = false;
  await lab.look();
  expect(lab.periods.map(({ state, boots, reads }) => `${state} ${boots} ${reads}`)).toEqual([
    'whole 2 3000',
    'whole 2 2000',
    'whole 2 1010',
    'partial 0 1000',
  ]);
  lab.seconds += 30;
  await lab.look();
  expect(lab.periods[3].state).toBe('whole');
  await lab.close();
});
