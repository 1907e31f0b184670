import type { Limits } from './limits.js';

/** Every connection may have this much in flight whatever the others do, so nobody can stop a machine booting. */
const GUARANTEED_BYTES = 128 * 1024;
/** The share of the total that any request may use. */
const GENERAL_SHARE = 0.75;
/** The rest of the total, a quarter, is kept for connections that have one request of at most this size. */
const SMALL_REQUEST_BYTES = 2 * 2 ** 20;
/** A connection that moves less than this in one stall timeout counts as stalled. */
const MIN_PROGRESS_BYTES = 64 * 1024;

/** A connection, as the budget sees it. */
export interface Consumer {
  heldBytes: number;
  /** All the payload that it has received and sent. */
  readonly movedBytes: number;
  /** It cannot give memory back until its client reads or sends. */
  readonly waitingForClient: boolean;
  /** A request that was refused may now fit. */
  wake(): void;
  evict(): void;
}

/** Bounds the bytes in flight, per connection and in total, and takes them back from clients that have stalled. */
export class Budget {
  /** What connections hold beyond their guarantees. */
  private totalBytes = 0;
  /** Connections with nothing in flight that wait for room, oldest first, with what they need. */
  private readonly waiting = new Map<Consumer, number>();
  /** Every connection, with its `movedBytes` at the last check for stalls if it was then waiting for its client. */
  private readonly consumers = new Map<Consumer, number | undefined>();
  private watch?: NodeJS.Timeout;
  private contended = false;

  constructor(private readonly limits: Limits) {}

  join(consumer: Consumer): void {
    this.consumers.set(consumer, undefined);
  }

  leave(consumer: Consumer): void {
    this.consumers.delete(consumer);
    this.withdraw(consumer);
  }

  /** The request that was refused is no longer wanted, and must not keep others waiting behind it. */
  withdraw(consumer: Consumer): void {
    this.waiting.delete(consumer);
    this.wakeWaiting();
  }

  /** Reserves bytes for a request. If that is refused, try again on `wake`, or after giving some back. */
  take(consumer: Consumer, bytes: number): boolean {
    const { heldBytes } = consumer;
    if (heldBytes + bytes > GUARANTEED_BYTES) {
      if (heldBytes > 0 && heldBytes + bytes > this.limits.clientInFlightBytes) return false;
      if (!this.fits(consumer, bytes)) {
        if (heldBytes === 0) this.waiting.set(consumer, bytes);
        this.watchForStalls();
        return false;
      }
    }
    this.change(consumer, bytes);
    if (this.waiting.size > 0 && this.waiting.delete(consumer)) this.wakeWaiting();
    return true;
  }

  giveBack(consumer: Consumer, bytes: number): void {
    this.change(consumer, -bytes);
    if (this.waiting.size > 0) this.wakeWaiting();
  }

  private change(consumer: Consumer, bytes: number): void {
    this.totalBytes -= this.counted(consumer.heldBytes);
    consumer.heldBytes += bytes;
    this.totalBytes += this.counted(consumer.heldBytes);
  }

  /**
   * What a connection counts for in the total. It is capped, so that even one huge request leaves small ones their
   * quarter.
   */
  private counted(heldBytes: number): number {
    return Math.max(GUARANTEED_BYTES, Math.min(heldBytes, this.limits.totalInFlightBytes * GENERAL_SHARE));
  }

  private fits(consumer: Consumer, bytes: number): boolean {
    const { totalInFlightBytes } = this.limits;
    if (consumer.heldBytes === 0 && bytes <= SMALL_REQUEST_BYTES && this.totalBytes + bytes <= totalInFlightBytes)
      return true;
    // Otherwise first come, first served, or a flood of small requests would keep a large one out for ever.
    const first: Consumer | undefined = this.waiting.keys().next().value;
    if (first && first !== consumer) return false;
    return (
      this.totalBytes + bytes <=
      Math.max(totalInFlightBytes * GENERAL_SHARE, bytes + totalInFlightBytes * (1 - GENERAL_SHARE))
    );
  }

  private wakeWaiting(): void {
    for (const [consumer, bytes] of this.waiting) if (this.fits(consumer, bytes)) consumer.wake();
  }

  private watchForStalls(): void {
    this.contended = true;
    if (this.watch) return;
    for (const consumer of this.consumers.keys()) this.remember(consumer);
    this.watch = setInterval(() => this.evictStalled(), this.limits.stallTimeoutMs).unref();
  }

  private evictStalled(): void {
    if (!this.contended && this.waiting.size === 0) {
      clearInterval(this.watch);
      this.watch = undefined;
      return;
    }
    this.contended = false;
    for (const [consumer, movedBefore] of this.consumers) {
      const stalled = movedBefore !== undefined && consumer.movedBytes - movedBefore < MIN_PROGRESS_BYTES;
      if (stalled && consumer.waitingForClient && consumer.heldBytes > GUARANTEED_BYTES) consumer.evict();
      else this.remember(consumer);
    }
  }

  private remember(consumer: Consumer): void {
    this.consumers.set(consumer, consumer.waitingForClient ? consumer.movedBytes : undefined);
  }
}
