import { type StatsFs, statfsSync } from 'node:fs';
import { statfs } from 'node:fs/promises';
import { GlassdiskError, type Log } from '../../base/errors.js';
import { formatSize } from '../../base/sizes.js';
import { Reserve } from './reserve.js';

const MiB = 2 ** 20;
/** Disks' data may not use the last of a file system: this share of it, but at most MAX_FLOOR_BYTES. */
const FLOOR_SHARE = 0.05;
const MAX_FLOOR_BYTES = 64 * MiB;
/** Space counts as low when less than this share is free, and less than MAX_LOW_BYTES. */
const LOW_SHARE = 0.1;
const MAX_LOW_BYTES = 20 * 1024 * MiB;
/** Few inodes are left when less than LOW_SHARE of them are free, and fewer than this. A layer takes three. */
const MAX_LOW_INODES = 10_000;
/** The warning is logged again only after free space has risen this far above the limit, so that it does not repeat. */
const RECOVERED_FACTOR = 1.1;

/** The room on the file system that holds a store. */
export class StoreSpace {
  readonly reserve: Reserve;
  /** The free space at the last measurement, less what has been taken since. */
  private freeBytes = 0;
  private totalBytes = 0;
  private freeInodes = 0;
  private totalInodes = 0;
  private warned = false;
  private refused = false;

  constructor(
    private readonly folder: string,
    private readonly log: Log,
  ) {
    this.reserve = new Reserve(folder);
  }

  get isLow(): boolean {
    return this.freeBytes < this.lowBytes;
  }

  /** Accounts for new blocks, or says why there is no room for them. It asks the host only when room looks short. */
  take(bytes: number): Error | undefined {
    if (this.hasRoomFor(bytes)) {
      this.freeBytes -= bytes;
      return undefined;
    }
    const refusal = this.fullError();
    if (!this.refused) this.log(`${refusal.message} Writes that need room fail until some is freed.`);
    this.refused = true;
    return refusal;
  }

  fullError(): GlassdiskError {
    return new GlassdiskError(`The disk that holds ${this.folder} is full.`, 'ENOSPC');
  }

  hasRoomFor(bytes: number): boolean {
    const fits = (): boolean => this.freeBytes - bytes >= Math.min(MAX_FLOOR_BYTES, this.totalBytes * FLOOR_SHARE);
    if (fits()) return true;
    try {
      this.update(statfsSync(this.folder));
    } catch {
      // The write will say what is wrong.
      return true;
    }
    return fits();
  }

  async measure(): Promise<this> {
    this.update(await statfs(this.folder));
    return this;
  }

  /** Refills the reserve as far as there is room. Unlike disks' data, it may use the last of the file system. */
  async refillReserve(): Promise<void> {
    await this.reserve.refill((await this.measure()).freeBytes).catch(() => {});
  }

  /** Logs when space or inodes become low. */
  watch(): void {
    const { warning } = this;
    if (warning && !this.warned) this.log(`${warning} To free some, see docs/lab/troubleshooting.md.`);
    if (warning) this.warned = true;
    else if (this.freeBytes > this.lowBytes * RECOVERED_FACTOR) this.warned = this.refused = false;
  }

  get warning(): string | undefined {
    if (!this.isLow) return this.inodeWarning;
    const free = formatSize(Math.max(0, this.freeBytes));
    const total = formatSize(this.totalBytes);
    return `Disk space is low: the store's file system has ${free} free of ${total}.`;
  }

  /** A file system with no fixed number of inodes reports a total of 0, and so never warns. */
  private get inodeWarning(): string | undefined {
    const { freeInodes, totalInodes } = this;
    if (freeInodes >= Math.min(MAX_LOW_INODES, totalInodes * LOW_SHARE)) return undefined;
    return `Inodes are low: the store's file system has room for ${freeInodes} more files, of ${totalInodes}.`;
  }

  private get lowBytes(): number {
    const { totalBytes } = this;
    // On a small file system a tenth is gone before anyone has read the log.
    return Math.max(Math.min(MAX_LOW_BYTES, totalBytes * LOW_SHARE), Math.min(MAX_FLOOR_BYTES, totalBytes / 4));
  }

  private update({ blocks, bfree, bavail, bsize, files, ffree }: StatsFs): void {
    this.totalInodes = files;
    this.freeInodes = ffree;
    this.totalBytes = blocks * bsize;
    // Some file systems report no size at all. Root may use the blocks that others may not.
    this.freeBytes = blocks === 0 ? Number.POSITIVE_INFINITY : (process.geteuid?.() === 0 ? bfree : bavail) * bsize;
  }
}
