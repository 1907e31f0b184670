/** Runs asynchronous work one piece at a time, in order. A piece that fails does not stop those behind it. */
export class SerialQueue {
  private last: Promise<unknown> = Promise.resolve();
  private unfinished = 0;

  get isEmpty(): boolean {
    return this.unfinished === 0;
  }

  run<Result>(work: () => Promise<Result>): Promise<Result> {
    const result = this.last.then(work);
    const leave = (): number => this.unfinished--;
    this.unfinished++;
    this.last = result.then(leave, leave);
    return result;
  }

  /** Resolves once all that is queued now has ended. */
  async drain(): Promise<void> {
    await this.last;
  }
}
