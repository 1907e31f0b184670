import { test } from 'vitest';
import { CHANGES, expectAtomic } from '../support/scenarios/atomic-changes.js';

// A backup makes hundreds of calls, most of them reads. test/store/chains interrupts one at each of its changes.
test.for(Object.keys(CHANGES))('%s is atomic at every crash point', (name) =>
  expectAtomic(name, name.startsWith('a backup') ? 7 : 1),
);
