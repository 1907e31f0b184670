import { readdir } from 'node:fs/promises';
import { GlassdiskError, isOutOfSpace, messageOf } from '../base/errors.js';
import { capturePath } from '../store/instant.js';
import type { CaptureRequest } from '../store/running-server.js';
import type { Store } from '../store/store.js';
import { isLocked } from '../store/store-lock.js';
import { CAPTURE_PARTS, Capture } from '../vdisk/capture.js';
import type { Disk } from '../vdisk/disk.js';
import type { UserExports } from './user-exports.js';

/** How often a capture's reader is checked for being alive. */
const CHECK_MS = 1000;

interface Running {
  readonly disk: Disk;
  readonly capture: Capture;
  readonly timer: NodeJS.Timeout;
}

/** The captures that a server keeps for snapshots, exports and backups of running machines. */
export class Captures {
  private readonly running = new Map<string, Running>();

  constructor(
    private readonly store: Store,
    private readonly exports: UserExports,
  ) {}

  /** Removes the files that an earlier server left. */
  async removeLeftovers(): Promise<void> {
    const ids = (await readdir(this.store.folder)).flatMap((name) => /^capture-([0-9a-f]+)\./.exec(name)?.[1] ?? []);
    for (const id of new Set(ids)) await this.removeFiles(id);
  }

  async begin(user: string, { id, layerId }: CaptureRequest): Promise<boolean> {
    if (!/^[0-9a-f]{16}$/.test(id) || this.running.has(id))
      throw new GlassdiskError('A capture needs a new id of 16 hexadecimal digits.');
    const { store } = this;
    return this.exports.servedDisk(user).ifInUse(layerId, async (disk) => {
      try {
        const capture = await Capture.create(store.filesOf(disk.top.record), capturePath(store.folder, id), disk.top);
        const timer = setInterval(() => this.isWanted(id) || void this.end(id), CHECK_MS).unref();
        this.running.set(id, { disk, capture, timer });
        await disk.drain(() => {
          capture.begin();
          disk.captures.add(capture);
        });
        await capture.publish();
      } catch (error) {
        await this.end(id);
        throw this.explain(disk, error);
      }
    });
  }

  /** See `RunningServer.release`. */
  async release(id: string): Promise<boolean> {
    const running = this.running.get(id);
    if (!running) return false;
    const { disk, capture } = running;
    const held = disk.captures.has(capture);
    const failure = capture.failure ?? disk.top.failure;
    await this.end(id);
    if (failure) throw this.explain(disk, failure);
    return held;
  }

  async close(): Promise<void> {
    await Promise.all([...this.running.keys()].map((id) => this.end(id)));
  }

  private explain({ top }: Disk, error: unknown): Error {
    const cause = messageOf(isOutOfSpace(error) ? this.store.space.fullError() : error);
    return new GlassdiskError(`Cannot copy the disk ${top.record.owner} while its machine runs: ${cause}`, 'EIO');
  }

  private isWanted(id: string): boolean {
    try {
      return isLocked(`${capturePath(this.store.folder, id)}.lock`);
    } catch {
      return true;
    }
  }

  private async end(id: string): Promise<void> {
    const running = this.running.get(id);
    this.running.delete(id);
    clearInterval(running?.timer);
    running?.disk.captures.delete(running.capture);
    await running?.capture.close();
    await this.removeFiles(id);
  }

  private async removeFiles(id: string): Promise<void> {
    const { folder, fileSystem } = this.store;
    const parts = this.isWanted(id) ? CAPTURE_PARTS : [...CAPTURE_PARTS, 'lock'];
    await Promise.allSettled(parts.map((part) => fileSystem.remove(`${capturePath(folder, id)}.${part}`)));
  }
}
