import { test } from 'vitest';
import { expectNoDescriptorLeak } from '../support/scenarios/crowds.js';

test('a burst of 1,000 clients and 500 connect cycles leave no descriptor behind', (context) =>
  expectNoDescriptorLeak(context, 500));
