/** Each read moves the figure this much, so it settles on the median and one slow read does not upset it. */
const STEP = 1.05;
const MIN_SECONDS = 1e-6;

/** How long a read of the store has lately taken. */
export class StoreLatency {
  /** 0 until there has been one. */
  seconds = 0;

  add(seconds: number): void {
    const moved = seconds > this.seconds ? this.seconds * STEP : this.seconds / STEP;
    // A store that has turned far slower, as when the host's page cache ends, is followed at once.
    this.seconds = Math.max(
      MIN_SECONDS,
      this.seconds === 0 ? seconds : Math.max(moved, Math.min(seconds / 16, 2 * moved)),
    );
  }
}
