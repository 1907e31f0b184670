// Switching, shadows and A/B on a live server.

import { expect, test } from 'vitest';
import { POLICIES } from '../../../src/cache/policies/registry.js';
import { reportOn, studentT } from '../../../src/server/experiments/experiment-report.js';
import { createUser } from '../../../src/store/operations/create-user.js';
import { exercise, SIZE } from '../../support/exercise.js';
import {
  BLOCK,
  eventually,
  expectBytes,
  filled,
  MiB,
  openStore,
  serve,
  startLab,
  stockStore,
} from '../../support/lab.js';
import { longTest } from '../../support/long.js';
import { range } from '../../support/policies.js';
import { cliError, cliOk, serveProcess } from '../../support/programs.js';
import { seeded } from '../../support/random.js';

const LIVE = POLICIES.filter(({ offline, name }) => !offline && name !== 'none').map(({ name }) => name);

test('every policy takes over the cached bytes from the one before', async () => {
  const { server, apps } = await startLab({ policy: 'lru' });
  const client = await server.connect('alpha');
  await client.read(0, MiB);
  const { storeBlocks } = server.stats();
  for (const policy of LIVE) {
    await server.controls.setPolicy({ policy });
    expectBytes(await client.read(0, MiB), apps);
    expect(server.stats()).toMatchObject({
      policy,
      reads: expect.any(Number),
      storeBlocks: storeBlocks + server.stats().prefetchedBlocks,
    });
  }
});

test('switches, splits and promotions in the middle of random requests never give a wrong byte or lose a count', async () => {
  const users = ['alpha', 'beta', 'gamma', 'delta'];
  const { server, apps, store } = await startLab({ stock: { size: SIZE, users }, cacheBytes: 48 * BLOCK });
  const disks = await Promise.all(users.map(async (user) => [Buffer.from(apps), await server.connect(user)]));
  const random = seeded(1);
  const { controls } = server;
  for (let round = 0; round < 12; round++) {
    const load = Promise.all(
      disks.map(([model, client], user) => exercise(seeded(round * 10 + user), model, [client], 300)),
    );
    for (const change of [
      () => controls.setPolicy({ policy: random.pick(LIVE) }),
      () =>
        controls.startExperiment({
          a: random.pick(LIVE),
          b: random.pick([...LIVE, 'none']),
          share: random.pick([0.1, 0.5]),
        }),
      () => (round % 2 ? controls.stopExperiment() : controls.promote({ arm: random.pick(['a', 'b']) })),
    ]) {
      await disks[0][1].read(0, BLOCK);
      const { reads } = server.stats();
      await change();
      expect(server.stats().reads).toBeGreaterThanOrEqual(reads);
      expect(server.stats().residentBlocks).toBeLessThanOrEqual(48);
    }
    await load;
  }
  for (const [model, client] of disks) expectBytes(await client.read(0, SIZE), model);
  expect(store.lines).toEqual([]);
});

test('a user who changes arms from one A/B to the next reads what was written in between', async () => {
  const { server } = await startLab({ policy: 'lru' });
  const clients = await Promise.all(['alpha', 'beta'].map((user) => server.connect(user)));
  const arms = [];
  for (const round of [1, 2, 3]) {
    await server.controls.startExperiment({ a: 'lru', b: 'arc' });
    for (const client of clients.reverse()) {
      await client.read(0, BLOCK);
      await client.write(0, filled(BLOCK, round));
      expectBytes(await client.read(0, BLOCK), filled(BLOCK, round));
    }
    arms.push((await server.controls.promote({ arm: 'a' })).arms.a.users.join());
  }
  expect(arms).toEqual(['beta', 'alpha', 'beta']);
});

test('users are shared out evenly within each base, and keep their arm across a restart', async () => {
  const store = openStore();
  await stockStore(store, { users: range(0, 4).map((index) => `apps${index}`) });
  for (const index of range(0, 4)) await createUser(store, `base${index}`, { image: 'base' });
  const bootAll = async (server, names) => {
    for (const name of names) await (await server.connect(name)).read(0, BLOCK);
    return (await server.controls.report({})).arms;
  };
  const names = range(0, 4).flatMap((index) => [`apps${index}`, `base${index}`]);
  const first = await serve(store);
  await first.controls.startExperiment({ a: 'lru', b: 'fifo' });
  const before = await bootAll(first, names);
  expect(before.b.users.map((name) => name.slice(0, 4))).toEqual(['apps', 'apps', 'base', 'base']);
  await first.stop();
  expect((await bootAll(await serve(store), names.reverse())).b).toMatchObject({ users: before.b.users, boots: 8 });
});

longTest('an A/B from the command line: too little data, figures, a restart, and promotion', async () => {
  const store = openStore();
  await stockStore(store);
  const run = (...args) => cliOk(store.folder, ...args);
  const json = async (...args) => JSON.parse(await run(...args, '--json'));
  expect(await cliError(store.folder, 'ab', 'status')).toContain('There has been no A/B');
  expect(await run('ab', 'start', 'none', 'lru')).toContain('once the server starts');
  const server = await serveProcess(store.folder);
  const boot = async (number) => {
    for (const user of ['alpha', 'beta']) await (await server.connect(`${user}/boot${number}`)).read(0, 16 * BLOCK);
  };
  await boot(0);
  expect(await run('ab', 'status')).toContain('Too little data: each arm needs 5 boots, and A has 1 and B has 1');
  expect(await cliError(store.folder, 'ab', 'promote')).toContain('Too little data');
  expect(await cliError(store.folder, 'policy', 'set', 'arc')).toContain('A/B 1 is running');
  for (const number of range(1, 9)) await boot(number);
  expect(await json('stats')).toMatchObject({ reads: 320, hits: 144, experiment: { id: 1, policyB: 'lru' } });
  await server.kill('SIGTERM');

  const { arms, difference, enoughData } = await json('ab', 'status');
  expect(enoughData).toBe(true);
  expect(arms.a).toMatchObject({
    users: ['alpha'],
    boots: 10,
    hitRatio: { value: 0 },
    storeBlocksPerRead: { value: 1 },
  });
  expect(arms.b).toMatchObject({
    users: ['beta'],
    boots: 10,
    hitRatio: { value: 0.9 },
    storeBlocksPerRead: { value: 0.1 },
  });
  expect(difference.hitRatio.interval.map((value) => value.toFixed(2))).toEqual(['0.67', '1.13']);
  expect(arms.a.latencyMs.value).toBeGreaterThan(0);
  await serveProcess(store.folder);
  expect(await run('ab', 'promote', 'b')).toBe('The policy is lru.\n');
  expect(await json('stats')).toMatchObject({ policy: 'lru', experiment: null });
  expect(await run('ab', 'list')).toMatch(/^1 .* none +lru +10 \+ 10 .* B promoted$/m);
});

longTest(
  'policy set and policy shadow work running or stopped, last across restarts, and give way to flags',
  async () => {
    const store = openStore();
    await stockStore(store);
    const stats = async () => JSON.parse(await cliOk(store.folder, 'stats', '--json'));
    await cliOk(store.folder, 'policy', 'set', '2q', '--param', 'inShare=0.5');
    const server = await serveProcess(store.folder);
    const client = await server.connect('alpha');
    expect(await stats()).toMatchObject({ policy: '2q', policyLabel: '2q:inShare=0.5' });
    expect(await cliError(store.folder, 'policy', 'set', 'opt')).toContain('only glassdisk sim');
    await cliOk(store.folder, 'policy', 'set', 'none');
    await cliOk(store.folder, 'policy', 'shadow', 'lru,secondhit-lru', 'cpcs');
    for (let left = 4; left > 0; left--) await client.read(0, BLOCK);
    await eventually(async () => expect((await stats()).shadows.live).toEqual({ reads: 4, hits: 0, storeBlocks: 4 }));
    expect(await cliOk(store.folder, 'stats')).toMatch(
      /\(live\) +0\.0% +1\.00\nlru +75\.0% +0\.25\nsecondhit-lru +50\.0%/,
    );
    await server.kill('SIGTERM');
    await serveProcess(store.folder, '--policy', 'sieve');
    expect(await stats()).toMatchObject({ policy: 'sieve', shadows: { policies: [{ label: 'lru' }, {}, {}] } });
    await cliOk(store.folder, 'policy', 'shadow', 'off');
    expect((await stats()).shadows).toBe(null);
  },
);

const RECORD = { id: 1, policyA: 'lru', policyB: 'arc', shareB: 0.5 };
const bootOf = (arm, figures) => ({
  arm,
  user: 'pc1',
  reads: 100,
  hits: 50,
  storeBlocks: 50,
  requests: 10,
  latencySeconds: 1,
  ...figures,
});

test('the intervals hold the true difference about 19 times in 20, with boots of unequal size', () => {
  expect([4, 10, 100].map((freedom) => studentT(freedom).toFixed(2))).toEqual(['2.78', '2.23', '1.98']);
  const random = seeded(1);
  const covered = range(0, 1000).filter(() => {
    const boots = range(0, 24).map((index) => {
      const reads = 500 + random.below(1000);
      return bootOf(index % 2, { reads, hits: reads * (0.3 + 0.1 * (index % 2) + random.below(1000) / 4000) });
    });
    const [low, high] = reportOn(RECORD, boots).difference.hitRatio.interval;
    return low < 0.1 && 0.1 < high;
  });
  expect(covered.length).toBeGreaterThan(925);
  expect(covered.length).toBeLessThan(975);
});

test('latency picks the winner, then store traffic, and a difference within the noise picks none', () => {
  const winner = (ofB) =>
    reportOn(
      RECORD,
      range(0, 12).map((index) =>
        bootOf(index % 2, { latencySeconds: 1 + (index % 3) / 10, ...(index % 2 ? ofB : {}) }),
      ),
    ).winner;
  expect(winner({ latencySeconds: 0.5, storeBlocks: 90 })).toBe('b');
  expect(winner({ storeBlocks: 90 })).toBe('a');
  expect(winner({ latencySeconds: 1.08 })).toBe(null);
});
