import type { Batch } from './batch.js';
import { type BlockGroup, groupBlocks } from './block-groups.js';
import { grow, type Itemset } from './fp-growth.js';
import { ItemOrder, joinSpans } from './item-order.js';
import { PatternTree, type Span } from './pattern-tree.js';

/** After this many batches without a read, more of them change little and would only take time. */
const MAX_IDLE_BATCHES = 16;

export interface StreamSettings {
  /** σ, the share of transactions that makes a pattern frequent. */
  readonly sigma: number;
  /** ε, the error allowed in that share. */
  readonly epsilon: number;
  /** τ, which lowers the support that is needed in every batch after the first. */
  readonly tau: number;
  readonly maxGroups: number;
  readonly maxPatterns: number;
  readonly maxSteps: number;
  readonly maxNodes: number;
  readonly maxTreeBlocks: number;
}

/** The TCFP-stream of Wang, Chen, Li and Sheng (2018): mines each batch, and keeps what it finds in a pattern tree. */
export class TcfpStream {
  readonly tree = new PatternTree();
  readonly order: ItemOrder;
  private lastBatch: number | undefined;

  constructor(private readonly settings: StreamSettings) {
    this.order = new ItemOrder(settings.maxTreeBlocks);
  }

  /** Says whether the batch was mined in full, with no bound reached. */
  add(batch: Batch): boolean {
    const { sigma, epsilon, maxGroups, maxPatterns, maxSteps } = this.settings;
    const width = batch.ends.length;
    const minSupport = minSupportOf(this.settings, width, this.lastBatch === undefined);
    const idle = Math.min(MAX_IDLE_BATCHES, batch.number - (this.lastBatch ?? batch.number) - 1);
    this.lastBatch = batch.number;
    for (let left = idle; left > 0; left--) this.tree.beginBatch();
    this.tree.beginBatch();
    this.makeRoom();

    const groups = groupBlocks(batch, { minSupport, maxGroups });
    const transactions = transactionsOf(groups, width);
    const growth = grow(transactions, { minSupport, variant: 'tcfp', maxItemsets: maxPatterns, maxSteps });
    const recordedAll = this.record(groups, growth.itemsets, epsilon * width);
    this.tree.pruneTails(sigma * width, epsilon * width);
    this.order.keepOnly(this.tree);
    return growth.complete && recordedAll && groups.length < maxGroups;
  }

  /** Keeps half of each bound free for the new batch, at the cost of the weakest old patterns. */
  private makeRoom(): void {
    const { tree, order, settings } = this;
    tree.shrinkTo(Math.floor(settings.maxNodes / 2));
    while (order.size > settings.maxTreeBlocks / 2) {
      order.keepOnly(tree);
      if (order.size > settings.maxTreeBlocks / 2) tree.shrinkTo(Math.floor(tree.nodeCount / 2));
    }
  }

  private record(groups: readonly BlockGroup[], itemsets: Itemset[], negligible: number): boolean {
    const { maxNodes, maxSteps, maxTreeBlocks } = this.settings;
    const spansByItem = groups.map(({ keys }) => this.order.spansOf(keys));
    let steps = 0;
    let fitted = true;
    for (const { items, support } of inRecordingOrder(groups, itemsets)) {
      const parts = items.flatMap((item): Span[] => spansByItem[item]);
      steps += parts.length;
      if (steps > maxSteps) return false;
      const spans = joinSpans(parts);
      // A span adds at most one node, new or by a split.
      if (this.tree.nodeCount + spans.length > maxNodes) fitted = false;
      else if (support > negligible || this.tree.has(spans)) this.tree.record(spans, support);
    }
    return fitted && this.order.size < maxTreeBlocks;
  }
}

/** How many of a batch's transactions make a pattern frequent. */
export function minSupportOf({ sigma, epsilon, tau }: StreamSettings, width: number, isFirst: boolean): number {
  // 0.15 × 40 is a hair over 6 in floating point.
  return Math.max(1, Math.ceil((sigma - epsilon) * width * (isFirst ? 1 : tau) - 1e-9));
}

function transactionsOf(groups: readonly BlockGroup[], width: number): number[][] {
  const transactions = Array.from({ length: width }, (): number[] => []);
  for (const [item, group] of groups.entries()) for (const index of group.transactions) transactions[index].push(item);
  return transactions;
}

/**
 * Each group's own pattern first, so that a full tree still knows every group, and then the rest by support.
 * Algorithm 1 skips single items, but a group of several blocks is a pattern unless a longer one has the same support.
 */
function inRecordingOrder(groups: readonly BlockGroup[], itemsets: readonly Itemset[]): Set<Itemset> {
  const own = groups.map(({ keys, transactions }, item): Itemset | undefined =>
    keys.length > 1 ? { items: [item], support: transactions.length } : undefined,
  );
  for (const itemset of itemsets) {
    for (const item of itemset.items) if (own[item]?.support === itemset.support) own[item] = itemset;
  }
  return new Set([
    ...own.filter((itemset) => itemset !== undefined),
    ...itemsets.toSorted((a, b) => b.support - a.support),
  ]);
}
