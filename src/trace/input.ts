// Opens the file of a trace, and unpacks it as it is read.
import { createReadStream } from 'node:fs';
import { Readable } from 'node:stream';
import { type Chunks, peek } from '../base/peek.js';
import { gunzipped, readFailure } from '../base/text/lines.js';
import { BZIP2, type Decompressor, XZ, ZSTD } from '../formats/disk-images/compressors.js';

/** Enough to tell text from binary data, and to hold the first few dozen records of a binary format. */
const HEAD_BYTES = 1024;
/** The length of the longest magic number of a compressor. */
const MAGIC_BYTES = 6;
/** A download is at times compressed once more. The bound stops a file that unpacks to itself. */
const MAX_PACKINGS = 2;
/** After a fault, this much more is unpacked in search of a wrong checksum. That takes a second or two. */
const MAX_CHECKED_BYTES = 2 ** 28;

interface Packing {
  /** Matches the first bytes, in hexadecimal. */
  readonly magic: RegExp;
  readonly fact: string;
  unpack(bytes: Chunks): Chunks;
}

/** Node has no xz or bzip2, and Node 20 no zstd. `omit` is what the program calls its input in a complaint. */
function byProgram(name: string, magic: RegExp, decompressor: Decompressor, omit: string): Packing {
  const options = { what: `its ${name} data cannot be unpacked`, advice: 'It is cut short or damaged.', omit };
  return {
    magic,
    fact: `compressed with ${name}`,
    unpack: (bytes) => decompressor({ ...options, input: Readable.from(bytes) }),
  };
}

const PACKINGS: readonly Packing[] = [
  { magic: /^1f8b08/, fact: 'gzipped', unpack: gunzipped },
  // pzstd starts a file with a skippable frame.
  byProgram('zstd', /^(28b52ffd|5.2a4d18)/, ZSTD, '/*stdin*\\ : '),
  byProgram('xz', /^fd377a585a00/, XZ, '(stdin): '),
  byProgram('bzip2', /^425a683[1-9](3141|1772)/, BZIP2, '(stdin)'),
];

/** A fault of a whole file, and not of one request. Whoever knows the file's name adds it to the message. */
export class InputError extends Error {
  static from(error: unknown): InputError {
    return error instanceof InputError ? error : new InputError(readFailure(error).replace(/\.$/, ''));
  }
}

/** A file, or standard input as `-`. It must be closed. */
export class TraceInput {
  private readonly source: Readable;
  /** The output of each unpacking, last first. */
  private readonly stages: AsyncIterator<Buffer>[] = [];

  constructor(file: string) {
    this.source = file === '-' ? process.stdin : createReadStream(file);
  }

  /** The first unpacked bytes, and then all of them. `assume` is told of each packing. */
  async open(assume: (fact: string) => void): Promise<[Buffer, Chunks]> {
    try {
      let [head, bytes] = await peek(this.source, MAGIC_BYTES);
      for (let left = MAX_PACKINGS; left > 0; left--) {
        const packing = PACKINGS.find(({ magic }) => magic.test(head.toString('hex', 0, MAGIC_BYTES)));
        if (!packing) break;
        assume(packing.fact);
        [head, bytes] = await peek(packing.unpack(bytes), MAGIC_BYTES);
        this.stages.unshift(bytes[Symbol.asyncIterator]());
      }
      // Without `return`, a reader that fails leaves the rest for `damage`.
      const [unpacked] = this.stages;
      if (unpacked) bytes = { [Symbol.asyncIterator]: () => ({ next: () => unpacked.next() }) };
      return await peek(bytes, HEAD_BYTES);
    } catch (error) {
      throw InputError.from(error);
    }
  }

  /** Damaged data can unpack to nonsense long before its checksum comes. This finds that cause of a fault. */
  async damage(): Promise<InputError | undefined> {
    const [unpacked] = this.stages;
    try {
      for (let left = MAX_CHECKED_BYTES; unpacked && left > 0; ) {
        const { done, value } = await unpacked.next();
        left = done ? 0 : left - value.length;
      }
      return undefined;
    } catch (error) {
      return InputError.from(error);
    }
  }

  async close(): Promise<void> {
    this.source.destroy();
    for (const stage of this.stages) await stage.return?.();
  }
}
