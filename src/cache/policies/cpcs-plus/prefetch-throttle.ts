import { NO_SLOT, type Slot } from '../../../base/key-table.js';
import type { BlockKey } from '../../block-key.js';
import type { Residency } from '../../policy.js';
import type { StoreCost } from '../../store-cost.js';
import { type AdaptiveQueues, L1 } from './adaptive-queues.js';
import { PrecisionGauge } from './precision-gauge.js';

/** The predictors. Each sorts its guesses into up to `KINDS` kinds, whose precision is measured separately. */
const SOURCES = ['order', 'readahead', 'pattern', 'set'] as const;
export const Source = { order: 0, readahead: 1, pattern: 2, set: 3 } as const;
/** The order predictor needs the most: 4 confidences × 8 agreements × 16 distances × 2. */
const KINDS = 1024;

/** The precision that a kind of guess needs while the whole allowance for waste is left. */
const LOW_THRESHOLD = 0.2;
/** The precision that it needs once the allowance is used up. */
const HIGH_THRESHOLD = 0.6;
/** The precision that it needs while waste is cheap, as `beginRound` defines that. */
const CHEAP_THRESHOLD = 0.1;
/** While waste is cheap, a guess needs no trial if it holds up other reads for less than this share of its own time. */
const FREE_HELD_SHARE = 0.3;
/**
 * Under random reads any block is read sooner or later. So a read confirms a guess only if it comes at most this many
 * of the session's requests later than expected.
 */
const GRACE_REQUESTS = 256;
/** A read also confirms a guess if, since then, all sessions together have read less than this share of the cache. */
const GRACE_SHARE = 1 / 8;

/** The allowance for waste can be saved up to the cache's size, or to this if the cache is smaller. */
const MIN_ALLOWANCE_BLOCKS = 4096;
/** A block that was taken along and is then read has spared part of a read. It pays for itself and one that is wasted. */
const TAKEN_REFUND = 2;
const TAKEN_KIND = Source.set * KINDS;

/** Decides which guesses to prefetch, by the measured precision of their kind, and limits the unused prefetches. */
export class PrefetchThrottle {
  private readonly gauge = new PrecisionGauge(SOURCES.length * KINDS);
  /** For each prefetched slot: its kind of guess, and its two deadlines, in blocks read and in the session's serial. */
  private readonly kinds: Uint16Array;
  private readonly lastBlocks: Int32Array;
  private readonly lastSerials: Int32Array;
  private readonly prefetched = SOURCES.map(() => 0);
  private readonly used = SOURCES.map(() => 0);
  /** Blocks that may still be wasted. Reads earn them, and a prefetch that gets used is refunded. */
  private allowance = 0;
  private readonly maxAllowance: number;
  /** The blocks read by all sessions, and the serial of the current request. Both wrap around. */
  private blocksRead = 0;
  private serial = 0;
  /** For the prefetches after the current read: the precision needed, the blocks left, and whether waste is cheap. */
  private threshold = 0;
  private room = 0;
  private cheap = false;
  private missed = false;

  constructor(
    private readonly cache: Residency,
    private readonly queues: AdaptiveQueues,
    private readonly maxWaste: number,
    private readonly costOf?: (key: BlockKey) => StoreCost | undefined,
  ) {
    this.maxAllowance = Math.max(MIN_ALLOWANCE_BLOCKS, cache.capacity);
    this.kinds = new Uint16Array(cache.capacity);
    this.lastBlocks = new Int32Array(cache.capacity);
    this.lastSerials = new Int32Array(cache.capacity);
  }

  beginRun(blocks: number, serial: number): void {
    this.serial = serial;
    this.blocksRead = (this.blocksRead + blocks) | 0;
    this.allowance = Math.min(this.maxAllowance, this.allowance + blocks * this.maxWaste);
  }

  /** Call it at the first read of a prefetched block. */
  hit(slot: Slot): void {
    const inTime =
      ((this.lastBlocks[slot] - this.blocksRead) | 0) >= 0 || isBeforeDeadline(this.serial, this.lastSerials[slot]);
    if (inTime) this.gauge.use(this.kinds[slot]);
    this.used[Math.floor(this.kinds[slot] / KINDS)]++;
    this.allowance += this.kinds[slot] === TAKEN_KIND ? TAKEN_REFUND : 1;
  }

  miss(): void {
    this.gauge.miss();
  }

  /** Waste is `cheap` while the store is slow and the cache has unused room: it evicts nothing, and a miss is dear. */
  beginRound(cheap: boolean, missed: boolean): void {
    this.missed = missed;
    const spent = 1 - Math.min(1, Math.max(0, this.allowance) / this.maxAllowance);
    this.cheap = cheap;
    this.threshold = cheap ? CHEAP_THRESHOLD : LOW_THRESHOLD + (HIGH_THRESHOLD - LOW_THRESHOLD) * spent;
    // More than this, and one round's blocks would begin to evict each other.
    this.room = Math.floor(this.cache.capacity / 2);
  }

  /** Prefetches a guess if its kind is precise enough, and says whether it was. It is `distance` requests ahead. */
  offer(source: number, ownKind: number, firstKey: BlockKey, blocks: number, distance = 1, canWait = false): boolean {
    const { cache, queues, gauge } = this;
    const kind = source * KINDS + ownKind;
    const precision = gauge.precisionOf(kind);
    const cost = this.costOf?.(firstKey);
    // Read-ahead lies next to the blocks that missed, so it needs no read of its own.
    const joins = source === Source.readahead && this.missed;
    const breakEven = cost?.breakEven(blocks, joins) ?? 0;
    if (precision < Math.max(this.threshold, breakEven)) {
      gauge.refuse(kind, blocks);
      return false;
    }
    // The load is that of the past. One round of untried guesses could take all the time that the store had to spare.
    const isFree = this.cheap && (cost?.heldShare(blocks, joins) ?? 0) < FREE_HELD_SHARE;
    const onTrial = !isFree && !gauge.isProven(kind, this.threshold);
    const affordable = Math.min(this.cheap ? blocks : this.allowance, onTrial ? gauge.trialBlocks : blocks);
    const limit = Math.min(this.room, Math.floor(affordable));
    let fetched = 0;
    for (let key = firstKey; key < firstKey + blocks && fetched < limit; key++) {
      let slot = cache.slotOf(key);
      if (slot !== NO_SLOT && cache.size === cache.capacity) queues.touch(slot);
      if (slot !== NO_SLOT || !cache.canPrefetch(key)) continue;
      slot = this.prefetch(key, kind, canWait);
      this.lastBlocks[slot] = this.blocksRead + GRACE_SHARE * cache.capacity;
      this.lastSerials[slot] = this.serial + GRACE_REQUESTS + distance;
      fetched++;
    }
    gauge.issue(kind, fetched, distance, onTrial);
    this.prefetched[source] += fetched;
    this.room -= fetched;
    if (this.allowance > 0) this.allowance = Math.max(0, this.allowance - fetched);
    return true;
  }

  /** Whether a read may take along blocks that might be wasted. Half the allowance is kept for surer guesses. */
  get canTakeAlong(): boolean {
    return this.allowance > this.maxAllowance / 2 || this.cache.size < this.cache.capacity;
  }

  /** Prefetches a block whose worth the caller has weighed. A read is not cut short, so the allowance may go into debt. */
  takeAlong(key: BlockKey): void {
    this.prefetch(key, TAKEN_KIND, true);
    this.prefetched[Source.set]++;
    if (this.cache.size === this.cache.capacity) this.allowance--;
  }

  isProven(source: number, ownKind: number): boolean {
    return this.gauge.isProven(source * KINDS + ownKind, this.threshold);
  }

  stats(): Record<string, number> {
    return Object.fromEntries(
      SOURCES.flatMap((name, source) => [
        [`${name}Prefetched`, this.prefetched[source]],
        [`${name}Used`, this.used[source]],
      ]),
    );
  }

  private prefetch(key: BlockKey, kind: number, canWait: boolean): Slot {
    this.queues.makeRoomFor(key, false);
    const slot = this.cache.prefetch(key, canWait);
    this.queues.place(L1, slot);
    this.kinds[slot] = kind;
    return slot;
  }
}

/** The base-2 logarithm, rounded up and capped at `highest`. It sorts guesses into kinds. */
export function magnitude(value: number, highest: number): number {
  return Math.min(highest, 32 - Math.clz32(Math.max(1, Math.ceil(value)) - 1));
}

/** Serials wrap around. Another session's is as good as random, and falls outside. */
function isBeforeDeadline(serial: number, deadline: number): boolean {
  return (deadline - serial) >>> 0 < 2 ** 16;
}
