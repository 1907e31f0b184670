// The commands for users. Those that save, replace or erase a user's disk are in user-disks.ts.
import { type Command, Option } from 'commander';
import { GlassdiskError } from '../../base/errors.js';
import { formatSize } from '../../base/sizes.js';
import { GRANT_MINUTES } from '../../store/catalog/grants.js';
import { selectUsers } from '../../store/catalog/selection.js';
import { listUsers } from '../../store/listings.js';
import { changeUsers } from '../../store/operations/change-user.js';
import { compactUser } from '../../store/operations/compact-user.js';
import { createUser } from '../../store/operations/create-user.js';
import { disconnectUser } from '../../store/operations/disconnect-user.js';
import { grantBoot } from '../../store/operations/guards/grant-boot.js';
import { renameUser } from '../../store/operations/rename-user.js';
import { resizeUser } from '../../store/operations/resize-user.js';
import type { UserBase } from '../../store/user-layers.js';
import { size } from '../arguments.js';
import { asking, type EraseFlags, yesOption } from '../confirm.js';
import { logReport } from '../logged-command.js';
import { warnIfOpen } from '../notices.js';
import { example, printDone, printList, printOutcome, storedSize } from '../output.js';
import { withProgress } from '../progress.js';
import {
  forceOption,
  newUserRules,
  type RuleFlags,
  rulesOf,
  type SelectionFlags,
  withRuleOptions,
  withSelectionOptions,
} from '../shared-options.js';
import { changingStore, creatingStore, readingStore, withStore } from '../with-store.js';
import { addMoveCommand } from './edge.js';
import { addUserDiskCommands } from './user-disks.js';
import { addFileCommands } from './user-files.js';

interface CreateFlags extends RuleFlags {
  group?: string;
  image?: string;
  blank?: number;
  volatile?: boolean;
}

interface SetFlags extends Omit<CreateFlags, 'blank'>, SelectionFlags, EraseFlags {
  room?: string | false;
}

export function addUserCommands(program: Command): void {
  const user = program.command('disk').alias('user').description('manage disks; each is an NBD export of its name');

  const create = user
    .command('create <name>')
    .description('make a disk with a writable layer of its own')
    .addOption(new Option('--group <group>', 'start from this group').conflicts(['image', 'blank']))
    .addOption(new Option('--image <image>', 'start from this image, with no group').conflicts('blank'))
    .option('--blank <size>', 'make an empty disk of this size', size)
    .option('--volatile', "forget the disk's changes at every boot");
  withRuleOptions(create)
    .addHelpText('after', example('disk create pc01 --group office --volatile --quota 10G --allow 192.0.2.101'))
    .action((name: string, flags: CreateFlags) =>
      creatingStore(user, async (store) => {
        await createUser(store, name, baseOf(flags), {
          volatile: flags.volatile ?? flags.signIn,
          ...newUserRules(flags),
        });
        printDone(`Created user ${name}.`);
        warnIfOpen(store, [name]);
      }),
    );

  addSetCommand(user);

  user
    .command('rename <name> <new-name>')
    .summary('give a user another name')
    .description(
      'Give a user another name. Its machines, snapshots and set-aside disks follow. The disk must have no connection.',
    )
    .addOption(forceOption())
    .addHelpText('after', example('disk rename pc1 lab1-pc1'))
    .action((name: string, newName: string, { force }: { force?: boolean }) =>
      withStore(user, async (store) => printOutcome(await renameUser(store, name, newName, { force }))),
    );

  user
    .command('resize')
    .argument('<name>')
    .argument('<size>', 'the new size', size)
    .summary("grow a user's disk")
    .description(
      "Grow a user's disk, and keep all that is on it. This needs room for a copy of what the user has written. The " +
        'disk must have no connection, and machines are refused while the command runs.',
    )
    .addOption(forceOption())
    .addHelpText('after', example('disk resize pc1 32G'))
    .action((name: string, sizeBytes: number, { force }: { force?: boolean }) =>
      withStore(user, async (store) =>
        printOutcome(await withProgress((onProgress) => resizeUser(store, name, sizeBytes, { force, onProgress }))),
      ),
    );

  addUserDiskCommands(user);
  addFileCommands(user);
  addMoveCommand(user);

  user
    .command('grant <name>')
    .summary('print a secret export name, with which a client can open a guarded disk')
    .description(
      `Print a secret export name, with which a client can begin one boot of a guarded disk within ${GRANT_MINUTES} ` +
        'minutes, and can reconnect for as long as that boot lasts.',
    )
    .addHelpText('after', example('disk grant debian-draft'))
    .action((name: string) =>
      withStore(user, async (store) => {
        console.log(await grantBoot(store, name));
        logReport([`Granted a boot of ${name}.`]);
      }),
    );

  user
    .command('disconnect <name>')
    .description("close a user's connections, so that another machine can open the disk")
    .addHelpText('after', example('disk disconnect pc01'))
    .action((name: string) =>
      withStore(user, async (store) =>
        printOutcome({
          report: [`Connections closed: ${await disconnectUser(store, name)}.`],
          logged: [`Disconnected ${name}.`],
        }),
      ),
    );

  user
    .command('compact <name>')
    .summary('return the space of trimmed and zeroed blocks to the host')
    .description(
      'Return the space of trimmed and zeroed blocks to the host. The disk must have no connection, and ' +
        'machines are refused while the command runs.',
    )
    .addHelpText('after', example('disk compact pc01'))
    .action((name: string) => withStore(user, async (store) => printOutcome(await compactUser(store, name))));

  user
    .command('list')
    .description('list the users, with their versions and what each had stored at its last flush')
    .option('--json', 'print JSON')
    .addHelpText('after', example('disk list'))
    .action(({ json }: { json?: boolean }) =>
      readingStore(user, async (store) => {
        const users = await listUsers(store);
        printList(users, json, 'No users. Add one with: glassdisk user create NAME --image IMAGE', {
          NAME: ({ name }) => name,
          IMAGE: ({ image }) => image ?? '-',
          GROUP: ({ group }) => group ?? '-',
          KIND: ({ volatile, draft, role }) =>
            draft ? 'draft' : role === 'home' ? role : volatile ? 'volatile' : 'persistent',
          SIZE: ({ sizeBytes }) => formatSize(sizeBytes),
          STORED: storedSize,
          QUOTA: ({ quotaBytes }) => (quotaBytes === null ? '-' : formatSize(quotaBytes)),
          ACCESS: ({ addresses, identities, guarded, signIn }) =>
            [...(guarded ? [signIn ? 'sign-in' : 'guarded'] : []), ...addresses, ...identities].join(' ') || 'anyone',
          VERSION: ({ imageVersion, groupVersion, nextVersion }) =>
            `${groupVersion ?? imageVersion ?? '-'}${nextVersion === null ? '' : ` (next: ${nextVersion})`}`,
          ...(users.some(({ room }) => room) && { ROOM: ({ room }) => room ?? '-' }),
          ...(users.some(({ person }) => person) && { PERSON: ({ person }) => person ?? '-' }),
        });
      }),
    );
}

function addSetCommand(user: Command): void {
  const set = user
    .command('set [names...]')
    .summary('change the group, image, kind, room, quota or access rules of users')
    .description(
      'Change all of the chosen users, or none. Another group or image, or --volatile, gives a user an empty disk. ' +
        'If that erases what a persistent user has written, the command asks first, and aside restore can undo it ' +
        'for a week. For those options, --no-volatile and a new guard, the disk must have no connection. A quota applies at ' +
        'once, and access rules from the next connection.',
    )
    .addOption(new Option('--group <group>', 'put it on this group').conflicts('image'))
    .option('--image <image>', 'put it on this image, with no group')
    .option('--volatile', "forget the disk's changes at every boot")
    .option('--no-volatile', "keep the disk's changes from now on")
    .option('--room <room>', 'put it in this room')
    .option('--no-room', 'take it out of its room');
  withRuleOptions(set)
    .option('--no-guarded', 'open it for any client that its other rules admit')
    .option('--no-sign-in', 'have its machine boot without asking; it stays guarded');
  withSelectionOptions(set)
    .addOption(forceOption())
    .addOption(yesOption())
    .addHelpText(
      'after',
      example(
        'disk set pc01 --quota 20G --allow 192.0.2.0/24 --identity any',
        'disk set pc01 pc02 --room lab1',
        'disk set --in-room lab1 --group science --dry-run',
      ),
    )
    .action((users: string[], flags: SetFlags) =>
      changingStore(user, flags, async (store) => {
        const { group, image, volatile, room, dryRun } = flags;
        const names = selectUsers(store.catalog, { ...flags, users });
        const changes = { group, image, volatile, room: room === false ? null : room, ...rulesOf(flags) };
        printOutcome(await changeUsers(store, names, changes, { ...asking(flags), dryRun }));
        if (!dryRun) warnIfOpen(store, names);
      }),
    );
}

function baseOf({ group, image, blank }: CreateFlags): UserBase {
  if (group !== undefined) return { group };
  if (image !== undefined) return { image };
  if (blank !== undefined) return { blankBytes: blank };
  throw new GlassdiskError('Say what the disk starts from: --group GROUP, --image IMAGE or --blank SIZE.');
}
