// What every policy must do.
import { describe, expect, test } from 'vitest';
import { blockKey } from '../../../src/cache/block-key.js';
import { POLICIES } from '../../../src/cache/policies/registry.js';
import { exercise, SIZE } from '../../support/exercise.js';
import { BLOCK, expectBytes, startLab } from '../../support/lab.js';
import { IS_LONG_RUN } from '../../support/long.js';
import { range, rigPolicy, simulateFile, simulateReads } from '../../support/policies.js';
import { seeded } from '../../support/random.js';

/** Bounds low enough for a short test to reach them, and periods so short that it sees every phase. */
const SMALL = {
  maxLogRequests: 2048,
  maxRecords: 1024,
  trainingSteps: 64,
  maxNodes: 256,
  maxTreeBlocks: 256,
  maxPatterns: 512,
  maxWaiting: 64,
  maxRequests: 2048,
  miningRows: 16,
  recordingRows: 512,
  prefetchRows: 128,
};
const SHORT_PERIODS = {
  batchSeconds: 0.02,
  transactionSeconds: 0.002,
  stepSeconds: 0.002,
  windowSteps: 4,
  mineSeconds: 0.01,
  periodSeconds: 0.01,
  miningRows: 8,
};
const labelWith = ({ name, parameters }, settings) =>
  [name, ...Object.entries(settings).flatMap(([key, value]) => (key in parameters ? [`${key}=${value}`] : []))].join(
    ':',
  );

/** Boots that repeat a script, with scans and noise. The script moves on now and then, so new keys never stop coming. */
function boots(seed, length) {
  const random = seeded(seed);
  return range(0, length).map((index) => {
    const step = Math.floor(index / 4) % 50;
    const base = 1000 * Math.floor(index / 1000);
    const scripted = random.chance(0.5) ? (step * 37) % 211 : 300 + step * 3;
    return {
      seconds: index / 25,
      client: index % 4,
      session: 4 * Math.floor(index / 200) + (index % 4),
      kind: step % 3,
      firstKey: blockKey(1 + (step % 2), base + (random.chance(0.2) ? random.below(900) : scripted)),
      blocks: 1 + (step % 4),
    };
  });
}

describe.for(POLICIES.map((policy) => [policy.name, policy]))('%s', ([name, policy]) => {
  // The directory throws if a policy exceeds the capacity, admits a block twice or evicts an empty slot.
  test('keeps to its capacity, down to one block, and gives the same result twice', () => {
    const reads = boots(1, 4000);
    for (const capacity of [1, 2, 7, 100]) {
      const [first, second] = [0, 1].map(() => ({
        ...simulateReads(reads, name, capacity).result(),
        policyStats: null,
      }));
      expect(first).toEqual(second);
      if (capacity === 100) expect(first.hits > 0).toBe(name !== 'none');
    }
  });

  test('needs no more memory for a longer trace', () => {
    const [short, long] = [10_000, 50_000].map((length) => {
      const reads = boots(2, length).map((read) => ({ ...read, session: read.session % 64 }));
      return simulateReads(reads, labelWith(policy, SMALL), 64).modelBytes();
    });
    // opt must remember the whole future.
    expect(long <= 1.1 * short + 16_384, `${short} and ${long} bytes`).toBe(!policy.offline);
  });

  if (policy.offline) return;

  test('carries on when it is left a full cache, and when layers go away', () => {
    const { directory, read } = rigPolicy(labelWith(policy, SMALL), 20);
    for (const key of range(blockKey(1, 5000), 20)) directory.policy.adopt(directory.admit(key), key, 'group');
    expect(read(0, range(blockKey(1, 5000), 20))).toBe(name === 'none' ? 0 : 20);
    for (const [index, { seconds, client, session, firstKey, blocks }] of boots(3, 4000).entries()) {
      read(seconds, range(firstKey, blocks), 'system', client, session);
      if (index % 97 === 0) directory.forgetLayer(1 + (index % 2));
    }
    for (const layer of [1, 2]) directory.forgetLayer(layer);
    expect(directory.size).toBe(0);
  });

  // A server costs far more than a simulation.
  if (!IS_LONG_RUN && !['cpcs+', 'cpcs', 'lru'].includes(name)) return;

  test('serves the right bytes when live', async () => {
    const { server, apps, store } = await startLab({
      stock: { size: SIZE },
      policy: labelWith(policy, SHORT_PERIODS),
      cacheBytes: 12 * BLOCK,
    });
    const disks = await Promise.all(
      ['alpha', 'beta'].map(async (user) => [Buffer.from(apps), await server.connect(user)]),
    );
    await Promise.all(disks.map(([model, client], seed) => exercise(seeded(seed), model, [client], 900)));
    for (const [model, client] of disks) expectBytes(await client.read(0, SIZE), model);
    expect(server.stats().residentBlocks).toBeLessThanOrEqual(12);
    expect(store.lines).toEqual([]);
  });

  test('counts live, in the shadow and on its own recording alike, where it does not prefetch', async () => {
    const { server, store } = await startLab({ policy: name, cacheBytes: 16 * BLOCK, shadows: [name], recording: {} });
    const clients = await Promise.all(['alpha', 'beta'].map((user) => server.connect(user)));
    const random = seeded(4);
    for (let left = 1000; left > 0; left--) {
      const client = random.pick(clients);
      const [offset, length] = [random.below(random.pick([12, 60]) * BLOCK), 1 + random.below(3 * BLOCK)];
      if (random.chance(0.95)) await client.read(offset, length);
      else if (random.chance(0.7)) await client.write(offset, random.bytes(length));
      else await client.trim(offset, length);
    }
    const live = server.stats();
    await expect.poll(() => server.stats().shadows.live.reads, { timeout: 60_000 }).toBe(live.reads - live.zeroBlocks);
    const [shadow] = server.stats().shadows.policies;
    await server.stop();
    const [simulated] = await simulateFile(`${store.folder}/traces`, [name], [16]);
    const wanted = {
      reads: live.reads - live.zeroBlocks,
      ...(simulated.prefetchedBlocks === 0 && { hits: live.hits }),
    };
    expect(simulated).toMatchObject(wanted);
    expect(shadow).toMatchObject(wanted);
  });
});
