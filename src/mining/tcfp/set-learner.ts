import { SetStream } from './set-stream.js';
import type { StreamSettings } from './tcfp-stream.js';

/** A set goes with another if a pattern of both is in this share of the other's sessions. */
const MIN_CONFIDENCE = 0.9;

export interface SessionBatch {
  /** The stream as it was after the last batch that was closed. */
  readonly stream: Float64Array;
  /** For each session, how many numbers follow, and then pairs of first key and end. */
  readonly sessions: Float64Array;
  /** The first so many sessions are a batch for good. The others may go on reading, and will be sent again. */
  readonly closed: number;
}

/** What sessions read together. */
export interface SetModel {
  /** By extent, in ascending order. */
  readonly starts: Float64Array;
  readonly ends: Float64Array;
  readonly sets: Int32Array;
  /** By set: its support, in which newer windows count for more, and the other sets of its patterns. */
  readonly strengths: Float64Array;
  readonly companions: Map<number, Set<number>>;
}

export interface MinedSets {
  readonly stream: Float64Array;
  readonly model: SetModel;
  /** False if a bound cut the search for patterns short. */
  readonly complete: boolean;
  /** For reports only. */
  readonly elapsedMs: number;
}

/** Makes the model of `cpcs+`. The stream comes with each batch, so a server can save it, and outlives the thread. */
export class SetLearner {
  constructor(private readonly settings: StreamSettings) {}

  mine({ stream: before, sessions: packed, closed }: SessionBatch): MinedSets {
    const startMs = performance.now();
    const stream = new SetStream(this.settings, before);
    const sessions = unpackSessions(packed);
    if (closed > 0) stream.add(sessions.slice(0, closed));
    const saved = closed > 0 ? stream.save() : before;
    if (closed < sessions.length) stream.add(sessions.slice(closed));
    const { sets, extents, frame } = stream;
    const { patterns, complete } = stream.patterns();
    const companions = new Map<number, Set<number>>();
    for (const { sets: members, support } of patterns)
      for (const set of members)
        if (support >= MIN_CONFIDENCE * sets[set].transactions.length)
          companions.set(set, new Set([...(companions.get(set) ?? []), ...members]));
    const numbers = new Map(sets.map((set, number) => [set, number]));
    const model = {
      starts: new Float64Array(extents.map(({ start }) => start)),
      ends: new Float64Array(extents.map(({ end }) => end)),
      sets: new Int32Array(extents.map(({ set }) => numbers.get(set) as number)),
      strengths: new Float64Array(sets.map(({ supports }) => frame.strength(supports))),
      companions,
    };
    return { stream: saved, model, complete, elapsedMs: performance.now() - startMs };
  }
}

export function unpackSessions(packed: Float64Array): Float64Array[] {
  const sessions: Float64Array[] = [];
  for (let at = 0; at < packed.length; at += 1 + packed[at])
    sessions.push(packed.subarray(at + 1, at + 1 + packed[at]));
  return sessions;
}
