import { test } from 'vitest';
import { IS_LONG_RUN } from '../../support/long.js';
import { expectFollowsModel } from '../../support/scenarios/chain-model.js';

const SEEDS = Number(process.env.GLASSDISK_MODEL_SEEDS ?? (IS_LONG_RUN ? 4 : 1));

test.for(Array.from({ length: SEEDS }, (_, seed) => seed))(
  'whatever is done to a disk, all of its states read right, and its room comes back (seed %i)',
  (seed) => expectFollowsModel(seed, IS_LONG_RUN ? 120 : 60),
);
