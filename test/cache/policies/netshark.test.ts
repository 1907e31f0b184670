// Examples 1 to 4 are those of Fang, Liu Sheng, Gao and Iyer.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Clock } from '../../../src/base/clock.js';
import { TransferQueues, transferSeconds } from '../../../src/cache/policies/netshark/transfer-queues.js';
import { choosePolicy } from '../../../src/cache/policy-selection/policy-choice.js';
import { SessionLearner } from '../../../src/mining/sequences/session-learner.js';
import { SessionLog } from '../../../src/mining/sequences/session-log.js';
import { SessionIndex } from '../../../src/mining/sequences/session-model.js';
import { TimedMiner } from '../../../src/simulator/timing/timed-miner.js';
import { range, rigPolicy } from '../../support/policies.js';

const keyOf = (letter) => letter.charCodeAt(0);
const letterOf = (key) => String.fromCharCode(key);

/** A session is its client, and then its requests as `OBJECT@SECONDS`. */
function mine(sessions, settings = {}) {
  const requests = sessions.flatMap(([client, text], session) =>
    text.split(' ').map((request) => [client, session, Number(request.slice(2)), keyOf(request), 1]),
  );
  const learner = new SessionLearner(choosePolicy('netshark', settings).parameters);
  return learner.mine({ requests: Float64Array.from(requests.flat()) });
}

function intraPatterns({ intra, firstKeys }, node = 0, text = '', intervals = []) {
  return range(intra.firstChildren[node], intra.childCounts[node]).flatMap((child) => {
    const own = [text + letterOf(firstKeys[intra.objects[child]]), text ? [...intervals, intra.intervals[child]] : []];
    return [[...own, Number(intra.supports[child].toFixed(4))], ...intraPatterns({ intra, firstKeys }, child, ...own)];
  });
}

function predict(model, letters, history = { recent: [...letters].map(keyOf), followed: [] }) {
  const related = {};
  new SessionIndex(model).predict(history, (key, _blocks, seconds, support) => {
    related[letterOf(key)] = [Math.round(seconds), Number(support.toFixed(2))];
  });
  return related;
}

const at = (hours, minutes) => 3600 * hours + 60 * minutes + 34;
const TABLE_2 = [
  [1, `A@${at(9, 19)} B@${at(9, 20)} C@${at(9, 24)}`],
  [1, `F@${at(10, 57)} E@${at(11, 1)}`],
  [2, `F@${at(9, 57)} D@${at(10, 0)}`],
  [3, `A@${at(9, 29)} B@${at(9, 30)} C@${at(9, 32)}`],
  [3, `D@${at(11, 7)} E@${at(11, 9)}`],
];

test('Example 1: A, after 1 minute B, after 3 minutes C, in 40% of the sessions', () => {
  expect(intraPatterns(mine(TABLE_2))).toContainEqual(['ABC', [60, 180], 0.4]);
});

test('Example 2: 100 minutes after {A, B}, two clients of three ask for E in their next session', () => {
  expect(predict(mine(TABLE_2), 'AB')).toEqual({ C: [180, 0.4], E: [6000, 0.67] });
});

test('Example 3: after A and B come C, F, E and H, and nothing from the patterns that do not contain those', () => {
  const repeat = (count, make) => range(0, count).flatMap(make);
  const sessions = [
    ...repeat(8, (index) => [[index, 'B@0 A@120 I@125']]),
    ...repeat(9, (index) => [[8 + index, 'A@0 B@60 C@65 K@125']]),
    ...repeat(10, (index) => [[17 + index, 'A@0 B@60 F@300']]),
    ...repeat(3, (index) => [
      [100 + index, 'A@0 B@60 C@65 K@125'],
      [100 + index, 'E@6060 H@6070'],
    ]),
    ...repeat(2, (index) => [
      [200 + index, 'D@0 F@1'],
      [200 + index, 'G@601'],
    ]),
    ...repeat(63, (index) => [[300 + index, 'Z@0']]),
  ];
  // The patterns within sessions get the paper's supports from 100 sessions. Three of the 95 clients show the other.
  const model = mine(sessions, { maxGap: 1, maxLength: 4, minSupport: 0.02 });
  expect(predict(model, 'AB')).toEqual({ C: [5, 0.12], F: [240, 0.1], E: [6000, 0.03], H: [6000, 0.03] });
  expect(predict(model, 'DF')).toEqual({ G: [600, 0.02] });
});

test('Example 4: C is urgent, and E, H and F wait in that order', () => {
  const network = { hopSeconds: 0.015, hops: 18, distanceKm: 1000, kmPerSecond: 231_000, bitsPerSecond: 500_000 };
  const wishes = [
    ['C', 500_000, 5, 0.12],
    ['E', 50_000, 6000, 0.12],
    ['F', 100_000, 240, 0.1],
    ['H', 100_000, 6000, 0.12],
  ].map(([name, bytes, seconds, support]) => ({
    name,
    support,
    slackSeconds: seconds - transferSeconds(bytes, network),
  }));
  expect(transferSeconds(500_000, network)).toBeCloseTo(8.2743, 4);
  for (const [index, slack] of [-3.2743, 5998.926, 238.1257, 5998.126].entries())
    expect(wishes[index].slackSeconds).toBeCloseTo(slack, 3);
  const queued = () => {
    const queues = new TransferQueues(8);
    for (const wish of wishes) queues.add(wish, 0);
    return queues;
  };
  const names = (items) => items.map(({ name }) => name).join('');
  const queues = queued();
  expect(names(queues.takeUrgent(0))).toBe('C');
  // Of equal support, the one with less slack goes first.
  expect(names(range(0, 3).map(() => queues.takeWaiting()))).toBe('HEF');
  expect(names(queued().takeUrgent(239))).toBe('CF');
});

test('the patterns within sessions are those that a search of every gapped subsequence finds', () => {
  const session = fc.array(fc.constantFrom(...'abcde'), { minLength: 1, maxLength: 9 });
  const property = fc.property(fc.array(session, { minLength: 2, maxLength: 6 }), (sessions) => {
    const showing = new Map();
    for (const [number, letters] of sessions.entries()) {
      const walk = (index, before) => {
        if (index >= letters.length || before.length === 3) return;
        const text = before + letters[index];
        showing.set(text, new Set(showing.get(text)).add(number));
        for (const gap of [1, 2]) walk(index + gap, text);
      };
      for (const start of letters.keys()) walk(start, '');
    }
    const wanted = [...showing]
      .filter(([, set]) => set.size > 1)
      .map(([text, set]) => [text, Number((set.size / sessions.length).toFixed(4))]);
    const model = mine(sessions.map((letters, client) => [client, letters.map((letter) => `${letter}@0`).join(' ')]));
    expect(
      intraPatterns(model)
        .map(([text, , support]) => [text, support])
        .sort(),
    ).toEqual(wanted.sort());
  });
  fc.assert(property, { seed: 1 });
});

test('under heavy traffic only urgent objects are fetched, and the others when it is quiet or their slack runs out', () => {
  const prefetchesAfter = (laterSeconds, traffic) => {
    const { read, prefetched } = rigPolicy('netshark:bitsPerSecond=1e6:mineSeconds=1000', 32);
    for (const client of [1, 2])
      for (const [seconds, key] of [
        [0, 10],
        [0, 20],
        [60, 30],
      ])
        read(100 * client + seconds, [key], 'system', client);
    read(2000, range(1000, 64), 'system', 3);
    read(2000, [10], 'system', 4);
    const atOnce = prefetched.splice(0);
    read(2000 + laterSeconds, range(5000, traffic), 'system', 3);
    return [atOnce, prefetched];
  };
  expect(prefetchesAfter(30, 64)).toEqual([[20], []]);
  expect(prefetchesAfter(30, 1)).toEqual([[20], [30]]);
  expect(prefetchesAfter(60, 64)).toEqual([[20], [30]]);
});

test('requests wait for a miner that is busy, and none is lost', () => {
  const clock = new Clock();
  const known = [];
  const settings = { ...choosePolicy('netshark').parameters, mineSeconds: 1 };
  const miner = new TimedMiner('sessions', settings, ({ firstKeys }) => known.push(firstKeys.length), clock);
  const log = new SessionLog(settings, miner);
  for (const seconds of range(0, 10)) log.add(0, 0, seconds, seconds, 1);
  expect(miner.isBusy).toBe(true);
  clock.run();
  expect(miner.isBusy).toBe(false);
  log.add(0, 0, 10, 10, 1);
  clock.run();
  expect(known).toEqual([1, 10]);
  expect(miner.droppedBatches).toBe(0);
});
