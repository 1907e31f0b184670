// The log of reads that a site's servers share.
import { expect, test, vi } from 'vitest';
import { LogBatch, MAX_BATCH_RUNS } from '../../../src/cluster/edges/log-batch.js';
import { OriginClient } from '../../../src/cluster/edges/origin-client.js';
import { NUMBERS_PER_MEMBER } from '../../../src/cluster/edges/protocol.js';
import { SiteLog } from '../../../src/cluster/edges/site-log.js';
import { createUser } from '../../../src/store/operations/create-user.js';
import { startOrigin } from '../../support/campus.js';
import { BLOCK, eventually, expectBytes, MiB } from '../../support/lab.js';
import { longTest } from '../../support/long.js';
import { range } from '../../support/policies.js';

/** Every eighth block, in an order that only memory can foretell. */
const BOOT = range(0, 256).map((index) => 8 * ((index * index * 30 + index * 101) % 256) * BLOCK);
const stretchOf = (member, session, runs) => {
  const base = member * NUMBERS_PER_MEMBER;
  return { client: base, session: base + session, runs };
};

test('a batch that overflows keeps its oldest sessions whole, and gives up the youngest for good', () => {
  const batch = new LogBatch();
  const length = MAX_BATCH_RUNS / 2;
  for (const run of range(0, length)) for (const session of [7, 3, 5, 1]) batch.add(0, session, run);
  expect(batch.take().map(({ session, runs }) => [session, runs.length])).toEqual([
    [7, length],
    [3, length],
  ]);
  for (const session of [1, 3, 9]) batch.add(0, session, 0);
  expect(batch.take().map(({ session }) => session)).toEqual([3, 9]);
});

test("a server gets the others' reads once each, and the latest of them after either end restarts", () => {
  let seconds = 0;
  const log = new SiteLog(() => (seconds += 2));
  const add = (member, session, length = 1) =>
    log.exchange({ member, stretches: [stretchOf(member, session, Array(length).fill([0, 'a', 0, 1]))] });
  const sessionsFrom = (place) =>
    log.exchange({ member: 1, stretches: [], place }).stretches.map(({ session }) => session % NUMBERS_PER_MEMBER);
  add(1, 1);
  expect(add(2, 2).stretches).toEqual([]);
  const { place } = log.exchange({ member: 1, stretches: [], place: '' });
  add(2, 3);
  expect([sessionsFrom(place), sessionsFrom(''), sessionsFrom('another/1')]).toEqual([[3], [2, 3], [2, 3]]);
  for (const session of range(4, 5)) add(2, session, MAX_BATCH_RUNS);
  expect(sessionsFrom(place)).toEqual([5, 6, 7, 8]);
});

async function twoEdges(policy) {
  const origin = await startOrigin({ stock: { size: 8 * MiB } });
  const [east, west] = await Promise.all(['east', 'west'].map((name) => origin.addEdge(name, { policy })));
  await Promise.all([east, west].map(({ store }, at) => createUser(store, `pc${at + 1}`, { image: 'base' })));
  const boot = async (edge, name) => {
    const client = await edge.server.connect(name);
    for (const offset of BOOT)
      expectBytes(await client.read(offset, BLOCK), origin.base.subarray(offset, offset + BLOCK));
  };
  return { origin, east, west, boot };
}

longTest('under cpcs+, a boot at one edge makes the first boot at another hit', async () => {
  const { origin, east, west, boot } = await twoEdges('cpcs+:warmUp=0');
  await boot(east, 'pc1');
  expect(east.server.stats().hits).toBeLessThan(10);
  const remembered = east.server.stats().policyStats.rememberedRequests;
  for (const { server } of [west, origin])
    await eventually(() => expect(server.stats().policyStats.rememberedRequests).toBe(remembered));
  expect(west.server.stats().residentBlocks).toBe(0);
  await boot(west, 'pc2');
  expect(west.server.stats().hits).toBeGreaterThan(200);
});

longTest('under netshark, an edge mines the boots of another', async () => {
  const { east, west, boot } = await twoEdges('netshark:mineSeconds=0.001');
  for (const name of ['pc1/first', 'pc1/second']) await boot(east, name);
  const client = await west.server.connect('pc2');
  await eventually(async () => {
    // The policy has no timer, so it mines when it is next read from.
    await client.read(BLOCK, BLOCK);
    expect(west.server.stats().policyStats.intraPatterns).toBeGreaterThan(BOOT.length);
  });
  const { hits } = west.server.stats();
  await boot(west, 'pc2');
  expect(west.server.stats().hits - hits).toBeGreaterThan(200);
});

longTest('an edge whose origin keeps no log says so once, and serves as before', async () => {
  const { origin, east, boot } = await twoEdges('cpcs+');
  const { open } = OriginClient.prototype;
  const spy = vi.spyOn(OriginClient.prototype, 'open').mockImplementation(function (path, ...rest) {
    return open.call(this, path === '/log' ? '/no-such-route' : path, ...rest);
  });
  await eventually(() => expect(east.store.lines).toEqual([expect.stringMatching(/own reads only.*older version/)]));
  spy.mockRestore();
  await boot(east, 'pc1');
  expect([east.tiers().origin.reachable, origin.store.lines]).toEqual([true, []]);
});

longTest('a malformed report is refused, and one of layers or blocks that do not exist teaches nothing', async () => {
  const origin = await startOrigin();
  const { token } = await origin.addEdge('east');
  const send = (runs) =>
    fetch(`${origin.server.url}/edge/1/log`, {
      method: 'POST',
      headers: { authorization: `Bearer ${token}`, 'content-type': 'application/json' },
      body: JSON.stringify({ member: 1, stretches: [stretchOf(1, 1, runs)] }),
    });
  const { catalog } = origin.store;
  const [base, own] = await catalog.read(() => [catalog.image('base').layerId, catalog.user('alpha').layerId]);
  for (const run of [[0, base, -1, 1], [0, base, 0, 0], [0, base], 'run']) expect((await send([run])).status).toBe(400);
  const runs = ['unknown', own, base, base].map((layer, at) => [0, layer, at === 2 ? 2 ** 30 : 0, 1]);
  expect((await send(runs)).status).toBe(200);
  await eventually(() => expect(origin.server.stats().policyStats.rememberedRequests).toBe(1));
});
