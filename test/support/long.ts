// What only the long run does: `npm run test:long`, and CI.
import { test } from 'vitest';

export const IS_LONG_RUN = process.env.GLASSDISK_LONG_RUN === '1';

/** A test that takes seconds, of something that a quick test also reaches. */
export const longTest = IS_LONG_RUN ? test : () => {};

/** As `test.for`, but `npm test` takes only the first of every six cases. */
export const testMatrix = (cases) => test.for(IS_LONG_RUN ? cases : cases.filter((_, at) => at % 6 === 0));
