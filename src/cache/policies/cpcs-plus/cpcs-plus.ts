import type { Slot } from '../../../base/key-table.js';
import { concatenate } from '../../../base/number-arrays.js';
import { STRIDE_BLOCKS } from '../../../vdisk/blocks.js';
import type { BlockKey } from '../../block-key.js';
import { amount, count, share } from '../../parameters.js';
import type { ForeignRun, LayerClass, Policy, PolicyContext, PolicyDefinition, Residency } from '../../policy.js';
import type { StoreCost } from '../../store-cost.js';
import { PerSession } from '../../structures/per-session.js';
import { type Stream, Streams } from '../../structures/streams.js';
import { checkEpsilon, MINING_PARAMETERS } from '../cpcs/parameters.js';
import { AdaptiveQueues, L2 } from './adaptive-queues.js';
import { Following, OrderSource, type SessionTracker } from './order-source.js';
import { magnitude, PrefetchThrottle, Source } from './prefetch-throttle.js';
import { SAVED_FIELDS } from './request-history.js';
import { fromBootMasks, SessionMiner, type Transaction } from './session-miner.js';
import { SetSource } from './set-source.js';

const PARAMETERS = {
  maxRequests: count('the most requests whose order is remembered', 2 ** 18, 2 ** 22, 16),
  maxWaste: amount('the most unused prefetches per block read', 0.19, 0, 1000),
  order: count('0 leaves out the guesses from the order of earlier sessions', 1, 1, 0),
  readahead: count('0 leaves out read-ahead', 1, 1, 0),
  patterns: count('0 leaves out the miner, and so its guesses and the warm-up', 1, 1, 0),
  sets: count("0 leaves out the miner's guesses, and keeps the warm-up", 1, 1, 0),
  warmUp: count('0 keeps a server from loading what boots read before they ask for it', 1, 1, 0),
  batchSeconds: amount('the least time between two runs of the miner while machines read', 10, 0.001, 86_400),
  transactionSeconds: amount('the time without a read after which a session counts as over', 600, 0.001, 3600),
  sigma: share('the share of sessions that makes a set frequent (σ)', 0.03),
  epsilon: share('the share of sessions below which a set is forgotten (ε)', 0.005),
  tau: MINING_PARAMETERS.tau,
  maxBatchBlocks: count('the most ranges of blocks that wait for their batch to be closed', 2 ** 18, 2 ** 24),
  maxGroups: count('the most sets among which patterns are sought', 64, 65_536),
  maxPatterns: { ...MINING_PARAMETERS.maxPatterns, default: 2048 },
  maxSteps: { ...MINING_PARAMETERS.maxSteps, default: 200_000 },
  maxNodes: count('the most sets that are kept', 8192, 2 ** 20),
  maxTreeBlocks: count('the most extents in those sets', 2 ** 16, 2 ** 22),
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
/** A wasted guess costs the processor about 0.1 ms. So nine of them for one hit pay only if a miss takes this long. */
const DEAR_MISS_SECONDS = 1e-3;
/** Waste counts as cheap only while a guess of this size would pay for itself at this precision. */
const USUAL_GUESS_BLOCKS = 16;
const CHEAP_BREAK_EVEN = 0.3;
/** In a saved model, one of these stands between the order and the sets. The order's keys are never negative. */
const Mark = { bootMasks: -1, stream: -2 } as const;
/** After this many reads in a row with no miss and no use of a prefetch, prediction pauses until either happens. */
const IDLE_HIT_STREAK = 1024;
/** While nothing is evicted, it pauses for one session after this many of its own, as when it trails others in a storm. */
const IDLE_SESSION_HIT_STREAK = 64;

/**
 * glassdisk's own policy, built on the two levels and the miner of `cpcs`. Three predictors guess what will be read:
 * the order of requests in earlier sessions, read-ahead, and the patterns that the TCFP-stream finds in sessions.
 * `PrefetchThrottle` measures the precision of each kind of guess, and prefetches only the kinds that are precise enough.
 */
export const cpcsPlus: PolicyDefinition<Name> = {
  name: 'cpcs+',
  summary: 'learns what boots read and in which order, and reads ahead; prefetches what saves time',
  parameters: PARAMETERS,
  check(parameters, given) {
    // A released setting may have only one of them, chosen to suit an earlier default of the other.
    if (given.includes('sigma') && given.includes('epsilon')) checkEpsilon(parameters);
  },
  create: (context) => new CpcsPlus(context),
};

interface Session {
  readonly tracker: SessionTracker;
  readonly transaction: Transaction;
  readonly streams: Streams;
  hitStreak: number;
}

class CpcsPlus implements Policy {
  readonly expected: Policy['expected'];
  private readonly cache: Residency;
  private readonly queues: AdaptiveQueues;
  private readonly throttle: PrefetchThrottle;
  private readonly order: OrderSource;
  private readonly miner: SessionMiner;
  private readonly sets: SetSource;
  private readonly usesSets: boolean;
  private readonly sessions: PerSession<Session>;
  private readonly parameters: PolicyContext<Name>['parameters'];
  private readonly costOf: PolicyContext['costOf'];
  private readonly storeSeconds: () => number;
  private hitStreak = 0;
  /** The current read's session, its time, its last run, that run's store and queue in L2, and its last missed block. */
  private session: Session;
  private seconds = 0;
  private runKey: BlockKey = 0;
  private runBlocks = 0;
  private cost: StoreCost | undefined;
  private runQueue: number | undefined;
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
    this.queues = new AdaptiveQueues(cache);
    this.throttle = new PrefetchThrottle(cache, this.queues, parameters.maxWaste, costOf);
    this.miner = new SessionMiner(parameters, createMiner);
    this.sets = new SetSource(this.miner, this.throttle, familyOf);
    // In a smaller cache, the blocks of one long read would evict each other.
    this.usesSets = parameters.patterns > 0 && parameters.sets > 0 && cache.capacity >= 2 * STRIDE_BLOCKS;
    this.expected = parameters.patterns && parameters.warmUp ? (layer) => this.sets.expected(layer) : undefined;
    this.order = new OrderSource(parameters.maxRequests, this.throttle, familyOf);
    this.sessions = new PerSession(() => ({
      tracker: this.order.newTracker(),
      transaction: { ranges: [], lastSeconds: 0 },
      streams: new Streams(STREAMS),
      hitStreak: 0,
    }));
    this.session = this.sessions.of(0);
  }

  get expectsAnything(): boolean {
    return this.expected !== undefined && this.miner.knowsAnything;
  }

  catchUp(): Promise<void> {
    return this.miner.catchUp();
  }

  beginRead(_client: number, timeSeconds: number, session: number): void {
    this.session = this.sessions.of(session);
    this.missedKey = undefined;
    this.runBlocks = 0;
    this.hitStreak++;
    this.session.hitStreak++;
    this.seconds = timeSeconds;
    this.order.beginRead(this.session.tracker, timeSeconds);
  }

  beginRun(firstKey: BlockKey, blocks: number): void {
    const { tracker } = this.session;
    this.cost = this.costOf?.(firstKey);
    this.order.record(tracker, firstKey, blocks, this.isIdle);
    this.throttle.beginRun(blocks, tracker.position.serial);
    this.runKey = firstKey;
    this.runBlocks = blocks;
    this.runQueue = undefined;
  }

  hit(slot: Slot, _key: BlockKey, layerClass: LayerClass): void {
    if (this.cache.isUnread(slot)) {
      this.throttle.hit(slot);
      this.hitStreak = this.session.hitStreak = 0;
    }
    this.queues.touch(slot, this.runQueue ?? this.classifyRun(layerClass));
  }

  miss(key: BlockKey, layerClass: LayerClass): void {
    this.missedKey = key;
    this.hitStreak = this.session.hitStreak = 0;
    this.throttle.miss();
    this.queues.makeRoomFor(key, true);
    this.queues.place(this.runQueue ?? this.classifyRun(layerClass), this.cache.admit(key));
  }

  endRead(): void {
    if (this.runBlocks === 0 || this.isIdle) return;
    const { cache, cost, missedKey, parameters, runKey, sets } = this;
    const { tracker, streams } = this.session;
    const missed = missedKey !== undefined;
    const stream = streams.follow(runKey, this.runBlocks);
    const storeSeconds = cost ? cost.latencySeconds + cost.queuedSeconds : this.storeSeconds();
    const hasTimeToSpare = (cost?.breakEven(USUAL_GUESS_BLOCKS, missed && cost.isSerial) ?? 0) < CHEAP_BREAK_EVEN;
    const cheap = storeSeconds > DEAR_MISS_SECONDS && hasTimeToSpare && cache.size < cache.capacity;
    this.throttle.beginRound(cheap, missed);
    if (parameters.order) this.order.propose(tracker, storeSeconds, cheap, missed);
    // Read-ahead runs only where the history does not predict the session, and no set is taken along.
    const orderUnknown = tracker.following < Following.steadily || missed;
    const steps = cheap && tracker.following < Following.now ? 2 * AHEAD_STEPS : AHEAD_STEPS;
    if (this.hitStreak === 0 && orderUnknown && parameters.readahead && !(this.takesAlong(cost) && sets.has(runKey)))
      this.readAhead(stream, Math.min(Following.now, tracker.following), steps);
    if (missed && cheap && this.usesSets) sets.completePattern(missedKey, tracker.following);
  }

  learn({ session, firstKey, blocks }: ForeignRun, nowSeconds: number): void {
    const { tracker, transaction } = this.sessions.of(session);
    this.order.record(tracker, firstKey, blocks, false);
    this.mine(transaction, nowSeconds, firstKey, blocks);
  }

  companionsOf(key: BlockKey): Float32Array | undefined {
    return this.takesAlong(this.costOf?.(key)) ? this.sets.companionsOf(key) : undefined;
  }

  takeAlong(key: BlockKey): void {
    this.throttle.takeAlong(key);
  }

  adopt(slot: Slot, _key: BlockKey, layerClass: LayerClass): void {
    this.queues.place(L2[layerClass], slot);
  }

  removed(slot: Slot): void {
    this.queues.remove(slot);
  }

  save(): Float64Array {
    return concatenate([this.order.history.save(), [Mark.stream], this.miner.save()]);
  }

  restore(saved: Float64Array): void {
    let mark = 0;
    while (saved[mark] >= 0) mark += SAVED_FIELDS;
    this.order.history.restore(saved.subarray(0, mark));
    const sets = saved.subarray(mark + 1);
    this.miner.restore(saved[mark] === Mark.stream ? sets : fromBootMasks(sets));
  }

  stats(): Record<string, number> {
    return {
      ...this.queues.stats(),
      ...this.throttle.stats(),
      rememberedRequests: this.order.history.size,
      storeMicroseconds: Math.round(1e6 * this.storeSeconds()),
      ...this.miner.stats(),
    };
  }

  close(): Promise<void> {
    return this.miner.close();
  }

  /** Guesses gain nothing while reads hit, or come from the host's page cache. */
  private get isIdle(): boolean {
    const { cache, cost, hitStreak, session } = this;
    if (cost?.isQuick) return true;
    return (
      hitStreak >= IDLE_HIT_STREAK || (session.hitStreak >= IDLE_SESSION_HIT_STREAK && cache.size < cache.capacity)
    );
  }

  /** Only where the store is short of reads. Elsewhere a block can as well have a read of its own, once it is sure. */
  private takesAlong(cost: StoreCost | undefined): boolean {
    return (
      this.usesSets && cost?.isSerial === true && cost.gapBlocks > USUAL_GUESS_BLOCKS && this.throttle.canTakeAlong
    );
  }

  /** Sets are of use only over a store. */
  private mine(transaction: Transaction, seconds: number, firstKey: BlockKey, blocks: number): void {
    if (this.costOf && this.parameters.patterns)
      this.miner.record(transaction, seconds, this.sets.inFamily(firstKey), blocks);
  }

  /** A run's class comes with its first block. Only the layers that machines share are mined. */
  private classifyRun(layerClass: LayerClass): number {
    if (layerClass !== 'user') this.mine(this.session.transaction, this.seconds, this.runKey, this.runBlocks);
    this.runQueue = L2[layerClass];
    return this.runQueue;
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
      if (step > 0) blocks = Math.min(2 * blocks, Math.max(blocks, STRIDE_BLOCKS));
    }
  }
}

/** The kind of read-ahead's first step. Those of its other steps follow. */
function readAheadKind(streamReads: number, runBlocks: number, following: number): number {
  const length = magnitude(streamReads, STREAM_LENGTHS - 1);
  const size = magnitude(runBlocks, READ_SIZES - 1);
  return ((length * READ_SIZES + size) * FOLLOWINGS + following) * 2 * AHEAD_STEPS;
}
