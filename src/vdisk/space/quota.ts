import { callWhenSettled, type Done } from '../../base/callbacks.js';
import { GlassdiskError } from '../../base/errors.js';
import { formatSize } from '../../base/sizes.js';
import type { BlockMap } from '../block-map.js';
import { BLOCK_BYTES } from '../blocks.js';
import { labelOf } from '../layer.js';
import type { UserLayer } from '../user-layer.js';

/** What a write adds, in blocks. */
export interface Growth {
  /** To the top layer's file. */
  readonly stored: number;
  /** To what the disk holds. Replacing a sealed block adds nothing to that. */
  readonly held: number;
}

interface Limited {
  readonly top: UserLayer;
  /** All that the disk holds, in the top layer and the sealed ones. */
  readonly map: BlockMap;
}

/** How far a user's file may outgrow its quota. With no slack, a disk at its quota would punch a hole for every write. */
const SLACK_SHARE = 1 / 8;
/** The least slack, for small quotas. */
const MIN_SLACK_BYTES = 2 ** 20;

/**
 * Decides whether a disk may have more blocks. A trim returns quota at once, but room on the host only when
 * holes are punched, so that is done before the file outgrows its slack. Only writes of new blocks wait for it.
 */
export class Quota {
  bytes: number | null = null;
  /** Blocks that writes in flight are about to add. */
  private readonly reserved = { stored: 0, held: 0 };
  /** Writes that wait for holes to be punched. Punching starts once the writes in flight have ended. */
  private waiting: [growth: Growth, done: Done][] = [];
  private punching = false;
  private advised = false;

  constructor(private readonly disk: Limited) {}

  /** After success, `release` the blocks once they are written or have failed. */
  reserve(growth: Growth, done: Done): void {
    const { deadSpace } = this.disk.top;
    if (this.waiting.length === 0 && (this.isOver(growth) || this.roomOnHost(growth) >= deadSpace.bytes)) {
      this.decide(growth, done);
      return;
    }
    this.waiting.push([growth, done]);
    this.punchWhenIdle();
  }

  release({ stored, held }: Growth): void {
    this.reserved.stored -= stored;
    this.reserved.held -= held;
    this.punchWhenIdle();
  }

  private decide(growth: Growth, done: Done): void {
    const refusal = this.isOver(growth) ? this.usedUp() : this.disk.top.space?.take(growth.stored * BLOCK_BYTES);
    if (!refusal) {
      this.reserved.stored += growth.stored;
      this.reserved.held += growth.held;
    }
    done(refusal ?? null);
  }

  private punchWhenIdle(): void {
    if (this.waiting.length === 0 || this.reserved.stored > 0 || this.punching) return;
    const { deadSpace, record, log } = this.disk.top;
    this.punching = true;
    callWhenSettled(deadSpace.limitTo(Math.max(0, this.roomOnHost(this.waiting[0][0]))), (error) => {
      const [[firstGrowth, firstDone], ...others] = this.waiting;
      this.waiting = [];
      this.punching = false;
      const advice = ` Trimmed blocks still take room on the host (${error?.message}). Run: glassdisk disk compact ${record.owner}`;
      if (error && !this.advised) log(this.usedUp(advice).message);
      this.advised = error !== null;
      if (error) firstDone(this.usedUp(advice));
      else this.decide(firstGrowth, firstDone);
      for (const [growth, done] of others) this.reserve(growth, done);
    });
  }

  private isOver({ held }: Growth): boolean {
    const { bytes, disk, reserved } = this;
    return bytes !== null && held > 0 && (disk.map.dataBlocks + reserved.held + held) * BLOCK_BYTES > bytes;
  }

  /** How much dead space the top layer's file may have once it has these blocks. */
  private roomOnHost({ stored }: Growth): number {
    const { bytes, disk, reserved } = this;
    if (bytes === null) return Number.POSITIVE_INFINITY;
    const storedBytes = (disk.top.map.dataBlocks + reserved.stored + stored) * BLOCK_BYTES;
    return bytes + Math.max(MIN_SLACK_BYTES, bytes * SLACK_SHARE) - storedBytes;
  }

  private usedUp(advice = ''): Error {
    const quota = `The quota of ${labelOf(this.disk.top.record)}, ${formatSize(this.bytes ?? 0)}`;
    return new GlassdiskError(`${quota}, is used up.${advice}`, 'ENOSPC');
  }
}
