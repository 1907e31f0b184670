import { KeyTable, NO_SLOT, type Slot } from '../../base/key-table.js';
import type { Batch } from './batch.js';

/** Blocks that occur in exactly the same transactions. To FP-growth they are one item. */
export interface BlockGroup {
  /** In the order of their first reads. */
  readonly keys: number[];
  /** The transactions that hold these blocks, in ascending order. Their number is the group's support. */
  readonly transactions: number[];
}

/**
 * Finds the frequent blocks of a batch and merges them into groups, in f_list order. A boot storm has tens of thousands
 * of frequent blocks in a few hundred groups. Past `maxGroups`, those that account for the fewest reads are left out.
 */
export function groupBlocks(
  { keys, ends }: Batch,
  { minSupport, maxGroups }: { minSupport: number; maxGroups: number },
): BlockGroup[] {
  const table = new KeyTable(keys.length);
  const blockAt = new Int32Array(keys.length);
  for (let at = 0; at < keys.length; at++) {
    const slot = table.slotOf(keys[at]);
    blockAt[at] = slot === NO_SLOT ? table.add(keys[at]) : slot;
  }
  const { setOf, parents, lastTransactions, supports } = transactionSets(blockAt, ends, table.size);

  const reads = new Int32Array(parents.length);
  for (const set of setOf) if (supports[set] >= minSupport) reads[set] += supports[set];
  const leastReads = Math.max(1, reads.toSorted().at(-maxGroups) ?? 0);
  // How many of the sets that tie with the weakest kept one still fit.
  let ties = maxGroups - reads.reduce((count, value) => count + Number(value > leastReads), 0);

  const groups = new Map<number, BlockGroup>();
  setOf.forEach((set, block) => {
    if (reads[set] < leastReads) return;
    let group = groups.get(set);
    if (!group) {
      if (reads[set] === leastReads && ties-- <= 0) return;
      group = { keys: [], transactions: [] };
      for (let at = set; at !== 0; at = parents[at]) group.transactions.unshift(lastTransactions[at]);
      groups.set(set, group);
    }
    group.keys.push(table.keyOf(block as Slot));
  });
  return [...groups.values()].sort((a, b) => b.transactions.length - a.transactions.length);
}

interface TransactionSets {
  /** Each block's set of transactions. */
  readonly setOf: Int32Array;
  /** By set. Each is its parent and one more transaction; set 0 is empty. */
  readonly parents: Int32Array;
  readonly lastTransactions: Int16Array;
  readonly supports: Int16Array;
}

/** Gives equal sets of transactions the same number, in one pass: a set extended by a transaction is a child in a trie. */
export function transactionSets(blockAt: Int32Array, ends: Int32Array, blockCount: number): TransactionSets {
  const setOf = new Int32Array(blockCount);
  const parents = new Int32Array(blockAt.length + 1);
  const newestChild = new Int32Array(blockAt.length + 1);
  const lastTransactions = new Int16Array(blockAt.length + 1).fill(-1, 0, 1);
  const supports = new Int16Array(blockAt.length + 1);
  let count = 1;
  for (let transaction = 0, at = 0; transaction < ends.length; transaction++) {
    for (; at < ends[transaction]; at++) {
      const set = setOf[blockAt[at]];
      if (lastTransactions[set] === transaction) continue;
      if (lastTransactions[newestChild[set]] !== transaction) {
        parents[count] = set;
        lastTransactions[count] = transaction;
        supports[count] = supports[set] + 1;
        newestChild[set] = count++;
      }
      setOf[blockAt[at]] = newestChild[set];
    }
  }
  return { setOf, parents: parents.subarray(0, count), lastTransactions, supports };
}
