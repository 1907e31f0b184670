// A fixed VHD is a raw disk followed by a footer, so it is read in place.
import { GlassdiskError } from '../../base/errors.js';
import { SECTOR_BYTES } from '../../vdisk/blocks.js';
import { hasText, uint64BE } from '../fields.js';
import type { InputFile } from './input-file.js';

const FIXED_TYPE = 2;
/** Early versions of Virtual PC left out the footer's last byte. */
const FOOTER_LENGTHS = [SECTOR_BYTES, SECTOR_BYTES - 1];

interface Footer {
  readonly offset: number;
  readonly type: number;
  readonly diskBytes: number;
}

export async function fixedVhdFooter(file: InputFile): Promise<Footer | undefined> {
  for (const length of FOOTER_LENGTHS) {
    const offset = file.sizeBytes - length;
    const bytes = await file.peek(offset, SECTOR_BYTES);
    if (hasText(bytes, 0, 'conectix')) return { offset, type: bytes.readUInt32BE(60), diskBytes: uint64BE(bytes, 48) };
  }
  return undefined;
}

export async function fixedVhdBytes(file: InputFile): Promise<number> {
  const footer = await fixedVhdFooter(file);
  if (footer?.type !== FIXED_TYPE)
    throw new GlassdiskError(`${file.shown} is damaged: it ends like a dynamic VHD, but does not begin like one.`);
  if (footer.diskBytes === footer.offset) return footer.diskBytes;
  throw new GlassdiskError(
    `${file.shown} is damaged: its VHD footer describes a disk of ${footer.diskBytes} bytes, but follows ${footer.offset}.`,
  );
}
