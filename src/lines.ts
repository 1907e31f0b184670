// From the bytes of a file, as it was saved or packed, to its lines.
import { isUtf8 } from 'node:buffer';
import { createReadStream } from 'node:fs';
import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { codeOf, GlassdiskError, messageOf } from './errors.js';

/** No format has longer lines, so this is no text file. */
const MAX_LINE_BYTES = 2 ** 20;
const MAX_SMALL_LINES = 10_000;
const PACKED: Readonly<Record<string, string>> = {
  '28b52ffd': 'zstd',
  fd377a58: 'xz',
  '425a6839': 'bzip2',
  '504b0304': 'zip or .xlsx',
};
const [LF, CR] = [0x0a, 0x0d];
const LINE_END = /\r*\n|\r/;

type Chunks = AsyncIterable<Buffer>;

/** All of a small file. A failure says `what` it is. */
export async function textOf(path: string, what: string): Promise<string> {
  const lines: string[] = [];
  try {
    for await (const more of linesOf(createReadStream(path), () => {})) {
      if (lines.push(...more) > MAX_SMALL_LINES) throw new Error(`it has over ${MAX_SMALL_LINES} lines`);
    }
  } catch (error) {
    const cause = codeOf(error) === 'ENOENT' ? 'there is no such file' : messageOf(error);
    throw new GlassdiskError(`Cannot read the ${what} ${path}: ${cause}.`);
  }
  return lines.join('\n');
}

/** Yields the lines a few thousand at a time, without their ends. `assume` is told of each packing and encoding. */
export async function* linesOf(bytes: Chunks, assume: (fact: string) => void): AsyncGenerator<string[]> {
  let rest: Buffer = Buffer.alloc(0);
  const decode = (text: Buffer): string[] => {
    if (text.includes(0)) throw new GlassdiskError('it holds binary data, not text');
    // A byte-order mark can also stand where two files were joined.
    if (isUtf8(text)) return text.toString().replaceAll('\uFEFF', '').split(LINE_END);
    // Only names can be affected, and in any code page different names stay different.
    assume('lines that are not UTF-8 taken as Latin-1');
    return text
      .toString('latin1')
      .split(LINE_END)
      .map((line) => (isUtf8(Buffer.from(line, 'latin1')) ? decode(Buffer.from(line, 'latin1'))[0] : line));
  };
  for await (const chunk of asUtf8(unpacked(bytes, assume), assume)) {
    const text = Buffer.concat([rest, chunk]);
    // A CR counts as an end only in a file without LFs, and not where an LF may yet follow it.
    const end = text.lastIndexOf(LF) + 1 || text.subarray(0, -1).lastIndexOf(CR) + 1;
    rest = text.subarray(end);
    if (rest.length > MAX_LINE_BYTES) throw new GlassdiskError('a line is over 1 MiB long, so this is not a text file');
    if (end > 0) yield decode(text.subarray(0, end)).slice(0, -1);
  }
  if (rest.length > 0) yield decode(rest);
}

async function* unpacked(bytes: Chunks, assume: (fact: string) => void): Chunks {
  const [head, whole] = await peek(bytes);
  const packing = PACKED[head.toString('hex', 0, 4)];
  if (packing) {
    throw new GlassdiskError(`it is a ${packing} file. Unpack it or save it as CSV; only gzip is read directly`);
  }
  if (head[0] === 0x1f && head[1] === 0x8b) {
    assume('gzipped');
    // A failure on either side ends the iteration with that error.
    yield* pipeline(Readable.from(whole), createGunzip({ chunkSize: 2 ** 16 }), () => {});
  } else {
    yield* whole;
  }
}

async function* asUtf8(bytes: Chunks, assume: (fact: string) => void): Chunks {
  const [head, whole] = await peek(bytes);
  const mark = head.toString('hex', 0, 4);
  if (/^(fffe0000|0000feff)/.test(mark)) throw new GlassdiskError('it is in UTF-32. Save it as UTF-8');
  // Without a mark, the zero halves of the first two ASCII characters give UTF-16 away.
  const order = /^(fffe|[0-7].00[0-7].00)/.test(mark) ? 'le' : /^(feff|00[0-7].00[0-7].)/.test(mark) ? 'be' : undefined;
  if (!order || mark === '00000000') return yield* whole;
  assume('UTF-16');
  const decoder = new TextDecoder(`utf-16${order}`);
  for await (const chunk of whole) yield Buffer.from(decoder.decode(chunk, { stream: true }));
  yield Buffer.from(decoder.decode());
}

/** At least the first four bytes, and then all the bytes, those included. */
async function peek(bytes: Chunks): Promise<[Buffer, Chunks]> {
  const iterator = bytes[Symbol.asyncIterator]();
  let head = Buffer.alloc(0);
  for (let done = false; !done && head.length < 4; ) {
    const next = await iterator.next();
    if (next.done) done = true;
    else head = Buffer.concat([head, next.value]);
  }
  async function* whole(): Chunks {
    try {
      yield head;
      yield* { [Symbol.asyncIterator]: () => iterator };
    } finally {
      await iterator.return?.();
    }
  }
  return [head, whole()];
}
