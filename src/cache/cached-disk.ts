import type { Done } from '../base/callbacks.js';
import type { BlockDevice, Extent, ReadDone } from '../transport/block-device.js';
import { BLOCK_BYTES, STRIDE_BYTES } from '../vdisk/blocks.js';
import type { Disk } from '../vdisk/disk.js';
import type { LayerStack } from '../vdisk/layer-stack.js';
import type { LiveCache } from './live-cache.js';
import type { Change, DiskView, Session } from './observers.js';

/** NBD_CMD_CACHE is only a hint, and may name 4 GiB. At most this much of it is read. */
const MAX_WARMED_BYTES = 32 * 2 ** 20;

/** A user's disk as NBD sees it: reads go through the cache, and changes straight to the layers. */
export class CachedDisk implements BlockDevice, DiskView {
  readonly readOnly = false;
  readonly sizeBytes: number;
  readonly stack: LayerStack;
  /** Since it was opened, which for a volatile disk is since its boot began. */
  readBytes = 0;
  /** Cache requests run one at a time, so that a flood of them needs memory for only one read. */
  private warming: Promise<unknown> = Promise.resolve();
  private closed = false;

  constructor(
    readonly disk: Disk,
    private readonly liveCache: LiveCache,
    /** The boot that is on the disk now. */
    public session: Session,
  ) {
    this.sizeBytes = disk.sizeBytes;
    this.stack = disk.stack;
  }

  read(offset: number, length: number, done: ReadDone): void {
    const { disk } = this;
    this.readBytes += length;
    if (disk.top.failure) done(disk.top.failure);
    else this.liveCache.read(this, offset, length, done);
  }

  write(offset: number, data: Uint8Array, done: Done): void {
    this.notifyObservers('write', offset, data.length);
    this.disk.write(offset, data, done);
  }

  zero(offset: number, length: number, allocate: boolean, done: Done): void {
    this.notifyObservers('zero', offset, length);
    this.disk.zero(offset, length, allocate, done);
  }

  trim(offset: number, length: number, done: Done): void {
    this.notifyObservers('trim', offset, length);
    this.disk.trim(offset, length, done);
  }

  flush(done: Done): void {
    this.notifyObservers('flush', 0, 0);
    this.disk.top.flush(done);
  }

  expectFlush(): void {
    this.disk.top.expectFlush();
  }

  cache(offset: number, length: number, done: Done): void {
    const bytes = Math.min(length, MAX_WARMED_BYTES, this.liveCache.capacity * BLOCK_BYTES);
    this.warming = this.warming.then(() => this.warm(offset, offset + bytes)).then(done);
  }

  extents(offset: number, length: number, limit: number): Extent[] {
    return this.stack.extents(offset, length, limit);
  }

  /** Waits for the changes under way, makes them durable if they are to be kept, and gives up the user layer. */
  async close(keepChanges: boolean): Promise<void> {
    this.closed = true;
    await this.disk.drain();
    this.liveCache.removeLayer(this.disk.own);
    await this.disk.own.close(keepChanges);
  }

  private notifyObservers(change: Change, offset: number, length: number): void {
    const { liveCache, session, disk } = this;
    for (const observer of liveCache.observers)
      observer.changed?.(session, liveCache.clockSeconds(), change, disk.own, offset, length);
  }

  private async warm(from: number, to: number): Promise<Error | null> {
    let error: Error | null = null;
    for (let at = from; at < to && !error && !this.closed; at += STRIDE_BYTES) {
      error = await new Promise((resolve) => {
        this.liveCache.warm(this, at, Math.min(STRIDE_BYTES, to - at), (failure, result) => {
          result?.release();
          setImmediate(resolve, failure);
        });
      });
    }
    return error;
  }
}
