const EMPTY = Buffer.alloc(0);

/** The bytes that have come from a socket and are not yet consumed. */
export class Inbox {
  bytes: Buffer = EMPTY;
  at = 0;

  get available(): number {
    return this.bytes.length - this.at;
  }

  /** Runs `consume` on the new bytes without copying them, then copies whatever it left, which is seldom anything. */
  offer(borrowed: Buffer, consume: () => void): void {
    this.bytes = this.available === 0 ? borrowed : Buffer.concat([this.bytes.subarray(this.at), borrowed]);
    this.at = 0;
    consume();
    if (this.bytes !== borrowed) return;
    this.bytes = Buffer.from(borrowed.subarray(this.at));
    this.at = 0;
  }

  skip(length: number): void {
    this.at += length;
    if (this.at === this.bytes.length) {
      this.bytes = EMPTY;
      this.at = 0;
    }
  }

  /** Consumes up to `limit` bytes, into `target` if there is one, and returns how many. */
  moveTo(target: Uint8Array | undefined, targetAt: number, limit: number): number {
    const length = Math.min(limit, this.available);
    if (target) this.bytes.copy(target, targetAt, this.at, this.at + length);
    this.skip(length);
    return length;
  }
}
