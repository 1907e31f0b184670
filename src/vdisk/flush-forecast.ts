/** After this many flushes in a row that each covered one change, the next is expected to do the same. */
const STREAK = 4;

/**
 * Guesses whether a flush is about to follow a change. Such a change is best committed at once: its flush then has
 * nothing left to do, and the two syncs that set and clear the layer's mark are saved. A wrong guess costs only time.
 */
export class FlushForecast {
  private announced = 0;
  private changesSinceFlush = 0;
  private streak = 0;

  /** A change is coming whose flush is certain, as with the FUA flag. */
  announce(): void {
    this.announced++;
  }

  /** Counts a change, and returns whether its flush is expected to come next. */
  noteChange(): boolean {
    if (this.announced === 0) return ++this.changesSinceFlush === 1 && this.streak >= STREAK;
    this.announced--;
    return true;
  }

  noteFlush(): void {
    if (this.changesSinceFlush > 0) this.streak = this.changesSinceFlush === 1 ? this.streak + 1 : 0;
    this.changesSinceFlush = 0;
  }
}
