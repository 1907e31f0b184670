/** Runs asynchronous work a few pieces at a time. The rest wait, and start in the order in which they came. */
export class Turns {
  private running = 0;
  private readonly line = new Set<() => void>();

  constructor(private readonly atOnce: number) {}

  get waiting(): number {
    return this.line.size;
  }

  /** If the signal is aborted before the work's turn, it leaves the line and throws the signal's reason. */
  async run<Result>(work: () => Promise<Result>, signal?: AbortSignal): Promise<Result> {
    signal?.throwIfAborted();
    if (this.running < this.atOnce) this.running++;
    else
      await new Promise<void>((start, leave) => {
        this.line.add(start);
        signal?.addEventListener('abort', () => this.line.delete(start) && leave(signal.reason), { once: true });
      });
    try {
      return await work();
    } finally {
      const [next] = this.line;
      if (this.line.delete(next)) next();
      else this.running--;
    }
  }
}
