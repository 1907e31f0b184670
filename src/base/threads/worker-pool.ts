import { setTimeout as sleep } from 'node:timers/promises';
import type { Worker } from 'node:worker_threads';
import { Piscina } from 'piscina';

/** A thread that has not loaded its modules by then is taken to hang. */
const LOAD_TIMEOUT_MS = 10_000;

/** Node can abort the whole process if a thread is ended while it loads its modules. So this pool waits for that. */
export class WorkerPool<Task, Result> extends Piscina<Task, Result> {
  private readonly loaded = new WeakMap<Worker, Promise<unknown>>();
  private failure: unknown;

  constructor(options: ConstructorParameters<typeof Piscina>[0]) {
    super(options);
    // If the last thread cannot even start, Piscina would leave the tasks that wait for it in its queue.
    this.on('error', (error) => {
      if (this.threads.length > 0 || this.queueSize === 0) return;
      this.failure = error;
      void this.destroy();
    });
  }

  override run(...call: Parameters<Piscina<Task, Result>['run']>): Promise<Result> {
    this.failure = undefined;
    const running = super.run(...call);
    // Piscina's thread sends its first message when it has loaded the entry.
    for (const thread of this.threads)
      if (!this.loaded.has(thread))
        this.loaded.set(thread, new Promise((resolve) => thread.once('message', resolve).once('exit', resolve)));
    return running.catch((error) => Promise.reject(this.failure ?? error));
  }

  override async destroy(): Promise<void> {
    const loading = this.threads.map((thread) => this.loaded.get(thread));
    // An idle thread does not keep the process alive, so the timer must.
    const waited = new AbortController();
    await Promise.race([Promise.all(loading), sleep(LOAD_TIMEOUT_MS, undefined, { signal: waited.signal })]);
    waited.abort();
    await super.destroy();
  }
}
