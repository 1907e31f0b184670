// libCacheSim's oracleGeneral: records of a time, an object's id, its size, and the number of its next request.
import { GlassdiskError } from '../../base/errors.js';
import { type BinaryFormat, diskRow, type RecordReader } from './format.js';
import { ObjectPlaces } from './object-places.js';
import { SIZE_UNITS } from './table-reader.js';

/** The fields are little-endian and not padded. */
const RECORD_BYTES = 24;
/** Where each field starts. The time and the size have 32 bits, and the others 64. */
const AT = { seconds: 0, id: 4, size: 12, next: 16 } as const;
/** No trace has this many requests, so a record that counts further is not one. */
const MAX_REQUESTS = 2 ** 44;
/** Records that are looked at to detect the format. Even one is unlikely to fit by chance. */
const SAMPLE_RECORDS = 32;
/** The size in a stretch of ones, which would otherwise pass for records. */
const ALL_ONES = 2 ** 32 - 1;

/**
 * The number of the next request for the object. "Never" is written as −1, or as the largest signed number. libCacheSim's
 * filter writes −2, for "not known".
 */
function nextRequestOf(bytes: Buffer, at: number): number {
  const low = bytes.readUInt32LE(at + AT.next);
  const high = bytes.readInt32LE(at + AT.next + 4);
  const next = high * 2 ** 32 + low;
  return next === -1 || next === -2 || (low === ALL_ONES && high === 2 ** 31 - 1) ? MAX_REQUESTS : next;
}

/** The format has no magic number, but each record points to a later one. */
function fits(head: Buffer): boolean {
  let hasSize = false;
  for (let index = 0; (index + 1) * RECORD_BYTES <= head.length && index < SAMPLE_RECORDS; index++) {
    const next = nextRequestOf(head, index * RECORD_BYTES);
    const size = head.readUInt32LE(index * RECORD_BYTES + AT.size);
    if (next <= index || next > MAX_REQUESTS || size === ALL_ONES) return false;
    hasSize ||= size > 0;
  }
  return hasSize;
}

/** With a `unit`, an id is a place on the disk. Without one it is only a name, as it is to libCacheSim. */
function open(unit?: number): RecordReader {
  const places = new ObjectPlaces();
  let firstSeconds: number | undefined;
  return {
    get assumptions() {
      return [
        'time in s',
        'every request a read',
        unit ? `ids as offsets in units of ${unit} bytes` : 'ids as names of objects, which are laid out apart',
        ...(places.moves > 0 ? [`an object that grew by too much taken as a new one (${places.moves})`] : []),
      ];
    },
    read(bytes, at) {
      const next = nextRequestOf(bytes, at);
      if (next < 0 || next > MAX_REQUESTS)
        throw new GlassdiskError(
          "its next request's number is impossible, so the file is damaged or in another format",
        );
      const size = bytes.readUInt32LE(at + AT.size);
      if (size === 0) return 'objects of size 0';
      const low = bytes.readUInt32LE(at + AT.id);
      const high = bytes.readUInt32LE(at + AT.id + 4);
      const offset = unit ? (high * 2 ** 32 + low) * unit : places.offsetOf(high, low, size);
      if (!Number.isSafeInteger(offset + size))
        throw new GlassdiskError(`the id ${bytes.readBigUInt64LE(at + AT.id)} is too large for a place on a disk`);
      const seconds = bytes.readUInt32LE(at + AT.seconds);
      firstSeconds ??= seconds;
      return diskRow(seconds - firstSeconds, 'disk', 'read', offset, size);
    },
  };
}

const COMMON = { title: 'an oracleGeneral trace', recordBytes: RECORD_BYTES };

/** A file does not say whether its ids are places, so only the first of these is detected. */
export const ORACLE_GENERAL: readonly BinaryFormat[] = [
  { ...COMMON, name: 'oracleGeneral', fits, open: () => open() },
  { ...COMMON, name: 'oracleGeneral:sectors', open: () => open(SIZE_UNITS.sectors) },
  { ...COMMON, name: 'oracleGeneral:blocks', open: () => open(SIZE_UNITS.blocks) },
];
