// The commands for the people who sign in at machines.

import { type Command, Option } from 'commander';
import { GlassdiskError } from '../../../base/errors.js';
import { formatSize } from '../../../base/sizes.js';
import { addPerson, listPeople, setPassword } from '../../../people/accounts.js';
import { changePeople } from '../../../people/change-people.js';
import { deletePeople } from '../../../people/delete-people.js';
import { giveDisk, giveSystems, type NewSystem } from '../../../people/give-disks.js';
import { restorePerson } from '../../../people/restore-person.js';
import type { PersonDetails } from '../../../people/rules.js';
import { type PeopleSelection, selectPeople } from '../../../store/catalog/selection.js';
import type { DryRunOptions } from '../../../store/operations/operation.js';
import { size } from '../../arguments.js';
import { asking, type EraseFlags, yesOption } from '../../confirm.js';
import { example, printList, printOutcome } from '../../output.js';
import { PASSWORD_SOURCE, readNewPassword } from '../../password-input.js';
import { withProgress } from '../../progress.js';
import { forceOption } from '../../shared-options.js';
import { changingStore, creatingStore, readingStore, withStore } from '../../with-store.js';
import { addImportCommand } from './import.js';

interface DetailFlags {
  fullName?: string;
  class?: string | false;
  home?: number;
}

interface PasswordFlag {
  directory?: boolean;
}

interface GiveFlags extends Omit<NewSystem, 'quotaBytes'> {
  quota?: number;
  homeDisk?: string;
  systemDisk?: string;
}

type ChoiceFlags = Omit<PeopleSelection, 'people'> & DryRunOptions & EraseFlags;

export function addPersonCommands(program: Command): void {
  const person = program.command('person').description('manage people, who sign in at machines');

  person
    .command('add <name>')
    .summary('add a person')
    .description(`Add a person. Their home disk is made when they first sign in. ${PASSWORD_SOURCE}`)
    .option('--full-name <text>', 'their full name')
    .option('--class <class>', 'their class')
    .option('--home <size>', 'the size of their home disk (default: 2GiB)', size)
    .option('--directory', 'take no password, and let the directory check theirs')
    .addHelpText('after', example('person add pupil1 --class 7a --home 4G'))
    .action((name: string, flags: DetailFlags & PasswordFlag) =>
      creatingStore(person, async (store) =>
        printOutcome(await addPerson(store, name, passwordFor(name, flags), detailsOf(flags))),
      ),
    );

  addImportCommand(person);
  addListCommand(person);

  person
    .command('password <name>')
    .summary("change a person's password")
    .description(`Change a person's password. If they are signed in, they stay so. ${PASSWORD_SOURCE}`)
    .option('--directory', 'drop their password, and let whoever has their name in the directory sign in as them')
    .addHelpText('after', example('person password pupil1'))
    .action((name: string, flags: PasswordFlag) =>
      withStore(person, async (store) => printOutcome(await setPassword(store, name, passwordFor(name, flags)))),
    );

  withChoiceOptions(person.command('set [names...]'))
    .summary('change the full name, class or size of home of people')
    .description(
      'Change all of the chosen people, or none. A home disk that exists can only grow. For that it must have no ' +
        'connection, and there must be room for a copy of what is on it. At a terminal, it asks before it merges two classes.',
    )
    .option('--full-name <text>', 'give them this full name')
    .option('--class <class>', 'put them in this class')
    .option('--no-class', 'take them out of their class')
    .option('--home <size>', 'give their home disks this size', size)
    .addOption(forceOption())
    .addOption(yesOption())
    .addHelpText('after', example('person set pupil1 --home 4G', 'person set --in-class 7a --class 8a'))
    .action((people: string[], flags: ChoiceFlags & DetailFlags) =>
      changingStore(person, flags, async (store) => {
        const names = selectPeople(store.catalog, { ...flags, people });
        // A script is not asked, since a merger loses no data. Its report has the warning.
        const options = { ...flags, ...(process.stdin.isTTY && asking(flags)) };
        printOutcome(await changePeople(store, names, detailsOf(flags), options));
      }),
    );

  addGiveCommand(person);

  withChoiceOptions(person.command('delete [names...]'))
    .summary('delete people with their disks')
    .description(
      'Delete all of the chosen people or none, with their home and system disks, and the snapshots and set-aside ' +
        'copies of those. The disks must have no connection.',
    )
    .addOption(forceOption())
    .addOption(yesOption())
    .addHelpText('after', example('person delete pupil1', 'person delete --in-class 13a --dry-run'))
    .action((people: string[], flags: ChoiceFlags) =>
      changingStore(person, flags, async (store) => {
        const names = selectPeople(store.catalog, { ...flags, people });
        printOutcome(await deletePeople(store, names, { ...asking(flags), dryRun: flags.dryRun }));
      }),
    );

  person
    .command('restore <name>')
    .summary('bring a deleted person back from a backup')
    .description('Bring a deleted person back, with the password, home and systems that they have in a backup.')
    .requiredOption('--from <dir>', "the backup's folder")
    .option('--dry-run', 'only say what would be done')
    .addHelpText('after', example('person restore pupil1 --from /backup/glassdisk'))
    .action((name: string, { from, dryRun }: DryRunOptions & { from: string }) =>
      changingStore(person, { dryRun }, async (store) =>
        printOutcome(await withProgress((onProgress) => restorePerson(store, name, from, { dryRun, onProgress }))),
      ),
    );
}

function addListCommand(person: Command): void {
  person
    .command('list')
    .description('list the people, with their disks')
    .option('--in-class <class>', 'only those in this class')
    .option('--json', 'print JSON')
    .addHelpText('after', example('person list', 'person list --in-class 7a'))
    .action(({ inClass, json }: { inClass?: string; json?: boolean }) =>
      readingStore(person, ({ catalog }) => {
        const chosen = inClass === undefined ? undefined : selectPeople(catalog, { inClass });
        const people = catalog.reading(() => listPeople(catalog)).filter(({ name }) => chosen?.includes(name) ?? true);
        printList(people, json, 'No people. Add one with: glassdisk person add NAME', {
          NAME: ({ name }) => name,
          'FULL NAME': ({ fullName }) => fullName || '-',
          CLASS: (each) => each.class ?? '-',
          ACCOUNT: ({ account }) => account,
          HOME: ({ homeBytes }) => formatSize(homeBytes),
          DISKS: ({ home, systems }) => [...(home ? [home] : []), ...systems].join(' ') || '-',
        });
      }),
    );
}

function addGiveCommand(person: Command): void {
  const forNewDisks = ['group', 'image', 'persistent', 'quota', 'inClass', 'all'];
  withChoiceOptions(person.command('give [names...]'))
    .summary('give people a system disk that follows them')
    .description(
      'Give each of the people a system disk on a group or an image, which they can choose when they sign in. All ' +
        'get one or none, and those who have one are left as they are. With --home-disk or --system-disk, give one ' +
        'person a user that exists, such as a restored one.',
    )
    .addOption(new Option('--group <group>', 'start from this group').conflicts('image'))
    .option('--image <image>', 'start from this image, with no group')
    .option('--persistent', "keep the disk's changes from boot to boot")
    .option('--quota <size>', 'the most that its own layer may hold', size)
    .addOption(new Option('--home-disk <user>', 'make this user their home').conflicts([...forNewDisks, 'systemDisk']))
    .addOption(new Option('--system-disk <user>', 'make this user one of their systems').conflicts(forNewDisks))
    .addOption(forceOption())
    .addOption(yesOption())
    .addHelpText(
      'after',
      example(
        'person give --in-class 7a --group office',
        'person give pupil1 --image debian --persistent',
        'person give pupil1 --home-disk restored',
      ),
    )
    .action((people: string[], flags: ChoiceFlags & GiveFlags) =>
      changingStore(person, flags, async (store) => {
        const { homeDisk, systemDisk, quota: quotaBytes, dryRun } = flags;
        const names = selectPeople(store.catalog, { ...flags, people });
        const user = homeDisk ?? systemDisk;
        if (user === undefined) return printOutcome(await giveSystems(store, names, { ...flags, quotaBytes }, flags));
        if (names.length > 1) throw new GlassdiskError('A disk can be given to only one person.');
        const disk = { user, person: names[0], role: homeDisk === undefined ? 'system' : 'home' } as const;
        return printOutcome(await giveDisk(store, disk, { ...asking(flags), dryRun }));
      }),
    );
}

/** The options that choose many people, in place of their names. */
function withChoiceOptions(command: Command): Command {
  return command
    .option('--in-class <class>', 'for everybody in this class')
    .option('--all', 'for everybody')
    .option('--dry-run', 'say what would be done, and do nothing');
}

function passwordFor(name: string, { directory }: PasswordFlag): (() => Promise<string>) | null {
  return directory ? null : () => readNewPassword(name);
}

function detailsOf({ fullName, class: className, home }: DetailFlags): PersonDetails {
  return { fullName, class: className === false ? null : className, homeBytes: home };
}
