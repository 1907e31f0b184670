import { type Log, messageOf } from '../base/errors.js';
import { BackgroundWorker } from '../base/threads/background-worker.js';
import type { InputOf, Miner, MinerKind, OutputOf, SettingsOf } from './miner.js';
import type { MiningTask } from './worker.js';

export interface WorkerOptions {
  readonly log: Log;
  /** A thread that takes longer over one batch is ended. */
  readonly timeoutMs?: number;
  readonly entry?: string;
}

/** The path goes through `dist`, so that it also works when this module runs from the sources. */
const ENTRY = new URL('../../dist/mining/worker.js', import.meta.url).href;

/**
 * Mines in one worker thread, and never makes the caller wait. If the thread lags, only the newest batch is kept for
 * it. If it dies or hangs, the last model stays in use and a new thread starts on the next batch.
 */
export class WorkerMiner<Kind extends MinerKind> implements Miner<Kind> {
  isBusy = false;
  droppedBatches = 0;
  private readonly worker: BackgroundWorker<MiningTask, OutputOf<Kind>>;
  private next: InputOf<Kind> | undefined;
  private drained = Promise.resolve();
  private closed = false;

  constructor(
    private readonly kind: Kind,
    private readonly settings: SettingsOf<Kind>,
    private readonly onMined: (mined: OutputOf<Kind>) => void,
    private readonly options: WorkerOptions,
  ) {
    this.worker = new BackgroundWorker(options.entry ?? ENTRY, options.timeoutMs ?? 30_000);
  }

  submit(batch: InputOf<Kind>): Promise<void> {
    if (this.next) this.droppedBatches++;
    this.next = batch;
    if (!this.isBusy) this.drained = this.drain();
    return this.drained;
  }

  async close(): Promise<void> {
    this.closed = true;
    await this.worker.stop();
  }

  private async drain(): Promise<void> {
    const { log } = this.options;
    this.isBusy = true;
    while (this.next && !this.closed) {
      const task = { kind: this.kind, batch: this.next, settings: this.settings };
      this.next = undefined;
      try {
        this.onMined(await this.worker.run(task, Object.values(task.batch)));
      } catch (error) {
        if (this.closed) break;
        this.droppedBatches++;
        log(`The miner failed, and starts afresh with the next batch. Serving goes on. Cause: ${messageOf(error)}`);
      }
    }
    this.isBusy = false;
  }
}
