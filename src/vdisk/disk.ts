import { awaitDone, callWhenSettled, type Done } from '../base/callbacks.js';
import { BLOCK_BYTES, blockAt, blocksFor, blocksOf, strides, ZEROES } from './blocks.js';
import { LiveChain } from './chain/live-chain.js';
import type { Layer, MappedLayer } from './layer.js';
import { LayerStack } from './layer-stack.js';
import { type Hold, RangeLock } from './range-lock.js';
import { type Growth, Quota } from './space/quota.js';
import type { UserLayer } from './user-layer.js';

/** Told of each change to the user layer at the moment that reads begin to see it. */
export interface ChangeObserver {
  written(layer: Layer, block: number, bytes: Uint8Array): void;
  /** The blocks are gone, or a failed write left them in doubt. */
  discarded(layer: Layer, block: number, count: number): void;
}

/** One user's disk: redirects every change to the user layer, in order where changes overlap. */
export class Disk {
  readonly stack: LayerStack;
  readonly sizeBytes: number;
  readonly quota: Quota;
  /** All of its own layers, as one. */
  readonly own: LiveChain;
  private readonly lock = new RangeLock();
  private pauses = 0;

  /** `shared` is topmost first. `sealed` is the disk's past, on which `top` lies. */
  constructor(
    top: UserLayer,
    shared: readonly Layer[],
    private readonly observer: ChangeObserver,
    sealed?: MappedLayer,
  ) {
    this.own = new LiveChain(top, sealed);
    this.stack = new LayerStack([this.own, ...shared]);
    this.sizeBytes = top.record.sizeBytes;
    this.quota = new Quota(this.own);
  }

  get top(): UserLayer {
    return this.own.top;
  }

  write(offset: number, data: Uint8Array, done: Done): void {
    const aligned = offset % BLOCK_BYTES === 0 && data.length % BLOCK_BYTES === 0;
    this.change(offset, data.length, true, done, (finished) => {
      if (aligned) this.writeBlocks(offset / BLOCK_BYTES, data, finished);
      else callWhenSettled(this.writeUnaligned(offset, data), finished);
    });
  }

  zero(offset: number, length: number, allocate: boolean, done: Done): void {
    this.change(offset, length, allocate, done, (finished) => {
      callWhenSettled(allocate ? this.writeZeroes(offset, length) : this.punch(offset, length), finished);
    });
  }

  /** Whole blocks become zeroes and return their quota. Partial blocks at the ends stay as they are. */
  trim(offset: number, length: number, done: Done): void {
    this.change(offset, length, false, done, (finished) => {
      this.dropBlocks(...this.wholeBlocks(offset, length));
      finished(null);
    });
  }

  /** Resolves when every change that has been started is over. */
  drain(): Promise<void> {
    return this.whilePaused(async () => {});
  }

  /** Runs `work` once every change that has been started is over. Later changes wait for it, and reads go on. */
  whilePaused(work: () => Promise<void>): Promise<void> {
    this.pauses++;
    return this.whileLocked(0, Number.POSITIVE_INFINITY, work);
  }

  /**
   * Gives the room of trimmed blocks back to the host. Only changes to the range that is being punched wait. A pause
   * ends it: a merge may fill the gaps of a layer that was sealed, and another file get the descriptor of a closed one.
   */
  reclaim(): Promise<void> {
    const { top, pauses } = this;
    return top.deadSpace.reclaim((block, count, work) =>
      this.whileLocked(block, block + count, async () => {
        if (this.top !== top || this.pauses !== pauses) throw new Error('the disk was paused');
        await work();
      }),
    );
  }

  private async whileLocked(from: number, to: number, work: () => Promise<void>): Promise<void> {
    const hold = await new Promise<Hold>((resolve) => this.lock.acquire(from, to, resolve));
    await work().finally(() => this.lock.release(hold));
  }

  /** Runs `work` with its blocks locked, and with room for all of them if it `allocates`. */
  private change(offset: number, length: number, allocates: boolean, done: Done, work: (finished: Done) => void): void {
    const from = blockAt(offset);
    const to = blocksFor(offset + length);
    this.lock.acquire(from, to, (hold) => {
      const finished: Done = (error) => {
        this.lock.release(hold);
        if (error) done(error);
        else this.top.journalChanges(done);
      };
      if (this.top.failure) finished(this.top.failure);
      else if (allocates) this.withRoom(from, to - from, finished, work);
      else work(finished);
    });
  }

  private withRoom(block: number, count: number, done: Done, work: (finished: Done) => void): void {
    const { own, top } = this;
    const stored = top.map.missingIn(block, count);
    if (stored === 0) {
      work(done);
      return;
    }
    const growth: Growth = { stored, held: own.map === top.map ? stored : own.map.missingIn(block, count) };
    const finished: Done = (error) => {
      this.quota.release(growth);
      done(error);
    };
    this.quota.reserve(growth, (refusal) => (refusal ? done(refusal) : work(finished)));
  }

  private writeBlocks(block: number, bytes: Uint8Array, done: Done): void {
    this.own.write(block, bytes, (error) => {
      if (error) this.observer.discarded(this.own, block, bytes.length / BLOCK_BYTES);
      else this.observer.written(this.own, block, bytes);
      done(error);
    });
  }

  private async writeUnaligned(offset: number, data: Uint8Array): Promise<void> {
    const head = Math.min(data.length, blocksFor(offset) * BLOCK_BYTES - offset);
    const tail = head + blockAt(data.length - head) * BLOCK_BYTES;
    if (head > 0) await this.patchBlock(offset, data.subarray(0, head));
    if (tail > head) await awaitDone((done) => this.writeBlocks(blocksFor(offset), data.subarray(head, tail), done));
    if (tail < data.length) await this.patchBlock(offset + tail, data.subarray(tail));
  }

  /** Changes part of one block. The rest is copied up from whichever layer holds it. */
  private async patchBlock(offset: number, data: Uint8Array): Promise<void> {
    const bytes = Buffer.allocUnsafe(BLOCK_BYTES);
    await this.stack.read(blockAt(offset), bytes);
    bytes.set(data, offset % BLOCK_BYTES);
    await awaitDone((done) => this.writeBlocks(blockAt(offset), bytes, done));
  }

  private async writeZeroes(offset: number, length: number): Promise<void> {
    const [from, to] = this.wholeBlocks(offset, length);
    for (const [block, count] of strides(from, to - from)) {
      await awaitDone((done) => this.writeBlocks(block, blocksOf(ZEROES, 0, count), done));
    }
    for (const [at, bytes] of this.partialBlocks(offset, length)) await this.patchBlock(at, ZEROES.subarray(0, bytes));
  }

  private async punch(offset: number, length: number): Promise<void> {
    this.dropBlocks(...this.wholeBlocks(offset, length));
    for (const [at, bytes] of this.partialBlocks(offset, length)) {
      if (this.stack.extents(at, bytes, 1)[0].hole) continue;
      const patchBlock = (finished: Done): void =>
        callWhenSettled(this.patchBlock(at, ZEROES.subarray(0, bytes)), finished);
      await awaitDone((done) => this.withRoom(blockAt(at), 1, done, patchBlock));
    }
  }

  /** Marks only what is not a hole already, so that trimming a huge empty disk costs nothing. */
  private dropBlocks(from: number, to: number): void {
    this.stack.forEachRun(from, to - from, (layer, block, count) => {
      if (layer) this.own.zero(block, count);
      if (layer === this.own) this.observer.discarded(layer, block, count);
    });
  }

  /** The blocks [from, to) that a range covers entirely. The disk's last block may be a short one. */
  private wholeBlocks(offset: number, length: number): [number, number] {
    const end = offset + length;
    const from = blocksFor(offset);
    return [from, Math.max(from, end === this.sizeBytes ? blocksFor(end) : blockAt(end))];
  }

  /** The parts of a range that do not fill a block, as [offset, length]. */
  private partialBlocks(offset: number, length: number): [number, number][] {
    const [from, to] = this.wholeBlocks(offset, length);
    const ends: [number, number][] = [
      [offset, Math.min(length, from * BLOCK_BYTES - offset)],
      [to * BLOCK_BYTES, offset + length - to * BLOCK_BYTES],
    ];
    return ends.filter(([, bytes]) => bytes > 0);
  }
}
