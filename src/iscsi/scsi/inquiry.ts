// INQUIRY, from SPC-4 and SBC-3: what the disk is, and its pages of vital product data.
import { writeOffset } from '../../transport/offsets.js';
import {
  answerWith,
  type LogicalUnit,
  MAX_TRANSFER_SECTORS,
  MAX_UNMAP_RANGES,
  MAX_UNMAP_SECTORS,
  PHYSICAL_BYTES,
  type Planner,
  SECTOR_BYTES,
} from './logical-unit.js';
import { checkField, ScsiError, Sense } from './sense.js';

/** Hosts build a disk's name from these, so they must never change. */
const VENDOR = 'GLASSDSK';
const PRODUCT = 'glassdisk';
const REVISION = '1';

/** SAM-5, iSCSI, SPC-4 and SBC-3. */
const STANDARDS = [0x00a0, 0x0960, 0x0460, 0x04c0];
const SPC_4 = 6;
/** The format of the answer, and that LUNs are hierarchical. */
const RESPONSE_FORMAT = 0x12;
const QUEUES_COMMANDS = 0x02;
/** In place of a device's type: there can be none at this LUN. */
const NO_DEVICE = 0x7f;
const ASKS_FOR_PAGE = 0x01;

const OPTIMAL_TRANSFER_SECTORS = 2 ** 20 / SECTOR_BYTES;
const PHYSICAL_SECTORS = PHYSICAL_BYTES / SECTOR_BYTES;
/** The length of SBC-3's pages, with their header. */
const BLOCK_PAGE_BYTES = 64;
const PAGE_HEADER_BYTES = 4;

/** Each gives a whole page, with room for the header, so that offsets are those of the standard. */
const PAGES = new Map<number, (unit: LogicalUnit) => Buffer>([
  [0x00, (): Buffer => pageOf(Buffer.from([...PAGES.keys()]))],
  [0x80, ({ id }) => pageOf(Buffer.from(id.toString('hex')))],
  [0x83, identification],
  [0xb0, blockLimits],
  [0xb1, characteristics],
  [0xb2, provisioning],
]);

export const inquiry: Planner = (cdb, unit) => {
  const code = cdb[2];
  const allowedBytes = cdb.readUInt16BE(3);
  if (cdb[1] === 0 && code === 0) return answerWith(standardData(), allowedBytes);
  const page = PAGES.get(code)?.(unit);
  checkField(1, cdb[1] <= ASKS_FOR_PAGE);
  checkField(2, cdb[1] === ASKS_FOR_PAGE && page);
  page[1] = code;
  page.writeUInt16BE(page.length - PAGE_HEADER_BYTES, 2);
  return answerWith(page, allowedBytes);
};

/** For any LUN but 0. Hosts probe those with this command. */
export const inquiryOfNoUnit: Planner = (cdb) => {
  if (cdb[1] !== 0 || cdb[2] !== 0) throw new ScsiError(Sense.noSuchUnit);
  return answerWith(standardData().fill(NO_DEVICE, 0, 1), cdb.readUInt16BE(3));
};

function standardData(): Buffer {
  const data = Buffer.alloc(96);
  data.set([SPC_4, RESPONSE_FORMAT, data.length - 5, 0, 0, QUEUES_COMMANDS], 2);
  data.write(VENDOR.padEnd(8) + PRODUCT.padEnd(16) + REVISION.padEnd(4), 8);
  for (const [index, standard] of STANDARDS.entries()) data.writeUInt16BE(standard, 58 + 2 * index);
  return data;
}

function pageOf(...parts: Buffer[]): Buffer {
  return Buffer.concat([Buffer.alloc(PAGE_HEADER_BYTES), ...parts]);
}

function identification({ id }: LogicalUnit): Buffer {
  const [binary, ascii] = [1, 2];
  const [vendorBased, worldWideName] = [1, 3];
  const designator = (codeSet: number, type: number, value: Buffer): Buffer =>
    Buffer.concat([Buffer.of(codeSet, type, 0, value.length), value]);
  // A world-wide name that starts with 3 is assigned locally, and needs no registered prefix.
  const name = Buffer.of(0x30 | (id[0] & 0x0f), ...id.subarray(1, 8));
  return pageOf(
    designator(binary, worldWideName, name),
    designator(ascii, vendorBased, Buffer.from(VENDOR + id.toString('hex'))),
  );
}

function blockLimits(): Buffer {
  const page = Buffer.alloc(BLOCK_PAGE_BYTES);
  // WRITE SAME must name at least one sector.
  page[4] = 1;
  page.writeUInt16BE(PHYSICAL_SECTORS, 6);
  page.writeUInt32BE(MAX_TRANSFER_SECTORS, 8);
  page.writeUInt32BE(OPTIMAL_TRANSFER_SECTORS, 12);
  page.writeUInt32BE(MAX_UNMAP_SECTORS, 20);
  page.writeUInt32BE(MAX_UNMAP_RANGES, 24);
  page.writeUInt32BE(PHYSICAL_SECTORS, 28);
  // Physical blocks begin at sector 0.
  page[32] = 0x80;
  writeOffset(page, 36, MAX_TRANSFER_SECTORS);
  return page;
}

/** The disk does not rotate, so that a system does not defragment it into its user's layer. */
function characteristics(): Buffer {
  const page = Buffer.alloc(BLOCK_PAGE_BYTES);
  page.writeUInt16BE(1, 4);
  return page;
}

function provisioning(): Buffer {
  const [byUnmap, byWriteSame16, byWriteSame10, readsZeroes] = [0x80, 0x40, 0x20, 0x04];
  const thin = 2;
  return pageOf(Buffer.of(0, byUnmap | byWriteSame16 | byWriteSame10 | readsZeroes, thin, 0));
}
