// The commands that make a new version, for images and groups alike.

import { type Command, Option } from 'commander';
import type { ImageOrGroup } from '../../../store/catalog/versions.js';
import { beginDraft } from '../../../store/operations/begin-draft.js';
import { discardDraft } from '../../../store/operations/delete-user.js';
import { permitDraft } from '../../../store/operations/guards/permit-draft.js';
import { publishDraft, publishFile } from '../../../store/operations/publish-version.js';
import type { Store } from '../../../store/store.js';
import { versionNumber } from '../../arguments.js';
import { asking, type EraseFlags, yesOption } from '../../confirm.js';
import { warnIfOpen } from '../../notices.js';
import { example, printOutcome } from '../../output.js';
import { withProgress } from '../../progress.js';
import {
  forceOption,
  type ImageFileFlags,
  type RuleFlags,
  readingImageFile,
  rulesOf,
  withAccessOptions,
  withImageFileOptions,
} from '../../shared-options.js';
import { withStore } from '../../with-store.js';

interface DraftFlags extends RuleFlags {
  machine?: string;
  base?: number;
  fresh?: boolean;
}

interface PublishFlags extends ImageFileFlags {
  from?: string;
  note?: string;
  promote?: boolean;
}

export function addDraftCommands(parent: Command, kind: ImageOrGroup['kind'], exampleName: string): void {
  const draft = parent
    .command('draft <name>')
    .description('make a disk on which to prepare the next version')
    .option('--machine <user>', "have this user's machine boot the draft from the network; a MAC address also works")
    .option('--base <version>', 'the version to start from (default: the current one)', versionNumber);
  if (kind === 'group')
    draft.addOption(
      new Option('--fresh', "start from the image's current version, with none of the group's software").conflicts(
        'base',
      ),
    );
  withAccessOptions(draft)
    .option('--no-guarded', 'leave it unguarded, though other disks are guarded')
    .addHelpText('after', example(`${kind} draft ${exampleName} --machine pc1`))
    .action((name: string, flags: DraftFlags) => withStore(parent, (store) => runDraft(store, { kind, name }, flags)));

  parent
    .command('permit <name>')
    .description('let the machine that has a guarded draft boot it once more')
    .addHelpText('after', example(`${kind} permit ${exampleName}`))
    .action((name: string) =>
      withStore(parent, async (store) => printOutcome(await permitDraft(store, { kind, name }))),
    );

  const publish = parent
    .command('publish <name>')
    .description('turn the draft into a new version, which nobody gets until it is tried or promoted')
    .option('--note <text>', 'a description of what has changed')
    .option('--promote', 'also make it the current version')
    .option('--from <file>', 'publish a whole disk image instead of the draft');
  withImageFileOptions(publish)
    .addHelpText('after', example(`${kind} publish ${exampleName} --note 'security updates'`))
    .action((name: string, flags: PublishFlags) =>
      withStore(parent, (store) => runPublish(store, { kind, name }, flags)),
    );

  parent
    .command('discard <name>')
    .description('delete the draft without publishing it')
    .addOption(forceOption())
    .addOption(yesOption())
    .addHelpText('after', example(`${kind} discard ${exampleName}`))
    .action((name: string, flags: EraseFlags) =>
      withStore(parent, async (store) => printOutcome(await discardDraft(store, { kind, name }, asking(flags)))),
    );
}

async function runDraft(store: Store, imageOrGroup: ImageOrGroup, flags: DraftFlags): Promise<void> {
  const { machine, base, fresh } = flags;
  const access = rulesOf(flags);
  const draft = await beginDraft(store, imageOrGroup, { version: base, fresh, borrower: machine, access });
  printOutcome(draft);
  warnIfOpen(store, [draft.user]);
}

async function runPublish(store: Store, imageOrGroup: ImageOrGroup, flags: PublishFlags): Promise<void> {
  const { from, note, promote } = flags;
  printOutcome(
    await (from === undefined
      ? withProgress((onProgress) => publishDraft(store, imageOrGroup, { note, promote, onProgress }))
      : readingImageFile(flags, (options) => publishFile(store, imageOrGroup, from, { ...options, note, promote }))),
  );
}
