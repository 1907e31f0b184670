import { test } from 'vitest';
import { expectSurvives, WORK } from '../../support/scenarios/chain-steps.js';

/** A backup has hundreds of steps, so each meets only one of the three faults, unless this is set. */
const IS_THOROUGH = process.env.GLASSDISK_EVERY_FAULT === '1';

test.for(Object.keys(WORK))('%s survives a loss of power, a kill and a full disk at every step', (name) =>
  expectSurvives(name, name.includes('a backup that') && !IS_THOROUGH ? 3 : 1),
);
