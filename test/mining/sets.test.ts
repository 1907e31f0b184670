// The TCFP-stream over sessions, as `cpcs+` runs it.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { SessionMiner } from '../../src/cache/policies/cpcs-plus/session-miner.js';
import { choosePolicy } from '../../src/cache/policy-selection/policy-choice.js';
import { createInlineMiner } from '../../src/mining/miner.js';
import { WorkerMiner } from '../../src/mining/worker-miner.js';
import { range } from '../support/policies.js';

const newMiner = (settings = {}, createMiner = createInlineMiner) =>
  new SessionMiner(choosePolicy('cpcs+', settings).parameters, createMiner);
let seconds = 0;

/** Each session is a list of [block, count]. They come an hour apart. */
async function mined(sessions, miner = newMiner()) {
  for (const reads of sessions) {
    const transaction = { ranges: [], lastSeconds: 0 };
    seconds += 3600;
    for (const [block, count] of reads) miner.record(transaction, seconds, block, count);
  }
  await miner.catchUp();
  return miner;
}

function restarted(miner) {
  const next = newMiner();
  next.restore(miner.save());
  return next;
}

const setOf = ({ model }, block) =>
  model.sets[model.starts.findIndex((start, at) => start <= block && block < model.ends[at])];
const strengthOf = (miner, block) => miner.model.strengths[setOf(miner, block)] ?? 0;
const times = (count, ...parts) => range(0, count).map(() => parts.flat());
const [DESKTOP, EDITOR, BROWSER] = [0, 100, 200].map((block) => [
  [block, 10],
  [block + 1000, 5],
]);

test("a block's support is the number of sessions that read it, also after a restart", async () => {
  const read = fc.tuple(fc.nat(60), fc.integer({ min: 1, max: 12 }));
  const sessions = fc.array(fc.array(read, { minLength: 1, maxLength: 8 }), { minLength: 1, maxLength: 30 });
  await fc.assert(
    fc.asyncProperty(sessions, async (sessions) => {
      const has = (reads, block) => reads.some(([first, count]) => first <= block && block < first + count);
      const wanted = range(0, 75).map((block) => sessions.filter((reads) => has(reads, block)).length);
      const miner = await mined(sessions);
      for (const each of [miner, restarted(miner)])
        expect(range(0, 75).map((block) => strengthOf(each, block))).toEqual(wanted);
    }),
    { seed: 1, numRuns: 50 },
  );
});

test('the sets are the desktop and each program, and a program brings the desktop but not the other way round', async () => {
  const miner = await mined([
    ...times(2, DESKTOP, EDITOR),
    ...times(2, BROWSER, DESKTOP),
    ...times(1, EDITOR, BROWSER, DESKTOP),
  ]);
  const [desktop, editor, browser] = [0, 100, 200].map((block) => setOf(miner, block));
  expect([...miner.model.sets]).toEqual([desktop, editor, browser, desktop, editor, browser]);
  expect(miner.model.companions).toEqual(
    new Map([editor, browser].map((program) => [program, new Set([desktop, program])])),
  );
});

test('a session that pauses is still one transaction', async () => {
  const [miner, transaction] = [newMiner(), { ranges: [], lastSeconds: 0 }];
  miner.record(transaction, 0, 0, 4);
  await miner.catchUp();
  miner.record(transaction, 300, 100, 4);
  await miner.catchUp();
  expect([...miner.model.sets, ...miner.model.strengths]).toEqual([0, 0, 1]);
});

test('a program outlasts other classes and restarts, grows weaker, and in the end is forgotten', async () => {
  let miner = await mined(times(8, DESKTOP, EDITOR));
  const shares = [];
  for (const sessions of [40, 200, 600, 5000]) {
    miner = restarted(await mined(times(sessions, DESKTOP, BROWSER), miner));
    shares.push(strengthOf(miner, 100) / strengthOf(miner, 0));
  }
  expect(shares).toEqual(shares.toSorted((a, b) => b - a));
  expect(shares.map((share) => share > 0)).toEqual([true, true, true, false]);
  expect(miner.save().length).toBeLessThan(400);
});

test('random reads take bounded room, and do not displace what sessions share', async () => {
  const scattered = (session) => range(0, 1500).map((index) => [2000 + 20 * index + 2 * session, 1]);
  const miner = newMiner({ maxTreeBlocks: 4000, maxBatchBlocks: 5000 });
  await mined([...times(2, DESKTOP), ...range(0, 8).map(scattered)], miner);
  expect(miner.stats().setExtents).toBeLessThanOrEqual(4000);
  expect(miner.save().length).toBeLessThan(3 * 4000 + 2 * 5000 + 100);
  expect(strengthOf(miner, 0)).toBeGreaterThan(0);
});

test('the miner does not run until a batch is closed, or someone has a use for it', () => {
  const miner = newMiner();
  for (const session of range(0, 60)) miner.record({ ranges: [] }, session, 0, 4);
  expect(miner.stats().minedBatches).toBe(0);
  for (const _ of range(0, 3)) miner.refresh();
  expect(miner.stats().minedBatches).toBe(1);
});

test('however fast sessions come, it runs once in `batchSeconds` at most', () => {
  const miner = newMiner({ maxBatchBlocks: 8, batchSeconds: 10 });
  for (const session of range(0, 1000)) miner.record({ ranges: [] }, session / 20, 0, 4);
  expect(miner.stats().minedBatches).toBe(4);
});

test('a thread gives the same model, and one that fails costs a batch and not the stream', async () => {
  const sessions = [...times(20, DESKTOP, EDITOR), ...times(12, DESKTOP, BROWSER)];
  const inThread =
    (options) =>
    (...args) =>
      new WorkerMiner(...args, { log() {}, ...options });
  const miner = await mined(sessions, newMiner({}, inThread()));
  await miner.close();
  expect(miner.model).toEqual((await mined(sessions)).model);

  const failing = newMiner({}, inThread({ entry: '/no/such/file.js' }));
  failing.restore(miner.save());
  await mined(times(1, DESKTOP), failing);
  await failing.close();
  expect(failing.stats().droppedBatches).toBe(1);
  expect(strengthOf(restarted(failing), 100)).toBeGreaterThan(0);
});
