import type { Socket } from 'node:net';
import { returnBuffer, takeBuffer } from '../base/buffer-pool.js';
import type { ReadResult } from './block-device.js';
import { Sender } from './sender.js';

/** The size of the buffer into which a batch's headers and small replies are copied. */
const STAGING_BYTES = 128 * 1024;
/** Data up to this size is copied, which is cheaper than a separate buffer in the system call. */
const MAX_COPIED_BYTES = 16 * 1024;
/** Large replies go out in steps, so that a slow client can be told from a stalled one. */
const STEP_BYTES = 2 ** 20;

/** Most batches are sent before the next begins, and so can all use this one. */
let spareStaging: Buffer | undefined;

/** Replies that were gathered together. Their memory is given back when the kernel has the last byte. */
interface Batch {
  readonly buffers: Uint8Array[];
  readonly results: ReadResult[];
  readonly staging: Buffer;
  next: number;
  cost: number;
}

/** Gathers replies into few system calls: small ones are copied side by side, large ones are sent from where they lie. */
export class Outbox {
  /** Where the next header goes. Valid from `reserve` to the end of that reply. */
  staging: Buffer = Buffer.alloc(0);
  unsentBytes = 0;
  sentBytes = 0;
  private open?: Batch;
  private readonly closed: Batch[] = [];
  private stagedFrom = 0;
  private stagedTo = 0;
  /** The size of the write that the socket has not finished. */
  private writingBytes = 0;
  private readonly sender: Sender;

  constructor(
    private readonly socket: Socket,
    /** Called as replies leave, with the bytes of budget that their requests held. */
    private readonly onSent: (cost: number) => void,
  ) {
    this.sender = new Sender(socket, () => {
      this.finishStep();
      this.flush();
    });
  }

  get waitingForClient(): boolean {
    return this.writingBytes > 0;
  }

  /** Starts a reply, and returns the place in `staging` for its first `length` bytes. */
  reserve(length: number, cost: number): number {
    if (this.open && this.stagedTo + length + MAX_COPIED_BYTES > STAGING_BYTES) this.closeBatch();
    if (!this.open) {
      this.staging = spareStaging ?? takeBuffer(STAGING_BYTES);
      spareStaging = undefined;
      this.open = { buffers: [], results: [], staging: this.staging, next: 0, cost: 0 };
    }
    this.open.cost += cost;
    this.stagedTo += length;
    this.unsentBytes += length;
    return this.stagedTo - length;
  }

  /** Ends the reply with the data of a read. */
  append(result: ReadResult, length: number): void {
    const batch = this.open as Batch;
    this.unsentBytes += length;
    if (length <= MAX_COPIED_BYTES) {
      for (const chunk of result.chunks) {
        this.staging.set(chunk, this.stagedTo);
        this.stagedTo += chunk.length;
      }
      result.release();
      return;
    }
    this.cutStaging(batch);
    for (const chunk of result.chunks) {
      if (chunk.length <= STEP_BYTES) batch.buffers.push(chunk);
      else
        for (let at = 0; at < chunk.length; at += STEP_BYTES) batch.buffers.push(chunk.subarray(at, at + STEP_BYTES));
    }
    batch.results.push(result);
  }

  /** Sends all that the socket takes now. The rest follows by itself. */
  flush(): void {
    while (this.writingBytes === 0 && !this.socket.destroyed) {
      if (this.closed.length === 0) this.closeBatch();
      if (this.closed.length === 0) return;
      this.writeStep(this.closed[0]);
    }
  }

  /** Gives everything back. Only once the socket has closed, for until then the kernel may be handed these bytes. */
  discard(): void {
    this.closeBatch();
    for (const batch of this.closed.splice(0)) this.retire(batch);
  }

  private writeStep(batch: Batch): void {
    const { buffers, next: first } = batch;
    while (batch.next < buffers.length && this.writingBytes < STEP_BYTES)
      this.writingBytes += buffers[batch.next++].length;
    const step = batch.next - first === buffers.length ? buffers : buffers.slice(first, batch.next);
    if (this.sender.write(step, this.writingBytes)) this.finishStep();
  }

  private finishStep(): void {
    const [batch] = this.closed;
    this.unsentBytes -= this.writingBytes;
    this.sentBytes += this.writingBytes;
    this.writingBytes = 0;
    if (batch.next < batch.buffers.length) return;
    this.closed.shift();
    this.retire(batch);
  }

  private retire({ results, staging, cost }: Batch): void {
    for (const result of results) result.release();
    if (spareStaging) returnBuffer(staging);
    else spareStaging = staging;
    this.onSent(cost);
  }

  private cutStaging(batch: Batch): void {
    const { staging, stagedFrom, stagedTo } = this;
    if (stagedTo > stagedFrom) batch.buffers.push(staging.subarray(stagedFrom, stagedTo));
    this.stagedFrom = this.stagedTo;
  }

  private closeBatch(): void {
    if (!this.open) return;
    this.cutStaging(this.open);
    this.closed.push(this.open);
    this.open = undefined;
    this.stagedFrom = 0;
    this.stagedTo = 0;
  }
}
