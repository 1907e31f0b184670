// Asks before a command destroys data.

import { createInterface } from 'node:readline/promises';
import { GlassdiskError } from '../base/errors.js';

/** Throws unless the user agrees. A script has nobody to ask, and must say `--yes`. */
export async function confirm(consequence: string): Promise<void> {
  if (!process.stdin.isTTY) throw new GlassdiskError(`${consequence} To go ahead, add --yes.`);
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await Promise.race([
    terminal.question(`${consequence} Go ahead? [y/N] `).catch(() => ''),
    new Promise<string>((resolve) => terminal.on('close', () => resolve(''))),
  ]);
  terminal.close();
  if (!/^y(es)?$/i.test(answer.trim())) throw new GlassdiskError('Nothing was changed.');
}
