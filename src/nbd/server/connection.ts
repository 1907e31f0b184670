import { returnBuffer, takeBuffer } from '../../base/buffer-pool.js';
import type { BlockDevice, ReadResult } from '../../transport/block-device.js';
import { type LateWrite, LateWrites } from '../../transport/late-writes.js';
import { MAX_PAYLOAD_BYTES } from '../../transport/limits.js';
import { type ConnectionContext, ServedConnection } from '../../transport/served-connection.js';
import { Command, CommandFlag, REQUEST_BYTES } from '../protocol.js';
import { execute } from './execute.js';
import type { Negotiated } from './handshake.js';
import { Replies } from './replies.js';
import { changesDisk, costOf, decodeRequest, MAX_EXTENTS, type Request, refusalOf } from './request.js';

/**
 * A refused write's payload is read and dropped up to this size. No real client sends more, so one that does is closed.
 */
const MAX_DRAINED_BYTES = 2 * MAX_PAYLOAD_BYTES;

/** A request that has been decoded and has not started. */
interface PendingRequest {
  readonly request: Request;
  readonly refusal: Error | null;
  readonly cost: number;
  admitted: boolean;
  /** Payload bytes that are still to come. */
  missing: number;
  buffer: Buffer | undefined;
  late: LateWrite | undefined;
}

/** The transmission phase of one connection: takes requests off the socket as limits allow, and replies in any order. */
export class Connection extends ServedConnection {
  private readonly device: BlockDevice;
  private readonly replies: Replies;
  private readonly lateWrites: LateWrites;
  private pending: PendingRequest | undefined;

  constructor(
    private readonly negotiated: Negotiated,
    context: ConnectionContext,
  ) {
    super(negotiated.socket, negotiated.attachment, context);
    this.device = negotiated.attachment.device;
    this.replies = new Replies(this.outbox, negotiated.structured);
    this.lateWrites = LateWrites.of(this.device);
    this.begin();
  }

  protected get awaitsPayload(): boolean {
    return this.pending?.admitted === true;
  }

  protected payloadTarget(): Uint8Array | undefined {
    const { pending } = this;
    return pending?.buffer?.subarray(pending.request.length - pending.missing);
  }

  protected receivedInPlace(length: number): void {
    if (!this.pending) return;
    this.pending.missing -= length;
    this.receivedBytes += length;
    if (this.pending.missing === 0) this.pump();
  }

  protected startRequests(): boolean {
    while (this.state === 'open') {
      this.pending ??= this.decodeNext();
      const { pending } = this;
      if (!pending) return true;
      if (!this.admit(pending)) {
        this.noteLate(pending);
        return false;
      }
      this.gatherPayload(pending);
      if (pending.missing > 0) {
        this.noteLate(pending);
        return true;
      }
      this.pending = undefined;
      this.start(pending);
      this.afterStart(pending.cost, pending.request.length);
    }
    return true;
  }

  protected dropPending(): void {
    const { pending } = this;
    this.pending = undefined;
    if (pending?.late) this.lateWrites.forget(pending.late);
    if (pending?.buffer) this.returnOnceClosed(pending.buffer);
    if (pending?.admitted) this.budget.giveBack(this, pending.cost);
  }

  private decodeNext(): PendingRequest | undefined {
    if (this.inbox.available < REQUEST_BYTES) return undefined;
    const request = decodeRequest(this.inbox.bytes, this.inbox.at);
    this.inbox.skip(REQUEST_BYTES);
    const missing = request?.command === Command.write ? request.length : 0;
    if (!request) this.closeBecause('a request had the wrong magic number');
    else if (missing > MAX_DRAINED_BYTES) this.closeBecause(`it began a write of ${missing} bytes`);
    else if (request.command === Command.disconnect) this.finish();
    else {
      const refusal = refusalOf(request, this.negotiated);
      const cost = costOf(request, refusal !== null);
      return { request, refusal, cost, admitted: false, missing, buffer: undefined, late: undefined };
    }
    return undefined;
  }

  private admit(pending: PendingRequest): boolean {
    if (this.yieldsTurn()) return false;
    pending.admitted ||= this.takeRoom(pending.cost);
    return pending.admitted;
  }

  private noteLate(pending: PendingRequest): void {
    const { request, refusal } = pending;
    if (request.command === Command.write && !refusal) {
      pending.late ??= this.lateWrites.expect(request.offset, request.length);
    }
  }

  /** The payload of a refused write is read and dropped. */
  private gatherPayload(pending: PendingRequest): void {
    const { request, refusal, missing } = pending;
    if (missing === 0) return;
    if (!refusal) pending.buffer ??= takeBuffer(request.length);
    const moved = this.inbox.moveTo(pending.buffer, request.length - missing, missing);
    pending.missing -= moved;
    this.receivedBytes += moved;
  }

  private start(pending: PendingRequest): void {
    const { request, refusal, cost, buffer, late } = pending;
    const { command, offset, length } = request;
    if (refusal) {
      this.reply(request, cost, refusal);
    } else if (command === Command.read && length > 0) {
      this.device.read(offset, length, (error, result) => this.reply(request, cost, error, result));
    } else if (command === Command.blockStatus) {
      const limit = request.flags & CommandFlag.requestOne ? 1 : MAX_EXTENTS;
      this.replies.extents(request, cost, this.device.extents(offset, length, limit));
    } else {
      if (changesDisk(request)) this.lateWrites.supersede(offset, length, late);
      if (late) this.lateWrites.forget(late);
      execute(this.device, pending, (error) => {
        if (buffer) returnBuffer(buffer);
        this.reply(request, cost, error);
      });
    }
  }

  private reply(request: Request, cost: number, error: Error | null, result?: ReadResult): void {
    if (this.state === 'closed') {
      result?.release();
      this.budget.giveBack(this, cost);
      return;
    }
    if (result) this.replies.data(request, cost, result);
    else this.replies.status(request, cost, error);
    this.afterReply();
  }
}
