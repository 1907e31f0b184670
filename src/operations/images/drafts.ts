// Makes a new version of an image or a group.
import { discardDraft } from '../../store/operations/delete-user.js';
import { beginDraft, permitDraft } from '../../store/operations/drafts.js';
import { flag, onHost, text, version } from '../arguments.js';
import { operation } from '../operation.js';
import { ACCESS, forBothKinds, force, IMAGE_FILE, name, readingImageFile, rulesOf, warnIfOpen } from '../shared.js';

const FRESH = {
  fresh: flag('--fresh', "start from the image's current version, with none of the group's software", {
    conflicts: ['version'],
  }),
};

export const VERSION_DRAFTS = forBothKinds((kind, sample) => [
  operation({
    name: `${kind} draft`,
    summary: 'make a disk on which to prepare the next version',
    examples: [`${sample} --machine pc1`],
    arguments: {
      name,
      machine: text(
        '--machine <disk>',
        "have this disk's machine boot the draft from the network; a MAC address also works",
      ),
      version: version('--base <version>', 'the version to start from (default: the current one)'),
      ...((kind === 'group' && FRESH) as typeof FRESH),
      ...ACCESS,
      guarded: { ...ACCESS.guarded, no: 'leave it unguarded, though other disks are guarded' },
    },
    answers: "The draft's disk, in `user`.",
    async run({ name, machine: borrower, version, fresh, ...rules }, context) {
      const draft = await beginDraft(
        context.store,
        { kind, name },
        { version, fresh, borrower, access: rulesOf(rules) },
      );
      await warnIfOpen(context, [draft.user]);
      return draft;
    },
  }),
  operation({
    name: `${kind} permit`,
    summary: 'let the machine that has a guarded draft boot it once more',
    examples: [sample],
    arguments: { name },
    run: ({ name }, { store }) => permitDraft(store, { kind, name }),
  }),
  operation({
    name: `${kind} publish`,
    summary: 'turn the draft into a new version, which nobody gets until it is tried or promoted',
    examples: [`${sample} --note 'security updates'`],
    arguments: {
      name,
      note: text('--note <text>', 'a description of what has changed'),
      promote: flag('--promote', 'also make it the current version'),
      from: onHost(text('--from <file>', 'publish a whole disk image instead of the draft')),
      ...IMAGE_FILE,
    },
    answers: 'The number of the `version`.',
    async run({ name, note, promote, from, ...reading }, context) {
      const { store, onProgress } = context;
      const { publishDraft, publishFile } = await import('../../store/operations/publish-version.js');
      const { number, report } = await (from === undefined
        ? publishDraft(store, { kind, name }, { note, promote, onProgress })
        : readingImageFile(reading, context, (options) =>
            publishFile(store, { kind, name }, from, { ...options, note, promote }),
          ));
      return { version: number, report };
    },
  }),
  operation({
    name: `${kind} discard`,
    summary: 'delete the draft without publishing it',
    examples: [sample],
    arguments: { name, force },
    asks: true,
    run: ({ name, force }, { store, confirm }) => discardDraft(store, { kind, name }, { force, confirm }),
  }),
]);
