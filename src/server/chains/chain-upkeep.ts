import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../base/errors.js';
import { verificationOf } from '../../store/catalog/chains/damage.js';
import { Tidier } from '../../store/chains/tidier.js';
import { verifyShare } from '../../store/chains/verify.js';
import type { Store } from '../../store/store.js';
import type { Pace } from '../../vdisk/chain/add-checksums.js';

const TICK_MS = 1000;
/** Without a reason to hurry, the layers are looked at this often. */
const ROUND_MS = 60_000;
/** Rounds that are asked for are this far apart at least, since a room asks thirty times. */
const MIN_PAUSE_MS = 3000;
const HOUR_MS = 3_600_000;
/** After each stretch of work it rests this many times as long. So it takes a fifth of the processor and the disk. */
const REST_FACTOR = 4;
const STRETCH_MS = 2;

export interface OpenDisks {
  /** Makes each read its past from the layers as they are now. */
  reopenChains(): Promise<void>;
  /** Gives back the room of the blocks that they have trimmed. */
  reclaim(): Promise<void>;
}

/** Takes checksums, merges layers and verifies the store, in the background of a server and at low priority. */
export class ChainUpkeep {
  private readonly ending = new AbortController();
  private readonly tidier: Tidier;
  private running: Promise<unknown> | undefined;
  private isAskedFor = true;
  /** The disks that may hide more of their past than they did at the last round. */
  private changed = new Set<string>();
  private lastError = '';

  constructor(private readonly store: Store) {
    this.tidier = new Tidier(store);
  }

  start(disks: OpenDisks): void {
    // Two loops, so that hours of verifying do not keep a snapshot from its checksums.
    this.running = Promise.all([this.keepTidying(disks), this.keepVerifying()]);
  }

  hurry(changedDisk?: string): void {
    this.isAskedFor = true;
    if (changedDisk !== undefined) this.changed.add(changedDisk);
  }

  async stop(): Promise<void> {
    this.ending.abort();
    await this.running;
  }

  private async keepTidying(disks: OpenDisks): Promise<void> {
    const { signal } = this.ending;
    let [roundMs, fullRoundMs] = [-MIN_PAUSE_MS, performance.now()];
    while (await this.rest(TICK_MS)) {
      if (performance.now() - roundMs < (this.isAskedFor ? MIN_PAUSE_MS : ROUND_MS)) continue;
      const { changed } = this;
      const isFull = performance.now() - fullRoundMs > (this.store.space.isLow ? ROUND_MS : HOUR_MS);
      this.isAskedFor = false;
      this.changed = new Set();
      await this.attempt('tidy the layers', async () => {
        await disks.reclaim();
        const hollows = isFull || changed.size > 0 ? (disk: string): boolean => isFull || changed.has(disk) : undefined;
        await this.tidier.run({ signal, hollows, pace: this.newPace(), givesWay: true });
        await disks.reopenChains();
      });
      roundMs = performance.now();
      if (isFull) fullRoundMs = roundMs;
    }
  }

  private async keepVerifying(): Promise<void> {
    const { catalog } = this.store;
    for (let lookedMs = performance.now(); await this.rest(TICK_MS); ) {
      if (performance.now() - lookedMs < ROUND_MS) continue;
      await this.attempt('verify the store', async () => {
        const lastMs = (await catalog.read(() => verificationOf(catalog)))?.atMs ?? 0;
        // After the clock is put back, a share is due at once.
        if (Math.abs(Date.now() - lastMs) >= HOUR_MS) await verifyShare(this.store, HOUR_MS, this.newPace());
      });
      lookedMs = performance.now();
    }
  }

  private newPace(): Pace {
    let startMs = performance.now();
    return async () => {
      const workedMs = performance.now() - startMs;
      if (workedMs >= STRETCH_MS) {
        // A long stretch was spent waiting for a lock.
        await this.rest(Math.min(TICK_MS, workedMs * REST_FACTOR));
        startMs = performance.now();
      }
      this.ending.signal.throwIfAborted();
    };
  }

  /** Returns false once the server is stopping. */
  private rest(ms: number): Promise<boolean> {
    return sleep(ms, true, { signal: this.ending.signal, ref: false }).catch(() => false);
  }

  private async attempt(task: string, work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } catch (error) {
      const line = `Cannot ${task}: ${messageOf(error)}`;
      if (!this.ending.signal.aborted && line !== this.lastError) this.store.log(line);
      this.lastError = line;
    }
  }
}
