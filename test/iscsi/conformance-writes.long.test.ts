import { test } from 'vitest';
import { expectConformance } from '../support/iscsi/conformance.js';

test('iscsi-test-cu passes for WRITE SAME and WRITE AND VERIFY', (context) =>
  expectConformance(context, { slowWrites: true }));
