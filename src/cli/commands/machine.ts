// The commands that register network cards, so that each boots the disk of a user.
import { type Command, Option } from 'commander';
import { GlassdiskError } from '../../base/errors.js';
import { shortTime } from '../../base/times.js';
import type { ListOptions } from '../../netboot/machines/machine-list.js';
import {
  changeNotes,
  checkOneCardEach,
  listNotes,
  planRows,
  roomNotes,
  sharingNotes,
  surprisesIn,
} from '../../netboot/machines/plan-review.js';
import {
  applyRegistration,
  type PlannedUser,
  planRegistration,
  type Registration,
  removeCard,
} from '../../netboot/machines/registration.js';
import { pairWithNames, type WaitingMachine } from '../../netboot/machines/waiting.js';
import { wakeMachines } from '../../netboot/machines/wake.js';
import { machinesIn, parseMac } from '../../store/catalog/machines.js';
import { selectUsers } from '../../store/catalog/selection.js';
import { callServer, runningServer } from '../../store/server-client.js';
import type { Store } from '../../store/store.js';
import { count, listOf } from '../arguments.js';
import { confirm, type YesFlag, yesOption } from '../confirm.js';
import { warnIfOpen } from '../notices.js';
import { example, printColumns, printList, printOutcome } from '../output.js';
import { type RuleFlags, rulesOf, type SelectionFlags, withConditions, withRuleOptions } from '../shared-options.js';
import { printNotes } from '../trace-input.js';
import { changingStore, creatingStore, readingStore, withStore } from '../with-store.js';

interface MachineFlags extends RuleFlags {
  group?: string;
  image?: string;
  volatile?: boolean;
  room?: string;
  reassign?: boolean;
}

interface ImportFlags extends MachineFlags, ListOptions, YesFlag {
  dryRun?: boolean;
}

interface EnrolFlags extends MachineFlags {
  number?: number[];
  secondCard?: boolean;
  dryRun?: boolean;
}

export function addMachineCommands(program: Command): void {
  const machine = program.command('machine').description('register the network cards that boot from this server');

  withRegistrationOptions(machine.command('add <mac> <user>'))
    .description("have a network card boot a user's disk")
    .addHelpText('after', example('machine add 52:54:00:12:34:56 pc1 --image debian --volatile'))
    .action((mac: string, user: string, flags: MachineFlags) =>
      creatingStore(machine, async (store) => {
        const plan = planOf(store, [{ mac: parseMac(mac), user }], flags);
        printNotes([...sharingNotes(plan), ...roomNotes(plan), ...changeNotes(plan)]);
        await register(store, plan);
      }),
    );

  withRegistrationOptions(machine.command('import <file>'))
    .summary('register every machine in a list')
    .description(
      'Register every machine in a table with the columns mac and user, or in a list from a DHCP server or FOG.' +
        ' If the result would be surprising, such as three rows with one user, the command asks first.',
    )
    .option('--columns <mapping>', 'which columns to read, by heading or number, such as mac=Wired,user=2')
    .option('--skip-bad-rows', 'skip invalid rows and list them, instead of stopping')
    .option('--dry-run', 'print the plan, and change nothing')
    .addOption(yesOption())
    .addHelpText(
      'after',
      example(
        'machine import room-12.csv --group office --volatile',
        "machine import inventory.csv --columns 'mac=Wired MAC,user=Asset tag' --image debian --dry-run",
      ),
    )
    .action((file: string, flags: ImportFlags) =>
      withStore(machine, (store) => importList(store, file, flags), { mode: flags.dryRun ? 'read' : 'create' }),
    );

  machine
    .command('waiting')
    .description('list the machines that have tried to boot in the last hour, and are not registered')
    .option('--json', 'print JSON')
    .addHelpText('after', example('machine waiting'))
    .action(({ json }: { json?: boolean }) =>
      readingStore(machine, async (store) => {
        printList(await waitingAt(store), json, 'No machine is waiting.', {
          NUMBER: ({ number }) => `${number}`,
          MAC: ({ mac }) => mac,
          ADDRESS: ({ address }) => address,
          FIRST: ({ firstSeenAt }) => shortTime(firstSeenAt),
          LAST: ({ lastSeenAt }) => shortTime(lastSeenAt),
        });
      }),
    );

  withRegistrationOptions(machine.command('enrol <users...>').alias('enroll'))
    .summary('register machines that have tried to boot, without typing their addresses')
    .description(
      'Register the machines that are waiting, in the order in which they first tried to boot. Give one user for ' +
        'each of them, or choose among them with --number.',
    )
    .option('--number <numbers>', 'the numbers that the machines show, one for each user', listOf(count))
    .option('--second-card', 'allow a name that has a card already, or is given twice')
    .option('--dry-run', 'print the plan, and change nothing')
    .addHelpText(
      'after',
      example('machine enrol pc1 pc2 pc3 --image debian --volatile --room lab1', 'machine enrol pc7 --number 4'),
    )
    .action((users: string[], flags: EnrolFlags) =>
      changingStore(machine, flags, async (store) => {
        const machines = pairWithNames(await waitingAt(store), users, flags.number);
        const plan = planOf(store, machines, flags);
        if (!flags.secondCard) checkOneCardEach(plan, 'add --second-card');
        const found = machines.map(({ number, mac, address }) => `Number ${number} is ${mac}, at ${address}.`);
        printNotes([...found, ...sharingNotes(plan), ...roomNotes(plan), ...changeNotes(plan)]);
        if (flags.dryRun) printPlan(plan);
        else await register(store, plan);
      }),
    );

  withConditions(machine.command('wake [users...]'), 'for the machines at which this class was the last to sign in')
    .description("switch the users' machines on, by Wake-on-LAN")
    .option('--to <address>', "where to send, as IPv4[:PORT] (default: a broadcast on each of this host's networks)")
    .addHelpText('after', example('machine wake --in-room lab1', 'machine wake pc1 --to 192.0.2.255'))
    .action((users: string[], flags: SelectionFlags & { to?: string }) =>
      readingStore(machine, async (store) =>
        printOutcome(await wakeMachines(store, selectUsers(store.catalog, { ...flags, users }, 'machines'), flags)),
      ),
    );

  machine
    .command('remove <mac>')
    .description("unregister a network card; its user's disk is kept")
    .addHelpText('after', example('machine remove 52:54:00:12:34:56'))
    .action((mac: string) => withStore(machine, async (store) => printOutcome(await removeCard(store, mac))));

  machine
    .command('list')
    .description('list the machines')
    .option('--json', 'print JSON')
    .addHelpText('after', example('machine list'))
    .action(({ json }: { json?: boolean }) =>
      readingStore(machine, ({ catalog }) => {
        printList(machinesIn(catalog), json, 'No machines. Add one with: glassdisk machine add MAC USER', {
          MAC: ({ mac }) => mac,
          USER: ({ user }) => user,
        });
      }),
    );
}

function withRegistrationOptions(command: Command): Command {
  return withRuleOptions(
    command
      .addOption(new Option('--group <group>', 'create missing users on this group').conflicts('image'))
      .option('--image <image>', 'create missing users on this image')
      .option('--volatile', 'make the new users volatile: they forget their changes at every boot')
      .option('--room <room>', 'put the users in this room, whether they are new or not')
      .option('--reassign', 'allow a card that already has a user to move to another'),
  );
}

function waitingAt({ folder }: Store): Promise<WaitingMachine[]> {
  const server = runningServer(folder);
  if (!server) throw new GlassdiskError('The server is not running, and only it knows which machines are waiting.');
  return callServer(server, 'GET', '/api/machines/waiting');
}

function planOf(store: Store, machines: readonly Registration[], flags: MachineFlags): PlannedUser[] {
  const { group, image, volatile, room, reassign } = flags;
  return planRegistration(store, machines, { group, image, volatile, room, reassign, ...rulesOf(flags) });
}

async function importList(store: Store, file: string, flags: ImportFlags): Promise<void> {
  const { catalog } = store;
  const { readMachineList } = await import('../../netboot/machines/machine-list.js');
  const { machines, notes } = await readMachineList(file, flags);
  const plan = planOf(store, machines, flags);
  const surprises = surprisesIn(catalog, plan);
  const review = [...notes, ...listNotes(catalog, plan), ...roomNotes(plan), ...changeNotes(plan)];
  if (surprises.length > 0 && !flags.dryRun) await confirm(flags, [notes[0], ...surprises].join(' '));
  printNotes(flags.dryRun ? [...review, ...surprises] : review);
  if (flags.dryRun) printPlan(plan);
  else await register(store, plan);
}

function printPlan(plan: readonly PlannedUser[]): void {
  printColumns([['MAC', 'USER', 'CHANGE'], ...planRows(plan)]);
  console.log('Nothing was changed.');
}

async function register(store: Store, plan: readonly PlannedUser[]): Promise<void> {
  printOutcome(await applyRegistration(store, plan));
  const created = plan.filter(({ found }) => !found).map(({ name }) => name);
  warnIfOpen(store, created);
}
