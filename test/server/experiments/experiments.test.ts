// Switching, shadows and A/B on a live server.

import { expect, onTestFinished, test, vi } from 'vitest';
import { POLICIES } from '../../../src/cache/policies/registry.js';
import { exercise, SIZE } from '../../support/exercise.js';
import { BLOCK, eventually, expectBytes, MiB, openStore, startLab, stockStore } from '../../support/lab.js';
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

test('switches, A/Bs and promotions in the middle of random requests never give a wrong byte or lose a count', async () => {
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

test('each storm gets a new policy, with the cached bytes and what was written meanwhile', async () => {
  const draws = [0.99, 0, 0.99];
  const random = vi.spyOn(Math, 'random').mockImplementation(() => draws.shift() ?? 0);
  onTestFinished(() => random.mockRestore());
  const { server, apps } = await startLab({ policy: 'lru' });
  await server.controls.startExperiment({ a: 'lru', b: 'cpcs' });
  const model = Buffer.from(apps.subarray(0, MiB));
  const queues = [];
  for (const round of [1, 2, 3]) {
    const client = await server.connect(`alpha/boot${round}`);
    expectBytes(await client.read(0, MiB), model);
    await client.write(0, model.fill(round, 0, BLOCK).subarray(0, BLOCK));
    expectBytes(await client.read(0, MiB), model);
    queues.push(server.stats().occupancy !== null);
  }
  expect(queues).toEqual([false, true, false]);
  const { arms } = await server.controls.stopExperiment();
  expect(arms).toMatchObject({
    a: { periods: 2, boots: 2, users: ['alpha'] },
    b: { periods: 1, hitRatio: { value: 1 } },
  });
});

longTest('an A/B from the command line: too little data, figures, a restart, and promotion', async () => {
  const store = openStore();
  await stockStore(store);
  const run = (...args) => cliOk(store.folder, ...args);
  const json = async (...args) => JSON.parse(await run(...args, '--json'));
  expect(await cliError(store.folder, 'ab', 'status')).toContain('There has been no A/B');
  expect(await run('ab', 'start', 'none', 'lru')).toContain('once the server starts');
  const storms = async (server, first, count) => {
    for (const number of range(first, count))
      for (const user of ['alpha', 'beta']) await (await server.connect(`${user}/boot${number}`)).read(0, MiB);
  };
  const first = await serveProcess(store.folder);
  await storms(first, 0, 2);
  expect(await run('ab', 'status')).toMatch(/Too little data: .* A verdict needs at least \d more periods/);
  expect(await cliError(store.folder, 'ab', 'promote')).toContain('Too little data');
  expect(await cliError(store.folder, 'policy', 'set', 'arc')).toContain('A/B 1 is running');
  expect(await json('stats')).toMatchObject({ reads: 1024, experiment: { id: 1, policyB: 'lru' } });
  await first.kill('SIGTERM');
  const second = await serveProcess(store.folder);
  await storms(second, 2, 10);
  await second.kill('SIGTERM');

  const { arms, difference, enoughData } = await json('ab', 'status');
  expect([enoughData, arms.a.periods + arms.b.periods, arms.a.boots + arms.b.boots]).toEqual([true, 12, 24]);
  expect(arms.b.users).toEqual(['alpha', 'beta']);
  expect(difference.hitRatio.interval).toHaveLength(2);
  expect(arms.a.latencyMs.value).toBeGreaterThan(0);
  await serveProcess(store.folder);
  expect(await run('ab', 'promote', 'b')).toBe('The policy is lru.\n');
  expect(await json('stats')).toMatchObject({ policy: 'lru', experiment: null });
  expect(await run('ab', 'list')).toMatch(/^1 .* none +lru +\d+ \+ \d+ .* B promoted$/m);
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
