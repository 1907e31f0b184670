// Shutting machines down, the rooms' weekly times, and what becomes of an idle session.
import { weeklyTimes } from '../../base/weekly.js';
import { IDLE_SETTING, type IdleTimes, idleTimesOf } from '../../server/agents/place.js';
import { changeSchedule, type RoomSchedule, scheduleOf } from '../../server/agents/room-schedule.js';
import { DEFAULT_WARNING_MINUTES, type ShutDownOutcome, shutDown } from '../../server/agents/shut-down.js';
import { selectUsers } from '../../store/catalog/selection.js';
import { flag, minutes, text, texts } from '../arguments.js';
import { operation } from '../operation.js';
import { askServer } from '../shared.js';

const describeSchedule = (room: string, { shutDown, wake, last }: RoomSchedule): string[] => [
  `The room ${room} is woken ${wake.length > 0 ? `on ${wake.join(' and ')}` : 'only by hand'}.`,
  `It is shut down ${shutDown.length > 0 ? `on ${shutDown.join(' and ')}, after a warning of ${DEFAULT_WARNING_MINUTES} min` : 'only by hand'}.`,
  ...(last ? [`Last time: ${last}`] : []),
];

const describeIdle = ({ lockMinutes, signOutMinutes }: IdleTimes): string[] => [
  `An idle desktop locks ${lockMinutes > 0 ? `after ${lockMinutes} min` : 'as its own settings say'}.`,
  signOutMinutes > 0
    ? `Its person is signed out ${signOutMinutes} min later, and loses unsaved work.`
    : 'Nobody is signed out for being idle.',
];

function checkedTimes(given: readonly string[]): string[] {
  if (given.join() === 'never') return [];
  for (const each of given) weeklyTimes(each);
  return given.map((each) => each.trim().toLowerCase().replace(/ +/, ' '));
}

export const END_OF_DAY = [
  operation({
    name: 'machine shut-down',
    summary: 'switch machines off, after a warning on their screens',
    examples: ['--in-room lab1', 'pc1 pc2 --minutes 0', '--in-room lab1 --cancel'],
    arguments: {
      disks: texts('[disks...]'),
      inRoom: text('--in-room <room>', 'every machine in this room'),
      all: flag('--all', 'every machine'),
      minutes: minutes('--minutes <minutes>', `how long to warn, or 0 (default: ${DEFAULT_WARNING_MINUTES})`),
      force: flag('--force', 'also the machines that are in an exam'),
      cancel: flag('--cancel', 'call off a shutdown, also a scheduled one', { conflicts: ['minutes'] }),
    },
    teachers: { inRoom: 'any', cancel: 'any' },
    answers: '`report`, `warnings`, and in `machines` what became of each',
    async run(input, { store, live }): Promise<ShutDownOutcome> {
      const { disks, inRoom, all, minutes, cancel, force } = input;
      const machines = await store.catalog.read(() =>
        selectUsers(store.catalog, { users: disks, inRoom, all }, 'machines'),
      );
      if (live)
        return shutDown(
          store,
          live.waiting.asking,
          machines,
          cancel ? 'cancel' : (minutes ?? DEFAULT_WARNING_MINUTES),
          force,
        );
      const whenStopped = 'The server is not running, and only it can reach the machines.';
      return askServer(store, whenStopped, '/api/operations/machine/shut-down', {
        disks: machines,
        minutes,
        cancel,
        force,
      });
    },
  }),
  operation({
    name: 'machine schedule',
    summary: 'show or set the times of the week at which a room is woken and shut down',
    examples: ['lab1', "lab1 --wake 'mon-fri 07:45' --shut-down 'mon-thu 17:00' --shut-down 'fri 14:00'"],
    arguments: {
      room: text('<room>'),
      wake: texts('--wake <when>', 'days and a time, such as "mon-fri 07:45", or "never"; repeatable'),
      shutDown: texts('--shut-down <when>', 'the same for the start of the warning; repeatable'),
    },
    effect: ({ wake, shutDown }) => (wake || shutDown ? 'changes' : 'reads'),
    answers: '`report`, `wake`, `shutDown` and `last`',
    async run({ room, wake, shutDown }, { store: { catalog } }) {
      const current = (): RoomSchedule => {
        selectUsers(catalog, { inRoom: room }, 'machines');
        return scheduleOf(catalog, room);
      };
      const changes = {
        ...(wake && { wake: checkedTimes(wake) }),
        ...(shutDown && { shutDown: checkedTimes(shutDown) }),
        doneUntil: new Date().toISOString(),
      };
      if (wake || shutDown) await catalog.write(() => current() && changeSchedule(catalog, room, changes));
      const { doneUntil, ...schedule } = await catalog.read(current);
      return { ...schedule, report: describeSchedule(room, { doneUntil, ...schedule }) };
    },
  }),
  operation({
    name: 'person idle',
    summary: 'show or set when an idle session locks and is signed out, from the next sign-in on',
    examples: ['', '--lock 10 --sign-out 60'],
    arguments: {
      lockMinutes: minutes('--lock <minutes>', 'lock after this long, or 0 to leave it to the desktop (at first: 15)'),
      signOutMinutes: minutes('--sign-out <minutes>', 'sign out this much later, or 0 for never (at first: 0)'),
    },
    effect: ({ lockMinutes, signOutMinutes }) => ((lockMinutes ?? signOutMinutes) === undefined ? 'reads' : 'changes'),
    answers: '`report`, `lockMinutes` and `signOutMinutes`',
    async run({ lockMinutes, signOutMinutes }, { store: { catalog } }) {
      if ((lockMinutes ?? signOutMinutes) !== undefined)
        await catalog.write(() => {
          const before = idleTimesOf(catalog);
          catalog.saveSetting(IDLE_SETTING, {
            lockMinutes: lockMinutes ?? before.lockMinutes,
            signOutMinutes: signOutMinutes ?? before.signOutMinutes,
          });
        });
      const times = await catalog.read(() => idleTimesOf(catalog));
      return { ...times, report: describeIdle(times) };
    },
  }),
];
