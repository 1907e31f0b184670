// Creates, lists and changes disks.
import { GlassdiskError } from '../../base/errors.js';
import { someOf } from '../../base/names.js';
import { formatSize } from '../../base/sizes.js';
import { changedAccess, OPEN_ACCESS } from '../../store/access.js';
import { listUsers } from '../../store/listings.js';
import { changeUsers } from '../../store/operations/change-user.js';
import { createUsers } from '../../store/operations/create-user.js';
import { renameUser } from '../../store/operations/rename-user.js';
import { resizeUser } from '../../store/operations/resize-user.js';
import type { UserBase } from '../../store/user-layers.js';
import { count, flag, size, text, textOrNone, texts } from '../arguments.js';
import { storedSize, table } from '../display.js';
import { operation } from '../operation.js';
import { CONDITIONS, chosenDisks, force, name, RULES, rulesOf, warnIfOpen } from '../shared.js';

/** A mistyped count must not use up the file system's inodes. */
const MAX_NEW_DISKS = 10_000;
const VOLATILE = "forget the disk's changes at every boot";

function numbered(prefixes: readonly string[], total: number | undefined): readonly string[] {
  if (prefixes.length * (total ?? 1) > MAX_NEW_DISKS)
    throw new GlassdiskError(`At most ${MAX_NEW_DISKS} disks can be created at once.`);
  if (total === undefined) return prefixes;
  const numbers = Array.from({ length: total }, (_, at) => `${at + 1}`.padStart(`${total}`.length, '0'));
  return prefixes.flatMap((prefix) => numbers.map((number) => prefix + number));
}

function baseOf({ group, image, blankBytes }: { group?: string; image?: string; blankBytes?: number }): UserBase {
  if (group !== undefined) return { group };
  if (image !== undefined) return { image };
  if (blankBytes !== undefined) return { blankBytes };
  throw new GlassdiskError('Say what the disk starts from: --group GROUP, --image IMAGE or --blank SIZE.');
}

export const DISKS = [
  operation({
    name: 'disk create',
    summary: 'make disks, each with a writable layer of its own; all are made or none',
    examples: ['pc01 --group office --volatile --quota 10G --allow 192.0.2.101', 'pc --count 200 --image debian'],
    arguments: {
      disks: texts('<names...>'),
      count: count('--count <count>', 'make this many of each name, numbered: pc001 to pc200'),
      group: text('--group <group>', 'start from this group', { conflicts: ['image', 'blankBytes'] }),
      image: text('--image <image>', 'start from this image, with no group', { conflicts: ['blankBytes'] }),
      blankBytes: size('--blank <size>', 'make an empty disk of this size'),
      volatile: flag('--volatile', VOLATILE),
      room: text('--room <room>', 'put it in this room'),
      ...RULES,
    },
    effect: 'creates',
    answers: 'The new `disks`.',
    async run(input, context) {
      const disks = numbered(input.disks, input.count);
      const { room, quotaBytes, volatile = input.signIn } = input;
      const access = changedAccess(OPEN_ACCESS, rulesOf(input));
      await createUsers(context.store, disks, baseOf(input), { volatile, room, quotaBytes, access });
      await warnIfOpen(context, disks);
      return { disks, report: [`Created ${disks.length === 1 ? 'disk' : 'disks'} ${someOf(disks)}.`] };
    },
  }),
  operation({
    name: 'disk list',
    summary: 'list the disks, with their versions and what each had stored at its last flush',
    effect: 'reads',
    run: (_, { store }) => listUsers(store),
    show: (disks) =>
      table(disks, 'No disks. Add one with: glassdisk disk create NAME --image IMAGE', {
        NAME: ({ name }) => name,
        IMAGE: ({ image }) => image ?? '-',
        GROUP: ({ group }) => group ?? '-',
        KIND: ({ volatile, draft, role }) =>
          draft ? 'draft' : role && role !== 'system' ? role : volatile ? 'volatile' : 'persistent',
        SIZE: ({ sizeBytes }) => formatSize(sizeBytes),
        STORED: storedSize,
        QUOTA: ({ quotaBytes }) => (quotaBytes === null ? '-' : formatSize(quotaBytes)),
        ACCESS: ({ addresses, identities, guarded, signIn }) =>
          [...(guarded ? [signIn ? 'sign-in' : 'guarded'] : []), ...addresses, ...identities].join(' ') || 'anyone',
        VERSION: ({ imageVersion, groupVersion, nextVersion }) =>
          `${groupVersion ?? imageVersion ?? '-'}${nextVersion === null ? '' : ` (next: ${nextVersion})`}`,
        ...(disks.some(({ room }) => room) && { ROOM: ({ room }) => room ?? '-' }),
        ...(disks.some(({ person }) => person) && { PERSON: ({ person }) => person ?? '-' }),
      }),
  }),
  operation({
    name: 'disk set',
    summary: 'change the group, image, kind, room, quota or access rules of disks',
    description:
      'Change all of the chosen disks, or none. Another group or image, or --volatile, empties a disk. If that erases ' +
      'what was written on a persistent one, the command asks first, and aside restore can undo it for a week. For ' +
      'those options, --no-volatile and a new guard, the disk must have no connection. A quota applies at once, and ' +
      'access rules from the next connection.',
    examples: ['pc01 --quota 20G --allow 192.0.2.0/24 --identity any', '--in-room lab1 --group science --dry-run'],
    arguments: {
      disks: texts('[names...]'),
      group: text('--group <group>', 'put it on this group', { conflicts: ['image'] }),
      image: text('--image <image>', 'put it on this image, with no group'),
      volatile: flag('--volatile', VOLATILE, { no: "keep the disk's changes from now on" }),
      room: textOrNone('--room <room>', 'put it in this room', { no: 'take it out of its room' }),
      ...RULES,
      guarded: { ...RULES.guarded, no: 'open it for any client that its other rules admit' },
      signIn: { ...RULES.signIn, no: 'have its machine boot without asking; it stays guarded' },
      ...CONDITIONS,
      force,
    },
    asks: true,
    plans: true,
    async run(input, context) {
      const { group, image, volatile, room, force } = input;
      const disks = await chosenDisks(context.store, input);
      const changes = { group, image, volatile, room, ...rulesOf(input) };
      const outcome = await changeUsers(context.store, disks, changes, { ...context, force });
      if (!context.dryRun) await warnIfOpen(context, disks);
      return { disks, ...outcome };
    },
  }),
  operation({
    name: 'disk rename',
    summary: 'give a disk another name',
    description:
      'Give a disk another name. Its machines, snapshots and set-aside disks follow. It must have no connection.',
    examples: ['pc1 lab1-pc1'],
    arguments: { name, to: text('<new-name>'), force },
    run: ({ name, to, force }, { store }) => renameUser(store, name, to, { force }),
  }),
  operation({
    name: 'disk resize',
    summary: 'grow a disk',
    description:
      'Grow a disk, and keep all that is on it. Nothing is copied. The disk must ' +
      'have no connection, and machines are refused while the command runs.',
    examples: ['pc1 32G'],
    arguments: { name, sizeBytes: size('<size>', 'the new size'), force },
    run: ({ name, sizeBytes, force }, { store }) => resizeUser(store, name, sizeBytes, { force }),
  }),
];
