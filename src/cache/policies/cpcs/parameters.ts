import { GlassdiskError } from '../../../base/errors.js';
import { amount, count, share } from '../../parameters.js';
import type { Parameter } from '../../policy.js';

/** The most in one batch. The miner numbers them in 16 bits. */
export const MAX_TRANSACTIONS = 4096;

/** The first five are the paper's best set, group 5 of its Table 4. The paper leaves the rest open. */
export const MINING_PARAMETERS = {
  batchSeconds: amount('the length of time whose reads are mined together as a batch', 40, 0.001, 86_400),
  transactionSeconds: amount('the length of time whose reads form one transaction', 1, 0.001, 3600),
  sigma: share('the share of transactions that makes a pattern frequent (σ)', 0.17),
  epsilon: share('the error that is allowed in sigma (ε)', 0.02),
  tau: share('the factor that lowers the support needed after the first batch (τ)', 0.6),
  maxBatchBlocks: count('the most block reads recorded in a batch', 2 ** 19, 2 ** 24),
  maxGroups: count('the most groups of frequent blocks mined in a batch', 2048, 65_536),
  maxPatterns: count('the most patterns taken from a batch', 4096, 2 ** 20),
  maxSteps: count('the most steps in each phase of mining a batch', 2_000_000, 1e9),
  maxNodes: count('the most nodes in the pattern tree', 32_768, 2 ** 20),
  maxTreeBlocks: count('the most distinct blocks in the pattern tree', 2 ** 17, 2 ** 22),
} satisfies Record<string, Parameter>;

export const CPCS_PARAMETERS = {
  ...MINING_PARAMETERS,
  bootsPerBatch: count(
    'above 0, a transaction is one boot instead of a length of time, and a batch has this many',
    0,
    MAX_TRANSACTIONS,
    0,
  ),
  bootIdleSeconds: amount('with bootsPerBatch, the time without a read after which a boot is over', 30, 0.001, 86_400),
  l1Share: share('the weight, in a full cache, of the queue for blocks in a pattern (L1)', 0.5),
  csShare: share('the weight of the queue for other system blocks (Cs)', 0.3),
  caShare: share('the weight of the queue for other group blocks (Ca)', 0.15),
  cuShare: share("the weight of the queue for other blocks of a disk's own layer (Cu)", 0.05),
  maxPrefetch: count('the most blocks that one read prefetches or moves to L1', 256, 65_536),
  maxWaste: amount('the most unused prefetches per block read', 0.4, 0, 1000),
} satisfies Record<string, Parameter>;

export type MiningParameters = Readonly<Record<keyof typeof MINING_PARAMETERS, number>>;
export type CpcsParameters = Readonly<Record<keyof typeof CPCS_PARAMETERS, number>>;

export function transactionsPerBatch({ batchSeconds, transactionSeconds }: MiningParameters): number {
  return Math.round(batchSeconds / transactionSeconds);
}

export function checkEpsilon({ sigma, epsilon }: Pick<MiningParameters, 'sigma' | 'epsilon'>): void {
  if (epsilon >= sigma) throw new GlassdiskError(`epsilon (${epsilon}) must be less than sigma (${sigma}).`);
}

export function checkCpcsParameters(parameters: CpcsParameters): void {
  const { l1Share, csShare, caShare, cuShare } = parameters;
  const transactions = transactionsPerBatch(parameters);
  checkEpsilon(parameters);
  if (transactions < 1 || transactions > MAX_TRANSACTIONS) {
    throw new GlassdiskError(`batchSeconds must be from 1 to ${MAX_TRANSACTIONS} times transactionSeconds.`);
  }
  if (l1Share + csShare + caShare + cuShare === 0)
    throw new GlassdiskError('At least one queue needs a share above 0.');
}
