import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../base/errors.js';
import { blockKey } from '../cache/block-key.js';
import type { DiskView, RequestObserver } from '../cache/observers.js';
import { LOG_SECONDS, LogBatch, type Stretch } from '../cluster/edges/log-batch.js';
import { Unreachable } from '../cluster/edges/origin-client.js';
import { type LogAnswer, type LoggedRun, type LogReport, NUMBERS_PER_MEMBER } from '../cluster/edges/protocol.js';
import type { Store } from '../store/store.js';
import { blockAt, blocksFor } from '../vdisk/blocks.js';
import type { Layer } from '../vdisk/layer.js';
import type { CacheManager } from './cache-manager.js';
import type { UserExports } from './user-exports.js';

/** An origin that keeps no log is asked again after this long, since it may have been upgraded. */
const REFUSED_SECONDS = 600;

/** A server's part in its site's log: it adds what its machines read, and shows its policy what the others' read. */
export class LogMember implements RequestObserver {
  private readonly member = randomInt(1, 2 ** 24);
  private readonly batch = new LogBatch<LoggedRun>();
  private readonly ending = new AbortController();
  private place = '';
  private following: Promise<void> | undefined;

  constructor(
    private readonly store: Store,
    private readonly cacheManager: CacheManager,
    private readonly exports: UserExports,
  ) {}

  /** Until this is called, a read costs nothing more. Later calls change nothing. */
  join(send: (report: LogReport) => LogAnswer | Promise<LogAnswer>): void {
    if (this.following) return;
    this.cacheManager.observe(this);
    this.following = this.follow(send);
  }

  read({ session, stack }: DiskView, seconds: number, offset: number, length: number): void {
    const base = this.member * NUMBERS_PER_MEMBER;
    if (!this.batch.follows(base + session.number)) return;
    stack.forEachRun(blockAt(offset), blocksFor(offset + length) - blockAt(offset), (layer, block, count) => {
      if (!layer || layer.record.kind === 'user') return;
      const run: LoggedRun = [Math.round(1e6 * seconds) / 1e6, layer.record.id, block, count];
      this.batch.add(base + session.client, base + session.number, run);
    });
  }

  async close(): Promise<void> {
    this.ending.abort();
    await this.following;
  }

  /** What cannot be sent is dropped, since it would only have made guesses better. */
  private async follow(send: (report: LogReport) => LogAnswer | Promise<LogAnswer>): Promise<void> {
    const { signal } = this.ending;
    let wasRefused = false;
    while (
      await sleep(1000 * (wasRefused ? REFUSED_SECONDS : LOG_SECONDS), true, { signal, ref: false }).catch(() => false)
    ) {
      const place = this.cacheManager.cache.blocks.directory.policy.learn && this.place;
      try {
        const answer = await send({ member: this.member, stretches: this.batch.take(), place });
        wasRefused = false;
        this.place = answer.place ?? this.place;
        await this.learn(answer.stretches);
      } catch (error) {
        if (error instanceof Unreachable || signal.aborted) continue;
        if (!wasRefused) this.store.log(`This server learns from its own reads only. ${messageOf(error)}`);
        wasRefused = true;
      }
    }
  }

  private async learn(stretches: readonly Stretch<LoggedRun>[]): Promise<void> {
    const { cache } = this.cacheManager;
    for (const { client, session, runs } of stretches) {
      // Machines go first, also while a server that has just started catches up.
      await sleep(0);
      const layers = new Map<string, Layer | undefined>();
      for (const id of new Set(runs.map(([, layer]) => layer))) layers.set(id, await this.sharedLayer(id));
      const { policy } = cache.blocks.directory;
      const nowSeconds = cache.clockSeconds();
      for (const [seconds, id, block, blocks] of runs) {
        const layer = layers.get(id);
        if (!layer || block + blocks > blocksFor(layer.record.sizeBytes)) continue;
        const firstKey = blockKey(cache.numbers.numberOf(layer), block);
        policy.learn?.({ client, session, seconds, firstKey, blocks }, nowSeconds);
      }
    }
  }

  /** Undefined for a layer that this server lacks. One that cannot be read is left for a boot to report. */
  private async sharedLayer(id: string): Promise<Layer | undefined> {
    const { catalog } = this.store;
    const isShared = await catalog.read(() => catalog.hasLayer(id) && catalog.layer(id).kind !== 'user');
    return isShared && !this.ending.signal.aborted
      ? (await this.exports.layersToRead(id).catch(() => []))[0]
      : undefined;
  }
}
