// Matches a session's latest requests against past sessions, and predicts that it goes on as those did.
import { type Entry, NO_ENTRY, type RequestHistory } from './request-history.js';

/** The most positions in past sessions that one session follows at once. */
const MAX_CURSORS = 16;
/** A request matches a cursor within this many requests of it, since two boots read in only roughly the same order. */
const REACH = 32;
/** A cursor's weight is multiplied by this at each request, so recent matches count most. */
const DECAY = 0.75;
/** A cursor whose weight has fallen to this is ignored. */
const MIN_WEIGHT = 0.1;
/** A cursor far weaker than the best adds only guesses that would be refused. */
const MIN_SHARE_OF_BEST = 0.5;
/** A request counts as predicted if it lies at most this far after the previous match. That is seldom chance. */
const PREDICTED_REACH = 4;
/** The most requests that one cursor predicts. */
export const MAX_DEPTH = 512;

/** How a request fits the history: not in it, in it but far from every cursor, near a cursor, or right after one. */
export const Fit = { new: 0, elsewhere: 1, near: 2, predicted: 3 } as const;

/** How far back `requestedRecently` looks. */
const RECENT_REQUESTS = 256;

/** A place in a past session that this one has lately matched. */
interface Cursor {
  entry: Entry;
  serial: number;
  /** The sum of its matches, each faded by its age. */
  weight: number;
  /** The session's own serial at the last of them. */
  matchedAt: number;
}

/** Where in the history one session is. */
export interface HistoryPosition {
  readonly cursors: Cursor[];
  /** The entry and the serial of its latest request. */
  last: Entry;
  serial: number;
}

export class HistoryMatcher {
  /**
   * The results of `predict`. For each request: its entry, its mean distance, and the share of the votes that it got.
   */
  readonly entries = new Int32Array(MAX_CURSORS * MAX_DEPTH);
  readonly distances = new Float32Array(this.entries.length);
  readonly agreements = new Float32Array(this.entries.length);
  /** How well the best cursor has matched of late, from 0 to 1. */
  confidence = 0;
  /** For each first block: 1 + its index in those results, or 0. Used only during `predict`. */
  private readonly listed: Uint16Array;

  constructor(private readonly history: RequestHistory) {
    this.listed = new Uint16Array(history.capacity);
  }

  newPosition(): HistoryPosition {
    return { cursors: [], last: NO_ENTRY, serial: this.history.newSerial() };
  }

  /** Adds a request to the history. Returns its `Fit`. */
  advance(position: HistoryPosition, key: number, blocks: number): number {
    const { history } = this;
    const last = history.holds(position.last, position.serial) ? position.last : NO_ENTRY;
    let fit: number = Fit.new;
    position.serial = (position.serial + 1) | 0;
    for (const cursor of position.cursors) cursor.weight *= DECAY;
    for (let copy = history.newestCopyOf(key); copy !== NO_ENTRY; copy = history.olderCopies[copy] as Entry) {
      const own = this.match(position, copy);
      if (own >= Fit.near) history.prove(copy);
      fit = Math.max(fit, own);
    }
    position.last = history.append(last, position.serial, key, blocks, fit >= Fit.near);
    return fit;
  }

  /** Leaves a request out. The serial still advances: the throttle tells by it whether a prefetch was read in time. */
  skip(position: HistoryPosition): void {
    position.serial = (position.serial + 1) | 0;
  }

  /** Lists the next `depth` requests of every cursor, and returns how many there are. */
  predict({ cursors }: HistoryPosition, depth: number): number {
    const { history, entries, distances, agreements, listed } = this;
    const { next, firstBlockOf } = history;
    let votes = 0;
    let count = 0;
    let best = 0;
    for (const cursor of cursors) if (cursor.weight > best && this.hasSuccessor(cursor)) best = cursor.weight;
    this.confidence = best * (1 - DECAY);
    for (const cursor of cursors) {
      const { entry: from, weight } = cursor;
      if (weight <= Math.max(MIN_WEIGHT, best * MIN_SHARE_OF_BEST) || !this.hasSuccessor(cursor)) continue;
      const vote = weight ** 2;
      votes += vote;
      for (let entry = next[from], distance = 1; entry !== NO_ENTRY && distance <= depth; entry = next[entry]) {
        if (listed[firstBlockOf[entry]] === 0) {
          entries[count] = entry;
          distances[count] = agreements[count] = 0;
          listed[firstBlockOf[entry]] = ++count;
        }
        distances[listed[firstBlockOf[entry]] - 1] += vote * distance++;
        agreements[listed[firstBlockOf[entry]] - 1] += vote;
      }
    }
    for (let index = 0; index < count; index++) {
      listed[firstBlockOf[entries[index]]] = 0;
      distances[index] = Math.round(distances[index] / agreements[index]);
      agreements[index] /= votes;
    }
    return count;
  }

  /** Whether the session has lately made that request itself. A machine keeps what it reads, and seldom asks twice. */
  requestedRecently({ serial }: HistoryPosition, entry: Entry): boolean {
    const { newestCopies, olderCopies, serials, firstBlockOf } = this.history;
    for (let copy = newestCopies[firstBlockOf[entry]]; copy !== NO_ENTRY; copy = olderCopies[copy]) {
      if ((serial - serials[copy]) >>> 0 < RECENT_REQUESTS) return true;
    }
    return false;
  }

  private hasSuccessor({ entry, serial }: Cursor): boolean {
    return this.history.holds(entry, serial) && this.history.next[entry] !== NO_ENTRY;
  }

  /** Moves the cursor that is near a copy of the current request, or else starts one there in place of the weakest. */
  private match({ cursors, serial: now }: HistoryPosition, entry: Entry): number {
    const serial = this.history.serials[entry];
    let near: Cursor | undefined;
    let weakest = cursors[0];
    for (const cursor of cursors) {
      if (cursor.weight > MIN_WEIGHT && Math.abs((serial - cursor.serial) | 0) <= REACH) near = cursor;
      if (cursor.weight < weakest.weight) weakest = cursor;
    }
    if (near?.matchedAt === now) return Fit.near;
    const predicted = near?.matchedAt === ((now - 1) | 0) && (serial - near.serial - 1) >>> 0 < PREDICTED_REACH;
    if (!near && cursors.length < MAX_CURSORS) {
      cursors.push({ entry, serial, weight: 1, matchedAt: now });
      return Fit.elsewhere;
    }
    const cursor = near ?? weakest;
    cursor.entry = entry;
    cursor.serial = serial;
    cursor.weight = (near?.weight ?? 0) + 1;
    cursor.matchedAt = now;
    if (!near) return Fit.elsewhere;
    return predicted ? Fit.predicted : Fit.near;
  }
}
