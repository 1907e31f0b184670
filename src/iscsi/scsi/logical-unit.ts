// A disk as SCSI sees it, and what a command on it turns into.
import { createHash } from 'node:crypto';
import type { BlockDevice, ReadDone, ReadResult } from '../../transport/block-device.js';
import { MAX_PAYLOAD_BYTES } from '../../transport/limits.js';
import type { Changes, Range } from './changes.js';

export const SECTOR_BYTES = 512;
/** The layers' block size. A smaller write has to read the rest of its block first. */
export const PHYSICAL_BYTES = 4096;
/** The most that one command reads, writes, verifies or fills. */
export const MAX_TRANSFER_SECTORS = MAX_PAYLOAD_BYTES / SECTOR_BYTES;
/** The most that one UNMAP covers, and in how many ranges. */
export const MAX_UNMAP_SECTORS = 2 ** 20;
export const MAX_UNMAP_RANGES = 256;

export interface LogicalUnit {
  readonly device: BlockDevice;
  readonly sectors: number;
  /** The target's name without a boot token. */
  readonly name: string;
  /** Sixteen bytes that stay the same through boots, resets and updates. Hosts take disks that share them for one. */
  readonly id: Buffer;
}

export function logicalUnit(device: BlockDevice, storeId: string, name: string): LogicalUnit {
  const id = createHash('sha256').update(`${storeId}/${name}`).digest().subarray(0, 16);
  return { device, sectors: Math.floor(device.sizeBytes / SECTOR_BYTES), name, id };
}

/** A command that has been checked. */
export interface Plan {
  /** How many bytes it takes from the initiator. */
  readonly takesBytes: number;
  /** It fails if the initiator offers more or less than that. */
  readonly takesExactly?: boolean;
  /** The memory that it needs, those bytes included. */
  readonly memoryBytes: number;
  /** How much of the disk it may touch, as a measure of its work. */
  readonly rangeBytes: number;
  /** Where it may change the disk. */
  readonly changed: Range | undefined;
  /** `data` is shorter than `takesBytes` if the initiator offered less. A result is the data for the initiator. */
  run(data: Buffer, changes: Changes, done: ReadDone): void;
}

/** Checks a command descriptor block, which is not kept. Throws a `ScsiError`. */
export type Planner = (cdb: Buffer, unit: LogicalUnit) => Plan;

/** A command that takes no data and changes nothing. */
export function simplePlan(run: (done: ReadDone) => void, memoryBytes = 0, rangeBytes = memoryBytes): Plan {
  return { takesBytes: 0, memoryBytes, rangeBytes, changed: undefined, run: (_data, _changes, done) => run(done) };
}

export const NOTHING_TO_DO = simplePlan((done) => done(null));

export const resultOf = (bytes: Uint8Array): ReadResult => ({ chunks: [bytes], release() {} });

/** A command whose answer is known already. It is cut to the length that the command allows. */
export function answerWith(answer: Buffer, allowedBytes: number): Plan {
  return simplePlan((done) => done(null, resultOf(answer.subarray(0, allowedBytes))));
}
