// Registers network cards, so that each boots a disk.
import { GlassdiskError } from '../../base/errors.js';
import { shortTime } from '../../base/times.js';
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
import { roomsIn } from '../../store/catalog/rooms.js';
import { dryRunOutcome, type Outcome } from '../../store/operations/operation.js';
import { counts, flag, type InputOf, onHost, text, texts } from '../arguments.js';
import { inColumns, table } from '../display.js';
import { type Context, operation } from '../operation.js';
import { askServer, CONDITIONS, chosenDisks, RULES, rulesOf, warnIfOpen } from '../shared.js';

const REGISTRATION = {
  group: text('--group <group>', 'create missing disks on this group', { conflicts: ['image'] }),
  image: text('--image <image>', 'create missing disks on this image'),
  volatile: flag('--volatile', 'make the new disks volatile: they forget their changes at every boot'),
  room: text('--room <room>', 'put the disks in this room, whether they are new or not'),
  reassign: flag('--reassign', 'allow a card that already has a disk to move to another'),
  ...RULES,
};

function planOf(
  { store }: Context,
  machines: readonly Registration[],
  input: InputOf<typeof REGISTRATION>,
): Promise<PlannedUser[]> {
  const { group, image, volatile, room, reassign } = input;
  const options = { group, image, volatile, room, reassign, ...rulesOf(input) };
  return store.catalog.read(() => planRegistration(store, machines, options));
}

/** A command gives the remarks on standard error, and its plan as a table. The API has them all in its report. */
async function register(
  context: Context,
  plan: readonly PlannedUser[],
  warnings = [...sharingNotes(plan), ...roomNotes(plan)],
): Promise<Outcome> {
  const { store, terminal, dryRun } = context;
  const notes = changeNotes(plan);
  if (terminal) for (const line of [...warnings, ...notes]) context.note(line);
  if (dryRun && terminal) return dryRunOutcome([inColumns([['MAC', 'DISK', 'CHANGE'], ...planRows(plan)])]);
  const lines = planRows(plan).map(([mac, disk, change]) => `${mac} would boot ${disk}: ${change}.`);
  if (dryRun) return dryRunOutcome([...lines, ...notes], warnings);
  const { report } = await applyRegistration(store, plan);
  await warnIfOpen(
    context,
    plan.flatMap(({ found, name }) => (found ? [] : [name])),
  );
  return { report: terminal ? report : [...report, ...notes, ...warnings] };
}

async function waitingAt({ store, live }: Context): Promise<WaitingMachine[]> {
  if (live) return store.catalog.read(() => live.waiting.list(store.catalog));
  const whenStopped = 'The server is not running, and only it knows which machines are waiting.';
  return askServer(store, whenStopped, '/api/machines/waiting');
}

export const MACHINES = [
  operation({
    name: 'machine add',
    summary: 'have a network card boot a disk',
    examples: ['52:54:00:12:34:56 pc1 --image debian --volatile'],
    arguments: { mac: text('<mac>'), disk: text('<disk>'), ...REGISTRATION },
    effect: 'creates',
    plans: true,
    run: async (input, context) =>
      register(context, await planOf(context, [{ mac: parseMac(input.mac), user: input.disk }], input)),
  }),
  operation({
    name: 'machine import',
    summary: 'register every machine in a list',
    description:
      'Register every machine in a table with the columns mac and disk, or in a list from a DHCP server or FOG. ' +
      'If the result would be surprising, such as three rows with one disk, the command asks first.',
    examples: [
      'room-12.csv --group office --volatile',
      "inventory.csv --columns 'mac=Wired MAC,disk=Asset tag' --image debian --dry-run",
    ],
    arguments: {
      file: onHost(text('<file>')),
      columns: text('--columns <mapping>', 'which columns to read, by heading or number, such as mac=Wired,disk=2'),
      skipBadRows: flag('--skip-bad-rows', 'skip invalid rows and list them, instead of stopping'),
      ...REGISTRATION,
    },
    effect: 'creates',
    asks: true,
    plans: true,
    async run(input, context) {
      const { store, dryRun, confirm } = context;
      const { readMachineList } = await import('../../netboot/machines/machine-list.js');
      const { machines, notes } = await readMachineList(input.file, input);
      const plan = await planOf(context, machines, input);
      const surprises = surprisesIn(store.catalog, plan);
      if (surprises.length > 0 && !dryRun) await confirm?.([notes[0], ...surprises].join(' '));
      const review = [...notes, ...listNotes(store.catalog, plan), ...roomNotes(plan)];
      return register(context, plan, dryRun ? [...review, ...surprises] : review);
    },
  }),
  operation({
    name: 'machine waiting',
    summary: 'list the machines that have tried to boot in the last hour, and are not registered',
    effect: 'reads',
    run: (_, context) => waitingAt(context),
    show: (machines) =>
      table(machines, 'No machine is waiting.', {
        NUMBER: ({ number }) => `${number}`,
        MAC: ({ mac }) => mac,
        ADDRESS: ({ address }) => address,
        FIRST: ({ firstSeenAt }) => shortTime(firstSeenAt),
        LAST: ({ lastSeenAt }) => shortTime(lastSeenAt),
      }),
  }),
  operation({
    name: 'machine enrol',
    alias: 'enroll',
    summary: 'register machines that have tried to boot, without typing their addresses',
    description:
      'Register the machines that are waiting, in the order in which they first tried to boot. Give one disk for ' +
      'each of them, or choose among them with --number.',
    examples: ['pc1 pc2 pc3 --image debian --volatile --room lab1', 'pc7 --number 4'],
    arguments: {
      disks: texts('<disks...>'),
      numbers: counts('--number <numbers>', 'the numbers that the machines show, one for each disk'),
      macs: texts('', 'their cards, which unlike their numbers outlast a restart of the server'),
      secondCard: flag('--second-card', 'allow a name that has a card already, or is given twice'),
      ...REGISTRATION,
    },
    plans: true,
    async run(input, context) {
      const { disks, numbers, macs, secondCard } = input;
      if (numbers && macs) throw new GlassdiskError('Give numbers or macs, not both.');
      const machines = pairWithNames(await waitingAt(context), disks, macs?.map(parseMac) ?? numbers);
      const plan = await planOf(context, machines, input);
      if (!secondCard) checkOneCardEach(plan, context.terminal ? 'add --second-card' : 'allow a second card');
      if (context.terminal)
        for (const { number, mac, address } of machines) context.note(`Number ${number} is ${mac}, at ${address}.`);
      return register(context, plan);
    },
  }),
  operation({
    name: 'machine wake',
    summary: "switch the disks' machines on, by Wake-on-LAN",
    examples: ['--in-room lab1', 'pc1 --to 192.0.2.255'],
    arguments: {
      disks: texts('[disks...]'),
      ...CONDITIONS,
      inClass: text('--in-class <class>', 'for the machines at which this class was the last to sign in'),
      homes: flag('', 'no home has a machine, so this chooses none'),
      to: text(
        '--to <address>',
        "where to send, as IPv4[:PORT] (default: a broadcast on each of this host's networks, and to each range that a disk allows)",
      ),
    },
    plans: true,
    teachers: { inRoom: 'any' },
    async run(input, { store, dryRun }) {
      const disks = await chosenDisks(store, input, 'machines');
      return { disks, ...(await wakeMachines(store, disks, { to: input.to, dryRun })) };
    },
  }),
  operation({
    name: 'machine rooms',
    summary: 'list the rooms',
    effect: 'reads',
    teachers: {},
    run: (_, { store: { catalog } }) => catalog.read(() => roomsIn(catalog).map((name) => ({ name }))),
    show: (rooms) =>
      table(rooms, 'No rooms. Make one with: glassdisk disk set NAME... --room ROOM', { ROOM: ({ name }) => name }),
  }),
  operation({
    name: 'machine remove',
    summary: 'unregister a network card; its disk is kept',
    examples: ['52:54:00:12:34:56'],
    arguments: { mac: text('<mac>') },
    run: ({ mac }, { store }) => removeCard(store, mac),
  }),
  operation({
    name: 'machine list',
    summary: 'list the machines',
    effect: 'reads',
    run: (_, { store: { catalog } }) => catalog.read(() => machinesIn(catalog)),
    show: (machines) =>
      table(machines, 'No machines. Add one with: glassdisk machine add MAC DISK', {
        MAC: ({ mac }) => mac,
        DISK: ({ user }) => user,
      }),
  }),
];
