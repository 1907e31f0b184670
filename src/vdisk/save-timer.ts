import { performance } from 'node:perf_hooks';
import type { Done } from '../base/callbacks.js';

/** A disk is quiet once it has gone this long without a change. */
const QUIET_MS = 1000;
/** A disk that stays busy is due after this many such periods, so that a failing store is noticed. */
const MAX_BUSY_PERIODS = 5;

/** Says when a disk that may have unsaved changes is due to be saved. */
export class SaveTimer {
  private interval: NodeJS.Timeout | undefined;
  private hasChanged = false;
  private busyPeriods = 0;
  private flushedMs = Number.NEGATIVE_INFINITY;

  constructor(private readonly onDue: (isQuiet: boolean) => void) {}

  /** If so, more changes and flushes are likely to follow. */
  get flushedLately(): boolean {
    return performance.now() - this.flushedMs < QUIET_MS;
  }

  /** Wraps a flush's callback. Its end counts, so that a slow store does not make a busy disk look quiet. */
  notingFlush(done: Done): Done {
    return (error) => {
      this.flushedMs = performance.now();
      this.start();
      done(error);
    };
  }

  noteChange(): void {
    this.hasChanged = true;
  }

  start(): void {
    this.interval ??= setInterval(() => this.check(), QUIET_MS).unref();
  }

  stop(): void {
    clearInterval(this.interval);
    this.interval = undefined;
  }

  private check(): void {
    const isQuiet = !this.hasChanged;
    this.hasChanged = false;
    if (!isQuiet && ++this.busyPeriods < MAX_BUSY_PERIODS) return;
    this.busyPeriods = 0;
    this.onDue(isQuiet);
  }
}
