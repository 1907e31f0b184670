// What a machine gets before, during and after an exam.
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { deleteExam, stopExam } from '../../../src/people/exams/end-exam.js';
import { listExams } from '../../../src/people/exams/listing.js';
import { startExam } from '../../../src/people/exams/start-exam.js';
import { listSignIns } from '../../../src/people/sign-ins/listing.js';
import { statusOf } from '../../../src/server/status.js';
import { isMachineInExam, markExam } from '../../../src/store/catalog/exams.js';
import { setRoom } from '../../../src/store/catalog/rooms.js';
import { importImage } from '../../../src/store/operations/import-image.js';
import { PASSWORD, stockPeople, stockTeacher } from '../../people/stock.js';
import { ext, treeOf } from '../../support/disks.js';
import { BLOCK, eventually, filled, MiB, scratch, serveWhole } from '../../support/lab.js';
import { cliError } from '../../support/programs.js';
import { CMD } from '../../support/wire.js';
import { argumentOf, startClassroom } from './classroom.js';

/** pc1 and pc2 are in lab1, and pc3 is in no room. */
async function startSchool(context) {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  onTestFinished(() => vi.useRealTimers());
  const room = await startClassroom(context, { signIn: true }, undefined, 3);
  const { store } = room;
  stockPeople(store, ['ann', 'bob', 'jones'], { class: '7a' });
  stockPeople(store, ['cat'], { class: '7b' });
  stockTeacher(store, 'jones', ['7a']);
  for (const machine of ['pc1', 'pc2']) setRoom(store.catalog, machine, 'lab1');
  let skippedMs = 0;
  const now = performance.now.bind(performance);
  vi.spyOn(performance, 'now').mockImplementation(() => now() + skippedMs);
  /** Lets the server look around, with that much time between its looks, until `check` passes. */
  const until = (check, stepMs = 0) =>
    eventually(() => {
      skippedMs += stepMs;
      vi.advanceTimersByTime(5000);
      return check();
    });
  const sit = async (pc, name) => {
    await pc.script();
    return pc.boot(await pc.signIn(name, PASSWORD));
  };
  const disksAt = async (pc, name) => {
    await pc.script();
    const script = await pc.signIn(name, PASSWORD);
    await pc.script();
    return ['export', 'home'].map((each) => argumentOf(script, each)?.split('/')[0]).join(' ');
  };
  return Object.assign(room, { until, sit, disksAt, refusal: (...args) => cliError(store.folder, ...args) });
}

const write = ({ homeWire }, byte) => homeWire.request(CMD.write, 60 * MiB, BLOCK, { payload: filled(BLOCK, byte) });
const read = async ({ homeWire }) => (await homeWire.request(CMD.read, 60 * MiB, BLOCK)).data[0];
const expectEnded = (pc, name) => expect(pc.open(`${name}/resume`)).rejects.toThrow('has ended');

test('a class gets the chosen system and a home that outlasts a restart, another machine and another server', async (context) => {
  const room = await startSchool(context);
  const { store, gd, pc1, pc3, sit, disksAt } = room;
  await importImage(store, 'bare', room.image);
  await write(await sit(pc1, 'ann'), 1);
  await pc1.script();
  await gd('person', 'give', 'ann', '--image', 'base', '--persistent');
  const menu = await pc1.signIn('ann', PASSWORD);
  await startExam(store, { name: 'maths', inClass: '7a', image: 'bare' });
  expect(await pc1.choose(menu, 1)).toContain('The exam maths has just begun');
  expect(await room.refusal('image', 'delete', 'bare', '--yes')).toContain('in use by exam maths');

  const first = await sit(pc1, 'ann');
  expect([first.root, first.home].join()).toMatch(/^exam-maths-system\.ann\/\w+,exam-maths\.ann\//);
  expect(await read(first)).toBe(0);
  await write(first, 2);
  await first.rootWire.request(CMD.write, 0, BLOCK, { payload: filled(BLOCK, 2) });
  expect(['pc1', 'pc2'].map((machine) => isMachineInExam(store.catalog, machine))).toEqual([true, false]);
  await room.server.stopAll();
  room.server = await serveWhole(store);
  for (const name of [first.root, first.home]) await pc1.open(`${name}/resume`);
  const second = await pc3.boot(await pc3.choose(await pc3.signIn('ann', PASSWORD), 0));
  expect(await read(second)).toBe(2);
  expect((await second.rootWire.request(CMD.read, 0, BLOCK)).data[0]).toBe(0);
  expect([await disksAt(pc1, 'cat'), await disksAt(pc1, 'jones')]).toEqual(['pc1 home.cat', 'pc1 home.jones']);

  await stopExam(store, 'maths');
  expect(room.server.exports.connected().map(({ user }) => user)).not.toContain('exam-maths.ann');
  for (const name of [second.root, second.home]) await expectEnded(pc3, name);
  await pc3.script();
  expect(await read(await pc3.boot(await pc3.choose(await pc3.signIn('ann', PASSWORD), 0)))).toBe(1);
  await eventually(async () =>
    expect((await listSignIns(store, { people: ['ann'], last: 3 })).map(({ what }) => what)).toEqual([
      'Signed in to an exam',
      'Signed out by the start or the end of an exam',
      'Signed in',
    ]),
  );
});

test('whoever is signed in is asked about, and keeps their home only for the time of the warning', async (context) => {
  const { store, pc1, pc2, pc3, sit, until } = await startSchool(context);
  const [ann, bob, cat] = [await sit(pc1, 'ann'), await sit(pc2, 'bob'), await sit(pc3, 'cat')];
  const [confirm, order] = [vi.fn(), vi.spyOn(store.server, 'order')];
  await startExam(store, { name: 'maths', inClass: '7a' }, { confirm });
  expect(confirm).toHaveBeenCalledWith(expect.stringContaining('signs out ann, bob after 60 seconds'));
  // Without a restart, the system would still have what bob had put there.
  await pc2.ask('bob', PASSWORD);
  for (const name of [bob.root, bob.home]) await expectEnded(pc2, name);
  await until(() => expect(order).toHaveBeenCalledWith({ people: ['ann'] }, expect.objectContaining({ verb: 'exam' })));
  await write(ann, 1);
  expect(await read(ann)).toBe(1);
  await until(() => Promise.all([ann.root, ann.home].map((name) => expectEnded(pc1, name))), 20_000);
  await pc3.open(`${cat.home}/resume`);
});

test("a room's exam is for whoever signs in there, and then follows them", async (context) => {
  const { store, pc1, pc2, pc3, sit, disksAt, until } = await startSchool(context);
  await startExam(store, { name: 'maths', people: ['bob'] });
  await startExam(store, { name: 'open', inRoom: 'lab1' });
  expect(['pc1', 'pc3'].map((machine) => isMachineInExam(store.catalog, machine))).toEqual([true, false]);
  const outside = await sit(pc3, 'cat');
  await pc1.choose(await pc1.signIn('cat', PASSWORD), 0);
  await expectEnded(pc3, outside.home);
  await pc1.script();
  expect(await disksAt(pc3, 'cat')).toBe('pc3 exam-open.cat');
  expect(await disksAt(pc3, 'ann')).toBe('pc3 home.ann');
  expect(await disksAt(pc1, 'bob')).toBe('pc1 exam-maths.bob');
  expect(await disksAt(pc1, 'jones')).toBe('pc1 home.jones');
  for (const [wanted, cause] of [
    [{ name: 'maths', inClass: '7b' }, 'There is an exam named maths already'],
    [{ inClass: '7a' }, 'The exam maths is still running for bob'],
    [{ inClass: '7b' }, 'The exam open is still running for cat'],
    [{ people: ['ann'], inRoom: 'lab1' }, 'still running for room lab1'],
    [{ inRoom: 'lab2' }, 'There is no room named "lab2"'],
    [{ people: ['ann'], image: 'nothing' }, 'There is no image named "nothing"'],
    [{ name: '../up', people: ['ann'] }, 'is not a valid exam name'],
    [{}, 'Say who sits the exam'],
  ])
    await expect(startExam(store, { name: 'other', ...wanted })).rejects.toThrow(cause);

  // As after an end that was killed at once.
  const session = await sit(pc2, 'cat');
  markExam(store.catalog, 'open', 'ended');
  await until(() => Promise.all([session.root, session.home].map((name) => expectEnded(pc2, name))));
  await startExam(store, { name: 'listed', people: ['ann'], inRoom: 'lab1' });
  expect([await disksAt(pc1, 'cat'), await disksAt(pc3, 'ann')]).toEqual(['pc1 home.cat', 'pc3 home.ann']);
  expect([await disksAt(pc1, 'ann'), await disksAt(pc3, 'ann')]).toEqual([
    'pc1 exam-listed.ann',
    'pc3 exam-listed.ann',
  ]);
});

test('nothing deletes work that has not been collected, and deleting the exam leaves no disk', async (context) => {
  const { store, gd, pc1, disksAt, refusal } = await startSchool(context);
  await startExam(store, { name: 'maths', inClass: '7a', image: 'base' });
  for (const name of ['ann', 'bob']) await disksAt(pc1, name);
  await expect(deleteExam(store, 'maths', { force: true })).rejects.toThrow('is running');
  await gd('disk', 'rename', 'exam-maths.ann', 'renamed');
  expect(await disksAt(pc1, 'ann')).toBe('exam-maths-system.ann renamed');
  await stopExam(store, 'maths');
  for (const command of [
    'disk delete renamed',
    'disk reset renamed',
    'person delete ann',
    'person give cat --home-disk renamed',
  ])
    expect(await refusal(...command.split(' '), '--yes'), command).toContain('has not been collected');
  expect(await refusal('disk', 'set', 'renamed', '--volatile', '--yes')).toContain('an exam disk of ann');
  expect(await gd('disk', 'reset', '--all', '--yes')).not.toMatch(/exam|renamed/);
  await expect(deleteExam(store, 'maths')).rejects.toThrow('has not been collected');
  markExam(store.catalog, 'maths', 'collected');
  await gd('person', 'delete', 'bob', '--yes');
  await deleteExam(store, 'maths');
  expect(store.catalog.users().map(({ name }) => name)).toEqual(['pc1', 'pc2', 'pc3']);
});

test('papers reach only the homes of the exam, and an end that has failed collects the same work later', async (context) => {
  const { store, gd, pc1, pc2, sit, refusal } = await startSchool(context);
  const { catalog } = store;
  const waitingAt = (pc, { root, home }) =>
    pc.fetchText('/hand-outs', { method: 'POST', headers: { 'glassdisk-boot': `${root} ${home}` } });
  const findings = async () => (await statusOf(store, [])).findings.filter(({ topic }) => topic === 'exam');
  const papers = treeOf({ 'paper.txt': 'question' });
  const before = await sit(pc2, 'bob');
  const start = ['exam', 'start', 'maths', '--in-class', '7a', '--papers'];
  expect(await refusal(...start, papers)).toContain('This signs out bob');
  expect(await refusal(...start, join(papers, 'missing'), '--yes')).toContain('does not exist');
  expect(listExams(catalog)).toEqual([]);
  await gd(...start, papers, '--yes');
  await gd('gc', '--yes');
  const session = await sit(pc1, 'ann');
  await gd('exam', 'hand-out', 'maths', join(papers, 'paper.txt'));
  const ids = (await waitingAt(pc1, session)).match(/^\w+/gm);
  expect(ids.map((id) => catalog.layer(id).state)).toEqual(['ready', 'ready']);
  expect(await waitingAt(pc2, before)).toBe('');
  expect(await gd('exam', 'list')).toMatch(/maths .* running +1 of 2 +bob\nPapers of maths have not reached ann/);
  expect(await findings()).toMatchObject([{ level: 'note' }]);
  catalog.run(`UPDATE exams SET started_at = '2020-01-01T00:00:00.000Z'`);
  expect(await findings()).toMatchObject([{ level: 'warning', message: expect.stringContaining('running since') }]);

  const payload = ext(context, { answer: '42', '.cache/junk': 'junk', 'Work/.kept': 'kept' }, [], '1M');
  await session.homeWire.request(CMD.write, 0, payload.length, { payload });
  const [taken, target] = ['taken', 'marking'].map((name) => join(scratch(), name));
  writeFileSync(taken, '');
  expect(await refusal('exam', 'end', 'maths', '--to', taken, '--yes')).toMatch(
    /exists.*has ended, and its work is kept/,
  );
  await expectEnded(pc1, session.home);
  expect(await refusal('exam', 'delete', 'maths', '--yes')).toContain('has not been collected');
  expect(await refusal('exam', 'hand-out', 'maths', papers)).toContain('has ended');
  expect(await gd('exam', 'end', 'maths', '--to', target)).toMatch(/from 1 of 2.*Had nothing: bob/s);
  expect(readdirSync(join(target, 'ann'), { recursive: true }).sort()).toEqual(['Work', 'Work/.kept', 'answer']);
  expect(readFileSync(join(target, 'ann/answer'), 'utf8')).toBe('42');
  await gd('exam', 'end', 'maths', '--to', `${target}2`, '--hidden');
  expect(existsSync(`${target}2/ann/.cache/junk`)).toBe(true);
  expect(await findings()).toEqual([]);
  await gd('exam', 'delete', 'maths', '--yes');
  expect(ids.filter((id) => catalog.hasLayer(id))).toEqual([]);
});

test('a teacher has only the exams that are for none but their pupils', async (context) => {
  const { store, server, pc1, disksAt } = await startSchool(context);
  const { token } = (await server.api('/api/sign-in', { name: 'jones', password: PASSWORD })).body;
  const ask = (path, body) => server.api(`/api/${path}`, body, { authorization: `Bearer ${token}` });
  const call = (verb, body) => ask(`operations/exam/${verb}`, body);
  for (const who of [{ inRoom: 'lab1' }, { inClass: '7b' }, { people: ['ann', 'cat'], inRoom: 'lab1' }])
    expect((await call('start', { name: 'mine', ...who })).status).toBeGreaterThanOrEqual(400);
  await startExam(store, { name: 'open', inRoom: 'lab1' });
  await startExam(store, { name: 'mixed', people: ['bob', 'cat'] });
  await disksAt(pc1, 'ann');
  for (const name of ['open', 'mixed']) {
    const answers = [
      await call('end', { name }),
      await call('delete', { name }),
      await ask('collections', { exam: name }),
    ];
    answers.push(await ask(`hand-outs?name=paper&exam=${name}`, {}));
    for (const { body } of answers) expect(body.error).toContain('is not for your pupils alone');
    await stopExam(store, name);
  }
  expect((await call('start', { name: 'mine', inClass: '7a', inRoom: 'lab1' })).status).toBe(200);
  expect([await disksAt(pc1, 'cat'), await disksAt(pc1, 'ann')]).toEqual(['pc1 home.cat', 'pc1 exam-mine.ann']);
  expect((await call('list', {})).body).toMatchObject([{ name: 'mine', present: ['ann'], absent: ['bob'] }]);
  expect((await call('end', { name: 'mine' })).status).toBe(200);
  expect((await call('delete', { name: 'mine', force: true })).status).toBe(403);
  expect((await call('delete', { name: 'mine' })).body.error).toContain('has not been collected');
});
