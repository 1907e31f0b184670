import { writev, writevSync } from 'node:fs';
import type { Socket } from 'node:net';
import { availableParallelism } from 'node:os';
import { performance } from 'node:perf_hooks';
import { threadPool } from '../base/threads/pool.js';
import { descriptorOf, holdOpen } from './direct-socket.js';

/** A smaller write costs the event loop less than handing it to another thread does. */
const MIN_POOLED_BYTES = 32 * 1024;
/** If one client's write follows another's this closely, clients are waiting for the event loop. */
const BACK_TO_BACK_MS = 0.1;
const HAS_OTHER_CORES = availableParallelism() > 1;

let lastSender: Sender | undefined;
let lastSentMs = 0;

/**
 * Hands bytes to a socket, one write at a time. Copying them into the kernel is most of a server's work. So it calls
 * the kernel itself, past Node's streams, and does so in another thread while other clients are waiting. The stream
 * takes what is left: whatever does not fit yet, every error, and all of TLS.
 */
export class Sender {
  /** Counts writes, so that the late callback of one that ended at once can be ignored. */
  private writeNumber = 0;

  constructor(
    private readonly socket: Socket,
    /** Called when a write that did not end at once has ended. After an error, the socket closes instead. */
    private readonly onWritten: () => void,
  ) {}

  /** Returns whether the kernel has taken it all already. */
  write(buffers: Uint8Array[], bytes: number): boolean {
    const fd = descriptorOf(this.socket);
    if (fd === undefined) return this.writeRest(buffers, 0);
    const isPooled = this.isWorthHandingOver(bytes) && threadPool.hasRoom();
    if (isPooled) this.writeInPool(fd, buffers, bytes);
    const written = isPooled ? 0 : tryWrite(fd, buffers);
    lastSender = this;
    lastSentMs = performance.now();
    return !isPooled && (written === bytes || this.writeRest(buffers, written));
  }

  private isWorthHandingOver(bytes: number): boolean {
    if (bytes < MIN_POOLED_BYTES || !HAS_OTHER_CORES) return false;
    return lastSender !== this && performance.now() - lastSentMs < BACK_TO_BACK_MS;
  }

  private writeInPool(fd: number, buffers: Uint8Array[], bytes: number): void {
    const letGo = holdOpen(this.socket);
    threadPool.calls++;
    writev(fd, buffers, (error, written) => {
      threadPool.calls--;
      letGo();
      if (this.socket.destroyed) return;
      if (written === bytes || this.writeRest(buffers, error ? 0 : written)) this.onWritten();
    });
  }

  private writeRest(buffers: Uint8Array[], writtenBytes: number): boolean {
    const { socket } = this;
    const number = ++this.writeNumber;
    const afterLast = (error?: Error | null): void => {
      if (!error && number === this.writeNumber && !socket.destroyed) this.onWritten();
    };
    let skipped = writtenBytes;
    socket.cork();
    for (const [index, buffer] of buffers.entries()) {
      if (skipped < buffer.length)
        socket.write(
          skipped > 0 ? buffer.subarray(skipped) : buffer,
          index === buffers.length - 1 ? afterLast : undefined,
        );
      skipped -= buffer.length;
    }
    socket.uncork();
    if (socket.writableLength > 0 || socket.errored) return false;
    this.writeNumber++;
    return true;
  }
}

function tryWrite(fd: number, buffers: Uint8Array[]): number {
  try {
    return writevSync(fd, buffers);
  } catch {
    return 0;
  }
}
