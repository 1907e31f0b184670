import { callWhenSettled, type Done } from '../../base/callbacks.js';
import { GlassdiskError } from '../../base/errors.js';
import { formatSize } from '../../base/sizes.js';
import { BLOCK_BYTES } from '../blocks.js';
import { labelOf } from '../layer.js';
import type { UserLayer } from '../user-layer.js';
import type { BeforePunch } from './dead-space.js';

/** How far a user's file may outgrow its quota. With no slack, a disk at its quota would punch a hole for every write. */
const SLACK_SHARE = 1 / 8;
/** The least slack, for small quotas. */
const MIN_SLACK_BYTES = 2 ** 20;

/**
 * Decides whether a user's layer may have more blocks. A trim returns quota at once, but room on the host only when
 * holes are punched, so that is done before the file outgrows its slack. Only writes of new blocks wait for it.
 */
export class Quota {
  bytes: number | null = null;
  /** Blocks that writes in flight are about to add. */
  private reservedBlocks = 0;
  /** Writes that wait for holes to be punched. Punching starts once the writes in flight have ended. */
  private waiting: [blocks: number, done: Done][] = [];
  private punching = false;
  private advised = false;

  constructor(
    private readonly layer: UserLayer,
    private readonly beforePunch: BeforePunch,
  ) {}

  /** After success, `release` the blocks once they are written or have failed. */
  reserve(blocks: number, done: Done): void {
    if (this.waiting.length === 0 && (this.isOver(blocks) || this.roomOnHost(blocks) >= this.layer.deadSpace.bytes)) {
      this.decide(blocks, done);
      return;
    }
    this.waiting.push([blocks, done]);
    this.punchWhenIdle();
  }

  release(blocks: number): void {
    this.reservedBlocks -= blocks;
    this.punchWhenIdle();
  }

  private decide(blocks: number, done: Done): void {
    const refusal = this.isOver(blocks) ? this.usedUp() : this.layer.space?.take(blocks * BLOCK_BYTES);
    if (!refusal) this.reservedBlocks += blocks;
    done(refusal ?? null);
  }

  private punchWhenIdle(): void {
    if (this.waiting.length === 0 || this.reservedBlocks > 0 || this.punching) return;
    const { deadSpace, record } = this.layer;
    this.punching = true;
    callWhenSettled(deadSpace.limitTo(this.roomOnHost(this.waiting[0][0]), this.beforePunch), (error) => {
      const [[firstBlocks, firstDone], ...others] = this.waiting;
      this.waiting = [];
      this.punching = false;
      const advice = ` Trimmed blocks still take room on the host (${error?.message}). Run: glassdisk disk compact ${record.owner}`;
      if (error && !this.advised) this.layer.log(this.usedUp(advice).message);
      this.advised = error !== null;
      if (error) firstDone(this.usedUp(advice));
      else this.decide(firstBlocks, firstDone);
      for (const [blocks, done] of others) this.reserve(blocks, done);
    });
  }

  private isOver(blocks: number): boolean {
    return this.bytes !== null && this.bytesWith(blocks) > this.bytes;
  }

  /** How much dead space the file may have once it has these blocks. */
  private roomOnHost(blocks: number): number {
    const { bytes } = this;
    if (bytes === null) return Number.POSITIVE_INFINITY;
    return bytes + Math.max(MIN_SLACK_BYTES, bytes * SLACK_SHARE) - this.bytesWith(blocks);
  }

  private bytesWith(blocks: number): number {
    return (this.layer.map.dataBlocks + this.reservedBlocks + blocks) * BLOCK_BYTES;
  }

  private usedUp(advice = ''): Error {
    const quota = `The quota of ${labelOf(this.layer.record)}, ${formatSize(this.bytes ?? 0)}`;
    return new GlassdiskError(`${quota}, is used up.${advice}`, 'ENOSPC');
  }
}
