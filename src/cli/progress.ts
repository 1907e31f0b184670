import type { OnProgress } from '../vdisk/extent-stream.js';

/** Without a terminal, progress is printed this often, so as not to flood a log. */
const QUIET_MS = 10_000;

/** Says on standard error how far some long work is: in place on a terminal, and now and then elsewhere. */
export class Progress {
  private shownMs = performance.now();
  private shown = '';

  readonly onProgress: OnProgress = (doing, share) => {
    const text = `${doing}: ${Math.floor(100 * share)}%`;
    if (text !== this.shown) this.show(text);
  };

  show(text: string): void {
    this.shown = text;
    if (process.stderr.isTTY) {
      process.stderr.write(`\r${text}\u001b[K`);
    } else if (performance.now() - this.shownMs >= QUIET_MS) {
      this.shownMs = performance.now();
      console.error(text);
    }
  }

  clear(): void {
    if (this.shown && process.stderr.isTTY) process.stderr.write('\r\u001b[K');
    this.shown = '';
  }
}
