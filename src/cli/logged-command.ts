// Puts the running command in the store's log of changes.
import { userInfo } from 'node:os';
import type { Command } from 'commander';
import { beginChange, type EndChange } from '../store/change-log.js';
import type { Outcome } from '../store/operations/operation.js';
import { printWarning } from './output.js';

let report: string[] = [];

/** Says what a command did, to its user and to its entry. Nothing else that it prints is kept, since that may be a token. */
export function printOutcome({ report: lines, logged = lines }: Outcome): void {
  if (lines.length > 0) console.log(lines.join('\n'));
  report = report.concat(logged);
}

/** Runs `work`, which calls `begin` once it knows that there is a store, and before it changes anything. */
export async function loggingCommand(
  program: Command,
  work: (begin: (storeFolder: string) => Promise<void>) => Promise<void>,
): Promise<void> {
  let end: EndChange | undefined;
  report = [];
  try {
    await work(async (storeFolder) => {
      end = await beginCommand(program, storeFolder);
    });
  } catch (error) {
    // Without the cause, which may quote a file that has passwords.
    await end?.('failed', report);
    throw error;
  }
  const warning = await end?.('done', report);
  if (warning) printWarning(warning);
}

function beginCommand(program: Command, storeFolder: string): Promise<EndChange> {
  const words = program.args.map((word) => (/^[\w%+,./:=@-]+$/.test(word) ? word : JSON.stringify(word)));
  const by = { kind: 'command', name: systemUser(), sudoUser: process.env.SUDO_USER || undefined } as const;
  return beginChange(storeFolder, by, words.join(' '));
}

function systemUser(): string {
  try {
    return userInfo().username;
  } catch {
    // In a container, the account may have no name.
    return `uid ${process.geteuid?.()}`;
  }
}
