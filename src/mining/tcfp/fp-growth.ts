// Frequent itemsets of one batch: plain FP-growth, and Algorithm 1 of Wang, Chen, Li and Sheng (2018).
import { FpTree } from './fp-tree.js';

export interface Itemset {
  /** Ascending. */
  readonly items: readonly number[];
  readonly support: number;
}

export interface GrowthOptions {
  readonly minSupport: number;
  /**
   * `plain` is FP-growth. `tcfp` is Algorithm 1: it leaves out single items, and takes a path of equal counts as one
   * itemset instead of all its subsets. `collapsed` does only the latter.
   */
  readonly variant: 'plain' | 'tcfp' | 'collapsed';
  /** How many times each transaction counts. The default is once. */
  readonly weights?: readonly number[];
  readonly maxItemsets?: number;
  readonly maxSteps?: number;
}

export interface Growth {
  readonly itemsets: Itemset[];
  /** False if a bound left itemsets out. Those that were found have their true support either way. */
  readonly complete: boolean;
  /** The work of building the conditional trees. */
  readonly steps: number;
}

/**
 * `transactions` hold items numbered by the f_list, ascending. Both variants are exponential on real input, so each
 * branch of the search gets a fair share of the bounds, and spends it on its shortest and strongest itemsets.
 */
export function grow(transactions: readonly (readonly number[])[], options: GrowthOptions): Growth {
  const { minSupport, variant, maxItemsets = Number.POSITIVE_INFINITY, maxSteps = Number.POSITIVE_INFINITY } = options;
  const itemsets: Itemset[] = [];
  let steps = 0;
  let complete = true;

  /** May go on until `itemsets` is `itemsetLimit` long and `steps` reaches `stepLimit`. */
  function mine(tree: FpTree, suffix: readonly number[], itemsetLimit: number, stepLimit: number): void {
    const emit = (items: readonly number[], support: number): void => {
      if (variant === 'tcfp' && items.length === 1) return;
      if (itemsets.length < itemsetLimit) itemsets.push({ items, support });
      else complete = false;
    };
    const { header } = tree;
    const uniform = variant !== 'plain' ? tree.uniformPathSupport() : undefined;
    if (uniform !== undefined) {
      emit([...header.map(({ item }) => item), ...suffix], uniform);
      return;
    }
    // Among equals, the rarer item says more about its partners.
    for (const { item, support } of header.toSorted((a, b) => b.support - a.support || b.item - a.item)) {
      emit([item, ...suffix], support);
    }
    // The first item has no prefix. Early ones have small trees, and leave what they do not use to later ones.
    for (let index = 1; index < header.length; index++) {
      const branchesLeft = header.length - index;
      const itemsetShare = Math.floor((itemsetLimit - itemsets.length) / branchesLeft);
      const stepShare = (stepLimit - steps) / branchesLeft;
      if (itemsetShare < 1 || stepShare <= 0) {
        complete = false;
        continue;
      }
      const branchStepLimit = steps + stepShare;
      const conditional = new FpTree(tree.prefixPaths(header[index]), minSupport);
      steps += conditional.steps;
      mine(conditional, [header[index].item, ...suffix], itemsets.length + itemsetShare, branchStepLimit);
    }
  }

  const paths = transactions.map((items, index) => ({ items, count: options.weights?.[index] ?? 1 }));
  mine(new FpTree(paths, minSupport), [], maxItemsets, maxSteps);
  return { itemsets, complete, steps };
}
