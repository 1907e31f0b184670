// MODE SENSE, from SPC-4 and SBC-3: the disk's settings. None of them can be changed.
import { writeOffset } from '../../transport/offsets.js';
import { answerWith, type LogicalUnit, type Planner, SECTOR_BYTES } from './logical-unit.js';
import { checkField, ScsiError, Sense } from './sense.js';

const MODE_SENSE_6 = 0x1a;
const NO_DESCRIPTOR = 0x08;
const LONG_DESCRIPTOR = 0x10;
const ALL_PAGES = 0x3f;
const ALL_SUBPAGES = 0xff;
const Values = { changeable: 1, saved: 3 } as const;
const WRITE_PROTECTED = 0x80;
const HAS_FUA = 0x10;

/** Each page's code, its length after the first two bytes, and the start of those. The rest is zero. */
const PAGES = [
  // Error recovery.
  { code: 0x01, length: 10, start: [] },
  // Caching: writes are cached, so that the host sends flushes.
  { code: 0x08, length: 18, start: [0x04] },
  // Control: there is no log to save, commands may be reordered, and the disk may be busy for any time.
  { code: 0x0a, length: 10, start: [0x02, 0x10, 0, 0, 0, 0, 0xff, 0xff] },
  // Informational exceptions: none are reported.
  { code: 0x1c, length: 10, start: [0x08] },
];

export const modeSense: Planner = (cdb, unit) => {
  const isShort = cdb[0] === MODE_SENSE_6;
  const [values, wanted] = [cdb[2] >> 6, cdb[2] & ALL_PAGES];
  const pages = PAGES.filter(({ code }) => wanted === code || wanted === ALL_PAGES);
  checkField(2, pages.length > 0);
  checkField(3, cdb[3] === 0 || cdb[3] === ALL_SUBPAGES);
  if (values === Values.saved) throw new ScsiError(Sense.cannotSave);
  const isLong = !isShort && (cdb[1] & LONG_DESCRIPTOR) !== 0;
  const descriptor = cdb[1] & NO_DESCRIPTOR ? Buffer.alloc(0) : blockDescriptor(unit, isLong);
  const answer = Buffer.concat([
    Buffer.alloc(isShort ? 4 : 8),
    descriptor,
    ...pages.map(({ code, length, start }) =>
      Buffer.concat([Buffer.of(code, length, ...(values === Values.changeable ? [] : start))], 2 + length),
    ),
  ]);
  const flags = HAS_FUA | (unit.device.readOnly ? WRITE_PROTECTED : 0);
  if (isShort) answer.set([answer.length - 1, 0, flags, descriptor.length]);
  else answer.set([0, answer.length - 2, 0, flags, Number(isLong && descriptor.length > 0), 0, 0, descriptor.length]);
  return answerWith(answer, isShort ? cdb[4] : cdb.readUInt16BE(7));
};

function blockDescriptor({ sectors }: LogicalUnit, isLong: boolean): Buffer {
  const descriptor = Buffer.alloc(isLong ? 16 : 8);
  if (isLong) writeOffset(descriptor, 0, sectors);
  else descriptor.writeUInt32BE(Math.min(sectors, 2 ** 32 - 1));
  descriptor.writeUInt32BE(SECTOR_BYTES, descriptor.length - 4);
  return descriptor;
}
