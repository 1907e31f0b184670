// Cuts a configuration with braces into words, strings and marks.
import { LineError } from '../../../base/text/lines.js';

export interface Token {
  readonly line: number;
  /** A string keeps its quotes, so that it is never taken for a mark or a keyword. */
  readonly text: string;
}

/** Blocks nest a handful deep. The bound keeps a file of opening braces from filling the memory. */
export const MAX_DEPTH = 64;

const STRING = /"[^"\\\n]*(?:\\.[^"\\\n]*)*"/;

/** `comment` and `word` are the language's own. Any other character is a mark. */
export function* tokensOf(lines: readonly string[], comment: RegExp, word: RegExp): Generator<Token, undefined> {
  const pattern = new RegExp(`(\\s+|${comment.source})|${STRING.source}|${word.source}|[^]`, 'g');
  let line = 1;
  for (const [text, skipped] of lines.join('\n').matchAll(pattern)) {
    if (text === '"') throw new LineError(line, 'a quotation mark is not closed');
    if (!skipped) yield { line, text };
    for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) line++;
  }
}

export function unquoted(text: string): string {
  return text.startsWith('"') ? text.slice(1, -1) : text;
}

export function unclosedBlock(line: number): LineError {
  return new LineError(line, 'the block that starts here is not closed, so the file is cut short');
}
