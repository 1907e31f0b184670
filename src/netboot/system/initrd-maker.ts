// Tells from the files in an initrd which tool made it.
import { createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import { GlassdiskError } from '../../base/errors.js';
import { BZIP2, type Decompressor, GZIP, LZ4, LZMA, LZOP, XZ, ZSTD } from '../../formats/disk-images/compressors.js';
import type { Region } from '../../formats/volumes/region.js';
import type { BootSettings } from '../boot-settings.js';

export type Syntax = NonNullable<BootSettings['syntax']>;

/** A name that only one tool's initrd has, after the empty checksum that ends its cpio header. */
const MARK =
  /0{8}(?:\.\/)?(?:(?:usr\/)?lib\/(dracut)(?:-lib\.sh|\/modules\.txt)|conf\/initramfs\.conf|scripts\/functions)\0/;
/** The start of a cpio header, with the lengths of the file and its name. */
const HEADER = /^07070[12].{48}([\da-f]{8}).{32}([\da-f]{8})/is;
const HEADER_BYTES = 110;
/** A header with any of those names. */
const RECORD_BYTES = 256;
const ALIGNMENT = 4;
const CHUNK_BYTES = 2 ** 16;
/** Far more than comes before those names in any initrd. */
const MAX_UNPACKED_BYTES = 2 ** 29;

/** What Linux can unpack, by the two bytes that it looks at. */
const DECOMPRESSORS: Readonly<Record<string, Decompressor>> = {
  '1f8b': GZIP,
  '28b5': ZSTD,
  fd37: XZ,
  '5d00': LZMA,
  '425a': BZIP2,
  '0221': LZ4,
  '894c': LZOP,
};

/** A whole room asks at once, and each machine several times. */
const known = new Map<string, Promise<Syntax | undefined>>();

/** Nothing if another tool made it, or it cannot be unpacked here. */
export async function makerOf(initrd: Region): Promise<Syntax | undefined> {
  let key = '';
  try {
    key = await fingerprintOf(initrd);
    if (!known.has(key)) known.set(key, search(initrd));
    return await known.get(key);
  } catch (error) {
    known.delete(key);
    if (error instanceof GlassdiskError) return undefined;
    throw error;
  }
}

/** The ends are enough to tell initrds apart: each has its own files' times, or ends in a checksum. */
async function fingerprintOf(initrd: Region): Promise<string> {
  const hash = createHash('sha256').update(`${initrd.sizeBytes}`);
  for (const at of [0, Math.max(0, initrd.sizeBytes - CHUNK_BYTES)]) hash.update(await initrd.peek(at, CHUNK_BYTES));
  return hash.digest('hex');
}

/** Plain archives, such as those of microcode and modules, come before the compressed one. */
async function search(initrd: Region): Promise<Syntax | undefined> {
  const aligned = (offset: number): number => Math.ceil(offset / ALIGNMENT) * ALIGNMENT;
  for (let at = 0; at < initrd.sizeBytes; ) {
    const bytes = await initrd.peek(at, RECORD_BYTES);
    const text = bytes.toString('latin1');
    const [fileBytes, nameBytes] = (HEADER.exec(text)?.slice(1) ?? []).map((hex) => Number.parseInt(hex, 16));
    if (nameBytes) {
      const maker = makerIn(text);
      if (maker) return maker;
      at = aligned(aligned(at + HEADER_BYTES + nameBytes) + fileBytes);
    } else if (bytes[0] === 0) at += text.length - text.replace(/^\0+/, '').length;
    else return searchPacked(initrd.slice(at, initrd.sizeBytes), DECOMPRESSORS[bytes.toString('hex', 0, 2)]);
  }
  return undefined;
}

async function searchPacked(packed: Region, unpack: Decompressor | undefined): Promise<Syntax | undefined> {
  if (!unpack) return undefined;
  const input = Readable.from(chunksOf(packed), { objectMode: false });
  let [text, unpackedBytes] = ['', 0];
  try {
    for await (const chunk of unpack({ what: 'Cannot unpack the initrd', input })) {
      text = text.slice(-RECORD_BYTES) + chunk.toString('latin1');
      unpackedBytes += chunk.length;
      const maker = makerIn(text);
      if (maker || unpackedBytes > MAX_UNPACKED_BYTES) return maker;
    }
    return undefined;
  } finally {
    input.destroy();
  }
}

async function* chunksOf(region: Region): AsyncGenerator<Buffer> {
  for (let at = 0; at < region.sizeBytes; at += CHUNK_BYTES) {
    yield await region.read(at, Math.min(CHUNK_BYTES, region.sizeBytes - at));
    region.refund(CHUNK_BYTES);
  }
}

function makerIn(text: string): Syntax | undefined {
  const found = MARK.exec(text);
  return found ? (found[1] ? 'dracut' : 'debian') : undefined;
}
