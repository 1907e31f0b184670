// Asks before a command destroys data.

import { createInterface } from 'node:readline/promises';
import { Option } from 'commander';
import { GlassdiskError } from '../base/errors.js';

export interface YesFlag {
  yes?: boolean;
}

export function yesOption(): Option {
  return new Option('-y, --yes', 'do not ask first');
}

/** Throws unless the user agrees. A script has nobody to ask, and must say `--yes`. */
export async function confirm({ yes }: YesFlag, consequence: string): Promise<void> {
  if (yes) return;
  if (!process.stdin.isTTY) throw new GlassdiskError(`${consequence} To go ahead, add --yes.`);
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await Promise.race([
    terminal.question(`${consequence} Go ahead? [y/N] `).catch(() => ''),
    new Promise<string>((resolve) => terminal.on('close', () => resolve(''))),
  ]);
  terminal.close();
  if (!/^y(es)?$/i.test(answer.trim())) throw new GlassdiskError('Nothing was changed.');
}
