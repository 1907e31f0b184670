import { KeyTable, NO_SLOT, type Slot } from '../../../base/key-table.js';
import { SlotQueues } from '../../structures/slot-queues.js';

/** One request of one session. */
export type Entry = Slot;
export const NO_ENTRY = NO_SLOT;

/** A request is remembered in at most this many sessions. Beyond that, its oldest copy is dropped. */
const MAX_COPIES = 8;
/** Entries on probation are dropped before proven ones while they fill more than this share of the history. */
const PROBATION_SHARE = 0.25;
/** The queue of entries that have not predicted a request yet. */
const PROBATION = 0;
/** The queue of those that have, or that were predicted themselves. */
const PROVEN = 1;
/**
 * A saved entry has three numbers: its key, its length (negative on probation), and its serial less the previous
 * entry's (0 at the start of a session).
 */
export const SAVED_FIELDS = 3;

/**
 * The order of the requests in past sessions: a list for each session, and an index from a request's first block to
 * its copies in those lists. An entry that is dropped is cut out of its list, so of an old session there remains what
 * the newer ones did not repeat, still in order.
 */
export class RequestHistory {
  /** Numbers the distinct first blocks of requests. */
  private readonly firstBlocks: KeyTable;
  /** For each first block: the newest entry that starts there. */
  readonly newestCopies: Int32Array;
  /** This and the arrays below are indexed by entry. */
  readonly firstBlockOf: Int32Array;
  readonly blocks: Int32Array;
  readonly next: Int32Array;
  readonly olderCopies: Int32Array;
  /** Counts up within a session from a start of its own, so two entries with close serials were close in one session. */
  readonly serials: Int32Array;
  private readonly previous: Int32Array;
  private readonly ages: SlotQueues;
  /** Unused entries are chained through `previous`. */
  private free = NO_ENTRY;
  private neverUsed = 0;
  private sessions = 0;

  constructor(readonly capacity: number) {
    this.firstBlocks = new KeyTable(capacity);
    this.newestCopies = new Int32Array(capacity);
    this.firstBlockOf = new Int32Array(capacity);
    this.blocks = new Int32Array(capacity);
    this.next = new Int32Array(capacity);
    this.olderCopies = new Int32Array(capacity);
    this.serials = new Int32Array(capacity);
    this.previous = new Int32Array(capacity);
    this.ages = new SlotQueues(capacity, 2);
  }

  get size(): number {
    return this.ages.sizeOf(PROBATION) + this.ages.sizeOf(PROVEN);
  }

  /** The first serial of a new session, far from those of the others. */
  newSerial(): number {
    return Math.imul(++this.sessions, 0x9e3779b1);
  }

  keyOf(entry: Entry): number {
    return this.firstBlocks.keyOf(this.firstBlockOf[entry] as Slot);
  }

  newestCopyOf(key: number): Entry {
    const firstBlock = this.firstBlocks.slotOf(key);
    return (firstBlock === NO_SLOT ? NO_ENTRY : this.newestCopies[firstBlock]) as Entry;
  }

  hasCopies(key: number, atLeast: number): boolean {
    let copy = this.newestCopyOf(key);
    for (let copies = 1; copies < atLeast && copy !== NO_ENTRY; copies++) copy = this.olderCopies[copy] as Entry;
    return copy !== NO_ENTRY;
  }

  /** Whether an entry is still the one that had this serial. */
  holds(entry: Entry, serial: number): boolean {
    return entry !== NO_ENTRY && this.serials[entry] === serial && this.blocks[entry] > 0;
  }

  /** Marks an entry as having predicted a request, so that it is kept longer. */
  prove(entry: Entry): void {
    this.ages.touch(entry, PROVEN);
  }

  /** Adds a request after `last`, the entry of the request before it, if that is still there. */
  append(last: Entry, serial: number, key: number, blocks: number, proven: boolean): Entry {
    const { ages, olderCopies } = this;
    const spare = this.oldestCopy(this.newestCopyOf(key), MAX_COPIES);
    if (spare !== NO_ENTRY) this.remove(spare);
    else if (this.size === this.capacity) this.remove(this.leastNeeded());
    const before = last !== NO_ENTRY && this.blocks[last] > 0 ? last : NO_ENTRY;
    const entry = this.free === NO_ENTRY ? (this.neverUsed++ as Entry) : this.free;
    if (entry === this.free) this.free = this.previous[entry] as Entry;
    const known = this.firstBlocks.slotOf(key);
    const firstBlock = known === NO_SLOT ? this.firstBlocks.add(key) : known;
    olderCopies[entry] = known === NO_SLOT ? NO_ENTRY : this.newestCopies[firstBlock];
    this.newestCopies[firstBlock] = entry;
    this.firstBlockOf[entry] = firstBlock;
    this.blocks[entry] = blocks;
    this.serials[entry] = serial;
    this.previous[entry] = before;
    this.next[entry] = NO_ENTRY;
    if (before !== NO_ENTRY) this.next[before] = entry;
    ages.push(proven ? PROVEN : PROBATION, entry);
    return entry;
  }

  /** Lists the entries session by session, starting with the session that has been unused longest. */
  save(): Float64Array {
    const { ages, next, previous, serials } = this;
    const saved = new Float64Array(this.size * SAVED_FIELDS);
    let at = 0;
    for (const queue of [PROBATION, PROVEN]) {
      for (let first = ages.oldest(queue); first !== NO_ENTRY; first = ages.newerThan(first)) {
        for (let entry = first; previous[first] === NO_ENTRY && entry !== NO_ENTRY; entry = next[entry] as Entry) {
          saved[at++] = this.keyOf(entry);
          saved[at++] = ages.queueOf(entry) === PROVEN ? this.blocks[entry] : -this.blocks[entry];
          saved[at++] = entry === first ? 0 : (serials[entry] - serials[previous[entry]]) | 0;
        }
      }
    }
    return saved;
  }

  restore(saved: Float64Array): void {
    let last = NO_ENTRY;
    let serial = 0;
    for (let at = 0; at + SAVED_FIELDS <= saved.length; at += SAVED_FIELDS) {
      const step = saved[at + 2];
      serial = step === 0 ? this.newSerial() : (serial + step) | 0;
      last = this.append(step === 0 ? NO_ENTRY : last, serial, saved[at], Math.abs(saved[at + 1]), saved[at + 1] > 0);
    }
  }

  /** The oldest copy of a request, if it has `atLeast` copies. Dropping the oldest keeps the newest session whole. */
  private oldestCopy(newest: Entry, atLeast: number): Entry {
    let oldest = newest;
    let copies = 1;
    for (; oldest !== NO_ENTRY && this.olderCopies[oldest] !== NO_ENTRY; copies++)
      oldest = this.olderCopies[oldest] as Entry;
    return copies >= atLeast ? oldest : NO_ENTRY;
  }

  /** The entry to drop from a full history. A duplicate is preferred, since a long boot does not fit eight times. */
  private leastNeeded(): Entry {
    const { ages } = this;
    for (let tries = 0; tries < 2 && ages.sizeOf(PROVEN) > 0; tries++) {
      const entry = ages.oldest(PROVEN);
      const spare = this.oldestCopy(this.newestCopies[this.firstBlockOf[entry]] as Entry, 2);
      if (spare !== NO_ENTRY) return spare;
      ages.touch(entry);
    }
    return ages.oldest(ages.sizeOf(PROBATION) > PROBATION_SHARE * this.capacity ? PROBATION : PROVEN);
  }

  private remove(entry: Entry): void {
    const { next, previous, olderCopies, newestCopies } = this;
    const firstBlock = this.firstBlockOf[entry] as Slot;
    if (previous[entry] !== NO_ENTRY) next[previous[entry]] = next[entry];
    if (next[entry] !== NO_ENTRY) previous[next[entry]] = previous[entry];
    if (newestCopies[firstBlock] === entry) {
      newestCopies[firstBlock] = olderCopies[entry];
    } else {
      let newer = newestCopies[firstBlock];
      while (olderCopies[newer] !== entry) newer = olderCopies[newer];
      olderCopies[newer] = olderCopies[entry];
    }
    if (newestCopies[firstBlock] === NO_ENTRY) this.firstBlocks.remove(firstBlock);
    this.ages.remove(entry);
    this.blocks[entry] = 0;
    previous[entry] = this.free;
    this.free = entry;
  }
}
