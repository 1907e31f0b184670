import type { Policy, PolicyDefinition } from '../policy.js';

/** The baseline without a cache: it admits nothing. */
export const none: PolicyDefinition = {
  name: 'none',
  summary: 'caches nothing; every read goes to the store',
  parameters: {},
  create: (): Policy => ({ hit() {}, miss() {}, removed() {} }),
};
