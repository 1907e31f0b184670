import type { Socket } from 'node:net';
import { returnBuffer } from '../base/buffer-pool.js';
import type { Log } from '../base/errors.js';
import type { Attachment } from './block-device.js';
import type { Budget, Consumer } from './budget.js';
import { redirectInput } from './direct-socket.js';
import { Inbox } from './inbox.js';
import { Outbox } from './outbox.js';
import type { Pacer } from './pacer.js';

/** Replies go out once this much has gathered, so that the client works on them while we make more. */
const FLUSH_BYTES = 256 * 1024;
/** No request starts while this much waits for the client to read it. */
const MAX_UNSENT_BYTES = 2 * 2 ** 20;
/** After this much work, other connections get their turn. */
const TURN_BYTES = 4 * 2 ** 20;
/** The `Pacer` lets batches gather only for requests up to this size. */
const SMALL_BYTES = 32 * 1024;

/** What all the connections of a server share. */
export interface ConnectionContext {
  readonly budget: Budget;
  readonly pacer: Pacer;
  readonly log: Log;
  /** Asked just before replies are sent. If it says no, their connection is closed instead. */
  readonly mayReply: () => boolean;
}

/**
 * A connection after its handshake, in any protocol. It feeds the subclass as the limits allow, sends its replies in
 * batches, and ends. The subclass calls `begin` once it is constructed.
 */
export abstract class ServedConnection implements Consumer {
  heldBytes = 0;
  protected readonly inbox = new Inbox();
  protected readonly outbox: Outbox;
  protected readonly budget: Budget;
  protected receivedBytes = 0;
  protected state: 'open' | 'finishing' | 'closed' = 'open';
  /** A request waits for room, although the socket is still read. */
  protected backlogged = false;
  /** The requests started since the last read of the socket, and whether all of them were small. */
  private startedRequests = 0;
  private wereSmall = true;
  private workBytes = 0;
  private inputEnded = false;
  private paused = false;
  private pumping = false;
  private pumpScheduled = false;

  constructor(
    protected readonly socket: Socket,
    private readonly attachment: Attachment | undefined,
    private readonly context: ConnectionContext,
  ) {
    this.budget = context.budget;
    this.outbox = new Outbox(socket, (cost) => this.afterSent(cost));
  }

  /** Consumes the inbox. Returns true if it stopped for want of input, and false if a limit stopped it. */
  protected abstract startRequests(): boolean;
  /** Forgets the requests that have not started, and gives back what they hold. */
  protected abstract dropPending(): void;
  /** Whether a request holds memory for a payload that is still to come. */
  protected abstract get awaitsPayload(): boolean;
  /** As in `Receiver`. */
  protected abstract payloadTarget(): Uint8Array | undefined;
  protected abstract receivedInPlace(length: number): void;

  get movedBytes(): number {
    return this.receivedBytes + this.outbox.sentBytes;
  }

  get waitingForClient(): boolean {
    return this.outbox.waitingForClient || this.awaitsPayload;
  }

  /** Answers what has started, takes nothing new, and closes. */
  finish(): void {
    if (this.state !== 'open') return;
    this.state = 'finishing';
    this.dropPending();
    this.wake();
  }

  /** Closes at once. No request starts after this. */
  close(): void {
    if (this.state === 'closed') return;
    this.state = 'closed';
    this.socket.destroy();
    this.budget.leave(this);
    this.dropPending();
    this.attachment?.detach();
  }

  evict(): void {
    this.closeBecause('it stalled while holding memory that other clients were waiting for');
  }

  wake(): void {
    if (this.pumpScheduled) return;
    this.pumpScheduled = true;
    setImmediate(() => {
      this.pumpScheduled = false;
      this.pump();
    });
  }

  protected begin(): void {
    this.inputEnded = this.socket.readableEnded;
    if (this.inputEnded) this.wake();
    this.budget.join(this);
    this.socket.on('end', () => {
      this.inputEnded = true;
      this.wake();
    });
    this.socket.on('close', () => {
      this.close();
      this.outbox.discard();
    });
    redirectInput(this.socket, {
      receive: (bytes) => {
        if (this.state !== 'open') return;
        this.startedRequests = 0;
        this.wereSmall = true;
        this.inbox.offer(bytes, this.pump);
        this.context.pacer.afterBatch(this, this.startedRequests, this.wereSmall && this.heldBytes === 0);
      },
      payloadTarget: () => this.payloadTarget(),
      receivedInPlace: (length) => this.receivedInPlace(length),
    });
  }

  /** Starts the requests that the limits allow, sends the replies that are ready, and pauses or resumes the socket. */
  protected readonly pump = (): void => {
    if (this.state === 'closed') return;
    this.pumping = true;
    this.workBytes = 0;
    const wantsInput = this.startRequests();
    const heldBytes = this.heldBytes;
    this.sendReplies();
    this.pumping = false;
    if (wantsInput && this.inputEnded) this.finish();
    if (this.state === 'finishing' && this.heldBytes === 0 && this.outbox.unsentBytes === 0)
      this.socket.end(() => this.close());
    if ((!wantsInput || this.backlogged) && this.heldBytes < heldBytes) this.wake();
    // Pausing the socket is the back-pressure: the client's sends fill the TCP window and then block.
    if (this.paused === wantsInput) {
      this.paused = !wantsInput;
      if (wantsInput) this.socket.resume();
      else this.socket.pause();
    }
  };

  protected sendReplies(): void {
    if (this.context.mayReply()) this.outbox.flush();
    else this.close();
  }

  /** True if other connections are due. This one is then woken after them. */
  protected yieldsTurn(): boolean {
    if (this.workBytes < TURN_BYTES) return false;
    this.wake();
    return true;
  }

  /** Reserves memory for a request. If that is refused, the connection is woken when it may be granted. */
  protected takeRoom(cost: number): boolean {
    return this.outbox.unsentBytes < MAX_UNSENT_BYTES && this.budget.take(this, cost);
  }

  protected afterStart(cost: number, rangeBytes: number): void {
    // A trim or a block status carries no data, but walks the bitmaps of all its range.
    this.workBytes += cost + rangeBytes / 1024;
    this.startedRequests++;
    this.wereSmall &&= cost <= SMALL_BYTES;
    if (this.outbox.unsentBytes >= FLUSH_BYTES) this.sendReplies();
  }

  /** Replies that complete in the same turn of the event loop leave in one system call. */
  protected afterReply(): void {
    if (!this.pumping) this.wake();
  }

  /** For a connection that is ending. Its socket may still be set to read into the buffer. */
  protected returnOnceClosed(buffer: Buffer): void {
    if (this.socket.destroyed) returnBuffer(buffer);
    else this.socket.once('close', () => returnBuffer(buffer));
  }

  protected closeBecause(reason: string): void {
    this.context.log(`Closed the connection from ${this.socket.remoteAddress ?? 'a Unix socket'}: ${reason}.`);
    this.close();
  }

  private afterSent(cost: number): void {
    this.budget.giveBack(this, cost);
    if (!this.pumping && (this.paused || this.backlogged || this.state === 'finishing')) this.wake();
  }
}
