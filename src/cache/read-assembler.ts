import { returnBuffer, takeBuffer } from '../base/buffer-pool.js';
import type { ReadDone, ReadResult } from '../transport/block-device.js';
import { BLOCK_BYTES, blockAt, blocksFor, blocksOf, strides, ZEROES } from '../vdisk/blocks.js';
import { type BlockMemory, type Frame, NO_FRAME } from './block-memory.js';
import type { Counts } from './counts.js';
import { Fetch } from './fetch.js';
import type { Fetcher } from './fetcher.js';

/** Blocks that missed, and how many chunks came before them when they did. */
interface Missed {
  readonly fetcher: Fetcher;
  readonly first: number;
  readonly count: number;
  readonly chunk: number;
}

/** Assembles the answer to one read from hits, zeroes and fetches, and keeps those bytes unchanged until released. */
export class ReadAssembler implements ReadResult {
  readonly chunks: Uint8Array[] = [];
  /** The pinned frames, as pairs of first frame and count. */
  private readonly pinned: number[] = [];
  private fetches: Fetch[] | undefined;
  private missed: Missed[] | undefined;
  /**
   * Once sockets have pinned every spare frame, hits are copied here instead. So a stalled client cannot pin the cache.
   */
  private copies: Buffer | undefined;
  private copiedBlocks = 0;
  private readonly pinning: boolean;
  private readonly blockCount: number;
  /** The bytes of the first and the last block that lie outside the read. */
  private readonly headBytes: number;
  private readonly tailBytes: number;
  /** The run of hits that is being added. */
  private runStart = NO_FRAME;
  private runLength = 0;
  /** The fetches still to wait for, plus one until `finish` is called. */
  private awaited = 1;
  private error: Error | null = null;

  constructor(
    private readonly memory: BlockMemory,
    offset: number,
    length: number,
    private readonly traffic: Counts,
    private readonly client: number,
    private readonly done: ReadDone,
  ) {
    const end = blocksFor(offset + length);
    this.blockCount = end - blockAt(offset);
    this.headBytes = offset % BLOCK_BYTES;
    this.tailBytes = end * BLOCK_BYTES - offset - length;
    this.pinning = memory.canPin(this.blockCount);
  }

  /** The frame is pinned or copied at once, since the next miss of this same read may evict it. */
  addHit(frame: Frame): void {
    const { memory } = this;
    if (this.pinning) {
      if (this.runLength > 0 && !memory.continues(this.runStart, this.runLength, frame)) this.endRun();
      if (this.runLength === 0) this.runStart = frame;
      memory.pin(frame);
    } else {
      this.copies ??= takeBuffer(this.blockCount * BLOCK_BYTES);
      this.copies.set(memory.view(frame, 1), this.copiedBlocks++ * BLOCK_BYTES);
    }
    this.runLength++;
  }

  addZeroes(count: number): void {
    this.endRun();
    for (const [, length] of strides(0, count)) this.chunks.push(blocksOf(ZEROES, 0, length));
  }

  addMisses(fetcher: Fetcher, first: number, count: number): void {
    this.endRun();
    this.missed ??= [];
    this.missed.push({ fetcher, first, count, chunk: this.chunks.length });
  }

  /** Call it after the last block is added. It starts the fetches, and the read completes when they have. */
  finish(): void {
    this.endRun();
    if (this.missed) {
      const hits = this.chunks.splice(0);
      let next = 0;
      for (const missed of this.missed) {
        while (next < missed.chunk) this.chunks.push(hits[next++]);
        this.fetch(missed);
      }
      while (next < hits.length) this.chunks.push(hits[next++]);
    }
    this.arrived(null);
  }

  release(): void {
    const { pinned } = this;
    for (let at = 0; at < pinned.length; at += 2) this.memory.unpin(pinned[at] as Frame, pinned[at + 1]);
    if (this.fetches) for (const fetch of this.fetches) fetch.release();
    if (this.copies) returnBuffer(this.copies);
  }

  /** Joins the fetches that are under way, and starts as few as will cover the rest. */
  private fetch({ fetcher, first, count }: Missed): void {
    for (let block = first, end = first + count; block < end; ) {
      const running = fetcher.covering(block);
      const fetch = running ?? fetcher.plan(block, end - block);
      const length = Math.min(end, fetch.end) - block;
      this.hold(fetch, block, length, this.chunks.length);
      if (!running) fetcher.start(fetch, this.traffic, this.client);
      if (!fetch.succeeded) this.await(fetcher, fetch, block, length, this.chunks.length - 1);
      block += length;
    }
  }

  private hold(fetch: Fetch, block: number, count: number, chunk: number): void {
    this.chunks[chunk] = count === fetch.count ? fetch.bytes : blocksOf(fetch.bytes, block - fetch.block, count);
    if (this.fetches) this.fetches.push(fetch);
    else this.fetches = [fetch];
    fetch.retain();
  }

  private await(fetcher: Fetcher, fetch: Fetch, block: number, count: number, chunk: number): void {
    this.awaited++;
    fetch.whenDone((error) => {
      // Retry alone if a shared fetch failed: the fault may lie in other blocks, and a prefetch gives up sooner than a
      // read.
      const retry = error && (count < fetch.count || fetch.isPrefetch) ? new Fetch(block, count) : undefined;
      if (retry) {
        this.hold(retry, block, count, chunk);
        this.await(fetcher, retry, block, count, chunk);
        fetcher.start(retry, this.traffic, this.client, false);
      }
      this.arrived(retry ? null : error);
    });
  }

  private endRun(): void {
    const { runStart, runLength } = this;
    if (runLength === 0) return;
    this.runLength = 0;
    if (this.copies) {
      this.chunks.push(blocksOf(this.copies, this.copiedBlocks - runLength, runLength));
    } else {
      this.chunks.push(this.memory.view(runStart, runLength));
      this.pinned.push(runStart, runLength);
    }
  }

  private arrived(error: Error | null): void {
    this.error ??= error;
    if (--this.awaited > 0) return;
    if (this.error) {
      this.release();
      this.done(this.error);
      return;
    }
    const { chunks } = this;
    if (this.headBytes > 0) chunks[0] = chunks[0].subarray(this.headBytes);
    if (this.tailBytes > 0) chunks[chunks.length - 1] = chunks[chunks.length - 1].subarray(0, -this.tailBytes);
    this.done(null, this);
  }
}
