// Turns bytes into text. jschardet finds the encoding, and iconv-lite decodes it.
import { isUtf8 } from 'node:buffer';
import { createRequire } from 'node:module';

/** On demand, since most commands read no text and the detector takes some 60 MiB. Some callers cannot await. */
const load = createRequire(import.meta.url);
const detector = (): typeof import('jschardet').chardet => load('jschardet').chardet;
export const codecs = (): typeof import('iconv-lite') => load('iconv-lite');

/** The encoding is judged by this much of a file's start. */
export const SAMPLE_BYTES = 2 ** 20;
export const WINDOWS_1252 = 'Windows-1252';
/** What stands in the text for bytes that its encoding does not have. */
export const LOST_LETTER = '\uFFFD';
/** A few names cannot tell one code page from another, so the detector is offered only one. */
const CANDIDATES = ['ascii', 'utf-8', 'utf-16', 'utf-32', WINDOWS_1252];
/** Two ASCII characters in UTF-16, in hexadecimal. Without a mark, the detector misses a table of numbers in it. */
const UNMARKED_UTF_16 = /^(([0-7].00){2}|(00[0-7].){2})(?<!0{8})/;

export function encodingOf(head: Buffer): string {
  // Spares a server, which reads its configuration, the detector's memory.
  if (isUtf8(head) && !head.includes(0)) return 'utf-8';
  if (UNMARKED_UTF_16.test(head.toString('hex', 0, 4))) return 'UTF-16';
  const { encoding } = detector().detect(head, { includeEncodings: CANDIDATES, maxBytes: SAMPLE_BYTES });
  // Text that starts with "BM" or "OTTO" is taken for a picture or a font, and is given none.
  return encoding === null || encoding === 'ascii' ? 'utf-8' : encoding;
}

export function decodeText(bytes: Buffer): string {
  return codecs().decode(bytes, encodingOf(bytes));
}
