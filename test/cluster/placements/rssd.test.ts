import fc from 'fast-check';
import { expect, test } from 'vitest';
import { blockKey } from '../../../src/cache/block-key.js';
import { AccessHistory } from '../../../src/cluster/placements/access-history.js';
import { associatedSets } from '../../../src/cluster/placements/associated-sets.js';
import { HASHED } from '../../../src/cluster/placements/placement.js';
import { choosePlacement } from '../../../src/cluster/placements/registry.js';
import { placeByFactor, replicaCounts, splitByReplicas } from '../../../src/cluster/placements/replicas.js';
import { range } from '../../support/policies.js';

const nodesOf = (count, capacityChunks) => range(0, count).map(() => ({ capacityChunks, bandwidth: 1 }));

function holdersIn(plan) {
  const holders = new Map();
  for (let at = 0; at < plan.length; at += 2) holders.set(plan[at], [...(holders.get(plan[at]) ?? []), plan[at + 1]]);
  return holders;
}

test("the popularity of the paper's three files is 2/3, and a segment weighs e times the one before", () => {
  const history = new AccessHistory(60, 1000, true);
  history.add(0, [1, 1, 1, 2, 2, 3, 3, 3, 3, 3, 3]);
  expect(history.popularityOfSet([1, 2, 3])).toBeCloseTo(2 / 3, 12);
  expect(history.popular(10)).toEqual({ popular: new Map([[3, 6]]), mean: 11 / 3 });
  history.endSegment();
  history.add(0, [1]);
  expect(history.popularityOfSet([1])).toBeCloseTo((3 / Math.E + 1) / 2, 12);
});

test('seats go by Q-value, to no more than one on each node', () => {
  // The textbook case of the Q-value method: classes of 103, 63 and 34 share 21 seats.
  const classes = new Map([
    [1, 103],
    [2, 63],
    [3, 34],
  ]);
  expect([...replicaCounts(classes, 21, 100).values()]).toEqual([11, 6, 4]);
  expect([...replicaCounts(classes, 11, 4).values()]).toEqual([4, 4, 3]);
  expect([...replicaCounts(classes, 99, 4).values()]).toEqual([4, 4, 4]);
});

test('a set with 5, 3 and 1 replicas splits into itself, two pairs and two singles', () => {
  expect(
    splitByReplicas(
      [3, 1, 2],
      new Map([
        [1, 5],
        [2, 3],
        [3, 1],
      ]),
    ),
  ).toEqual([
    { chunks: [1, 2, 3], copies: 1 },
    { chunks: [1, 2], copies: 2 },
    { chunks: [1], copies: 2 },
  ]);
});

test('a copy goes to an empty node first, and then to the most room and bandwidth for its load', () => {
  const nodes = [
    { capacityChunks: 10, bandwidth: 1 },
    { capacityChunks: 10, bandwidth: 3 },
  ];
  const units = range(1, 6).map((chunk) => ({ chunks: [chunk], copies: 1 }));
  // The second node's factor falls from 27 through 12 to 7, and the first one's is 9.
  expect([...placeByFactor(units.slice(0, 5), nodes, () => 1).values()].flat()).toEqual([1, 0, 1, 1, 0]);
});

test('chunks are associated if the same clients read them, and they lie near each other in any layer', () => {
  const history = new AccessHistory(60, 1e6, true);
  const together = [blockKey(1, 5), blockKey(1, 12), blockKey(2, 7)];
  const [far, apart] = [blockKey(1, 500), blockKey(1, 6)];
  for (const client of range(0, 20)) history.add(client, [...together, far]);
  for (const client of range(20, 20)) history.add(client, [apart]);
  history.add(
    99,
    range(1000, 100).map((index) => blockKey(1, index)),
  );
  const { popular, mean } = history.popular(100);
  expect(popular.size).toBe(5);
  expect(associatedSets(history, popular, mean, 10).map((set) => set.toSorted((a, b) => a - b))).toEqual([together]);
  expect(associatedSets(history, popular, mean, 1000).flat()).toContain(far);
});

test('rssd keeps a set on one node where twrs scatters it, and srs stays with what was popular once', () => {
  const [old, fresh] = [100, 200].map((first) => range(first, 3).map((index) => blockKey(1, index)));
  const planOf = (name) => {
    const planner = choosePlacement(`${name}:share=1`).createPlanner();
    const segment = (chunks, clients) => {
      for (const client of range(0, clients)) planner.add(client, chunks);
      planner.add(
        99,
        range(1000, 50).map((index) => blockKey(1, index)),
      );
      return holdersIn(planner.plan([...nodesOf(2, 1), ...nodesOf(1, 3)]));
    };
    segment(old, 60);
    for (const _ of range(0, 4)) segment([], 0);
    return segment(fresh, 20);
  };
  const [rssd, twrs, srs] = ['rssd', 'twrs', 'srs'].map(planOf);
  const hasAllOn = (plan, node) => fresh.every((chunk) => plan.get(chunk).includes(node));
  expect([...rssd.keys()].sort()).toEqual(fresh);
  expect([...twrs.keys()].sort()).toEqual(fresh);
  expect([...srs.keys()]).toEqual(expect.arrayContaining(old));
  expect([hasAllOn(rssd, 2), hasAllOn(twrs, 2)]).toEqual([true, false]);
});

test('any plan fits its nodes, has no chunk twice on one, and is what requests are routed by', () => {
  const requests = fc.array(
    fc.tuple(fc.nat(5), fc.uniqueArray(fc.integer({ min: 1, max: 30 }), { minLength: 1, maxLength: 6 })),
    { minLength: 1, maxLength: 80 },
  );
  const capacities = fc.array(fc.nat(12), { minLength: 1, maxLength: 5 });
  const property = fc.property(fc.constantFrom('rssd', 'twrs', 'srs'), requests, capacities, (name, log, sizes) => {
    const placement = choosePlacement(`${name}:share=1:cellChunks=8`);
    const [planner, router] = [placement.createPlanner(), placement.createRouter(sizes.length)];
    for (const [client, chunks] of log) planner.add(client, chunks);
    const plan = planner.plan(sizes.map((capacityChunks) => ({ capacityChunks, bandwidth: 1 })));
    const holders = holdersIn(plan);
    for (const [node, size] of sizes.entries())
      expect([...holders.values()].flat().filter((each) => each === node).length).toBeLessThanOrEqual(size);
    for (const nodes of holders.values()) expect(new Set(nodes).size).toBe(nodes.length);
    expect(new Map(router.movesFor(plan).map(({ chunk, to }) => [chunk, to]))).toEqual(holders);
    router.adopt(plan);
    for (const [, chunks] of log)
      for (const [at, { from }] of router.route(0, chunks, 0).entries())
        expect(holders.get(chunks[at]) ?? [HASHED]).toContain(from[0]);
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test('a missing chunk waits to be loaded for as long as it is planned, and goes where the latest plan says', () => {
  const router = choosePlacement('rssd').createRouter(2);
  router.adopt(Float64Array.of(1, 0, 2, 0));
  for (const chunk of [1, 2, 3]) router.noteMissing(chunk);
  router.adopt(Float64Array.of(2, 0, 2, 1));
  expect([router.nextLoad(), router.nextLoad()]).toEqual([{ chunk: 2, to: [0, 1] }, undefined]);
});
