import { expect, test } from 'vitest';
import { FakeDisk } from '../support/fake-disk.js';
import { BLOCK, eventually, expectBytes, openStore, serve, stockStore } from '../support/lab.js';
import { seeded } from '../support/random.js';

const SIZE = 70 * BLOCK + 1536;
const USERS = ['alpha', 'beta', 'gamma'];
/** Batches so short that patterns are mined and prefetched in the middle of the test. */
const EAGER_MINING = { batchSeconds: 0.02, transactionSeconds: 0.002, maxWaste: 5 };

/**
 * Changes to the same bytes overlap freely on one connection, where they apply in the order sent. A read may overlap
 * changes too, but is compared only where none was in flight, for only there does NBD fix the answer.
 */
async function exercise(random, model, clients, operations) {
  const active = new Set();
  const overlapping = (own) => [...active].filter((other) => other.start < own.end && own.start < other.end);

  async function one() {
    const aligned = random.chance(0.5);
    const start = aligned ? random.below(70) * BLOCK : random.below(SIZE);
    const length = Math.min(
      SIZE - start,
      aligned ? (1 + random.below(8)) * BLOCK : 1 + random.below(random.pick([600, 30_000])),
    );
    const kind = random.pick(['read', 'read', 'read', 'read', 'write', 'write', 'zero', 'trim', 'flush', 'cache']);
    const own = { start, end: start + length, client: random.pick(clients), changes: kind !== 'read', unsure: [] };
    if (kind === 'flush') return own.client.flush();
    if (kind === 'cache') return own.client.cache(start, length);
    const rivals = overlapping(own);
    if (own.changes) own.client = rivals.find((other) => other.changes)?.client ?? own.client;
    if (own.changes && rivals.some((other) => other.changes && other.client !== own.client)) return;
    for (const other of rivals)
      if (other.changes !== own.changes) (own.changes ? other : own).unsure.push(own.changes ? own : other);
    active.add(own);
    if (kind === 'read') {
      const wanted = Buffer.from(model.subarray(start, own.end));
      const got = await own.client.read(start, length);
      for (const change of own.unsure) {
        for (const bytes of [got, wanted])
          bytes.fill(0, Math.max(0, change.start - start), Math.min(length, change.end - start));
      }
      expectBytes(got, wanted, `a read of ${length} at ${start}`);
    } else if (kind === 'write') {
      const data = random.bytes(length);
      data.copy(model, start);
      await own.client.write(start, data, { fua: random.chance(0.05) });
    } else if (kind === 'zero') {
      model.fill(0, start, own.end);
      await own.client.zero(start, length, { allocate: random.chance(0.3) });
    } else {
      const from = Math.ceil(start / BLOCK) * BLOCK;
      const to = own.end === SIZE ? SIZE : own.end - (own.end % BLOCK);
      if (from < to) model.fill(0, from, to);
      await own.client.trim(start, length);
    }
    active.delete(own);
  }

  const lane = async () => {
    for (let left = operations / 6; left > 0; left--) await one();
  };
  await Promise.all(Array.from({ length: 6 }, lane));
}

test.for([
  { seed: 1, policy: 'cpcs', blocks: 16, disk: 'real' },
  { seed: 2, policy: 'cpcs', blocks: 24, disk: 'reordering' },
  { seed: 3, policy: 'cpcs', blocks: 1, disk: 'reordering' },
  { seed: 4, policy: 'lru', blocks: 8, disk: 'real' },
  { seed: 5, policy: 'lru', blocks: 64, disk: 'reordering' },
  { seed: 6, policy: 'none', blocks: 4, disk: 'reordering' },
])(
  'random concurrent requests match byte arrays: $policy, $blocks blocks, $disk disk',
  async ({ seed, policy, blocks, disk }) => {
    const fileSystem = disk === 'real' ? undefined : new FakeDisk(seeded(seed));
    if (fileSystem) fileSystem.faults.short = 0.1;
    const store = openStore(undefined, { fileSystem });
    const { apps } = await stockStore(store, { size: SIZE, users: USERS });
    const models = USERS.map(() => Buffer.from(apps));
    const options = { policy, cacheBytes: blocks * BLOCK, parameters: policy === 'cpcs' ? EAGER_MINING : {} };

    const server = await serve(store, options);
    const clients = await Promise.all(USERS.map((name) => Promise.all([server.connect(name), server.connect(name)])));
    const round = (number) =>
      Promise.all(
        models.map((model, user) => exercise(seeded(seed * 100 + number * 10 + user), model, clients[user], 600)),
      );
    await round(0);
    if (policy === 'cpcs') await eventually(() => expect(server.stats().policyStats.minedBatches).toBeGreaterThan(0));
    for (const number of [1, 2, 3]) await round(number);

    const stats = server.stats();
    expect(stats.residentBlocks).toBeLessThanOrEqual(blocks);
    expect(stats.hits > 0).toBe(policy !== 'none');
    if (policy === 'cpcs' && blocks > 1) expect(stats.prefetchedBlocks).toBeGreaterThan(0);
    for (const [user, model] of models.entries()) expectBytes(await clients[user][0].read(0, SIZE), model);
    await server.stop();
    const restarted = await serve(store, options);
    for (const [user, model] of models.entries())
      expectBytes(await (await restarted.connect(USERS[user])).read(0, SIZE), model);
    expect(store.lines).toEqual([]);
  },
);
