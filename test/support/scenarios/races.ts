import { expect, test } from 'vitest';
import { seeded } from '../random.js';
import { OPERATIONS, startRaces } from './race-run.js';

const NAMES = Object.keys(OPERATIONS);
const SEEDS = Array.from({ length: Number(process.env.GLASSDISK_RACE_SEEDS ?? 1) }, (_, index) => index + 1);
const CASES = SEEDS.flatMap((seed) => NAMES.map((name, index) => [name, seed, index]));

/** The races mostly wait for the disk, so they are dealt out to three files, which run side by side. */
export function testRaces(third) {
  test.for(CASES.filter((_, index) => index % 3 === third))(
    '%s loses no flushed write, whatever runs beside it and wherever it is killed (seed %i)',
    async ([name, seed, index]) => {
      const race = await startRaces();
      const random = seeded(seed * 1000 + index);
      // Each pair once, in the test of the earlier of the two, with nobody killed.
      for (const other of NAMES.slice(index)) await race(name, other, random);
      // It takes fewer steps where its partner makes it fail, so the last kills are beside one that does not.
      let killAt = 2;
      // These have many steps, at each of which the tests of interruptions kill them alone.
      const stride = OPERATIONS[name].needsPast ? 4 : 1;
      while ((await race(name, random.pick(NAMES), random, killAt)) || (await race(name, 'gc', random, killAt)))
        killAt += stride;
      expect(killAt).toBeGreaterThan(2);
    },
  );
}
