import { test } from 'vitest';
import { expectConformance } from '../support/iscsi/conformance.js';

test('iscsi-test-cu passes for the protocol and most commands', (context) =>
  expectConformance(context, { slowWrites: false }));
