// A sample of the races. races-*.long.test.ts runs pairs in full, and kills at every step.
import { expect, test } from 'vitest';
import { seeded } from '../../support/random.js';
import { OPERATIONS, startRaces } from '../../support/scenarios/race-run.js';

const NAMES = Object.keys(OPERATIONS);

test('no operation loses a flushed write while another runs beside it', async () => {
  const race = await startRaces();
  const random = seeded(1);
  for (const name of NAMES) await race(name, random.pick(NAMES), random);
});

test('a compaction beside a takeover never lets a boot go on over lost writes', async () => {
  const race = await startRaces();
  const random = seeded(3);
  for (let round = 0; round < 3; round++) await race('takeover after lost writes', 'compaction', random);
});

test('a standby takes over from a server whose lock file has been removed', async () => {
  const race = await startRaces();
  const random = seeded(4);
  await race('gc', 'removal of the locks', random);
  await race('gc', 'takeover after lost writes', random);
});

test('a reset loses no flushed write, wherever it is killed', async () => {
  const race = await startRaces();
  const random = seeded(2);
  let killAt = 2;
  while (await race('reset', 'gc', random, killAt)) killAt++;
  expect(killAt).toBeGreaterThan(2);
});
