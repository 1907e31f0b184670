// Options that several commands take.

import { type Command, Option } from 'commander';
import { GlassdiskError, type Log } from '../base/errors.js';
import type { ImageFileOptions } from '../formats/disk-images/image-file.js';
import { type Access, type AccessChanges, changedAccess, OPEN_ACCESS } from '../store/access.js';
import type { Selection } from '../store/catalog/selection.js';
import type { DryRunOptions } from '../store/operations/operation.js';
import type { OnProgress } from '../vdisk/extent-stream.js';
import { repeated, size } from './arguments.js';
import { withProgress } from './progress.js';

const STOP_SIGNALS = ['SIGINT', 'SIGTERM'] as const;

export interface RuleFlags {
  quota?: number | 'none';
  allow?: string[];
  identity?: string[];
  guarded?: boolean;
  signIn?: boolean;
}

export interface ImageFileFlags {
  raw?: boolean;
  followBacking?: boolean;
  disk?: string;
}

export type SelectionFlags = Omit<Selection, 'users'> & DryRunOptions;

/** The options that choose many users, in place of their names. */
export function withSelectionOptions(command: Command): Command {
  return withConditions(command, 'for the disks of the people in this class').option(
    '--homes',
    'with --in-class or --all: for home disks instead of the others',
  );
}

/** `inClass` says what a class stands for. */
export function withConditions(command: Command, inClass: string): Command {
  return command
    .option('--in-room <room>', 'for every user in this room')
    .option('--in-group <group>', 'for every user on this group')
    .option('--in-class <class>', inClass)
    .option('--all', 'for every user')
    .option('--dry-run', 'say what would be done, and do nothing');
}

export function withAccessOptions(command: Command): Command {
  return command
    .option('--allow <range>', 'an address or range that may open it, or "any"; repeatable', repeated(String))
    .option(
      '--identity <id>',
      'psk:NAME, x509:NAME or chap:NAME that may open it, or "any"; repeatable',
      repeated(String),
    )
    .option('--guarded', 'open it only for a boot that the server has granted');
}

export function withRuleOptions(command: Command): Command {
  return withAccessOptions(
    command.option('--quota <size>', 'the most that its own layer may hold, or "none"', (text) =>
      text === 'none' ? text : size(text),
    ),
  ).option('--sign-in', 'have its machine ask who is there; it is then guarded and volatile');
}

/** What is not given is undefined. */
export function rulesOf(flags: RuleFlags): { quotaBytes?: number | null } & AccessChanges {
  const { quota, allow, identity, guarded, signIn } = flags;
  const unlessAny = (list?: string[]): string[] | undefined => (list?.join() === 'any' ? [] : list);
  const quotaBytes = quota === 'none' ? null : quota;
  return { quotaBytes, addresses: unlessAny(allow), identities: unlessAny(identity), guarded, signIn };
}

export function newUserRules(flags: RuleFlags): { quotaBytes?: number | null; access: Access } {
  const rules = rulesOf(flags);
  return { quotaBytes: rules.quotaBytes, access: changedAccess(OPEN_ACCESS, rules) };
}

export function withImageFileOptions(command: Command): Command {
  return command
    .option('--follow-backing', 'also read the other files that the image names, such as its backing file')
    .addOption(
      new Option('--disk <name>', 'the disk to take from an OVA or archive that holds several').conflicts('raw'),
    )
    .addOption(rawOption());
}

export function rawOption(): Option {
  return new Option('--raw', 'take the file as a raw disk, whatever it looks like');
}

export function printWarning(line: string): void {
  console.error(`Warning: ${line}`);
}

/** Shows the work's progress, and its warnings afterwards, because a line of progress would run into them. */
export async function withNotices<Result>(
  work: (notices: { onProgress: OnProgress; onWarning: Log }) => Promise<Result>,
): Promise<Result> {
  const warnings: string[] = [];
  const result = await withProgress((onProgress) => work({ onProgress, onWarning: (line) => warnings.push(line) }));
  for (const line of warnings) printWarning(line);
  return result;
}

/**
 * Runs an import with progress and warnings. A first signal makes it throw at its next step, so that it cleans up. A
 * second ends the process at once.
 */
export async function readingImageFile<Result>(
  { raw, followBacking, disk }: ImageFileFlags,
  work: (options: ImageFileOptions) => Promise<Result>,
): Promise<Result> {
  let interruption: GlassdiskError | undefined;
  const stopListening = (): void => {
    for (const signal of STOP_SIGNALS) process.off(signal, interrupt);
  };
  const interrupt = (signal: string): void => {
    interruption = new GlassdiskError(`Stopped by ${signal}. Nothing was changed.`);
    stopListening();
  };
  for (const signal of STOP_SIGNALS) process.on(signal, interrupt);
  try {
    return await withNotices((notices) => {
      const onProgress: OnProgress = (doing, share) => {
        if (interruption) throw interruption;
        notices.onProgress(doing, share);
      };
      return work({ raw, followBacking, disk, ...notices, onProgress });
    });
  } catch (error) {
    // Ctrl-C also reaches the child processes, whose deaths would be reported as damage.
    throw interruption ?? error;
  } finally {
    stopListening();
  }
}

export function forceOption(): Option {
  return new Option('--force', 'cut off a machine that is on the disk');
}
