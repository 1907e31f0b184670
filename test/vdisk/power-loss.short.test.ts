import { test } from 'vitest';
import { CHANGES, expectAtomic } from '../support/scenarios/atomic-changes.js';

test.for(Object.keys(CHANGES))('%s is atomic at every nineteenth crash point', (name) => expectAtomic(name, 19));
