// Reads a text file as lines, whatever its compression, encoding and line ends.
import { isUtf8 } from 'node:buffer';
import { createReadStream } from 'node:fs';
import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { codeOf, GlassdiskError, messageOf } from '../errors.js';
import { type Chunks, peek } from '../peek.js';
import { codecs, encodingOf, LOST_LETTER, SAMPLE_BYTES, WINDOWS_1252 } from './encoding.js';

/** No format has longer lines, so this is no text file. */
const MAX_LINE_CHARACTERS = 2 ** 20;
/** Far more than a row of any table or log has. The bound keeps the patterns that take a line apart quick. */
const MAX_ROW_CHARACTERS = 2 ** 14;
/** Far more than a configuration or a token needs. */
const SMALL_FILE: TextLimits = { lines: 10_000, mebibytes: 1 };
/** Formats that are refused by name, by their first four bytes. */
const PACKED: Readonly<Record<string, string>> = {
  '28b52ffd': 'zstd',
  fd377a58: 'xz',
  '425a6839': 'bzip2',
  d0cf11e0: 'binary Office',
  '504b0304': 'zip or .xlsx',
};
/** Enough to know a packing by. */
const MARK_BYTES = 4;
/** Each careless conversion adds a CR before the LF. Without a bound, a long run of CRs would take quadratic time. */
const LINE_END = /\r{0,8}\n|\r/;

/** The assumption that `linesOf` reports just before it yields a last line that has no line end. */
export const UNENDED_LINE = 'a last line without a line end taken as whole';

export const TAKEN_AS_WINDOWS_1252 = 'text that is not UTF-8 taken as Windows-1252';

interface TextLimits {
  readonly lines: number;
  readonly mebibytes: number;
}

/** A fault in one line of a file, counted from 1. Whoever knows the file's name adds it to the message. */
export class LineError extends Error {
  constructor(
    readonly line: number,
    message: string,
  ) {
    super(message);
  }
}

/** The error to show for a file that could not be read, with the line if that is known. */
export function unreadable(name: string, error: unknown): GlassdiskError {
  const where = error instanceof LineError ? `${name}, line ${error.line}` : `Cannot read ${name}`;
  return new GlassdiskError(`${where}: ${readFailure(error).replace(/\.?$/, '.')}`);
}

export function isTooLongForRow(line: string): boolean {
  return line.length > MAX_ROW_CHARACTERS;
}

export function longRowError(line: string, number: number): LineError {
  return new LineError(number, `it is ${line.length} characters long, and a row may have ${MAX_ROW_CHARACTERS}`);
}

/** Why a file could not be read, to follow its name. */
export function readFailure(error: unknown): string {
  if (codeOf(error) === 'ENOENT') return 'there is no such file';
  if (codeOf(error) === 'EISDIR') return 'it is a folder';
  if (codeOf(error)?.startsWith('Z_')) return `its gzip data is cut short or damaged (${messageOf(error)})`;
  return messageOf(error);
}

/** Reads a small text file whole. `what` names it in an error message. */
export async function textOf(path: string, what: string): Promise<string> {
  try {
    return (await allLinesOf(createReadStream(path), SMALL_FILE)).join('\n');
  } catch (error) {
    throw new GlassdiskError(`Cannot read the ${what} ${path}: ${readFailure(error)}.`);
  }
}

/** Stops reading as soon as the unpacked text passes a limit. */
export async function allLinesOf(
  bytes: Chunks,
  limits: TextLimits,
  assume: (fact: string) => void = () => {},
  encoding?: string,
): Promise<string[]> {
  const lines: string[] = [];
  let characters = 0;
  for await (const more of linesOf(bytes, assume, encoding)) {
    for (const line of more) {
      characters += line.length;
      if (lines.push(line) > limits.lines) throw new GlassdiskError(`it has over ${limits.lines} lines`);
      if (characters > limits.mebibytes * 2 ** 20)
        throw new GlassdiskError(`its first ${lines.length} lines alone hold over ${limits.mebibytes} MiB of text`);
    }
  }
  return lines;
}

/**
 * Yields the lines a few thousand at a time, without their ends. `assume` is told of each packing and encoding.
 * The encoding is detected unless it is given.
 */
export async function* linesOf(
  bytes: Chunks,
  assume: (fact: string) => void,
  given?: string,
): AsyncGenerator<string[]> {
  const [head, whole] = await peek(unpacked(bytes, assume), SAMPLE_BYTES + 1);
  const encoding = given ?? encodingOf(head);
  const isGuessed = !given && encoding === WINDOWS_1252;
  if (!given && encoding !== 'utf-8') assume(isGuessed ? TAKEN_AS_WINDOWS_1252 : encoding);
  const split = (text: string): string[] => {
    if (text.includes('\0')) throw new GlassdiskError('it holds binary data, not text');
    if (text.includes(LOST_LETTER)) assume(`bytes that are not ${encoding.toUpperCase()} taken as ${LOST_LETTER}`);
    // A byte-order mark can also stand where two files were joined.
    return (isGuessed ? text.replace(/^.*[^\0-\x7f]{2}.*/gm, asJoinedLine) : text)
      .replaceAll('\uFEFF', '')
      .split(LINE_END);
  };
  const decoder = codecs().getDecoder(encoding);
  let rest = '';
  for await (const chunk of whole) {
    const text = rest + decoder.write(chunk);
    // A CR counts as an end only in a file without LFs, and not where an LF may yet follow it.
    const end = text.lastIndexOf('\n') + 1 || text.slice(0, -1).lastIndexOf('\r') + 1;
    rest = text.slice(end);
    if (rest.length > MAX_LINE_CHARACTERS)
      throw new GlassdiskError('a line is over 1 MiB long, so this is not a text file');
    if (end > 0) yield split(text.slice(0, end)).slice(0, -1);
  }
  rest += decoder.end() ?? '';
  if (rest === '') return;
  if (!rest.endsWith('\r')) assume(UNENDED_LINE);
  yield split(rest);
}

/** Files that were joined can have lines in UTF-8 among those in Windows-1252. */
function asJoinedLine(line: string): string {
  const bytes = codecs().encode(line, WINDOWS_1252);
  return isUtf8(bytes) && !line.includes(LOST_LETTER) ? bytes.toString() : line;
}

export function gunzipped(bytes: Chunks): Chunks {
  // A failure on either side ends the iteration with that error.
  return pipeline(Readable.from(bytes), createGunzip({ chunkSize: 2 ** 16 }), () => {});
}

async function* unpacked(bytes: Chunks, assume: (fact: string) => void): Chunks {
  const [head, whole] = await peek(bytes, MARK_BYTES);
  const packing = PACKED[head.toString('hex', 0, 4)];
  if (packing) {
    throw new GlassdiskError(`it is a ${packing} file. Unpack it or save it as CSV; only gzip is read directly`);
  }
  if (head[0] === 0x1f && head[1] === 0x8b) {
    assume('gzipped');
    yield* gunzipped(whole);
  } else {
    yield* whole;
  }
}
