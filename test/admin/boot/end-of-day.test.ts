// Shutting rooms down by hand and on a schedule, and what a system is told of its place.
import { expect, test } from 'vitest';
import { weeklyTimes } from '../../../src/base/weekly.js';
import { AskingMachines } from '../../../src/netboot/machines/asking.js';
import { changeSchedule, runDue, scheduleOf } from '../../../src/server/agents/room-schedule.js';
import { insertExam } from '../../../src/store/catalog/exams.js';
import { setRoom } from '../../../src/store/catalog/rooms.js';
import { PASSWORD, stockHome, stockPeople, stockRoom } from '../../people/stock.js';
import { BLOCK, eventually, fileWith, filled, openStore, stockStore } from '../../support/lab.js';
import { needPrograms } from '../../support/needs.js';
import { cliError, cliOk, succeed } from '../../support/programs.js';
import { startClassroom } from './classroom.js';
import { ADDRESSES, guestOf } from './guest.js';

const CLASS = `7a "$(id)" \`id\` 'b' \\ ü`;
const EXAM = { name: 'maths', room: 'lab1', isOpen: true, image: null, group: null, startedAt: '2027-01-04' };

/** pupil1 is at pc1. Its order stands in for the real one, and says "unwarned" if it is given 7. */
async function startLesson(context) {
  needPrograms(context, 'perl');
  const addresses = [...ADDRESSES, '127.0.1.3', '127.0.1.4'];
  const room = await startClassroom(context, { addresses, signIn: true }, undefined, 4);
  const { store, pc1 } = room;
  for (const name of ['pc1', 'pc2', 'pc3', 'pc4']) setRoom(store.catalog, name, 'lab1');
  stockPeople(store, ['pupil1', 'pupil2'], { class: CLASS });
  for (const name of ['pupil1', 'pupil2']) await stockHome(store, name, filled(BLOCK, 1));
  const script = await pc1.signIn('pupil1', PASSWORD);
  await pc1.boot(script);
  const order = '#!/bin/sh\ncase $1 in 7) echo unwarned ;; 8) printf "No\\033" && exit 1 ;; esac';
  return { ...room, guest: guestOf(script, { 'order-shut-down': order }) };
}

test('a shutdown names every machine that stays on, and leaves an exam alone', async (context) => {
  const { store, gd, pc2, pc3, guest } = await startLesson(context);
  guest.start('agent.pl');
  await pc2.script();
  await pc3.boot(await pc3.signIn('pupil2', PASSWORD));
  const shutDown = (...flags) => gd('machine', 'shut-down', '--in-room', 'lab1', ...flags);
  await eventually(async () =>
    expect((await shutDown()).trim().split('\n')).toEqual([
      'Shutting down in 5 min: pc1.',
      'Already off: pc4.',
      'Still on, since nothing reaches a machine at its sign-in prompt: pc2.',
      'Still on, since they take no orders, as while they start or in a SAN boot: pc3.',
    ]),
  );
  expect(await shutDown('--minutes', '7')).toContain('but their desktop could not show the warning: pc1.');
  expect(await shutDown('--minutes', '8')).toContain('It failed at pc1: No?');

  insertExam(store.catalog, EXAM, []);
  expect(await shutDown()).toMatch(/^Already off: pc4.\nLeft on, since they are in an exam: pc1, pc3./);
  expect(await shutDown('--force', '--minutes', '0')).toContain('Shutting down now: pc1.');
  expect(await shutDown('--cancel')).toContain('Cancelled: pc1.');
  changeSchedule(store.catalog, 'lab1', { shutDown: ['mon 17:00'], doneUntil: new Date(2027, 0, 4).toISOString() });
  await runDue(store, new AskingMachines(), new Date(2027, 0, 4, 17));
  expect(await gd('machine', 'schedule', 'lab1')).toMatch(/Last time: 2027-01-04 17:00 .*in an exam: pc1, pc3\./);
});

test('a system learns its room, the classes as text, and the idle times, of which an exam has no sign-out', async (context) => {
  const { store, gd, guest } = await startLesson(context);
  await gd('person', 'set', 'pupil1', '--join', 'chess');
  const told = async (...names) => {
    const file = fileWith((await guest.ask('/agent/place')).stdout);
    return succeed('sh', ['-c', `. ${file}; printf '%s|' ${names.map((name) => `"$GLASSDISK_${name}"`).join(' ')}`]);
  };
  expect(await told('MACHINE', 'ROOM', 'PERSON', 'CLASS', 'CLASSES')).toBe(`pc1|lab1|pupil1|${CLASS}|${CLASS}\nchess|`);
  expect(await told('LOCK_MINUTES', 'SIGN_OUT_MINUTES')).toBe('15|0|');
  expect(await gd('person', 'idle', '--sign-out', '60')).toMatch(/after 15 min.\n.* signed out 60 min later/);
  expect(await told('LOCK_MINUTES', 'SIGN_OUT_MINUTES')).toBe('15|60|');
  insertExam(store.catalog, EXAM, []);
  expect(await told('SIGN_OUT_MINUTES')).toBe('0|');
});

test('a scheduled time is acted on once, up to ten minutes late, and is otherwise reported as missed', async () => {
  const store = openStore();
  await stockStore(store, { users: ['alpha'] });
  const woken = stockRoom(store);
  await cliOk(store.folder, 'machine', 'schedule', 'lab1', '--wake', 'Mon-Wed 7:45');
  changeSchedule(store.catalog, 'lab1', { doneUntil: new Date(2027, 0, 3).toISOString() });
  const wakesAt = async (day, hours, minutes) => {
    await runDue(store, new AskingMachines(), new Date(2027, 0, day, hours, minutes));
    return woken.splice(0).length > 0;
  };
  expect([await wakesAt(4, 7, 44), await wakesAt(4, 7, 45), await wakesAt(4, 7, 46)]).toEqual([false, true, false]);
  expect([await wakesAt(5, 7, 54), await wakesAt(6, 7, 56)]).toEqual([true, false]);
  expect(scheduleOf(store.catalog, 'lab1').last).toBe('2027-01-06 07:56 A time was missed, and is not made up for.');
  expect(await wakesAt(7, 7, 45)).toBe(false);

  expect(await cliError(store.folder, 'machine', 'schedule', 'lab2', '--wake', 'mon 07:45')).toContain('no room named');
  expect(await cliError(store.folder, 'machine', 'shut-down', 'alpha')).toContain('The server is not running');
  expect(await cliOk(store.folder, 'machine', 'schedule', 'lab1', '--wake', 'never')).toContain('woken only by hand');
});

test('days can be listed and be ranges, also across the weekend', () => {
  expect(weeklyTimes(' Sat-monday,wed  7:05')).toEqual(['sat 07:05', 'sun 07:05', 'mon 07:05', 'wed 07:05']);
  for (const text of ['', '17:00', 'mo 17:00', 'mon 24:00', 'mon- 17:00', 'mon-tue-wed 17:00', 'mon, 17:00'])
    expect(() => weeklyTimes(text), text).toThrow('is not a day and a time');
});
