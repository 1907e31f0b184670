import { Piscina } from 'piscina';
import { type Log, messageOf } from '../errors.js';
import type { Batch } from './batch.js';
import type { Mined, Miner, MinerSettings } from './miner.js';
import type { MiningTask } from './worker.js';

export interface WorkerOptions {
  readonly log: Log;
  /** A thread that takes longer over one batch is ended. */
  readonly timeoutMs?: number;
  readonly entry?: string;
}

/** Through `dist`, so that it is found from the sources too. */
const ENTRY = new URL('../../dist/mining/worker.js', import.meta.url).href;
const HEAP_LIMITS = { maxOldGenerationSizeMb: 96, maxYoungGenerationSizeMb: 6 };

/**
 * Mines in one worker thread, and never makes the caller wait. If the thread lags, only the newest batch is kept for
 * it. If it dies or hangs, the last model stays in use and a new thread starts on the next batch.
 */
export class WorkerMiner implements Miner {
  droppedBatches = 0;
  private pool: Piscina<MiningTask, Mined> | undefined;
  private next: Batch | undefined;
  private busy = false;
  private closed = false;

  constructor(
    private readonly settings: MinerSettings,
    private readonly onMined: (mined: Mined) => void,
    private readonly options: WorkerOptions,
  ) {}

  submit(batch: Batch): void {
    if (this.next) this.droppedBatches++;
    this.next = batch;
    if (!this.busy) void this.drain();
  }

  async close(): Promise<void> {
    this.closed = true;
    await this.stopThread();
  }

  private async drain(): Promise<void> {
    const { log, timeoutMs = 30_000, entry = ENTRY } = this.options;
    this.busy = true;
    while (this.next && !this.closed) {
      const task = { batch: this.next, settings: this.settings };
      this.next = undefined;
      try {
        // A failure between tasks shows at the next one.
        this.pool ??= new Piscina({
          filename: entry,
          atomics: 'disabled',
          minThreads: 1,
          maxThreads: 1,
          resourceLimits: HEAP_LIMITS,
        }).on('error', () => {});
        const transferList = [task.batch.keys.buffer as ArrayBuffer];
        this.onMined(await this.pool.run(task, { transferList, signal: AbortSignal.timeout(timeoutMs) }));
      } catch (error) {
        if (this.closed) break;
        this.droppedBatches++;
        log(`The miner failed, and starts afresh with the next batch. Serving goes on. Cause: ${messageOf(error)}`);
        await this.stopThread();
      }
    }
    this.busy = false;
  }

  private async stopThread(): Promise<void> {
    const { pool } = this;
    this.pool = undefined;
    await pool?.destroy().catch(() => {});
  }
}
