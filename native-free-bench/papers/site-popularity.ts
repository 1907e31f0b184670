// NetShark's baseline as its paper has it: by whole objects, and by the requests of all servers.
import { NO_SLOT } from '../../src/base/key-table.js';
import { entryOf } from '../../src/base/maps.js';
import type { BlockKey } from '../../src/cache/block-key.js';
import { Lru } from '../../src/cache/policies/lru.js';
import type { ForeignRun, Residency } from '../../src/cache/policy.js';
import type { PolicyChoice } from '../../src/cache/policy-selection/policy-choice.js';

interface Counted {
  readonly firstKey: BlockKey;
  readonly blocks: number;
  requests: number;
}

/** Takes the parameters of the policy `popularity`, which counts single blocks, and only its own server's. */
export function sitePopularity(choice: PolicyChoice): PolicyChoice {
  return { ...choice, create: (cache) => new SitePopularity(cache, choice.parameters) };
}

/** LRU that, in each period, fills a share of its cache with the objects that the whole site requests most. */
class SitePopularity extends Lru {
  private readonly objects = new Map<BlockKey, Counted>();
  private nowSeconds = 0;
  private nextRoundSeconds = 0;

  constructor(
    cache: Residency,
    private readonly parameters: PolicyChoice['parameters'],
  ) {
    super(cache);
  }

  beginRead(_client: number, timeSeconds: number): void {
    this.nowSeconds = timeSeconds;
  }

  beginRun(firstKey: BlockKey, blocks: number): void {
    entryOf(this.objects, firstKey, () => ({ firstKey, blocks, requests: 0 })).requests++;
  }

  learn({ firstKey, blocks }: ForeignRun): void {
    this.beginRun(firstKey, blocks);
  }

  endRead(): void {
    const { cache, parameters } = this;
    if (this.nowSeconds < this.nextRoundSeconds) return;
    this.nextRoundSeconds = this.nowSeconds + parameters.periodSeconds;
    let room = parameters.topShare * cache.capacity;
    for (const { firstKey, blocks } of [...this.objects.values()].sort((a, b) => b.requests - a.requests)) {
      const isStoredHere = cache.slotOf(firstKey) === NO_SLOT && !cache.canPrefetch(firstKey);
      if (isStoredHere || blocks > room) continue;
      this.prefetchRange(firstKey, blocks);
      room -= blocks;
    }
  }
}
