import { GlassdiskError } from '../../base/errors.js';
import type { Extent, ReadResult } from '../../transport/block-device.js';
import { writeOffset } from '../../transport/offsets.js';
import type { Outbox } from '../../transport/outbox.js';
import {
  ALLOCATION_CONTEXT_ID,
  CHUNK_DONE,
  CHUNK_HEADER_BYTES,
  Chunk,
  Command,
  errnoOf,
  MAX_STRING_BYTES,
  Magic,
  SIMPLE_REPLY_BYTES,
  STATE_HOLE_AND_ZERO,
} from '../protocol.js';
import type { Request } from './request.js';

/** Encodes replies into an outbox. A structured reply is always one chunk, which also honours "don't fragment". */
export class Replies {
  constructor(
    private readonly outbox: Outbox,
    private readonly structured: boolean,
  ) {}

  /** A reply without data. */
  status(request: Request, cost: number, error: Error | null): void {
    if (this.structured && error) this.errorChunk(request, cost, error);
    else if (this.structured && request.command === Command.read) this.chunk(request, cost, Chunk.none, 0, 0);
    else this.simple(request, cost, error ? errnoOf(error) : 0);
  }

  data(request: Request, cost: number, result: ReadResult): void {
    if (this.structured) {
      const at = this.chunk(request, cost, Chunk.data, 8, request.length);
      writeOffset(this.outbox.staging, at, request.offset);
    } else {
      this.simple(request, cost, 0);
    }
    this.outbox.append(result, request.length);
  }

  extents(request: Request, cost: number, extents: readonly Extent[]): void {
    let at = this.chunk(request, cost, Chunk.blockStatus, 4 + 8 * extents.length, 0);
    const { staging } = this.outbox;
    at = staging.writeUInt32BE(ALLOCATION_CONTEXT_ID, at);
    for (const { length, hole } of extents) {
      at = staging.writeUInt32BE(length, at);
      at = staging.writeUInt32BE(hole ? STATE_HOLE_AND_ZERO : 0, at);
    }
  }

  private errorChunk(request: Request, cost: number, error: Error): void {
    // The text of a system error names the server's files, which are no business of a client.
    const message = Buffer.from(error instanceof GlassdiskError ? error.message : '').subarray(0, MAX_STRING_BYTES);
    const at = this.chunk(request, cost, Chunk.error, 6 + message.length, 0);
    const { staging } = this.outbox;
    staging.writeUInt32BE(errnoOf(error), at);
    staging.writeUInt16BE(message.length, at + 4);
    staging.set(message, at + 6);
  }

  private simple(request: Request, cost: number, errno: number): void {
    const at = this.outbox.reserve(SIMPLE_REPLY_BYTES, cost);
    this.header(at, Magic.simpleReply, errno, request);
  }

  /** Writes a chunk header, and returns the place for the fields that follow it. */
  private chunk(request: Request, cost: number, type: number, fieldBytes: number, dataBytes: number): number {
    const at = this.outbox.reserve(CHUNK_HEADER_BYTES + fieldBytes, cost);
    this.header(at, Magic.structuredReply, (CHUNK_DONE << 16) | type, request);
    return this.outbox.staging.writeUInt32BE(fieldBytes + dataBytes, at + 16);
  }

  private header(at: number, magic: number, secondWord: number, request: Request): void {
    const { staging } = this.outbox;
    staging.writeUInt32BE(magic, at);
    staging.writeUInt32BE(secondWord, at + 4);
    staging.writeInt32BE(request.cookieHigh, at + 8);
    staging.writeInt32BE(request.cookieLow, at + 12);
  }
}
