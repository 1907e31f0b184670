import { expect, test } from 'vitest';
import { CRASHES_PER_RUN, crashRun, Violation } from '../support/scenarios/crash-run.js';

const CRASH_POINTS = Number(process.env.GLASSDISK_CRASH_POINTS ?? 800);

test(`after each of ${CRASH_POINTS} crashes and takeovers, no flushed write is lost, nor any of a boot that goes on`, {
  timeout: 0,
}, async () => {
  for (let seed = 0; seed < CRASH_POINTS / CRASHES_PER_RUN; seed++) {
    await expect(crashRun(seed), `seed ${seed}`).resolves.toBeUndefined();
  }
});

test.for([
  ['the map is synced before the data', { mapFirst: true }, 40],
  ['every boot goes on', { hidesLoss: true }, 10],
])('the same test fails when %s', async ([, fault, length]) => {
  const runs = await Promise.allSettled(Array.from({ length }, (_, seed) => crashRun(seed, fault)));
  const failures = runs.filter(({ status }) => status === 'rejected').map(({ reason }) => reason);
  expect(failures.length).toBeGreaterThan(0);
  for (const failure of failures) expect(failure).toBeInstanceOf(Violation);
});
