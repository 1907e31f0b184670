// Adds and lists groups, and runs the scripts that define them.
import { someOf } from '../../base/names.js';
import {
  readScriptFile,
  removeGroupScript,
  scriptOfGroup,
  setGroupScript,
} from '../../netboot/group-scripts/script-text.js';
import { listGroups, measure } from '../../store/listings.js';
import { flag, onHost, required, text, texts } from '../arguments.js';
import { storedSize, table, versioned } from '../display.js';
import { operation } from '../operation.js';
import { IMAGE_FILE, name, readingImageFile } from '../shared.js';
import { GUEST, withGuests } from './guests.js';

export const GROUPS = [
  operation({
    name: 'group create',
    summary: 'make a group: a shared layer over an image',
    examples: ['office --image debian --script office.sh', 'office --image debian --from debian-with-office.raw'],
    arguments: {
      name,
      image: required(text('--image <image>', 'the image that the group lies on')),
      from: onHost(
        text('--from <file>', 'a changed copy of the whole image; only its difference from the image is stored'),
      ),
      script: onHost(
        text(
          '--script <file>',
          "a script that installs the group's software; it is run now, and kept for `group rebuild`",
          { conflicts: ['from'] },
        ),
      ),
      ...IMAGE_FILE,
      ...GUEST,
      timeoutSeconds: onHost(GUEST.timeoutSeconds),
    },
    inThread: true,
    async run(input, context) {
      const { store } = context;
      const { name, image, from, script } = input;
      if (script === undefined) {
        const { createGroup } = await import('../../store/operations/create-group.js');
        await readingImageFile(input, context, (options) => createGroup(store, name, image, from, options));
      } else {
        const { createScriptedGroup } = await import('../../netboot/group-scripts/build-group.js');
        const group = { name, image, script: await readScriptFile(script) };
        await withGuests('making a group', input, context, (options) => createScriptedGroup(store, group, options));
      }
      const layer = await measure(store, store.catalog.group(name).layerId);
      return { report: [`Created group ${name} on image ${image}, with ${storedSize(layer)} of its own.`] };
    },
  }),
  operation({
    name: 'group list',
    summary: 'list the groups, at their current versions',
    effect: 'reads',
    run: (_, { store }) => listGroups(store),
    show: (groups) =>
      table(groups, 'No groups. Add one with: glassdisk group create NAME --image IMAGE', {
        NAME: ({ name }) => name,
        IMAGE: ({ image }) => image,
        STORED: storedSize,
        VERSION: ({ version, image, imageVersion }) => `${version}, on ${versioned(image, imageVersion)}`,
        ...(groups.some(({ hasScript }) => hasScript) && { SCRIPT: ({ hasScript }) => (hasScript ? 'yes' : '-') }),
      }),
  }),
  operation({
    name: 'group script',
    summary: 'show or change the script that defines a group, without running it',
    examples: ['office > office.sh', 'office --set office.sh'],
    arguments: {
      name,
      // The script's guest can reach the host's loopback, so writing one is left to those who can run commands there.
      set: onHost(text('--set <file>', 'give the group this script')),
      remove: flag('--remove', "delete the script, and keep the group's versions", { conflicts: ['set'] }),
    },
    effect: ({ set, remove }) => (set !== undefined || remove ? 'changes' : 'reads'),
    asks: true,
    answers: 'The `script`.',
    async run({ name, set, remove }, context) {
      const { store, terminal } = context;
      if (set !== undefined) return setGroupScript(store, name, await readScriptFile(set));
      if (remove) return removeGroupScript(store, name, context);
      const { script } = await store.catalog.read(() => scriptOfGroup(store.catalog, name));
      // Byte for byte, with no line ending added.
      if (terminal) process.stdout.write(script);
      return { script };
    },
  }),
  operation({
    name: 'group rebuild',
    summary: "make groups again from their scripts, on their image's current version",
    description:
      "Run each group's script on its image's current version, and make the result the group's current version. " +
      'Without names, this takes every group that has a script and is not up to date.',
    examples: ['', 'office --no-promote'],
    arguments: {
      groups: texts('[names...]'),
      promote: flag('--no-promote', 'only publish the new versions, so that you can try them first'),
      ...GUEST,
    },
    answers: "The names in `rebuilt`. If a group fails, the error has the report, with the end of its script's output.",
    async run({ groups = [], promote, ...guest }, context) {
      const { rebuildGroups } = await import('../../netboot/group-scripts/build-group.js');
      const { failed, ...outcome } = await withGuests('rebuilding groups', guest, context, (options) =>
        rebuildGroups(context.store, groups, { ...options, promote }),
      );
      return { ...outcome, failure: failed.length > 0 ? `Not rebuilt: ${someOf(failed)}.` : undefined };
    },
  }),
];
