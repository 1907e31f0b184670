// Finds where in past sessions a session is now, and reads off what came next there.
import { type Entry, NO_ENTRY, type RequestHistory } from './request-history.js';

const MAX_CURSORS = 16;
/** Processes run side by side, so two boots make the same requests only in roughly the same order. */
const REACH = 32;
/** What a match is still worth one request later, and the weight at which a cursor is given up. */
const [FADE, MIN_WEIGHT] = [0.75, 0.1];
/** A request counts as made lately for this many more. */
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

/** One session's way through the history. */
export interface Trail {
  readonly cursors: Cursor[];
  /** The entry and the serial of its latest request. */
  last: Entry;
  serial: number;
}

export class Follower {
  /** What `foresee` found. For each request: an entry, its mean distance, and the share of the cursors that have it. */
  readonly entries: Entry[] = [];
  readonly distances: number[] = [];
  readonly agreements: number[] = [];
  /** How well the best cursor has matched of late, from 0 to 1. */
  confidence = 0;
  /** By place: 1 + its index in those lists, during `foresee`. */
  private readonly listed: Uint16Array;

  constructor(private readonly history: RequestHistory) {
    this.listed = new Uint16Array(history.capacity);
  }

  newTrail(): Trail {
    return { cursors: [], last: NO_ENTRY, serial: this.history.newSerial() };
  }

  /** Adds a request to the history. Says whether it went on with a past session that was being followed. */
  advance(trail: Trail, key: number, blocks: number): boolean {
    const { history } = this;
    const last = history.holds(trail.last, trail.serial) ? trail.last : NO_ENTRY;
    let continued = false;
    trail.serial = (trail.serial + 1) | 0;
    for (const cursor of trail.cursors) cursor.weight *= FADE;
    for (let copy = history.newestCopyOf(key); copy !== NO_ENTRY; copy = history.olderCopies[copy] as Entry) {
      if (!this.match(trail, copy)) continue;
      history.prove(copy);
      continued = true;
    }
    trail.last = history.append(last, trail.serial, key, blocks, continued);
    return continued;
  }

  /** Lists the next `depth` requests of every cursor. */
  foresee({ cursors }: Trail, depth: number): void {
    const { history, entries, distances, agreements, listed } = this;
    const { next, placeOf } = history;
    let votes = 0;
    entries.length = distances.length = agreements.length = 0;
    this.confidence = 0;
    for (const { entry: from, serial, weight } of cursors) {
      if (weight <= MIN_WEIGHT || !history.holds(from, serial) || next[from] === NO_ENTRY) continue;
      const vote = weight ** 2;
      votes += vote;
      this.confidence = Math.max(this.confidence, weight * (1 - FADE));
      for (let entry = next[from], distance = 1; entry !== NO_ENTRY && distance <= depth; entry = next[entry]) {
        if (listed[placeOf[entry]] === 0) {
          listed[placeOf[entry]] = entries.push(entry as Entry);
          distances.push(0);
          agreements.push(0);
        }
        distances[listed[placeOf[entry]] - 1] += vote * distance++;
        agreements[listed[placeOf[entry]] - 1] += vote;
      }
    }
    for (let index = 0; index < entries.length; index++) {
      listed[placeOf[entries[index]]] = 0;
      distances[index] = Math.round(distances[index] / agreements[index]);
      agreements[index] /= votes;
    }
  }

  /** Whether the session has lately made that request itself. A machine keeps what it reads, and seldom asks twice. */
  hasAsked({ serial }: Trail, entry: Entry): boolean {
    const { newestCopies, olderCopies, serials, placeOf } = this.history;
    for (let copy = newestCopies[placeOf[entry]]; copy !== NO_ENTRY; copy = olderCopies[copy]) {
      if ((serial - serials[copy]) >>> 0 < RECENT_REQUESTS) return true;
    }
    return false;
  }

  /** Moves the cursor that is near a copy of the current request, or else starts one there in place of the weakest. */
  private match({ cursors, serial: now }: Trail, entry: Entry): boolean {
    const serial = this.history.serials[entry];
    let near: Cursor | undefined;
    let weakest = cursors[0];
    for (const cursor of cursors) {
      if (cursor.weight > MIN_WEIGHT && Math.abs((serial - cursor.serial) | 0) <= REACH) near = cursor;
      if (cursor.weight < weakest.weight) weakest = cursor;
    }
    if (near?.matchedAt === now) return false;
    if (!near && cursors.length < MAX_CURSORS) {
      cursors.push({ entry, serial, weight: 1, matchedAt: now });
      return false;
    }
    const cursor = near ?? weakest;
    cursor.entry = entry;
    cursor.serial = serial;
    cursor.weight = (near?.weight ?? 0) + 1;
    cursor.matchedAt = now;
    return near !== undefined;
  }
}
