import { WorkerPool } from './worker-pool.js';

/** Bounds the memory that a thread adds to the server. One that needs more fails its task and is replaced. */
const HEAP_LIMITS = { maxOldGenerationSizeMb: 96, maxYoungGenerationSizeMb: 6 };

/** One thread beside a running server, which keeps its state from task to task. It starts with the first task. */
export class BackgroundWorker<Task, Result> {
  private pool: WorkerPool<Task, Result> | undefined;

  constructor(
    private readonly entry: string,
    private readonly timeoutMs: number,
    /** After this long without a task the thread ends, and loses its state. By default, it stays. */
    private readonly idleMs?: number,
  ) {}

  get isRunning(): boolean {
    return Boolean(this.pool?.threads.length);
  }

  /** The typed arrays among `parts` move to the thread. If it dies or takes too long, the next task gets a new one. */
  async run(task: Task, parts: readonly unknown[]): Promise<Result> {
    const transferList = parts.flatMap((part) => (ArrayBuffer.isView(part) ? [part.buffer as ArrayBuffer] : []));
    try {
      // A failure between tasks shows at the next one.
      this.pool ??= new WorkerPool<Task, Result>({
        filename: this.entry,
        atomics: 'disabled',
        ...(this.idleMs ? { minThreads: 0, idleTimeout: this.idleMs } : { minThreads: 1 }),
        maxThreads: 1,
        resourceLimits: HEAP_LIMITS,
      });
      return await this.pool.run(task, { transferList, signal: AbortSignal.timeout(this.timeoutMs) });
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  async stop(): Promise<void> {
    const { pool } = this;
    this.pool = undefined;
    await pool?.destroy().catch(() => {});
  }
}
