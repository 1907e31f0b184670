import { KeyTable, NO_SLOT } from '../../base/key-table.js';
import { firstAbove } from '../../base/number-arrays.js';
import type { InterPattern } from './inter-patterns.js';
import type { IntraPatterns } from './intra-patterns.js';

export interface SessionModel {
  /** Each object's first key and length. An object is a requested extent. */
  readonly firstKeys: Float64Array;
  readonly blocks: Int32Array;
  readonly intra: IntraPatterns;
  readonly inter: readonly InterPattern[];
}

export interface SessionHistory {
  /** The first keys of its latest requests, oldest first. */
  readonly recent: number[];
  /** The inter-session patterns that it has already triggered, each known by the first key that it predicts. */
  readonly followed: number[];
}

export type Prediction = (firstKey: number, blocks: number, intervalSeconds: number, support: number) => void;

/** A session triggers at most this many inter-session patterns. */
const MAX_FOLLOWED = 16;

/** Answers from a mined model what a session is going to ask for. */
export class SessionIndex {
  private readonly objects: KeyTable;
  /** By object: its node under the root, or 0. */
  private readonly roots: Int32Array;

  constructor(private readonly model: SessionModel) {
    const { firstKeys, intra } = model;
    this.objects = new KeyTable(firstKeys.length);
    for (const key of firstKeys) this.objects.add(key);
    this.roots = new Int32Array(firstKeys.length);
    for (let node = 1; node <= intra.childCounts[0]; node++) this.roots[intra.objects[node]] = node;
  }

  /** The number of intra-session patterns that have two objects or more. */
  get intraCount(): number {
    return this.model.intra.objects.length - 1 - this.model.intra.childCounts[0];
  }

  get interCount(): number {
    return this.model.inter.length;
  }

  predict({ recent, followed }: SessionHistory, visit: Prediction): void {
    const { firstKeys, blocks, intra, inter } = this.model;
    const asked = recent.map((key) => this.objects.slotOf(key));
    // The longest run of latest requests with which some longer pattern starts.
    let node = 0;
    for (let from = 0; from < asked.length && node === 0; from++) node = this.extensibleNode(asked, from);
    for (let index = 0; node > 0 && index < intra.childCounts[node]; index++) {
      const child = intra.firstChildren[node] + index;
      visit(
        firstKeys[intra.objects[child]],
        blocks[intra.objects[child]],
        intra.intervals[child],
        intra.supports[child],
      );
    }
    for (const { earlier, intervals, later, support } of inter) {
      if (followed.length === MAX_FOLLOWED || followed.includes(firstKeys[later[0]])) continue;
      const places = asked.map((object) => placeIn(earlier, object));
      if (places.includes(-1)) continue;
      followed.push(firstKeys[later[0]]);
      for (const object of later)
        visit(firstKeys[object], blocks[object], intervals[places[places.length - 1]], support);
    }
  }

  private extensibleNode(asked: readonly number[], from: number): number {
    const { objects, firstChildren, childCounts } = this.model.intra;
    let node = asked[from] === NO_SLOT ? 0 : this.roots[asked[from]];
    for (let at = from + 1; at < asked.length && node > 0; at++) {
      const end = firstChildren[node] + childCounts[node];
      node = firstChildren[node];
      while (node < end && objects[node] !== asked[at]) node++;
      if (node === end) return 0;
    }
    return childCounts[node] > 0 ? node : 0;
  }
}

/** Returns -1 if the value is not there. */
function placeIn(ascending: Int32Array, value: number): number {
  const at = firstAbove(ascending, value) - 1;
  return ascending[at] === value ? at : -1;
}
