import type { Policy, PolicyDefinition } from '../policy.js';
import { SlotQueues } from '../slot-queues.js';

/** Least recently used: one queue for all layers. */
export const lru: PolicyDefinition = {
  name: 'lru',
  summary: 'evicts the least recently read block',
  parameters: {},
  create({ cache }): Policy {
    const queue = new SlotQueues(cache.capacity, 1);
    return {
      hit: (slot) => queue.touch(slot),
      miss(key) {
        if (cache.size === cache.capacity) {
          const victim = queue.oldest(0);
          queue.remove(victim);
          cache.evict(victim);
        }
        queue.push(0, cache.admit(key));
      },
      removed: (slot) => queue.remove(slot),
    };
  },
};
