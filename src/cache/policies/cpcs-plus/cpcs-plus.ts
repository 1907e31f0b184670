import type { Slot } from '../../../base/key-table.js';
import { Boot } from '../../../mining/sets/boot-sets.js';
import { STRIDE_BLOCKS } from '../../../vdisk/blocks.js';
import type { BlockKey } from '../../block-key.js';
import { amount, count } from '../../parameters.js';
import type {
  ForeignRun,
  LayerClass,
  Parameter,
  Policy,
  PolicyContext,
  PolicyDefinition,
  Residency,
} from '../../policy.js';
import { PerSession } from '../../structures/per-session.js';
import { type Stream, Streams } from '../../structures/streams.js';
import { MinedPatterns } from '../cpcs/mined-patterns.js';
import { checkMiningParameters, MINING_PARAMETERS } from '../cpcs/parameters.js';
import { AdaptiveQueues, L2 } from './adaptive-queues.js';
import { Following, OrderSource, type SessionTracker } from './order-source.js';
import { magnitude, PrefetchThrottle, Source } from './prefetch-throttle.js';
import { SAVED_FIELDS } from './request-history.js';
import { SetSource } from './set-source.js';

const quartered = (parameter: Parameter): Parameter => ({ ...parameter, default: parameter.default / 4 });

const PARAMETERS = {
  maxRequests: count('the most requests whose order is remembered', 2 ** 18, 2 ** 22, 16),
  maxWaste: amount('the most unused prefetches per block read', 0.19, 0, 1000),
  order: count('0 leaves out the guesses from the order of earlier sessions', 1, 1, 0),
  sets: count('0 leaves out the guesses from the sets that boots read together', 1, 1, 0),
  readahead: count('0 leaves out read-ahead', 1, 1, 0),
  warmUp: count('0 keeps a server from loading what boots read before they ask for it', 1, 1, 0),
  ...MINING_PARAMETERS,
  // Patterns are the least useful of the three predictors, and get a quarter of the memory that `cpcs` gives them.
  maxBatchBlocks: quartered(MINING_PARAMETERS.maxBatchBlocks),
  maxGroups: quartered(MINING_PARAMETERS.maxGroups),
  maxPatterns: quartered(MINING_PARAMETERS.maxPatterns),
  maxSteps: quartered(MINING_PARAMETERS.maxSteps),
  maxNodes: quartered(MINING_PARAMETERS.maxNodes),
  maxTreeBlocks: quartered(MINING_PARAMETERS.maxTreeBlocks),
};
type Name = keyof typeof PARAMETERS;

/** Sequential streams followed in each session, as `readahead` does by default. */
const STREAMS = 32;
/** Read-ahead grows in this many steps, or in twice as many while waste is cheap. Each step's precision is measured. */
const AHEAD_STEPS = 4;
/** How many lengths of stream, sizes of read and degrees of following read-ahead tells apart. */
const [STREAM_LENGTHS, READ_SIZES, FOLLOWINGS] = [5, 8, 3];
/** The smallest step of read-ahead. */
const MIN_AHEAD_BLOCKS = 4;
/** Steps double up to this size, 1 MiB, which is the most that one fetch reads. */
const MAX_AHEAD_BLOCKS = 256;
/** The most blocks of its patterns that one miss may prefetch. */
const MAX_PATTERN_BLOCKS = 128;
/** A wasted guess costs the processor about 0.1 ms. So nine of them for one hit pay only if a miss takes this long. */
const DEAR_MISS_SECONDS = 1e-3;
/** Waste counts as cheap only while a guess of this size would pay for itself at this precision. */
const USUAL_GUESS_BLOCKS = 16;
const CHEAP_BREAK_EVEN = 0.3;
/** In a smaller cache, the blocks of one long read would evict each other. */
const MIN_SET_CACHE_BLOCKS = 2 * STRIDE_BLOCKS;
/** In a saved model, this stands between the order and the sets. No number of the order's first field is negative. */
const SETS_MARK = -1;
/** After this many reads in a row with no miss and no use of a prefetch, prediction pauses until either happens. */
const IDLE_HIT_STREAK = 1024;
/** While nothing is evicted, it pauses for one session after this many of its own, as when it trails others in a storm. */
const IDLE_SESSION_HIT_STREAK = 64;

/**
 * glassdisk's own policy, built on the two levels and the miner of `cpcs`. Three predictors guess what will be read:
 * the order of requests in earlier sessions, read-ahead, and the mined patterns. `PrefetchThrottle` measures the
 * precision of each kind of guess, and prefetches only the kinds that are precise enough. The sets that boots read
 * together say what else a read of a slow store should take along.
 */
export const cpcsPlus: PolicyDefinition<Name> = {
  name: 'cpcs+',
  summary: 'learns what boots read and in which order, and reads ahead; prefetches what saves time',
  parameters: PARAMETERS,
  check: checkMiningParameters,
  create: (context) => new CpcsPlus(context),
};

interface Session {
  readonly tracker: SessionTracker;
  readonly boot: Boot;
  readonly streams: Streams;
  hitStreak: number;
}

class CpcsPlus implements Policy {
  readonly expected: Policy['expected'];
  private readonly cache: Residency;
  private readonly queues: AdaptiveQueues;
  private readonly throttle: PrefetchThrottle;
  private readonly order: OrderSource;
  private readonly patterns: MinedPatterns;
  private readonly related = new Float64Array(MAX_PATTERN_BLOCKS);
  private readonly sessions: PerSession<Session>;
  private readonly sets: SetSource;
  private readonly parameters: PolicyContext<Name>['parameters'];
  private readonly costOf: PolicyContext['costOf'];
  private readonly storeSeconds: () => number;
  private hitStreak = 0;
  /** Patterns are mined only while blocks are evicted and missed. */
  private mines = false;
  /** The current read's session, its time, its last run, and its last missed block. */
  private session: Session;
  private seconds = 0;
  private runKey: BlockKey = 0;
  private runBlocks = 0;
  private missedKey: BlockKey | undefined;

  constructor({
    cache,
    parameters,
    createMiner,
    storeSeconds = () => 0,
    costOf,
    familyOf = (layer) => layer,
  }: PolicyContext<Name>) {
    this.cache = cache;
    this.parameters = parameters;
    this.costOf = costOf;
    this.storeSeconds = storeSeconds;
    this.patterns = new MinedPatterns(cache.capacity, { ...parameters, maxPrefetch: MAX_PATTERN_BLOCKS }, createMiner);
    this.queues = new AdaptiveQueues(cache, (slot) => {
      this.patterns.forget(slot);
      if (cache.isUnread(slot) && this.throttle.isFromSet(slot)) this.sets.judge(false);
    });
    this.throttle = new PrefetchThrottle(cache, this.queues, parameters.maxWaste, costOf);
    this.sets = new SetSource(familyOf, cache.capacity, parameters.maxWaste);
    this.expected = parameters.warmUp ? (layer) => this.sets.expected(layer) : undefined;
    this.order = new OrderSource(parameters.maxRequests, this.throttle, familyOf);
    this.sessions = new PerSession(() => ({
      tracker: this.order.newTracker(),
      boot: new Boot(),
      streams: new Streams(STREAMS),
      hitStreak: 0,
    }));
    this.session = this.sessions.of(0);
  }

  get expectsAnything(): boolean {
    return this.expected !== undefined && this.sets.mined.extents > 0;
  }

  beginRead(_client: number, timeSeconds: number, session: number): void {
    this.session = this.sessions.of(session);
    this.missedKey = undefined;
    this.runBlocks = 0;
    this.hitStreak++;
    this.session.hitStreak++;
    this.seconds = timeSeconds;
    this.sets.mined.advanceTo(timeSeconds);
    this.mines = this.cache.size === this.cache.capacity && this.hitStreak < IDLE_HIT_STREAK;
    if (this.mines) this.patterns.advanceTo(timeSeconds);
    this.order.beginRead(this.session.tracker, timeSeconds);
  }

  beginRun(firstKey: BlockKey, blocks: number): void {
    const { tracker } = this.session;
    this.order.record(tracker, firstKey, blocks, this.isIdle);
    this.throttle.beginRun(blocks, tracker.position.serial);
    this.runKey = firstKey;
    this.runBlocks = blocks;
  }

  hit(slot: Slot, key: BlockKey, layerClass: LayerClass): void {
    if (key === this.runKey) this.recordRun(layerClass);
    if (this.cache.isUnread(slot)) {
      this.throttle.hit(slot);
      if (this.throttle.isFromSet(slot)) this.sets.judge(true);
      this.hitStreak = this.session.hitStreak = 0;
    }
    this.queues.touch(slot, L2[layerClass]);
    if (this.mines) this.patterns.record(slot, key);
  }

  miss(key: BlockKey, layerClass: LayerClass): void {
    if (key === this.runKey) this.recordRun(layerClass);
    this.missedKey = key;
    this.hitStreak = this.session.hitStreak = 0;
    this.throttle.miss();
    this.queues.makeRoomFor(key, true);
    const slot = this.cache.admit(key);
    this.queues.place(L2[layerClass], slot);
    if (this.mines) this.patterns.record(slot, key);
  }

  endRead(): void {
    const { cache, missedKey, parameters } = this;
    const { tracker, streams } = this.session;
    if (this.runBlocks === 0 || this.isIdle) return;
    const stream = streams.follow(this.runKey, this.runBlocks);
    const hasRoom = cache.size < cache.capacity;
    const storeSeconds = this.storeSeconds();
    const cost = this.costOf?.(this.runKey);
    const hasTimeToSpare =
      (cost?.breakEven(USUAL_GUESS_BLOCKS, missedKey !== undefined && cost.isSerial) ?? 0) < CHEAP_BREAK_EVEN;
    const cheap = storeSeconds > DEAR_MISS_SECONDS && hasTimeToSpare && hasRoom;
    this.throttle.beginRound(cheap, missedKey !== undefined);
    if (parameters.order) this.order.propose(tracker, storeSeconds, cheap, missedKey !== undefined);
    // Read-ahead runs only where the history does not predict the session.
    const orderUnknown = tracker.following < Following.steadily || missedKey !== undefined;
    const steps = cheap && tracker.following < Following.now ? 2 * AHEAD_STEPS : AHEAD_STEPS;
    if (this.hitStreak === 0 && orderUnknown && parameters.readahead)
      this.readAhead(stream, Math.min(Following.now, tracker.following), steps);
    if (missedKey !== undefined) this.completePattern(missedKey, tracker.following);
  }

  learn({ session, firstKey, blocks }: ForeignRun, nowSeconds: number): void {
    const { tracker, boot } = this.sessions.of(session);
    this.order.record(tracker, firstKey, blocks, false);
    if (this.costOf) this.sets.record(boot, nowSeconds, firstKey, blocks);
  }

  companionsOf(key: BlockKey): Float32Array | undefined {
    const isUsable = this.parameters.sets && this.cache.capacity >= MIN_SET_CACHE_BLOCKS;
    return isUsable ? this.sets.companionsOf(key) : undefined;
  }

  takeAlong(key: BlockKey): void {
    this.throttle.takeFromSet(key);
  }

  adopt(slot: Slot, _key: BlockKey, layerClass: LayerClass): void {
    this.queues.place(L2[layerClass], slot);
  }

  removed(slot: Slot): void {
    this.queues.remove(slot);
  }

  save(): Float64Array {
    const [order, sets] = [this.order.history.save(), this.sets.mined.save()];
    const saved = new Float64Array(order.length + 1 + sets.length);
    saved.set(order);
    saved[order.length] = SETS_MARK;
    saved.set(sets, order.length + 1);
    return saved;
  }

  restore(saved: Float64Array): void {
    const mark = saved.findIndex((number, at) => at % SAVED_FIELDS === 0 && number === SETS_MARK);
    this.order.history.restore(mark < 0 ? saved : saved.subarray(0, mark));
    if (mark >= 0) this.sets.mined.restore(saved.subarray(mark + 1));
  }

  stats(): Record<string, number> {
    return {
      ...this.queues.stats(),
      ...this.throttle.stats(),
      rememberedRequests: this.order.history.size,
      setExtents: this.sets.mined.extents,
      storeMicroseconds: Math.round(1e6 * this.storeSeconds()),
      ...this.patterns.stats(),
    };
  }

  close(): Promise<void> {
    return this.patterns.close();
  }

  private get isIdle(): boolean {
    const { cache, hitStreak, session } = this;
    return (
      hitStreak >= IDLE_HIT_STREAK || (session.hitStreak >= IDLE_SESSION_HIT_STREAK && cache.size < cache.capacity)
    );
  }

  /** Sets are of use only over a store, and only in the layers that machines share. */
  private recordRun(layerClass: LayerClass): void {
    if (this.costOf && layerClass !== 'user')
      this.sets.record(this.session.boot, this.seconds, this.runKey, this.runBlocks);
  }

  /** Precision is measured apart for each step, length of stream and size of read, so the window sizes itself. */
  private readAhead(stream: Stream, following: number, steps: number): void {
    const kind = readAheadKind(stream.reads, this.runBlocks, following);
    let blocks = Math.max(MIN_AHEAD_BLOCKS, Math.ceil(this.runBlocks / 2));
    for (let step = 0, from = stream.next; step < steps; step++) {
      if (!this.throttle.offer(Source.readahead, kind + step, from, blocks, 1, step >= AHEAD_STEPS)) return;
      from += blocks;
      stream.fetchedTo = Math.max(stream.fetchedTo, from);
      if (!this.throttle.isProven(Source.readahead, kind + step)) return;
      if (step > 0) blocks = Math.min(2 * blocks, Math.max(blocks, MAX_AHEAD_BLOCKS));
    }
  }

  /** Algorithm 2 of the CPCS paper: offers the blocks of a key's patterns, strongest first, until one is refused. */
  private completePattern(key: BlockKey, following: number): void {
    const rank = this.patterns.rankOf(key);
    const blocks = rank < 0 ? 0 : this.patterns.relatedTo(rank, this.related);
    for (let index = 0; index < blocks; index++) {
      const kind = magnitude(index + 1, 7) * 4 + following;
      if (!this.throttle.offer(Source.pattern, kind, this.related[index], 1)) return;
    }
  }
}

/** The kind of read-ahead's first step. Those of its other steps follow. */
function readAheadKind(streamReads: number, runBlocks: number, following: number): number {
  const length = magnitude(streamReads, STREAM_LENGTHS - 1);
  const size = magnitude(runBlocks, READ_SIZES - 1);
  return ((length * READ_SIZES + size) * FOLLOWINGS + following) * 2 * AHEAD_STEPS;
}
