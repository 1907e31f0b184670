import { expect, test } from 'vitest';
import { exercise, SIZE } from '../support/exercise.js';
import { FakeDisk } from '../support/fake-disk.js';
import { SECTOR } from '../support/iscsi/initiator.js';
import { serveIscsi } from '../support/iscsi/targets.js';
import { BLOCK, eventually, expectBytes, openStore, serve, stockStore } from '../support/lab.js';
import { IS_LONG_RUN } from '../support/long.js';
import { seeded } from '../support/random.js';

const USERS = ['alpha', 'beta', 'gamma'];
/** Batches so short that patterns are mined and prefetched in the middle of the test. */
const EAGER_MINING = { batchSeconds: 0.02, transactionSeconds: 0.002, maxWaste: 5 };
const SMALL_BURSTS = { FirstBurstLength: 1024, MaxBurstLength: 16_384, MaxRecvDataSegmentLength: 8192 };

const CASES = [
  { seed: 1, policy: 'cpcs', blocks: 16, disk: 'real' },
  { seed: 2, policy: 'cpcs', blocks: 24, disk: 'reordering' },
  { seed: 3, policy: 'cpcs', blocks: 1, disk: 'reordering' },
  { seed: 7, policy: 'cpcs+', blocks: 24, disk: 'real' },
  { seed: 8, policy: 'cpcs+', blocks: 48, disk: 'reordering' },
  { seed: 4, policy: 'lru', blocks: 8, disk: 'real' },
  { seed: 5, policy: 'lru', blocks: 64, disk: 'reordering' },
  { seed: 6, policy: 'none', blocks: 4, disk: 'reordering' },
  { seed: 9, policy: 'cpcs+', blocks: 24, disk: 'reordering', iscsi: true },
];
/** Each policy that caches, each kind of disk and each protocol. */
const QUICK_SEEDS = [2, 4, 8, 9];

test.for(CASES.filter(({ seed }) => IS_LONG_RUN || QUICK_SEEDS.includes(seed)))(
  'random concurrent requests match byte arrays: $policy, $blocks blocks, $disk disk, seed $seed',
  async ({ seed, policy, blocks, disk, iscsi }) => {
    const fileSystem = disk === 'real' ? undefined : new FakeDisk(seeded(seed));
    if (fileSystem) fileSystem.faults.short = 0.1;
    const store = openStore(undefined, { fileSystem });
    const { apps } = await stockStore(store, { size: SIZE, users: USERS });
    const models = USERS.map(() => Buffer.from(apps));
    const mines = policy.startsWith('cpcs');
    const options = { policy, cacheBytes: blocks * BLOCK, parameters: mines ? EAGER_MINING : {} };

    const server = await (iscsi ? serveIscsi : serve)(store, options);
    // Over iSCSI, one session has small bursts. The first user's other connection is NBD.
    const open = (name) =>
      iscsi
        ? [server.login(name, { keys: SMALL_BURSTS }), name === USERS[0] ? server.connect(name) : server.login(name)]
        : [server.connect(name), server.connect(name)];
    const clients = await Promise.all(USERS.map((name) => Promise.all(open(name))));
    const round = (number) =>
      Promise.all(
        models.map((model, user) =>
          exercise(seeded(seed * 100 + number * 10 + user), model, clients[user], ...(iscsi ? [120, SECTOR] : [600])),
        ),
      );
    await round(0);
    if (policy === 'cpcs') await eventually(() => expect(server.stats().policyStats.minedBatches).toBeGreaterThan(0));
    for (const number of [1, 2, 3]) await round(number);

    const stats = server.stats();
    expect(stats.residentBlocks).toBeLessThanOrEqual(blocks);
    expect(stats.hits > 0).toBe(policy !== 'none');
    if (mines && blocks > 1) expect(stats.prefetchedBlocks).toBeGreaterThan(0);
    for (const [user, model] of models.entries()) expectBytes(await clients[user][0].read(0, SIZE), model);
    await server.stop();
    const restarted = await serve(store, options);
    for (const [user, model] of models.entries())
      expectBytes(await (await restarted.connect(USERS[user])).read(0, SIZE), model);
    expect(store.lines).toEqual([]);
  },
);
