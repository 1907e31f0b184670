// Lists the files in an initrd, and tells from them which tool made it.
import { createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import { GlassdiskError } from '../../base/errors.js';
import { BZIP2, type Decompressor, GZIP, LZ4, LZMA, LZOP, XZ, ZSTD } from '../../formats/disk-images/compressors.js';
import { type Region, UnreadableError } from '../../formats/volumes/region.js';
import type { BootSettings } from '../boot-settings.js';

export type Syntax = NonNullable<BootSettings['syntax']>;

/** A path that only one tool's initrd has. */
const MARK = /^(?:(?:usr\/)?lib\/(dracut)(?:-lib\.sh|\/modules\.txt)|conf\/initramfs\.conf|scripts\/functions)$/;
/** A cpio header, and the path that follows it. */
const RECORD = /07070[12][\dA-Fa-f]{104}(?:\.\/)?([^\0]{1,255})\0/g;
/** The start of a cpio header, with the lengths of the file and its name. */
const HEADER = /^07070[12].{48}([\da-f]{8}).{32}([\da-f]{8})/is;
const HEADER_BYTES = 110;
/** The longest that `RECORD` matches. */
const RECORD_BYTES = HEADER_BYTES + 258;
const ALIGNMENT = 4;
const CHUNK_BYTES = 2 ** 16;
/** Both are far above what an initrd with every driver and its firmware has. */
const MAX_UNPACKED_BYTES = 2 ** 31;
const MAX_PATHS = 100_000;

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
    if (!known.has(key)) known.set(key, firstMaker(initrd));
    return await known.get(key);
  } catch (error) {
    known.delete(key);
    if (error instanceof GlassdiskError) return undefined;
    throw error;
  }
}

/** Nothing in the same cases. */
export async function pathsInInitrd(initrd: Region): Promise<string[] | undefined> {
  const paths: string[] = [];
  try {
    for await (const path of pathsIn(initrd)) paths.push(path);
  } catch (error) {
    if (error instanceof GlassdiskError) return undefined;
    throw error;
  }
  return paths.some((path) => MARK.test(path)) ? paths : undefined;
}

async function firstMaker(initrd: Region): Promise<Syntax | undefined> {
  for await (const path of pathsIn(initrd)) {
    const found = MARK.exec(path);
    if (found) return found[1] ? 'dracut' : 'debian';
  }
  return undefined;
}

/** The ends are enough to tell initrds apart: each has its own files' times, or ends in a checksum. */
async function fingerprintOf(initrd: Region): Promise<string> {
  const hash = createHash('sha256').update(`${initrd.sizeBytes}`);
  for (const at of [0, Math.max(0, initrd.sizeBytes - CHUNK_BYTES)]) hash.update(await initrd.peek(at, CHUNK_BYTES));
  return hash.digest('hex');
}

async function* pathsIn(initrd: Region): AsyncGenerator<string> {
  let count = 0;
  for await (const text of recordsIn(initrd))
    for (const [, path] of text.matchAll(RECORD)) {
      if (++count > MAX_PATHS) throw new UnreadableError('the initrd has too many files');
      // A copy, since a part of a string keeps all of it in memory.
      yield Buffer.from(path, 'latin1').toString();
    }
}

/** Text that has each record at least once. Plain archives, such as of microcode and modules, precede the packed one. */
async function* recordsIn(initrd: Region): AsyncGenerator<string> {
  const aligned = (offset: number): number => Math.ceil(offset / ALIGNMENT) * ALIGNMENT;
  for (let at = 0; at < initrd.sizeBytes; ) {
    const bytes = await initrd.peek(at, RECORD_BYTES);
    const text = bytes.toString('latin1');
    const [fileBytes, nameBytes] = (HEADER.exec(text)?.slice(1) ?? []).map((hex) => Number.parseInt(hex, 16));
    if (nameBytes) {
      yield text;
      at = aligned(aligned(at + HEADER_BYTES + nameBytes) + fileBytes);
    } else if (bytes[0] === 0) at += text.length - text.replace(/^\0+/, '').length;
    else return yield* unpacked(initrd.slice(at, initrd.sizeBytes), DECOMPRESSORS[bytes.toString('hex', 0, 2)]);
  }
}

async function* unpacked(packed: Region, unpack: Decompressor | undefined): AsyncGenerator<string> {
  if (!unpack) throw new UnreadableError('the initrd is packed in an unknown way');
  const input = Readable.from(chunksOf(packed), { objectMode: false });
  let [text, unpackedBytes] = ['', 0];
  try {
    for await (const chunk of unpack({ what: 'Cannot unpack the initrd', input })) {
      unpackedBytes += chunk.length;
      if (unpackedBytes > MAX_UNPACKED_BYTES) throw new UnreadableError('the initrd is too large');
      text = text.slice(-RECORD_BYTES) + chunk.toString('latin1');
      yield text;
    }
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
