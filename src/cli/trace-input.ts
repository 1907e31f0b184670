// The options and messages that every command with a trace shares.

import { GlassdiskError } from '../base/errors.js';
import { parseSize } from '../base/sizes.js';
import { choice, orElse, text } from '../operations/arguments.js';
import { FORMAT_NAMES } from '../trace/formats/detect.js';
import { BLOCK_BYTES } from '../vdisk/blocks.js';
import { parsed } from './arguments.js';

export const TRACE = {
  trace: text('<trace>', "a file, plain or compressed, a server's recording folder, or - for standard input"),
  format: choice('--format <name>', 'the format, where it is not detected', FORMAT_NAMES),
  columns: text(
    '--columns <mapping>',
    'the columns of any other table, such as time=1:ms,op=2,offset=lba:sectors,length=4',
    { conflicts: ['format'] },
  ),
};

export const blockSize = orElse(BLOCK_BYTES, parsed('--block-size <bytes>', 'the size of a block', parseBlockSize));

function parseBlockSize(given: string): number {
  if (parseSize(given) < 1) throw new GlassdiskError('It must be at least 1 byte.');
  return parseSize(given);
}

/** To standard error, so that they are seen beside any kind of output. */
export function printNotes(notes: readonly string[]): void {
  for (const note of notes) console.error(note);
}
