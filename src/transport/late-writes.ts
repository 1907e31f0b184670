import { GlassdiskError } from '../base/errors.js';
import type { BlockDevice } from './block-device.js';

/** A late write that newer ones have cut into more ranges than this fails instead. */
const MAX_RANGES = 256;

/** A write whose header has come and whose payload has not. */
export interface LateWrite {
  /** The parts that no newer change has covered, as [start, end) in bytes. Null if there are too many. */
  ranges: [number, number][] | null;
}

export const overtakenError = (): Error => new GlassdiskError('Too many newer writes overtook this one.', 'EIO');

/**
 * Orders the changes to one disk by when their headers arrived. The kernel gives up on a slow socket and carries on
 * elsewhere; when the payload on the old socket finally comes, it must not undo what was written since.
 */
export class LateWrites {
  private static readonly byDevice = new WeakMap<BlockDevice, LateWrites>();
  /** Oldest first. */
  private readonly pending = new Set<LateWrite>();

  static of(device: BlockDevice): LateWrites {
    const writes = LateWrites.byDevice.get(device) ?? new LateWrites();
    LateWrites.byDevice.set(device, writes);
    return writes;
  }

  expect(offset: number, length: number): LateWrite {
    const write: LateWrite = { ranges: [[offset, offset + length]] };
    this.pending.add(write);
    return write;
  }

  forget(write: LateWrite): void {
    this.pending.delete(write);
  }

  /** Removes the range of a change that starts now from the late writes. If it is late itself, only from older ones. */
  supersede(offset: number, length: number, own: LateWrite | undefined): void {
    if (this.pending.size === 0) return;
    const limit = offset + length;
    for (const write of this.pending) {
      if (write === own) break;
      if (!write.ranges?.some(([start, end]) => start < limit && offset < end)) continue;
      const ranges = write.ranges
        .flatMap(([start, end]): [number, number][] => [
          [start, Math.min(end, offset)],
          [Math.max(start, limit), end],
        ])
        .filter(([start, end]) => start < end);
      write.ranges = ranges.length > MAX_RANGES ? null : ranges;
    }
  }
}
