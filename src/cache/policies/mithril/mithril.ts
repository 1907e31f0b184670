import { GlassdiskError } from '../../../base/errors.js';
import type { Slot } from '../../../base/key-table.js';
import type { BlockKey } from '../../block-key.js';
import type { LayerClass, PolicyContext, PolicyDefinition } from '../../policy.js';
import { Lru } from '../lru.js';
import { AssociationMiner } from './association-miner.js';
import { type Name, PARAMETERS } from './parameters.js';
import { PrefetchTable } from './prefetch-table.js';

/** One read's prefetches take at most this share of the cache, so that they do not push each other out. */
const MAX_PREFETCH_SHARE = 0.5;

/**
 * LRU that finds pairs of requests which miss together now and then, and prefetches the second when the first is read.
 *
 * Yang, Karimi, Sæmundsson, Wildani and Vigfusson, "Mithril: mining sporadic associations for cache prefetching",
 * SoCC 2017.
 */
export const mithril: PolicyDefinition<Name> = {
  name: 'mithril',
  summary: 'lru, and prefetches the requests that have missed together with the one just read',
  parameters: PARAMETERS,
  check({ minSupport, maxSupport }) {
    if (minSupport > maxSupport)
      throw new GlassdiskError(`minSupport (${minSupport}) must be at most maxSupport (${maxSupport}).`);
  },
  create: (context) => new Mithril(context),
};

/** The unit that is mined: the blocks of a read that come from one layer. It is known by its first block. */
interface Request {
  readonly firstKey: BlockKey;
  readonly blocks: number;
  missed: boolean;
}

class Mithril extends Lru {
  private readonly associations: PrefetchTable;
  private readonly miner: AssociationMiner;
  /** For each slot: 1 if its block was prefetched, and has gone through the whole queue unread once. */
  private readonly spared = new Uint8Array(this.cache.capacity);
  private requests: Request[] = [];
  private time = 0;

  constructor({ cache, parameters }: PolicyContext<Name>) {
    super(cache);
    this.associations = new PrefetchTable(parameters.prefetchRows, parameters.listSize);
    this.miner = new AssociationMiner(parameters, this.associations);
  }

  beginRun(firstKey: BlockKey, blocks: number): void {
    this.requests.push({ firstKey, blocks, missed: false });
  }

  override miss(key: BlockKey, layerClass: LayerClass): void {
    this.requests[this.requests.length - 1].missed = true;
    super.miss(key, layerClass);
  }

  endRead(): void {
    let allowance = Math.floor(MAX_PREFETCH_SHARE * this.cache.capacity);
    const prefetch = (firstKey: BlockKey, blocks: number): void => {
      const end = firstKey + Math.min(blocks, allowance);
      // Block by block, since one that is resident must keep its place in the queue.
      for (let key = firstKey; key < end; key++)
        if (this.cache.canPrefetch(key)) allowance -= this.prefetchRange(key, 1);
    };
    for (const { firstKey, blocks, missed } of this.requests) {
      if (missed) this.miner.record(firstKey, blocks, this.time);
      this.time++;
      this.associations.forEachAfter(firstKey, prefetch);
    }
    this.requests = [];
  }

  override removed(slot: Slot): void {
    this.spared[slot] = 0;
    super.removed(slot);
  }

  stats(): Record<string, number> {
    return { minedBatches: this.miner.rounds, associatedRequests: this.associations.size };
  }

  /** A prefetched block that is still unread gets a second chance. */
  protected override takeVictim(): Slot {
    const { cache, queues, spared } = this;
    let slot = queues.shift(0);
    for (; cache.isUnread(slot) && spared[slot] === 0; slot = queues.shift(0)) {
      spared[slot] = 1;
      queues.push(0, slot);
    }
    spared[slot] = 0;
    return slot;
  }
}
