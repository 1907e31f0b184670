import { afterAll, type Done } from '../../base/callbacks.js';
import { type LateWrite, type LateWrites, overtakenError } from '../../transport/late-writes.js';

/** [start, end) in bytes. */
export type Range = readonly [start: number, end: number];

export const overlap = (a: Range, b: Range): boolean => a[0] < b[1] && b[0] < a[1];

/** Makes one command's changes, except where a newer change on another connection has overtaken it. */
export class Changes {
  private readonly late: LateWrite | undefined;

  /** Call it as the command's header arrives. */
  constructor(
    private readonly lateWrites: LateWrites,
    within: Range | undefined,
  ) {
    this.late = within && lateWrites.expect(within[0], within[1] - within[0]);
  }

  /** Starts them all at once, so that no later command comes in between. Call it before the command's `run` returns. */
  make(ranges: readonly Range[], change: (offset: number, length: number, done: Done) => void, done: Done): void {
    const { late } = this;
    if (!late?.ranges) {
      done(overtakenError());
      return;
    }
    const parts: Range[] = [];
    for (const range of ranges) {
      if (range[0] === range[1]) continue;
      this.lateWrites.supersede(range[0], range[1] - range[0], late);
      for (const own of late.ranges)
        if (overlap(range, own)) parts.push([Math.max(range[0], own[0]), Math.min(range[1], own[1])]);
    }
    const partDone = afterAll(parts.length + 1, done);
    for (const [start, end] of parts) change(start, end - start, partDone);
    partDone(null);
  }

  /** The command has started, or never will. */
  forget(): void {
    if (this.late) this.lateWrites.forget(this.late);
  }
}
