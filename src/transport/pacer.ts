import { availableParallelism } from 'node:os';
import { performance } from 'node:perf_hooks';

/** How long the event loop polls for a serial client's next request. */
const POLL_MS = 0.2;
/** After this many single requests in quick succession, a client is taken to wait for each reply. */
const SERIAL_STREAK = 16;

/** The sleep that lets a batch gather. The kernel's timer slack makes it about 80 µs. */
const BATCH_SLEEP_MS = 0.02;
/** It sleeps only if the client needs at least this long to work through its queue, so that the client never idles. */
const MIN_BACKLOG_MS = 0.4;
/** How often the decision to batch is made anew. */
const WINDOW_MS = 20;
/** A client whose batches are smaller than this does not count as having a deep queue. */
const MIN_DEPTH = 8;
/** The estimate of depth shrinks by this factor in each window, so that one large batch is forgotten. */
const DEPTH_DECAY = 0.99;
/** Nothing ever notifies this, so `Atomics.wait` on it is a plain sleep, finer than a timer. */
const SLEEP_CELL = new Int32Array(new SharedArrayBuffer(4));

/**
 * Chooses how the event loop waits after answering requests. Waking a sleeping process costs both sides more
 * than a cache hit does, so:
 *
 * - For a client that sends one request at a time, it polls for a moment instead of sleeping.
 * - For a lone client with a deep queue that is itself the bottleneck, it sleeps briefly to let a batch gather.
 *
 * Sparse traffic starts neither, so an idle server sleeps.
 */
export class Pacer {
  /** On a single core, polling would only keep the client from running. */
  private readonly mayPoll = availableParallelism() > 1;
  private polling = false;
  private lastMs = 0;
  private streak = 0;
  private lastClient: object | undefined;
  /** The largest recent batch, which is a floor under the client's queue depth. */
  private depth = 0;
  private windowStartMs = 0;
  private windowRequests = 0;
  private batching = false;

  /** `started` is how many requests came in one read. `wereQuick` if all were small and have been answered. */
  afterBatch(client: object, started: number, wereQuick: boolean): void {
    const now = performance.now();
    const answered = wereQuick ? started : 0;
    // Beside other clients, polling for large requests would take the processor from their work.
    const isSerial = started <= 1 && (answered === 1 || client === this.lastClient);
    this.streak = isSerial && now - this.lastMs < 2 * POLL_MS ? this.streak + 1 : 0;
    this.lastMs = now;
    if (this.streak >= SERIAL_STREAK && this.mayPoll && !this.polling) this.poll();
    if (client !== this.lastClient || answered === 0 || this.streak >= SERIAL_STREAK) {
      this.lastClient = client;
      this.depth = 0;
      this.batching = false;
    }
    this.depth = Math.max(this.depth, answered);
    this.windowRequests += answered;
    if (now - this.windowStartMs >= WINDOW_MS) {
      const backlogMs = (this.depth * (now - this.windowStartMs)) / this.windowRequests;
      this.batching = this.depth >= MIN_DEPTH && this.windowRequests >= 4 * this.depth && backlogMs >= MIN_BACKLOG_MS;
      this.depth *= DEPTH_DECAY;
      this.windowStartMs = now;
      this.windowRequests = 0;
    }
    if (this.batching && answered < this.depth / 2) Atomics.wait(SLEEP_CELL, 0, 0, BATCH_SLEEP_MS);
  }

  private readonly poll = (): void => {
    this.polling = this.streak > 0 && performance.now() - this.lastMs < POLL_MS;
    if (this.polling) setImmediate(this.poll);
  };
}
