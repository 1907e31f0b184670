import type { Slot } from '../../../base/key-table.js';
import { amount } from '../../parameters.js';
import type { LayerClass, PolicyContext, PolicyDefinition } from '../../policy.js';
import { FREQUENCY_QUEUE_PARAMETERS, FrequencyQueues } from './frequency-queues.js';

const PARAMETERS = {
  ...FREQUENCY_QUEUE_PARAMETERS,
  agePeriod: amount('the block reads after which every count halves, in cache sizes', 16, 1, 1e6),
  sharedWeight: amount("the weight of a read of a system or group block, where one of a disk's own has 1", 2, 1, 1024),
};
type Name = keyof typeof PARAMETERS;

/**
 * Queues by read count, as in `mq`. Reads of shared layers count more, and all counts halve periodically.
 *
 * A reconstruction of the frequency-based multi-priority queues of Gao, Zhang and Zhou, "A Cache Management Strategy
 * for Transparent Computing Storage System", 2013. Only the abstract is public, so the design is ours.
 */
export const fmpq: PolicyDefinition<Name> = {
  name: 'fmpq',
  summary: 'ranks blocks by read counts that age, and favours shared layers (a reconstruction)',
  parameters: PARAMETERS,
  create: (context) => new Fmpq(context),
};

class Fmpq extends FrequencyQueues {
  private readonly agePeriod: number;
  private readonly sharedWeight: number;
  private readsSinceAgeing = 0;

  constructor(context: PolicyContext<Name>) {
    super(context);
    this.agePeriod = context.parameters.agePeriod * this.cache.capacity;
    this.sharedWeight = context.parameters.sharedWeight;
  }

  protected place(slot: Slot, layerClass: LayerClass): void {
    const { queues, counts } = this;
    queues.push(this.queueFor(counts[slot] * (layerClass === 'user' ? 1 : this.sharedWeight)), slot);
    if (++this.readsSinceAgeing < this.agePeriod) return;
    this.readsSinceAgeing = 0;
    for (let each = 0; each < counts.length; each++) counts[each] = Math.ceil(counts[each] / 2);
    for (let queue = 1; queue < this.queueCount; queue++) {
      while (queues.sizeOf(queue) > 0) queues.push(queue - 1, queues.shift(queue));
    }
  }
}
