// Tells binary files from text, and names those that people mistake for a trace.
import { decodeText } from '../../base/text/encoding.js';

/** Control characters, other than tabs and line ends. */
const CONTROL = /[^\t\r\n -~\x80-\uffff]/g;
/** Text may have a stray one. In random bytes, they are a ninth. */
const MAX_CONTROL_SHARE = 1 / 16;
/** Where a tar archive's first header says what it is. */
const TAR_MAGIC_AT = 257;

/** Each is known by its first bytes, in hexadecimal. */
const KNOWN: readonly [magic: RegExp, what: string][] = [
  [/^(..746165|656174..)/, "blktrace's binary output. Turn it into text with blkparse"],
  [/^504b0304/, 'a zip or .xlsx file. Unpack it or save it as CSV'],
  [/^d0cf11e0/, 'a binary Office file. Save it as CSV'],
  [/^377abcaf/, 'a 7z archive. Unpack it'],
  [/^04224d18/, 'an lz4 file. Unpack it, as in lz4 -dc FILE | glassdisk sim -'],
  [/^50415231/, 'a Parquet file. Save it as CSV'],
];

/** `head` is the start of a file. UTF-16 and UTF-32 are full of zeros, and still text. */
export function isBinary(head: Buffer): boolean {
  const text = decodeText(head);
  return (text.match(CONTROL)?.length ?? 0) > MAX_CONTROL_SHARE * text.length;
}

/** Says what a binary file is, to follow its name. */
export function describeBinary(head: Buffer): string {
  if (head.toString('latin1', TAR_MAGIC_AT, TAR_MAGIC_AT + 5) === 'ustar')
    return 'it is a tar archive. Take the trace out of it, as in tar -xOf FILE MEMBER | glassdisk sim -';
  const known = KNOWN.find(([magic]) => magic.test(head.toString('hex', 0, 4)));
  if (known) return `it is ${known[1]}`;
  const start = head.toString('hex', 0, 8).replace(/..(?!$)/g, '$& ');
  return `it holds binary data in no format that is known, and starts with the bytes ${start}. The only binary format that is read is oracleGeneral`;
}
