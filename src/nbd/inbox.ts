const EMPTY = Buffer.alloc(0);

/** The bytes that have come from a socket and are not yet consumed. */
export class Inbox {
  bytes: Buffer = EMPTY;
  at = 0;

  get available(): number {
    return this.bytes.length - this.at;
  }

  /** What is left over is at most a split header, so joining is rare and short. */
  push(chunk: Buffer): void {
    this.bytes = this.available === 0 ? chunk : Buffer.concat([this.bytes.subarray(this.at), chunk]);
    this.at = 0;
  }

  skip(length: number): void {
    this.at += length;
    // An idle connection should not keep its last chunk alive.
    if (this.at === this.bytes.length) {
      this.bytes = EMPTY;
      this.at = 0;
    }
  }

  /** Consumes `length` available bytes as a view. */
  take(length: number): Buffer {
    const view = this.bytes.subarray(this.at, this.at + length);
    this.skip(length);
    return view;
  }

  /** Consumes up to `limit` bytes, into `target` if there is one, and returns how many. */
  moveTo(target: Uint8Array | undefined, targetAt: number, limit: number): number {
    const length = Math.min(limit, this.available);
    if (target) this.bytes.copy(target, targetAt, this.at, this.at + length);
    this.skip(length);
    return length;
  }
}
