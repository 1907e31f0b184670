// A sign-in that is half done must not outlive its password, its person or its machine's boot.
import { existsSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test, vi } from 'vitest';
import { hashPassword } from '../../../src/base/passwords.js';
import { deletePeople } from '../../../src/people/delete-people.js';
import { giveDisk, giveSystems } from '../../../src/people/give-disks.js';
import { setPasswordHashOfPerson } from '../../../src/store/catalog/people.js';
import { signInsIn } from '../../../src/store/catalog/sign-ins.js';
import { grubOf } from '../../netboot/secure-boot/tftp-client.js';
import { useDirectory } from '../../people/mock-directory.js';
import { PASSWORD, stockHome, stockPeople } from '../../people/stock.js';
import { BLOCK, eventually, filled, scratch } from '../../support/lab.js';
import { needPrograms } from '../../support/needs.js';
import { start } from '../../support/programs.js';
import { argumentOf, startClassroom } from './classroom.js';

/** pupil1 has a home and a second system, and pupil2 has neither. `pc1.restart` is what GRUB gets. */
async function startSchool(context, machines) {
  const room = await startClassroom(context, { signIn: true }, undefined, machines);
  const { store, pc1, server } = room;
  room.addPupil1 = async () => {
    stockPeople(store, ['pupil1']);
    await stockHome(store, 'pupil1', filled(BLOCK, 1));
    await giveSystems(store, ['pupil1'], { image: 'base', persistent: true });
  };
  await room.addPupil1();
  stockPeople(store, ['pupil2']);
  pc1.restart = () => grubOf(server, '127.0.1.1').script('52:54:00:00:00:01');
  return room;
}

/** Each of these undoes what pupil1's password has earned. */
const CHANGES = {
  'a new password': async ({ store }) =>
    setPasswordHashOfPerson(store.catalog, 'pupil1', await hashPassword(PASSWORD, { ln: 4, r: 8, p: 1 })),
  'another person of that name': async ({ store, addPupil1 }) => {
    await deletePeople(store, ['pupil1']);
    await addPupil1();
  },
  'a disk that is given away': ({ store }) =>
    giveDisk(store, { user: 'base.pupil1', person: 'pupil2', role: 'system' }),
};

test.for(Object.keys(CHANGES))('no menu and no restart outlives %s', async (change, context) => {
  const room = await startSchool(context);
  const { pc1, pc2, store } = room;
  const [ipxeMenu, initrdMenu] = [await pc2.signIn('pupil1', PASSWORD), await pc1.ask('pupil1', PASSWORD)];
  await CHANGES[change](room);
  expect(await pc2.choose(ipxeMenu, 1)).toContain('Sign in again');
  expect(await pc1.answer(initrdMenu, 1)).toMatch(/^say .*Sign in again/);
  expect(signInsIn(store.catalog)).toEqual([]);

  await giveDisk(store, { user: 'base.pupil1', person: 'pupil1', role: 'system' });
  expect(await pc1.answer(await pc1.ask('pupil1', PASSWORD), 1)).toMatch(/^restart /);
  await CHANGES[change](room);
  expect(await pc1.restart()).toContain('glassdisk.ask=');
});

test('a sign-in leaves alone the last system of the person, once that belongs to somebody else', async (context) => {
  const room = await startSchool(context, 3);
  const { pc1, pc2 } = room;
  await pc1.choose(await pc1.signIn('pupil1', PASSWORD), 1);
  await CHANGES['a disk that is given away'](room);
  const { root } = await pc2.boot(await pc2.choose(await pc2.signIn('pupil2', PASSWORD), 1));
  expect(argumentOf(await room.pc3.signIn('pupil1', PASSWORD), 'person')).toBe('pupil1');
  await pc2.open(`${root}/resume`);
});

test('a system that was chosen under Secure Boot starts once, and only within two minutes', async (context) => {
  const { pc1, store } = await startSchool(context);
  const choose = async () => pc1.answer(await pc1.ask('pupil1', PASSWORD), 1);
  await choose();
  const home = /glassdisk\.home=([^']+)/.exec(await pc1.restart())[1];
  expect(await pc1.restart()).toContain('glassdisk.ask=');
  await expect(pc1.open(home)).rejects.toThrow('granted');
  await choose();
  vi.spyOn(performance, 'now').mockReturnValue(performance.now() + 121_000);
  expect(await pc1.restart()).toContain('glassdisk.ask=');
  expect(signInsIn(store.catalog)).toEqual([]);
});

test('a menu closes when its machine restarts, and when its person signs in elsewhere', async (context) => {
  const { pc1, pc2 } = await startSchool(context);
  const before = await pc1.signIn('pupil1', PASSWORD);
  await pc1.script();
  expect(await pc1.choose(before, 0)).toContain('Sign in again');
  const left = await pc1.signIn('pupil1', PASSWORD);
  expect(argumentOf(await pc2.choose(await pc2.signIn('pupil1', PASSWORD), 0), 'person')).toBe('pupil1');
  expect(await pc1.choose(left, 0)).toContain('Sign in again');
});

test('the directory is asked again after a menu, and its cause reaches both kinds of screen', async (context) => {
  const { pc1, pc2, store } = await startSchool(context);
  const directory = await useDirectory(store);
  setPasswordHashOfPerson(store.catalog, 'pupil1', null);
  expect(argumentOf(await pc1.choose(await pc1.signIn('pupil1', PASSWORD), 0), 'person')).toBe('pupil1');
  const menu = await pc1.signIn('pupil1', PASSWORD);
  directory.result = [53, 'Account inactivated.'];
  expect(await pc1.choose(menu, 0)).toContain('This account is disabled');
  for (let tries = 0; tries < 5; tries++) expect(await pc2.ask('pupil1', 'guess')).toContain('say This account is');
  vi.spyOn(performance, 'now').mockReturnValue(performance.now());
  expect(await pc2.ask('pupil1', 'guess')).toContain('too many attempts');
  directory.result = [52, ''];
  for (const shown of [await pc1.signIn('pupil1', PASSWORD), await pc1.ask('pupil1', PASSWORD)])
    expect(shown).toContain('Your password cannot be checked now');
});

/** Makes mke2fs wait, as on a busy server, until the function that this returns is called. */
function holdUpHomes() {
  const folder = scratch();
  const text = `#!/bin/sh\ntouch ${folder}/began\nuntil [ -e ${folder}/go ] || [ ! -d ${folder} ]; do sleep 0.02; done\nexec /sbin/mke2fs "$@"\n`;
  writeFileSync(join(folder, 'mke2fs'), text, { mode: 0o755 });
  vi.stubEnv('PATH', `${folder}:${process.env.PATH}`);
  return {
    began: () => eventually(() => expect(existsSync(join(folder, 'began'))).toBe(true)),
    release: () => writeFileSync(join(folder, 'go'), ''),
  };
}

test('a slow sign-in that was abandoned neither holds up the next person nor takes their place', async (context) => {
  const { pc1, store } = await startSchool(context);
  const homes = holdUpHomes();
  const abandoned = pc1.signIn('pupil2', PASSWORD);
  await homes.began();
  await pc1.script();
  const next = await pc1.choose(await pc1.signIn('pupil1', PASSWORD), 0);
  homes.release();
  expect(await abandoned).toContain('started again');
  await pc1.boot(next);
  expect(signInsIn(store.catalog)).toMatchObject([{ person: 'pupil1' }]);
});

test('iPXE is kept waiting with empty lines, and a sign-in ends when its machine hangs up', async (context) => {
  const { pc1, store, server, said } = await startSchool(context);
  const homes = holdUpHomes();
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  onTestFinished(() => vi.useRealTimers());
  const auth = ['pupil2', PASSWORD].map((typed) => Buffer.from(typed).toString('hex')).join(':');
  const response = await new Promise((resolve) =>
    request(`${server.bootUrl}${pc1.folder}/sign-in`, { auth, localAddress: '127.0.1.1' }, resolve).end(),
  );
  let text = '';
  response.on('data', (bytes) => (text += bytes));
  vi.advanceTimersByTime(30_000);
  await eventually(() => expect(text).toBe('#!ipxe\n\n\n\n'));
  response.destroy();
  await pc1.fetchText('/boot.ipxe');
  homes.release();
  await eventually(() => expect(said.join()).toContain('hung up'));
  expect(signInsIn(store.catalog)).toEqual([]);
});

test("the initrd's client says that it is waiting, and then takes the answer", async (context) => {
  needPrograms(context, 'perl');
  const { pc1, server, gd } = await startSchool(context);
  await gd('user', 'set', 'pc1', '--allow', '127.0.0.1');
  const homes = holdUpHomes();
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  onTestFinished(() => vi.useRealTimers());
  const perl = start('perl', [
    ...['reconnect', 'session'].map(
      (name) => `-I${fileURLToPath(new URL(`../../../assets/${name}`, import.meta.url))}`,
    ),
    ...['-MDialog', '-e', 'print Dialog::post(*STDOUT, Settings::server(shift), @ARGV)'],
    ...[new URL(server.bootUrl).host, `${pc1.folder}/ask`, `pupil2\n${PASSWORD}`],
  ]);
  await homes.began();
  vi.advanceTimersByTime(20_000);
  await eventually(() => expect(perl.output.stdout).toBe('The server is busy. Please wait.\n'));
  homes.release();
  expect((await perl.ended).stdout).toMatch(/^[^\n]+\n+session pupil2 home\.pupil2\/\w+ 70002\n$/);
});
