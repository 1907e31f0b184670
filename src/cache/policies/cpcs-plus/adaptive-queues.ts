import type { Slot } from '../../../base/key-table.js';
import type { BlockKey } from '../../block-key.js';
import type { LayerClass, Residency } from '../../policy.js';
import { SlotQueues } from '../../structures/slot-queues.js';
import { EvictionLog, NO_EVICTION } from './eviction-log.js';

export const L1 = 0;
/** Each class's queue of blocks that were read once. Its queue of blocks that were read again is `AGAIN` further on. */
export const L2: Readonly<Record<LayerClass, number>> = { system: 1, group: 2, user: 3 };
const AGAIN = 3;
const QUEUES = 1 + 2 * AGAIN;
/** The lists that compete for room: L1, and the two halves of L2, each of which has a queue for every class. */
const List = { unread: 0, once: 1, again: 2 } as const;
const LISTS = 3;

/** Reads of a new block this close together count as one. A scan in small or unaligned requests makes such reads. */
const BURST_SHARE = 1 / 64;
/** A miss that a little more room would have prevented says more. At this depth it counts half, and so on as 1 / depth. */
const HALF_WEIGHT_SHARE = 1 / 64;
/** A lost block that a prefetch brings back costs traffic but no hit, so it counts for less. */
const REFETCH_WEIGHT = 1 / 8;

/**
 * L1 holds the prefetched blocks that nobody has read yet, and Cs, Ca and Cu the others. As in ARC, L2 keeps blocks that
 * were read once apart from those that were read again, so that scans and random reads displace only their like. No list
 * has a fixed size: room goes to the one whose evictions are missed most. Within a list, the oldest block goes, of
 * whatever class.
 */
export class AdaptiveQueues {
  private readonly queues: SlotQueues;
  /** When each slot last joined a queue. The clock wraps, so only differences mean anything. */
  private readonly stamps: Int32Array;
  private clock = 0;
  private readonly burstAge: number;
  private readonly evicted: EvictionLog;
  /** The most that one miss moves a target. By the root of the size, a large cache learns soon and a small one is calm. */
  private readonly step: number;
  private l1Target = 0;
  /** The room for blocks that were read again. It starts as all there is, so that even the first scan is resisted. */
  private againTarget: number;
  /** Whether the block that room was last made for is being read again, soon after L2 lost it. */
  private returning = false;

  constructor(private readonly cache: Residency) {
    const { capacity } = cache;
    this.queues = new SlotQueues(capacity, QUEUES);
    this.stamps = new Int32Array(capacity);
    this.burstAge = Math.ceil(BURST_SHARE * capacity);
    this.evicted = new EvictionLog(capacity, LISTS);
    this.step = Math.sqrt(capacity);
    this.againTarget = capacity;
  }

  stats(): Record<string, number> {
    const { queues } = this;
    const sizeOf = (queue: number): number => queues.sizeOf(queue) + queues.sizeOf(queue + AGAIN);
    return {
      l1Blocks: queues.sizeOf(L1),
      csBlocks: sizeOf(L2.system),
      caBlocks: sizeOf(L2.group),
      cuBlocks: sizeOf(L2.user),
    };
  }

  /** Adds a new block to L1, or to its class in L2. */
  place(queue: number, slot: Slot): void {
    this.push(this.returning && queue !== L1 ? queue + AGAIN : queue, slot);
    this.returning = false;
  }

  /** With its class's queue in L2, the block was read. Without, it is expected to be, and is kept for that. */
  touch(slot: Slot, queue?: number): void {
    const from = this.queues.queueOf(slot);
    let to = from;
    if (from === L1) to = queue ?? L1;
    else if (from <= AGAIN) {
      if ((this.clock - this.stamps[slot]) >>> 0 < this.burstAge) {
        // The stamp stays, so that a block that is read all the time does outlast its first burst.
        if (queue !== undefined) this.clock = (this.clock + 1) | 0;
        return;
      }
      to = from + AGAIN;
    }
    this.queues.remove(slot);
    this.push(to, slot);
  }

  remove(slot: Slot): void {
    this.queues.remove(slot);
  }

  /** A block is to be fetched, on demand or ahead, and placed next. If it was evicted lately, its list was too small. */
  makeRoomFor(key: BlockKey, onDemand: boolean): void {
    const { cache, evicted } = this;
    const eviction = evicted.take(key);
    this.returning = false;
    if (eviction !== NO_EVICTION) {
      const list = evicted.listOf(eviction);
      const depthShare = evicted.depthOf(eviction) / cache.capacity;
      // A block that a prefetch brings back starts anew: room is better spent on those that nothing foresees.
      this.returning = onDemand && list !== List.unread && depthShare < 1;
      this.grow(list, (this.step * (onDemand ? 1 : REFETCH_WEIGHT)) / (1 + depthShare / HALF_WEIGHT_SHARE));
    }
    if (cache.size < cache.capacity) return;
    const queue = this.queues.sizeOf(L1) > this.l1Target ? L1 : this.queueToEvictFromL2();
    const victim = this.queues.oldest(queue);
    evicted.add(cache.keyOf(victim), queue === L1 ? List.unread : queue <= AGAIN ? List.once : List.again);
    this.remove(victim);
    cache.evict(victim);
  }

  private push(queue: number, slot: Slot): void {
    this.queues.push(queue, slot);
    this.stamps[slot] = this.clock = (this.clock + 1) | 0;
  }

  /** L1 competes with the mean of L2's halves, and they with each other. */
  private grow(list: number, blocks: number): void {
    const { capacity } = this.cache;
    this.l1Target = within(this.l1Target + (list === List.unread ? blocks : -blocks / 2), capacity);
    if (list === List.unread) return;
    this.againTarget = within(this.againTarget + (list === List.again ? blocks : -blocks), capacity);
  }

  /** From the half that is over its target, or the other if that one is empty. L1 if both are. */
  private queueToEvictFromL2(): number {
    let againBlocks = 0;
    for (let queue = L2.system; queue <= L2.user; queue++) againBlocks += this.queues.sizeOf(queue + AGAIN);
    const half = againBlocks > this.againTarget ? AGAIN : 0;
    const queue = this.oldestQueueOf(half);
    if (this.queues.sizeOf(queue) > 0) return queue;
    const other = this.oldestQueueOf(AGAIN - half);
    return this.queues.sizeOf(other) > 0 ? other : L1;
  }

  /** `half` is 0 or `AGAIN`. */
  private oldestQueueOf(half: number): number {
    return this.olderOf(this.olderOf(L2.system + half, L2.group + half), L2.user + half);
  }

  private olderOf(queue: number, other: number): number {
    return this.ageOf(other) > this.ageOf(queue) ? other : queue;
  }

  /** The age of a queue's oldest block, in blocks placed or touched since. -1 if the queue is empty. */
  private ageOf(queue: number): number {
    return this.queues.sizeOf(queue) > 0 ? (this.clock - this.stamps[this.queues.oldest(queue)]) >>> 0 : -1;
  }
}

function within(blocks: number, most: number): number {
  return Math.min(most, Math.max(0, blocks));
}
