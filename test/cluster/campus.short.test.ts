import { test } from 'vitest';
import { MiB } from '../support/lab.js';
import { bootThroughFailures } from '../support/scenarios/campus-boots.js';

test('short boots lose nothing when a node and then the origin are killed midway', (context) =>
  bootThroughFailures(context, { placement: 'hash', sizeBytes: 24 * MiB, requestsEach: 300 }));
