import { availableParallelism } from 'node:os';
import { performance } from 'node:perf_hooks';

const AWAKE_MS = 0.2;

/**
 * Keeps the event loop polling for a moment after a request. Waking a sleeping process takes longer than serving a
 * hit, so this is most of the latency of a client that sends one request at a time. Sparse traffic does not start it.
 */
export class Wakefulness {
  /** On a single core, polling would only keep the client from running. */
  private readonly enabled = availableParallelism() > 1;
  private lastRequestMs = Number.NEGATIVE_INFINITY;
  private polling = false;

  noteRequest(): void {
    const now = performance.now();
    if (this.enabled && !this.polling && now - this.lastRequestMs < 2 * AWAKE_MS) {
      this.polling = true;
      setImmediate(this.poll);
    }
    this.lastRequestMs = now;
  }

  private readonly poll = (): void => {
    this.polling = performance.now() - this.lastRequestMs < AWAKE_MS;
    if (this.polling) setImmediate(this.poll);
  };
}
