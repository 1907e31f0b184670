// The commands that read, write and verify sectors, from SBC-3.
import { afterAll, type Done } from '../../base/callbacks.js';
import type { BlockDevice, ReadDone, ReadResult } from '../../transport/block-device.js';
import { readOffset, writeOffset } from '../../transport/offsets.js';
import type { Range } from './changes.js';
import {
  answerWith,
  type LogicalUnit,
  MAX_TRANSFER_SECTORS,
  NOTHING_TO_DO,
  PHYSICAL_BYTES,
  type Plan,
  type Planner,
  SECTOR_BYTES,
  simplePlan,
} from './logical-unit.js';
import { checkField, ScsiError, Sense } from './sense.js';

/** Bits of a command's second byte. The first three ask for protection information, which these disks do not have. */
export const PROTECT = 0xe0;
const FORCE_UNIT_ACCESS = 0x08;
const BYTE_CHECK = 0x06;
const COMPARE_ALL = 0x02;
/** In the capacity: sectors can be unmapped, and then read as zeroes. */
const THIN_AND_ZEROED = 0xc0;
const MAX_32_BITS = 2 ** 32 - 1;

export function rangeOfSectors(first: number, count: number, { sectors }: LogicalUnit): Range {
  if (first + count > sectors) throw new ScsiError(Sense.outOfRange);
  return [first * SECTOR_BYTES, (first + count) * SECTOR_BYTES];
}

/** The sectors that a command names. The top bits of its opcode give its length, and so the places of its fields. */
export function rangeOf(cdb: Buffer, unit: LogicalUnit): Range {
  const group = cdb[0] >> 5;
  if (group === 0) return rangeOfSectors(cdb.readUIntBE(1, 3) & 0x1fffff, cdb[4] || 256, unit);
  if (group === 4) return rangeOfSectors(readOffset(cdb, 2), cdb.readUInt32BE(10), unit);
  return rangeOfSectors(cdb.readUInt32BE(2), group === 5 ? cdb.readUInt32BE(6) : cdb.readUInt16BE(7), unit);
}

/** The place of a command's number of sectors. */
export const countAt = (cdb: Buffer): number => [4, 7, 7, 0, 10, 6][cdb[0] >> 5];

export function transferOf(cdb: Buffer, unit: LogicalUnit): Range {
  checkField(1, (flagsOf(cdb) & PROTECT) === 0);
  const range = rangeOf(cdb, unit);
  checkField(countAt(cdb), range[1] - range[0] <= MAX_TRANSFER_SECTORS * SECTOR_BYTES);
  return range;
}

export function checkWritable({ device }: LogicalUnit): void {
  if (device.readOnly) throw new ScsiError(Sense.writeProtected);
}

/** A command of six bytes has part of its address there instead. */
const flagsOf = (cdb: Buffer): number => (cdb[0] >> 5 === 0 ? 0 : cdb[1]);

export const read: Planner = (cdb, unit) => {
  const { device } = unit;
  const [start, end] = transferOf(cdb, unit);
  const length = end - start;
  if (length === 0) return NOTHING_TO_DO;
  if (!(flagsOf(cdb) & FORCE_UNIT_ACCESS)) return simplePlan((done) => device.read(start, length, done), length);
  return simplePlan((done) => readDurably(device, start, length, done), length);
};

/** Both calls start at once, since the disk may have been closed by the time that one of them ends. */
function readDurably(device: BlockDevice, offset: number, length: number, done: ReadDone): void {
  let result: ReadResult | undefined;
  const partDone = afterAll(2, (error) => {
    if (error) result?.release();
    done(error, error ? undefined : result);
  });
  device.flush(partDone);
  device.read(offset, length, (error, bytes) => {
    result = bytes;
    partDone(error);
  });
}

export const write: Planner = (cdb, unit) => writePlan(cdb, unit, (flagsOf(cdb) & FORCE_UNIT_ACCESS) !== 0);

/** A user's blocks have no checksum to verify, so this only makes the write durable. */
export const writeAndVerify: Planner = (cdb, unit) => {
  checkField(1, (cdb[1] & BYTE_CHECK) <= COMPARE_ALL);
  return writePlan(cdb, unit, true);
};

function writePlan(cdb: Buffer, unit: LogicalUnit, durable: boolean): Plan {
  const { device } = unit;
  const changed = transferOf(cdb, unit);
  const [start, end] = changed;
  checkWritable(unit);
  return {
    takesBytes: end - start,
    memoryBytes: end - start,
    rangeBytes: end - start,
    changed,
    run(data, changes, done) {
      if (data.length % SECTOR_BYTES !== 0) throw new ScsiError(Sense.invalidTransfer);
      if (durable && data.length > 0) device.expectFlush?.();
      changes.make(
        [[start, start + data.length]],
        (offset, length, written) =>
          device.write(offset, data.subarray(offset - start, offset - start + length), written),
        durable ? (error) => (error ? done(error) : device.flush(done)) : done,
      );
    },
  };
}

/** Reads the sectors, which checks those that have checksums, and compares them with the initiator's if it asks. */
export const verify: Planner = (cdb, unit) => {
  checkField(1, (cdb[1] & BYTE_CHECK) <= COMPARE_ALL);
  const [start, end] = transferOf(cdb, unit);
  const length = end - start;
  if (length === 0) return NOTHING_TO_DO;
  const takesBytes = cdb[1] & BYTE_CHECK ? length : 0;
  return {
    takesBytes,
    memoryBytes: length + takesBytes,
    rangeBytes: length,
    changed: undefined,
    run(data, _changes, done) {
      if (data.length < takesBytes) throw new ScsiError(Sense.invalidTransfer);
      unit.device.read(start, length, (error, result) => {
        const differsAt = result && takesBytes > 0 ? firstDifference(result, data) : -1;
        result?.release();
        done(differsAt < 0 ? error : new ScsiError(Sense.miscompare, differsAt));
      });
    },
  };
};

function firstDifference({ chunks }: ReadResult, data: Buffer): number {
  let at = 0;
  for (const chunk of chunks) {
    if (data.compare(chunk, 0, chunk.length, at, at + chunk.length) !== 0)
      for (let index = 0; ; index++) if (chunk[index] !== data[at + index]) return at + index;
    at += chunk.length;
  }
  return -1;
}

/** A flush covers the whole disk, whatever range is named. */
export const synchronizeCache: Planner = (cdb, unit) => {
  rangeOf(cdb, unit);
  return flushPlan(unit.device);
};

export function flushPlan(device: BlockDevice): Plan {
  // The empty range marks a failure as one of writing.
  return { ...simplePlan((done: Done) => device.flush(done)), changed: [0, 0] };
}

/** No sectors means all the rest of the disk. */
export const prefetch: Planner = (cdb, unit) => {
  const [start, end] = rangeOf(cdb, unit);
  const length = end - start || unit.sectors * SECTOR_BYTES - start;
  return length === 0 ? NOTHING_TO_DO : simplePlan((done) => unit.device.cache(start, length, done));
};

export const readCapacity10: Planner = (_cdb, { sectors }) => {
  const answer = Buffer.alloc(8);
  // The highest number tells the initiator to use the longer command.
  answer.writeUInt32BE(Math.min(sectors - 1, MAX_32_BITS));
  answer.writeUInt32BE(SECTOR_BYTES, 4);
  return answerWith(answer, answer.length);
};

export const readCapacity16: Planner = (cdb, { sectors }) => {
  const answer = Buffer.alloc(32);
  writeOffset(answer, 0, sectors - 1);
  answer.writeUInt32BE(SECTOR_BYTES, 8);
  answer[13] = Math.log2(PHYSICAL_BYTES / SECTOR_BYTES);
  answer[14] = THIN_AND_ZEROED;
  return answerWith(answer, cdb.readUInt32BE(10));
};
