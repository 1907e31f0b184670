import { test } from 'vitest';
import { expectSurvives, WORK } from '../../support/scenarios/chain-steps.js';

test.for(Object.keys(WORK))('%s survives a loss of power, a kill and a full disk at some of its steps', (name) =>
  expectSurvives(name, name.includes('a backup that') ? 61 : 17),
);
