import type { Miner } from '../../../mining/miner.js';
import { SessionLog } from '../../../mining/sequences/session-log.js';
import { type SessionHistory, SessionIndex } from '../../../mining/sequences/session-model.js';
import type { BlockKey } from '../../block-key.js';
import { amount, count, share } from '../../parameters.js';
import type { ForeignRun, LayerClass, PolicyContext, PolicyDefinition } from '../../policy.js';
import { PerSession } from '../../structures/per-session.js';
import { Lru } from '../lru.js';
import { type Transfer, TransferQueues, transferSeconds } from './transfer-queues.js';

const PARAMETERS = {
  mineSeconds: amount('the least time between two runs of the miner', 5, 0.001, 604_800),
  minSupport: share('the share of sessions, or of clients, that must show a pattern', 0.05),
  maxLength: count('the most requests in a pattern within a session', 3, 8, 2),
  maxGap: count('how many requests apart two neighbours in a pattern may be', 2, 16),
  maxPatterns: count('the most patterns within sessions that are kept', 2 ** 18, 2 ** 22),
  maxLogRequests: count('how many of the latest requests are mined', 2 ** 18, 2 ** 22, 16),
  hopSeconds: amount('the delay of each network hop to the store', 0.001, 0, 60),
  hops: count('the number of network hops to the store', 2, 255, 0),
  distanceKm: amount('the distance to the store', 0.1, 0, 1e6),
  kmPerSecond: amount('the speed of a signal on the way to the store', 231_000, 1, 300_000),
  bitsPerSecond: amount('the bandwidth to the store', 1e9, 1, 1e15),
  trafficThreshold: share('prefetches that can wait run while traffic is below this share of the bandwidth', 0.5),
  maxWaiting: count('the most prefetches that may be waiting', 4096, 2 ** 20),
};
type Name = keyof typeof PARAMETERS;

/** The time constant of the moving average of traffic. */
const TRAFFIC_SECONDS = 1;

/**
 * LRU that mines past sessions for sequences of requests, and prefetches what usually comes next. A prefetch that has
 * time to spare waits until the network is quiet. An "object" is one requested extent.
 *
 * Fang, Liu Sheng, Gao and Iyer, "A Data-Mining-Based Prefetching Approach to Caching for Network Storage Systems".
 */
export const netshark: PolicyDefinition<Name> = {
  name: 'netshark',
  summary: 'lru, and prefetches what followed the same requests in other sessions',
  parameters: PARAMETERS,
  create: (context) => new Netshark(context),
};

interface ExtentTransfer extends Transfer {
  readonly firstKey: BlockKey;
  readonly blocks: number;
}

class Netshark extends Lru {
  private readonly parameters: Readonly<Record<Name, number>>;
  private readonly blockBytes: number;
  private readonly log: SessionLog;
  private readonly miner: Miner<'sessions'>;
  private readonly transfers: TransferQueues<ExtentTransfer>;
  private readonly histories = new PerSession((): SessionHistory => ({ recent: [], followed: [] }));
  private patterns: SessionIndex | undefined;
  private client = 0;
  private session = 0;
  private nowSeconds = Number.NEGATIVE_INFINITY;
  private recentBlocks = 0;

  constructor({ cache, parameters, createMiner, blockBytes }: PolicyContext<Name>) {
    super(cache);
    this.parameters = parameters;
    this.blockBytes = blockBytes;
    this.transfers = new TransferQueues(parameters.maxWaiting);
    this.miner = createMiner('sessions', parameters, (model) => {
      this.patterns = new SessionIndex(model);
    });
    this.log = new SessionLog(parameters, this.miner);
  }

  beginRead(client: number, timeSeconds: number, session: number): void {
    this.recentBlocks *= Math.exp(Math.min(0, this.nowSeconds - timeSeconds) / TRAFFIC_SECONDS);
    this.nowSeconds = Math.max(this.nowSeconds, timeSeconds);
    this.client = client;
    this.session = session;
  }

  beginRun(firstKey: BlockKey, blocks: number): void {
    const history = this.histories.of(this.session);
    if (history.recent.push(firstKey) === this.parameters.maxLength) history.recent.shift();
    this.log.add(this.client, this.session, this.nowSeconds, firstKey, blocks);
    this.patterns?.predict(history, (related, relatedBlocks, intervalSeconds, support) => {
      const slackSeconds = intervalSeconds - transferSeconds(relatedBlocks * this.blockBytes, this.parameters);
      if (!this.isMissing(related, relatedBlocks)) return;
      this.transfers.add({ firstKey: related, blocks: relatedBlocks, support, slackSeconds }, this.nowSeconds);
    });
  }

  learn({ client, session, seconds, firstKey, blocks }: ForeignRun, nowSeconds: number): void {
    this.log.add(client, session, seconds, firstKey, blocks, nowSeconds);
  }

  override miss(key: BlockKey, layerClass: LayerClass): void {
    this.recentBlocks++;
    super.miss(key, layerClass);
  }

  endRead(): void {
    const { bitsPerSecond, trafficThreshold } = this.parameters;
    const quietBlocks = (trafficThreshold * bitsPerSecond * TRAFFIC_SECONDS) / (8 * this.blockBytes);
    // More than this, and one read's prefetches would begin to evict each other.
    let room = Math.floor(this.cache.capacity / 2);
    const fetch = ({ firstKey, blocks }: ExtentTransfer): void => {
      this.recentBlocks += this.prefetchRange(firstKey, Math.min(blocks, room));
      room = Math.max(0, room - blocks);
    };
    this.transfers.takeUrgent(this.nowSeconds).forEach(fetch);
    while (room > 0 && this.recentBlocks < quietBlocks && this.transfers.waitingCount > 0) {
      fetch(this.transfers.takeWaiting() as ExtentTransfer);
    }
  }

  stats(): Record<string, number> {
    return {
      intraPatterns: this.patterns?.intraCount ?? 0,
      interPatterns: this.patterns?.interCount ?? 0,
      waitingObjects: this.transfers.waitingCount,
      expiredObjects: this.transfers.expired,
      droppedBatches: this.miner.droppedBatches,
    };
  }

  close(): Promise<void> {
    return this.miner.close();
  }

  private isMissing(firstKey: BlockKey, blocks: number): boolean {
    for (let key = firstKey; key < firstKey + blocks; key++) if (this.cache.canPrefetch(key)) return true;
    return false;
  }
}
