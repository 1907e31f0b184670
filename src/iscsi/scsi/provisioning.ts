// The commands that free sectors, fill them, and tell which hold data, from SBC-3.
import { returnBuffer, takeBuffer } from '../../base/buffer-pool.js';
import type { Done } from '../../base/callbacks.js';
import type { BlockDevice } from '../../transport/block-device.js';
import { readOffset, writeOffset } from '../../transport/offsets.js';
import { checkWritable, countAt, rangeOfSectors, transferOf } from './blocks.js';
import type { Range } from './changes.js';
import {
  type LogicalUnit,
  MAX_UNMAP_RANGES,
  MAX_UNMAP_SECTORS,
  NOTHING_TO_DO,
  PHYSICAL_BYTES,
  type Planner,
  resultOf,
  SECTOR_BYTES,
  simplePlan,
} from './logical-unit.js';
import { checkField, ScsiError, Sense } from './sense.js';

/** The lists of UNMAP and GET LBA STATUS have a header, and then an entry for each range. */
const LIST_HEADER_BYTES = 8;
const ENTRY_BYTES = 16;
const DEALLOCATED = 1;
/** How far one GET LBA STATUS looks, and how many ranges it reports. */
const MAX_STATUS_BYTES = 2 ** 32;
const MAX_STATUS_RANGES = 256;

/** Bits of the second byte of WRITE SAME. */
const UNMAP = 0x08;
const NO_DATA = 0x01;
const WRITE_SAME_16 = 0x93;
/** A sector is repeated to this length, and that is written as often as needed. */
const PATTERN_BYTES = 2 ** 20;

export const unmap: Planner = (cdb, unit) => {
  // The bit asks for anchored sectors, which keep their space.
  checkField(1, (cdb[1] & 1) === 0);
  checkWritable(unit);
  const takesBytes = cdb.readUInt16BE(7);
  if (takesBytes === 0) return NOTHING_TO_DO;
  return {
    takesBytes,
    memoryBytes: takesBytes,
    rangeBytes: MAX_UNMAP_SECTORS * SECTOR_BYTES,
    // The ranges are in the data, which is still to come.
    changed: [0, unit.device.sizeBytes],
    run: (data, changes, done) =>
      changes.make(parseRanges(data, unit), (offset, length, freed) => free(unit.device, offset, length, freed), done),
  };
};

function parseRanges(list: Buffer, unit: LogicalUnit): Range[] {
  if (list.length < LIST_HEADER_BYTES) throw new ScsiError(Sense.parameterListLength);
  const count = Math.floor(Math.min(list.readUInt16BE(2), list.length - LIST_HEADER_BYTES) / ENTRY_BYTES);
  if (count > MAX_UNMAP_RANGES) throw new ScsiError(Sense.invalidParameter);
  const ranges = Array.from({ length: count }, (_, index) => {
    const at = LIST_HEADER_BYTES + index * ENTRY_BYTES;
    return rangeOfSectors(readOffset(list, at), list.readUInt32BE(at + 8), unit);
  });
  const totalBytes = ranges.reduce((sum, [start, end]) => sum + end - start, 0);
  if (totalBytes > MAX_UNMAP_SECTORS * SECTOR_BYTES) throw new ScsiError(Sense.invalidParameter);
  return ranges;
}

/** Unmapped sectors must read as zeroes, and a trim would leave partial blocks as they are. */
function free(device: BlockDevice, offset: number, length: number, done: Done): void {
  if (offset % PHYSICAL_BYTES === 0 && length % PHYSICAL_BYTES === 0) device.trim(offset, length, done);
  else device.zero(offset, length, false, done);
}

/** It frees sectors only if it is asked to and they are to hold zeroes. */
export const writeSame: Planner = (cdb, unit) => {
  const { device } = unit;
  const flags = cdb[1];
  checkField(1, (flags & ~(cdb[0] === WRITE_SAME_16 ? UNMAP | NO_DATA : UNMAP)) === 0);
  const changed = transferOf(cdb, unit);
  const [start, end] = changed;
  checkField(countAt(cdb), end > start);
  checkWritable(unit);
  const takesBytes = flags & NO_DATA ? 0 : SECTOR_BYTES;
  const patternBytes = Math.min(end - start, PATTERN_BYTES);
  return {
    takesBytes,
    takesExactly: true,
    memoryBytes: takesBytes + patternBytes,
    rangeBytes: end - start,
    changed,
    run(sector, changes, done) {
      if (sector.every((byte) => byte === 0)) {
        changes.make(
          [changed],
          (offset, length, zeroed) => device.zero(offset, length, !(flags & UNMAP), zeroed),
          done,
        );
        return;
      }
      const pattern = takeBuffer(patternBytes).fill(sector);
      const strides: Range[] = [];
      for (let at = start; at < end; at += patternBytes) strides.push([at, Math.min(end, at + patternBytes)]);
      const fill = (offset: number, length: number, written: Done): void => {
        const from = (offset - start) % patternBytes;
        device.write(offset, pattern.subarray(from, from + length), written);
      };
      changes.make(strides, fill, (error) => {
        returnBuffer(pattern);
        done(error);
      });
    },
  };
};

export const getLbaStatus: Planner = (cdb, unit) => {
  const [start] = rangeOfSectors(readOffset(cdb, 2), 1, unit);
  const length = Math.min(unit.sectors * SECTOR_BYTES - start, MAX_STATUS_BYTES);
  const allowedBytes = cdb.readUInt32BE(10);
  const limit = Math.max(1, Math.min(Math.floor((allowedBytes - LIST_HEADER_BYTES) / ENTRY_BYTES), MAX_STATUS_RANGES));
  const report = (): Buffer => {
    const extents = unit.device.extents(start, length, limit);
    const list = Buffer.alloc(LIST_HEADER_BYTES + extents.length * ENTRY_BYTES);
    list.writeUInt32BE(list.length - 4);
    let sector = start / SECTOR_BYTES;
    for (const [index, extent] of extents.entries()) {
      const at = LIST_HEADER_BYTES + index * ENTRY_BYTES;
      writeOffset(list, at, sector);
      list.writeUInt32BE(extent.length / SECTOR_BYTES, at + 8);
      list[at + 12] = extent.hole ? DEALLOCATED : 0;
      sector += extent.length / SECTOR_BYTES;
    }
    return list.subarray(0, allowedBytes);
  };
  return simplePlan((done) => done(null, resultOf(report())), 0, length);
};
