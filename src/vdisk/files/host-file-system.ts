// The real file system. It makes quick calls synchronously and slow ones in the thread pool.

import { existsSync, constants as flags, read, readFileSync, readSync, write, writeSync } from 'node:fs';
import { type FileHandle, link, open, readdir, rename, rm, statfs } from 'node:fs/promises';
import { performance } from 'node:perf_hooks';
import { threadPool } from '../../base/threads/pool.js';
import { SECTOR_BYTES } from '../blocks.js';
import type { FileSystem, OpenMode, RawFile, TransferDone } from './file-system.js';
import { chownToFolderOwner } from './ownership.js';
import { punchHole } from './punch-hole.js';

const BOOT_ID = '/proc/sys/kernel/random/boot_id';
const OPEN_FLAGS = { read: flags.O_RDONLY, write: flags.O_RDWR, create: flags.O_RDWR | flags.O_CREAT };

/** ext4, XFS, Btrfs, ZFS, F2FS, tmpfs and overlayfs. Anything else may be a network away, and may hang. */
const LOCAL_TYPES = new Set([0xef53, 0x58465342, 0x9123683e, 0x2fc12fc1, 0xf2f52010, 0x01021994, 0x794c7630]);

/** The largest synchronous call. A larger one would hold up the sockets, and not fit in the processor's cache. */
const MAX_INLINE_BYTES = 2 ** 20;
/** A call that takes longer than this, plus its copying, is taken to have waited for the device. */
const FREE_MS = 0.05;
/** The time allowed for copying, at 1 GB/s. */
const FREE_MS_PER_BYTE = 1e-6;
/** The share of time that the event loop may lose to slow synchronous calls. */
const STALL_SHARE = 0.02;
/** The most of that allowance that can be saved up. */
const MAX_CREDIT_MS = 10;

/**
 * The page cache answers several times sooner than a round trip through the thread pool, so calls are made in line
 * while they prove quick. Once they wait for the device they use up an allowance, and go to the pool until it recovers.
 */
class StallAllowance {
  private creditMs = MAX_CREDIT_MS;
  private updatedMs = 0;

  allows(nowMs: number): boolean {
    this.creditMs = Math.min(MAX_CREDIT_MS, this.creditMs + (nowMs - this.updatedMs) * STALL_SHARE);
    this.updatedMs = nowMs;
    return this.creditMs > 0;
  }

  /** Quick calls earn a little back, so that being descheduled now and then is not taken for a slow device. */
  charge(elapsedMs: number, bytes: number): void {
    const freeMs = FREE_MS + bytes * FREE_MS_PER_BYTE;
    this.creditMs += elapsedMs > freeMs ? freeMs - elapsedMs : elapsedMs / 4;
  }
}

const READING = { inline: readSync, pooled: read, allowance: new StallAllowance() };
const WRITING = { inline: writeSync, pooled: write, allowance: new StallAllowance() };

interface Direction {
  inline(fd: number, bytes: Uint8Array, at: number, length: number, position: number): number;
  pooled(fd: number, bytes: Uint8Array, at: number, length: number, position: number, done: TransferDone): void;
  readonly allowance: StallAllowance;
}

export async function isOnLocalFileSystem(path: string): Promise<boolean> {
  const { type } = await statfs(path).catch(() => ({ type: 0 }));
  return LOCAL_TYPES.has(type);
}

export class HostFile implements RawFile {
  static async open(path: string, mode: OpenMode): Promise<HostFile> {
    const handle = await open(path, OPEN_FLAGS[mode], 0o600);
    const isLocal = await isOnLocalFileSystem(path);
    if (mode === 'create') chownToFolderOwner(path);
    return new HostFile(handle, isLocal);
  }

  private constructor(
    readonly handle: FileHandle,
    readonly local: boolean,
  ) {}

  read(target: Uint8Array, position: number, done: TransferDone): void {
    this.transfer(READING, target, position, done);
  }

  write(data: Uint8Array, position: number, done: TransferDone): void {
    this.transfer(WRITING, data, position, done);
  }

  sync(): Promise<void> {
    threadPool.calls++;
    return this.handle.datasync().finally(() => threadPool.calls--);
  }

  resize(bytes: number): Promise<void> {
    return this.handle.truncate(bytes);
  }

  async size(): Promise<number> {
    return (await this.handle.stat()).size;
  }

  async allocatedBytes(): Promise<number> {
    return (await this.handle.stat()).blocks * SECTOR_BYTES;
  }

  punchHole(position: number, length: number): Promise<void> {
    return punchHole(this.handle.fd, position, length);
  }

  close(): Promise<void> {
    return this.handle.close();
  }

  private transfer(direction: Direction, bytes: Uint8Array, position: number, done: TransferDone): void {
    const startMs = performance.now();
    if (!this.local || bytes.length > MAX_INLINE_BYTES || !direction.allowance.allows(startMs)) {
      threadPool.calls++;
      direction.pooled(this.handle.fd, bytes, 0, bytes.length, position, (error, moved) => {
        threadPool.calls--;
        done(error, moved);
      });
      return;
    }
    let moved = 0;
    let failure: Error | null = null;
    try {
      moved = direction.inline(this.handle.fd, bytes, 0, bytes.length, position);
    } catch (error) {
      failure = error as Error;
    }
    direction.allowance.charge(performance.now() - startMs, bytes.length);
    done(failure, moved);
  }
}

export const hostFileSystem: FileSystem = {
  epoch: existsSync(BOOT_ID) ? readFileSync(BOOT_ID, 'utf8').trim() : undefined,
  open: HostFile.open,
  remove: (path) => rm(path, { force: true }),
  rename,
  link,
  list: (folder) => readdir(folder),
  async syncFolder(path) {
    const folder = await open(path, 'r');
    await folder.sync().finally(() => folder.close());
  },
};
