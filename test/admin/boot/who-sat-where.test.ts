// What machines do, and what the log of sign-ins then says.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { listSignIns } from '../../../src/people/sign-ins/listing.js';
import { homeDiskOf } from '../../../src/store/catalog/people.js';
import { setRoom } from '../../../src/store/catalog/rooms.js';
import { useDirectory } from '../../people/mock-directory.js';
import { PASSWORD, stockPeople } from '../../people/stock.js';
import { BLOCK, contentsOf, eventually, fileWith, serveWhole } from '../../support/lab.js';
import { succeed } from '../../support/programs.js';
import { CMD } from '../../support/wire.js';
import { argumentOf, startClassroom } from './classroom.js';

async function startSchool(context) {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  onTestFinished(() => vi.useRealTimers());
  const room = await startClassroom(context, { signIn: true });
  const { store } = room;
  stockPeople(store, ['pupil1', 'pupil2']);
  let skippedMs = 0;
  const now = performance.now.bind(performance);
  vi.spyOn(performance, 'now').mockImplementation(() => now() + skippedMs);
  const brief = ({ person, machine, event, reason, to, count }) =>
    [person, machine, event, reason, to, count].filter(Boolean).join(' ');
  /** Lets the server look around, with that much time between its looks, until the log ends with these entries. */
  const expectLast = (entries, stepMs = 0) =>
    eventually(async () => {
      skippedMs += stepMs;
      vi.advanceTimersByTime(5000);
      expect((await listSignIns(store, { last: entries.length })).map(brief)).toEqual(entries);
    });
  /** As Linux does: the superblock says that the journal is in use. */
  const mount = async ({ homeWire }, isMounted = true) => {
    const { data } = await homeWire.request(CMD.read, 0, BLOCK);
    const path = fileWith(await contentsOf(store, store.catalog.user('home.pupil1').layerId));
    writeFileSync(path, data, { flag: 'r+' });
    await succeed('debugfs', ['-w', '-R', `feature ${isMounted ? '' : '-'}needs_recovery`, path]);
    await homeWire.request(CMD.write, 0, BLOCK, { payload: readFileSync(path).subarray(0, BLOCK) });
  };
  const sitAt = async (pc) => {
    const session = await pc.boot(await pc.signIn('pupil1', PASSWORD));
    await mount(session);
    return session;
  };
  return Object.assign(room, { expectLast, mount, sitAt });
}

test('a logout, a reset and a takeover are each named as what they are', async (context) => {
  const { pc1, pc2, store, gd, expectLast, mount, sitAt } = await startSchool(context);
  setRoom(store.catalog, 'pc1', 'lab1');
  await mount(await sitAt(pc1), false);
  await pc1.script();
  await sitAt(pc1);
  await pc1.script();
  await sitAt(pc1);
  await pc2.choose(await pc2.signIn('pupil1', PASSWORD), 0);
  await pc1.script();
  // The second machine never opens its disks.
  await pc2.script();
  const ends = ['logout', 'restart', 'takeover pc2'];
  await expectLast([
    ...ends.flatMap((end) => ['pupil1 pc1 sign-in', `pupil1 pc1 sign-out ${end}`]),
    'pupil1 pc2 sign-in',
    'pupil1 pc2 sign-out unseen',
  ]);
  expect(await gd('sign-ins', '--in-room', 'lab1')).toMatch(/pupil1 +pc1 +lab1 +Taken over by a sign-in at pc2\n$/);
});

test('a pulled plug is noticed, once, and so is a machine that comes back or shuts down', async (context) => {
  const { pc1, server, expectLast, mount, sitAt } = await startSchool(context);
  const session = await sitAt(pc1);
  await expectLast(['pupil1 pc1 sign-in']);
  const { connections } = server.exports.servedDisk('home.pupil1');
  const { summary } = connections;
  const state = vi.spyOn(connections, 'summary', 'get');
  const beSeen = async () => {
    state.mockClear().mockReturnValue(summary);
    await eventually(() => expect(vi.advanceTimersByTime(5000) && state).toHaveBeenCalled());
    state.mockReturnValue({ ...summary, silent: true });
  };
  await beSeen();
  await expectLast(['pupil1 pc1 sign-out lost'], 5000);
  state.mockReturnValue(summary);
  await expectLast(['pupil1 pc1 sign-in reconnection']);
  await mount(session, false);
  await beSeen();
  await expectLast(['pupil1 pc1 sign-out logout'], 5000);
  await pc1.script();
  await pc1.signIn('pupil2', PASSWORD);
  const first = ['sign-in', 'sign-out lost', 'sign-in reconnection', 'sign-out logout'];
  await expectLast([...first.map((each) => `pupil1 pc1 ${each}`), 'pupil2 pc1 sign-in']);
});

test('a restart of the server signs out only those whose machines stay away', async (context) => {
  const room = await startSchool(context);
  const { pc1, pc2, store, expectLast, sitAt } = room;
  const { home } = await sitAt(pc1);
  await pc2.boot(await pc2.signIn('pupil2', PASSWORD));
  await room.server.stopAll();
  room.server = await serveWhole(store);
  await pc1.open(`${home}/resume`);
  await expectLast(['pupil1 pc1 sign-in', 'pupil2 pc2 sign-in', 'pupil2 pc2 sign-out unseen'], 300_000);
});

test("wrong passwords are listed as runs, and a name that is nobody's is stored nowhere", async (context) => {
  const { pc1, pc2, store, said, expectLast } = await startSchool(context);
  for (const name of ['Pupil1', 'hunter2-secret', 'pupil1', 'pupil1']) await pc1.signIn(name, 'guess-secret');
  await pc2.ask('pupil1', 'guess-secret');
  const directory = await useDirectory(store);
  directory.result = [49, '80090308: LdapErr: DSID-0C09042A, comment: AcceptSecurityContext error, data 775, v3839'];
  await pc2.signIn('newcomer', 'guess-secret');
  await expectLast([
    'pupil1 pc1 wrong-passwords 3',
    'pc1 wrong-passwords 1',
    'pupil1 pc2 wrong-passwords 1',
    'pc2 refused directory',
  ]);
  const files = readdirSync(store.folder, { recursive: true }).filter((name) => /\.(tsv|db|jsonl)$/.test(name));
  const stored = files.map((name) => readFileSync(join(store.folder, name), 'latin1'));
  expect([JSON.stringify(said), ...stored].filter((text) => /-secret/.test(text))).toEqual([]);
});

test('a log that cannot be written keeps nobody from signing in', async (context) => {
  const { pc1, store, said } = await startSchool(context);
  writeFileSync(join(store.folder, 'sign-ins'), '');
  expect(argumentOf(await pc1.signIn('pupil1', PASSWORD), 'person')).toBe('pupil1');
  await eventually(() => expect(said.join()).toContain('Cannot write the log of sign-ins'));
});

test('a suspension shows only after the right password, here or in the directory, until it is lifted', async (context) => {
  const { pc1, store, gd, expectLast } = await startSchool(context);
  const directory = await useDirectory(store);
  await gd('person', 'add', 'remote', '--directory');
  expect(await gd('person', 'suspend', 'pupil1', 'remote')).toBe('Suspended pupil1.\nSuspended remote.\n');
  for (const name of ['pupil1', 'remote']) {
    directory.result = [49, ''];
    expect(await pc1.signIn(name, 'guess')).toContain('The name or the password is wrong');
    directory.result = [0, ''];
    expect(await pc1.ask(name, PASSWORD)).toContain('Your account is suspended');
    await expectLast([`${name} pc1 wrong-passwords 1`, `${name} pc1 refused suspension`]);
    expect(homeDiskOf(store.catalog, name)).toBeUndefined();
  }
  expect(await gd('person', 'list')).toMatch(/pupil1 .* local, suspended .*\npupil2 .* local {2}/);
  await gd('person', 'unsuspend', '--all');
  for (const name of ['pupil1', 'remote']) expect(argumentOf(await pc1.signIn(name, PASSWORD), 'person')).toBe(name);
});

test('a suspension closes an open question, and ends a running session only if forced', async (context) => {
  const { pc1, pc2, gd, expectLast, sitAt } = await startSchool(context);
  const { root, home } = await sitAt(pc1);
  const question = await pc2.signIn('pupil1', PASSWORD);
  expect(await gd('person', 'suspend', 'pupil1')).toContain('They stay signed in at pc1');
  expect(await pc2.choose(question, 0)).toContain('has just been changed');
  const other = await pc2.boot(await pc2.signIn('pupil2', PASSWORD));
  await gd('person', 'suspend', 'pupil1', '--force', '--dry-run');
  await expectLast(['pupil1 pc1 sign-in', 'pupil2 pc2 sign-in']);
  await pc1.open(`${home}/resume`);

  await gd('person', 'suspend', 'pupil1', '--force');
  await expectLast(['pupil1 pc1 sign-out suspension']);
  for (const name of [home, root])
    await eventually(() => expect(pc1.open(`${name}/resume`)).rejects.toThrow('has ended'));
  await pc2.open(`${other.home}/resume`);
});
