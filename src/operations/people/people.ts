// The people who sign in at machines.
import { GlassdiskError } from '../../base/errors.js';
import { someOf } from '../../base/names.js';
import { formatSize } from '../../base/sizes.js';
import { addPerson, listPeople, setPassword } from '../../people/accounts.js';
import { changePeople } from '../../people/change-people.js';
import { deletePeople } from '../../people/delete-people.js';
import { giveDisk, giveSystems } from '../../people/give-disks.js';
import { KEYBOARDS, setKeyboard } from '../../people/keyboards.js';
import { renewPasswords } from '../../people/renew-passwords.js';
import { suspendPeople, unsuspendPeople } from '../../people/suspend-people.js';
import { findPerson } from '../../store/catalog/people.js';
import { type PeopleSelection, selectPeople } from '../../store/catalog/selection.js';
import { choice, flag, onHost, secret, size, text, textOrNone, texts } from '../arguments.js';
import { table } from '../display.js';
import { type Context, operation } from '../operation.js';
import { at, force, lastBackupFolder, name, PASSWORD_SOURCE } from '../shared.js';
import { mustChange, passwordSource } from './passwords.js';

const OWN_PASSWORD = {
  password: { ...secret('their password'), conflicts: ['directory'] },
  mustChange: { ...mustChange, conflicts: ['directory'] },
};
const FOR_NEW_DISKS = ['group', 'image', 'persistent', 'quotaBytes', 'inClass', 'all'];
const join = texts('--join <class>', 'put them in this class as well; repeatable');
export const CHOICE = {
  people: texts('[names...]'),
  inClass: text('--in-class <class>', 'for everybody in this class'),
  all: flag('--all', 'for everybody'),
};

export function chosen({ store: { catalog } }: Context, input: PeopleSelection): Promise<string[]> {
  return catalog.read(() => selectPeople(catalog, input));
}

/** For what ends a class's year. It must not take along a pupil of another year who has only joined that class. */
async function chosenByMainClass(context: Context, input: PeopleSelection): Promise<string[]> {
  const { catalog } = context.store;
  const [people, main] = [await chosen(context, input), input.inClass?.normalize()];
  if (main === undefined) return people;
  const guests = await catalog.read(() => people.filter((name) => findPerson(catalog, name)?.class !== main));
  if (guests.length === people.length)
    throw new GlassdiskError(`Nobody has ${main} as their main class, so name the people instead.`);
  if (guests.length > 0) context.note(`Left out, since ${main} is not their main class: ${someOf(guests)}.`);
  return people.filter((name) => !guests.includes(name));
}

function newPassword(
  context: Context,
  input: { name: string; password?: string; directory?: boolean },
): (() => Promise<string>) | null {
  return input.directory ? null : () => passwordSource(context, input.password, 'readNewPassword')(input.name);
}

export const PEOPLE = [
  operation({
    name: 'person add',
    summary: 'add a person',
    description: `Add a person. Their home disk is made when they first sign in. ${PASSWORD_SOURCE}`,
    examples: ['pupil1 --class 7a --home 4G'],
    arguments: {
      name,
      ...OWN_PASSWORD,
      fullName: text('--full-name <text>', 'their full name'),
      class: textOrNone('--class <class>', 'their main class'),
      join,
      homeBytes: size('--home <size>', 'the size of their home disk (default: 2GiB)'),
      directory: flag('--directory', 'take no password, and let the directory check theirs'),
    },
    effect: 'creates',
    run: (input, context) => addPerson(context.store, input.name, newPassword(context, input), input),
  }),
  operation({
    name: 'person list',
    summary: 'list the people, with their disks',
    examples: ['', '--in-class 7a'],
    arguments: { people: CHOICE.people, inClass: text('--in-class <class>', 'only those in this class') },
    effect: 'reads',
    teachers: { people: 'pupils', inClass: 'class' },
    run: ({ people = [], inClass }, { store: { catalog } }) =>
      catalog.read(() => {
        const names =
          people.length > 0 || inClass !== undefined ? selectPeople(catalog, { people, inClass }) : undefined;
        return listPeople(catalog, names);
      }),
    show: (people) =>
      table(people, 'No people. Add one with: glassdisk person add NAME', {
        NAME: ({ name }) => name,
        'FULL NAME': ({ fullName }) => fullName || '-',
        CLASS: ({ classes }) => classes.join(', ') || '-',
        ACCOUNT: ({ account, suspendedAt }) => (suspendedAt ? `${account}, suspended` : account),
        HOME: ({ homeBytes }) => formatSize(homeBytes),
        DISKS: ({ home, systems }) => [...(home ? [home] : []), ...systems].join(' ') || '-',
      }),
  }),
  operation({
    name: 'person password',
    summary: "change a person's password",
    description: `Change a person's password. If they are signed in, they stay so. ${PASSWORD_SOURCE}`,
    examples: ['pupil1'],
    arguments: {
      name,
      ...OWN_PASSWORD,
      directory: flag(
        '--directory',
        'drop their password, and let whoever has their name in the directory sign in as them',
      ),
    },
    teachers: { name: 'local pupil', password: 'any', mustChange: 'any' },
    run: (input, context) => setPassword(context.store, input.name, newPassword(context, input), input),
  }),
  operation({
    name: 'person new-password',
    summary: 'give people generated passwords, and show those once',
    examples: ['pupil1', '--in-class 7a'],
    arguments: { people: CHOICE.people, inClass: CHOICE.inClass, mustChange },
    asks: true,
    hasSecretAnswer: true,
    teachers: { people: 'pupils', inClass: 'class', mustChange: 'any' },
    answers: 'In `slips`, the `name`, `fullName`, `class` and `password` of each.',
    async run(input, context) {
      const { hasCallerHungUp } = context.live ?? {};
      const options = { ...context, mustChange: input.mustChange, hasCallerHungUp };
      return renewPasswords(context.store, await chosen(context, input), options);
    },
    // A dry run has no slips.
    show: ({ slips = [], report }) =>
      table(slips, report.join('\n'), {
        NAME: ({ name }) => name,
        'FULL NAME': ({ fullName }) => fullName || '-',
        PASSWORD: ({ password }) => password,
      }) + (slips.length > 0 ? `\n${report.join('\n')}` : ''),
  }),
  operation({
    name: 'person keyboard',
    summary: "set the layout of the machines' keyboards, for the sign-in prompt",
    description: 'Set the layout in which the sign-in prompt is read, or show it.',
    examples: ['de', ''],
    arguments: { layout: choice('[layout]', 'the layout, by its name in XKB', KEYBOARDS) },
    effect: 'creates',
    run: ({ layout }, { store }) => setKeyboard(store, layout),
  }),
  operation({
    name: 'person set',
    summary: 'change the full name, classes or size of home of people',
    description:
      'Change all of the chosen people, or none. A home disk that exists can only grow. For that it must have no ' +
      'connection, and there must be room for a copy of what is on it. At a terminal, it asks before it merges two classes.',
    examples: ['pupil1 --home 4G', '--in-class 7a --class 8a', 'pupil1 pupil2 --join chess --leave choir'],
    arguments: {
      ...CHOICE,
      fullName: text('--full-name <text>', 'give them this full name'),
      class: textOrNone('--class <class>', 'make this their main class', { no: 'take them out of their main class' }),
      join,
      leave: texts('--leave <class>', 'take them out of this class; repeatable'),
      homeBytes: size('--home <size>', 'give their home disks this size'),
      force,
    },
    asks: true,
    plans: true,
    async run(input, context) {
      const people = await (input.class === undefined ? chosen : chosenByMainClass)(context, input);
      // A script is not asked, since a merger loses no data. Its report has the warning.
      const options = {
        ...context,
        force: input.force,
        confirm: context.terminal && process.stdin.isTTY ? context.confirm : undefined,
      };
      return { people, ...(await changePeople(context.store, people, input, options)) };
    },
  }),
  operation({
    name: 'person suspend',
    summary: 'keep people from signing in; their disks stay',
    examples: ['pupil1 --force', '--in-class 13a'],
    arguments: { ...CHOICE, force: flag('--force', 'also end their running sessions, which loses unsaved work') },
    plans: true,
    async run(input, context) {
      const people = await chosenByMainClass(context, input);
      return { people, ...(await suspendPeople(context.store, people, input)) };
    },
  }),
  operation({
    name: 'person unsuspend',
    summary: 'let suspended people sign in again',
    examples: ['pupil1'],
    arguments: CHOICE,
    async run(input, context) {
      const people = await chosenByMainClass(context, input);
      return { people, ...(await unsuspendPeople(context.store, people)) };
    },
  }),
  operation({
    name: 'person give',
    summary: 'give people a system disk that follows them',
    description:
      'Give each of the people a system disk on a group or an image, which they can choose when they sign in. All ' +
      'get one or none, and those who have one are left as they are. With --home-disk or --system-disk, give one ' +
      'person a disk that exists, such as a restored one.',
    examples: ['--in-class 7a --group office', 'pupil1 --image debian --persistent', 'pupil1 --home-disk restored'],
    arguments: {
      ...CHOICE,
      group: text('--group <group>', 'start from this group', { conflicts: ['image'] }),
      image: text('--image <image>', 'start from this image, with no group'),
      persistent: flag('--persistent', "keep the disk's changes from boot to boot"),
      quotaBytes: size('--quota <size>', 'the most that its own layer may hold'),
      homeDisk: text('--home-disk <disk>', 'make this disk their home', {
        conflicts: [...FOR_NEW_DISKS, 'systemDisk'],
      }),
      systemDisk: text('--system-disk <disk>', 'make this disk one of their systems', { conflicts: FOR_NEW_DISKS }),
      force,
    },
    asks: true,
    plans: true,
    async run(input, context) {
      const { homeDisk, systemDisk, force } = input;
      const people = await chosen(context, input);
      const user = homeDisk ?? systemDisk;
      if (user === undefined) return { people, ...(await giveSystems(context.store, people, input, context)) };
      if (people.length > 1) throw new GlassdiskError('A disk can be given to only one person.');
      const role = homeDisk === undefined ? 'system' : 'home';
      return giveDisk(context.store, { user, person: people[0], role }, { ...context, force });
    },
  }),
  operation({
    name: 'person delete',
    summary: 'delete people with their disks',
    description:
      'Delete all of the chosen people or none, with their home and system disks, and the snapshots and set-aside ' +
      'copies of those. The disks must have no connection.',
    examples: ['pupil1', '--in-class 13a --dry-run'],
    arguments: { ...CHOICE, force },
    asks: true,
    plans: true,
    async run(input, context) {
      const people = await chosenByMainClass(context, input);
      return { people, ...(await deletePeople(context.store, people, { ...context, force: input.force })) };
    },
  }),
  operation({
    name: 'person restore',
    summary: 'bring a deleted person back from a backup',
    description:
      'Bring a deleted person back, with the password, home and systems that they have in a backup: by default, in the last run that has them.',
    examples: ['pupil1 --from /backup/glassdisk'],
    arguments: {
      name,
      from: onHost(text('--from <dir>', "the backup's folder (default: that of the last good backup)")),
      at,
    },
    plans: true,
    inThread: true,
    async run({ name, from, at }, { store, dryRun, onProgress }) {
      const { restorePerson } = await import('../../people/restore-person.js');
      return restorePerson(store, name, from ?? (await lastBackupFolder(store)), { dryRun, onProgress, at });
    },
  }),
  operation({
    name: 'person erase',
    summary: 'delete a person for good, from the store and from the history of its backups',
    description:
      'Delete a person with their disks from the store, if they are still there, and from every run of the backups. ' +
      'It cannot be undone. Copies that other programs have made of a backup keep them.',
    examples: ['pupil1', 'pupil1 --from /backup/glassdisk'],
    arguments: {
      name,
      from: onHost(text('--from <dir>', "the backup's folder (default: all that the store has been backed up to)")),
      at: text('--at <date>', 'if several people have had the login, the one who had it in the backup of that day'),
      force,
    },
    asks: true,
    noRoute: 'A stolen password must not be able to destroy the history.',
    async run({ name, from, at, force }, { store, confirm }) {
      const { erasePerson } = await import('../../people/erase-person.js');
      return erasePerson(store, name, { folder: from, at, force, confirm });
    },
  }),
];
