// The commands for groups. Those that images share are in drafts.ts and versions.ts.
import { type Command, Option } from 'commander';
import { createScriptedGroup } from '../../../netboot/group-scripts/build-group.js';
import { readScriptFile } from '../../../netboot/group-scripts/script-text.js';
import { listGroups, measure } from '../../../store/listings.js';
import { createGroup } from '../../../store/operations/create-group.js';
import { example, printDone, printList, storedSize, versioned } from '../../output.js';
import { type ImageFileFlags, readingImageFile, withImageFileOptions } from '../../shared-options.js';
import { readingStore, withStore } from '../../with-store.js';
import { addDraftCommands } from './drafts.js';
import { addScriptCommands, type GuestFlags, guestOptions, withGuestOptions } from './group-scripts.js';
import { addVersionCommands } from './versions.js';

interface CreateFlags extends ImageFileFlags, GuestFlags {
  image: string;
  from?: string;
  script?: string;
}

export function addGroupCommands(program: Command): void {
  const group = program
    .command('group')
    .description('manage groups: layers of software over an image, shared by several users');

  const create = withImageFileOptions(group.command('create <name>'))
    .description('make a group: a shared layer over an image')
    .requiredOption('--image <image>', 'the image that the group lies on')
    .option('--from <file>', 'a changed copy of the whole image; only its difference from the image is stored')
    .addOption(
      new Option(
        '--script <file>',
        "a script that installs the group's software; it is run now, and kept for `group rebuild`",
      ).conflicts('from'),
    );
  withGuestOptions(create)
    .addHelpText(
      'after',
      example(
        'group create office --image debian --script office.sh',
        'group create office --image debian --from debian-with-office.raw',
      ),
    )
    .action((name: string, { image, from, script, ...flags }: CreateFlags) =>
      withStore(group, async (store) => {
        if (script === undefined)
          await readingImageFile(flags, (options) => createGroup(store, name, image, from, options));
        else
          await createScriptedGroup(store, { name, image, script: await readScriptFile(script) }, guestOptions(flags));
        const layer = await measure(store, store.catalog.group(name).layerId);
        printDone(`Created group ${name} on image ${image}, with ${storedSize(layer)} of its own.`);
      }),
    );

  group
    .command('list')
    .description('list the groups, at their current versions')
    .option('--json', 'print JSON')
    .addHelpText('after', example('group list'))
    .action(({ json }: { json?: boolean }) =>
      readingStore(group, async (store) => {
        const hint = 'No groups. Add one with: glassdisk group create NAME --image IMAGE';
        const groups = await listGroups(store);
        printList(groups, json, hint, {
          NAME: ({ name }) => name,
          IMAGE: ({ image }) => image,
          STORED: storedSize,
          VERSION: ({ version, image, imageVersion }) => `${version}, on ${versioned(image, imageVersion)}`,
          ...(groups.some(({ hasScript }) => hasScript) && { SCRIPT: ({ hasScript }) => (hasScript ? 'yes' : '-') }),
        });
      }),
    );

  addScriptCommands(group);
  addDraftCommands(group, 'group', 'office');
  addVersionCommands(group, 'group', 'office');
}
