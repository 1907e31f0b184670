import { BLOCKS_PER_LAYER, type BlockKey, layerOfKey } from '../../block-key.js';
import { Fit, HistoryMatcher, type HistoryPosition, MAX_DEPTH } from './history-matcher.js';
import { magnitude, type PrefetchThrottle, Source } from './prefetch-throttle.js';
import { type Entry, RequestHistory } from './request-history.js';

/** While waste is cheap, it predicts this many times as far as is urgent, and the further prefetches can wait. */
const WAITING_FACTOR = 4;
/** Requests that are predicted after every read, however fast the store is. */
const MIN_LOOKAHEAD = 3;
/** The most requests that are prefetched urgently, to hide the store's latency. */
const MAX_URGENT_LOOKAHEAD = MAX_DEPTH / WAITING_FACTOR;
/**
 * A prefetch should start this many store latencies before its request, since it may queue and reads come in bursts.
 */
const LEAD_STORE_READS = 2;
/** The first estimate of the time between a session's reads. */
const FIRST_PACE_SECONDS = 1e-4;
/** While every read hits anyway, a request is remembered only until this many sessions have made it. */
const IDLE_COPIES = 3;
/** A sample is this many requests in a row, so that their order can still be recognised. */
const SAMPLE = 16;
/** After this many known requests in a new order, a session counts as random, and one sample is taken in as many. */
const SAMPLE_PERIOD = 512;
/** The pace is multiplied by this after a shorter gap between reads. */
const PACE_DOWN = 0.94;
/** And by this after a longer one. A third of the step down, it makes the pace settle on the lower quartile. */
const PACE_UP = 1.02;

/** How well a session follows the history: not at all, until lately, with its latest request, or for some time. */
export const Following = { not: 0, lately: 1, now: 2, steadily: 3 } as const;

/** What the order predictor keeps about one session. */
export interface SessionTracker {
  readonly position: HistoryPosition;
  /**
   * The history names blocks by family: all versions of an image. This holds, by family, the offset to the session's
   * keys.
   */
  readonly keyOffsets: Map<number, number>;
  /** The time between its reads, not counting pauses. */
  paceSeconds: number;
  lastSeconds: number;
  /** Reads until it next looks far ahead. */
  readsUntilFarLookahead: number;
  /** One of `Following`. */
  following: number;
  /** The known requests that it has made since one was last predicted. */
  disorder: number;
  requests: number;
}

/** Guesses that a session will go on as earlier ones did, on the same layers or on other versions of them. */
export class OrderSource {
  readonly history: RequestHistory;
  private readonly matcher: HistoryMatcher;

  constructor(
    maxRequests: number,
    private readonly throttle: PrefetchThrottle,
    private readonly familyOf: (layer: number) => number,
  ) {
    this.history = new RequestHistory(maxRequests);
    this.matcher = new HistoryMatcher(this.history);
  }

  newTracker(): SessionTracker {
    return {
      position: this.matcher.newPosition(),
      keyOffsets: new Map(),
      paceSeconds: FIRST_PACE_SECONDS,
      lastSeconds: Number.NEGATIVE_INFINITY,
      readsUntilFarLookahead: 0,
      following: Following.not,
      disorder: 0,
      requests: 0,
    };
  }

  /** Updates the session's pace. It follows the shorter gaps, so pauses and stalls do not count. */
  beginRead(tracker: SessionTracker, seconds: number): void {
    const faster = seconds - tracker.lastSeconds < tracker.paceSeconds;
    tracker.paceSeconds = Math.min(1, Math.max(1e-6, tracker.paceSeconds * (faster ? PACE_DOWN : PACE_UP)));
    tracker.lastSeconds = seconds;
  }

  /**
   * Adds a request to the history. Random sessions are only sampled, since they would be slowed and displace useful
   * history.
   */
  record(tracker: SessionTracker, firstKey: BlockKey, blocks: number, idle: boolean): void {
    const layer = layerOfKey(firstKey) | 0;
    const family = this.familyOf(layer);
    const keyOffset = (layer - family) * BLOCKS_PER_LAYER;
    if (tracker.keyOffsets.get(family) !== keyOffset) {
      tracker.keyOffsets.set(family, keyOffset);
      tracker.readsUntilFarLookahead = 0;
    }
    const isLeftOut = tracker.requests++ % SAMPLE_PERIOD >= SAMPLE && tracker.disorder >= SAMPLE_PERIOD;
    if (isLeftOut || (idle && this.history.hasCopies(firstKey - keyOffset, IDLE_COPIES))) {
      this.matcher.skip(tracker.position);
      tracker.following = Following.not;
      return;
    }
    const fit = this.matcher.advance(tracker.position, firstKey - keyOffset, blocks);
    tracker.disorder = fit === Fit.predicted ? 0 : tracker.disorder + Number(fit !== Fit.new);
    tracker.following = fit >= Fit.near ? Following.now : Following.lately;
  }

  /**
   * Offers the predicted requests for prefetching. One is urgent if it is expected before the store could answer twice.
   */
  propose(tracker: SessionTracker, storeSeconds: number, cheap: boolean, missed: boolean): void {
    const { matcher, history } = this;
    const { position, keyOffsets } = tracker;
    if (tracker.following === Following.not) return;
    const urgent = Math.min(
      MAX_URGENT_LOOKAHEAD,
      MIN_LOOKAHEAD + Math.floor((LEAD_STORE_READS * storeSeconds) / tracker.paceSeconds),
    );
    const looksFar = missed || --tracker.readsUntilFarLookahead <= 0;
    if (looksFar) tracker.readsUntilFarLookahead = Math.ceil(urgent / 4);
    const count = matcher.predict(position, looksFar ? urgent * (cheap ? WAITING_FACTOR : 1) : MIN_LOOKAHEAD);
    const { entries, distances, agreements } = matcher;
    const confidence = Math.min(3, Math.floor(4 * matcher.confidence));
    if (count === 0) tracker.following = Following.not;
    else if (tracker.following === Following.now && confidence >= 2) tracker.following = Following.steadily;
    for (let index = 0; index < count; index++) {
      const entry = entries[index] as Entry;
      const key = history.keyOf(entry);
      const keyOffset = keyOffsets.get(layerOfKey(key) | 0);
      if (keyOffset === undefined) continue;
      const distance = distances[index];
      const agreement = Math.min(7, Math.floor(8 * agreements[index]));
      const kind =
        ((confidence * 8 + agreement) * 16 + magnitude(distance, 15)) * 2 +
        Number(matcher.requestedRecently(position, entry));
      this.throttle.offer(Source.order, kind, key + keyOffset, history.blocks[entry], distance, distance > urgent);
    }
  }
}
