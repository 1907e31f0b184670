// People use and choose their passwords: at the prompts, on the school's keyboard, and in a running system.
import { chmodSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { setPassword } from '../../../src/people/accounts.js';
import { authenticate } from '../../../src/people/authenticate.js';
import { setKeyboard } from '../../../src/people/keyboards.js';
import { makePasswordTemporary, saveSuspension, setPasswordHashOfPerson } from '../../../src/store/catalog/people.js';
import { signInsIn } from '../../../src/store/catalog/sign-ins.js';
import { PASSWORD, stockHome, stockPeople } from '../../people/stock.js';
import { BLOCK, filled } from '../../support/lab.js';
import { start } from '../../support/programs.js';
import { argumentOf, startClassroom } from './classroom.js';
import { ADDRESSES, guestOf } from './guest.js';

async function startSchool(context) {
  const room = await startClassroom(context, { signIn: true, addresses: ADDRESSES });
  stockPeople(room.store, ['yusuf', 'zoe']);
  await stockHome(room.store, 'yusuf', filled(BLOCK, 1));
  return room;
}

/** Each answers the question in a reply with a name and a password. */
const PROMPTS = {
  iPXE: (pc) => (reply, name, password) => pc.signIn(name, password, /@[^/]+(\S+)/.exec(reply)?.[1]),
  'the initrd': (pc) => (reply, name, password) => pc.ask(name, password, /^login (\S+)/m.exec(reply)?.[1]),
};

test.for(Object.keys(PROMPTS))('at %s, a temporary password serves only to choose another', async (prompt, context) => {
  const { pc1, store, said } = await startSchool(context);
  makePasswordTemporary(store.catalog, 'yusuf');
  await setKeyboard(store, 'de');
  let reply = '';
  for (const [name, password, wanted] of [
    ['yusuf', PASSWORD, 'choose a password of your own'],
    ['zoe', 'her own password', 'not your name'],
    ['yusuf', PASSWORD, 'choose a password of your own'],
    ['yusuf', 'short', '8 to'],
    ['yusuf', PASSWORD, 'old password'],
    ['yusuf', 'a dead key =', 'no accent keys'],
    ['yusuf', 'gr[ne katye', 'once more'],
    ['yusuf', 'something else', 'differ'],
    ['yusuf', 'gr[ne katye', 'once more'],
  ]) {
    reply = await PROMPTS[prompt](pc1)(reply, name, password);
    expect(reply).toContain(wanted);
  }
  expect(signInsIn(store.catalog)).toEqual([]);
  const again = () => PROMPTS[prompt](pc1)(reply, 'zusuf', 'gr[ne katye');
  expect(await again()).toMatch(/home\.yusuf\/\w+/);
  expect(await again()).toContain('Sign in again');
  expect(await authenticate(store, 'yusuf', 'grüne katze')).toMatchObject({ mustChange: false });
  expect(JSON.stringify(said)).not.toMatch(/kat[yz]e/);
});

test("a password counts as the school's keys type it, or as it came", async (context) => {
  const { pc1, store, gd } = await startSchool(context);
  expect(await gd('person', 'keyboard', 'fr')).toContain('It was us');
  stockPeople(store, ['anna1']);
  await stockHome(store, 'anna1', filled(BLOCK, 1));
  await setPassword(store, 'anna1', 'maw2024.');
  for (const [name, password] of [
    ['qnnq!', ';qz@)@$<'],
    ['anna1', ';qz@)@$<'],
    ['anna1', 'maw2024.'],
  ])
    expect(argumentOf(await pc1.signIn(name, password), 'uid')).toBe('70003');
  expect(await pc1.ask('anna1', ';qz@)@$<\nas printed')).toContain('is wrong');
});

test("a running system checks only its own person's password, and guesses there count as at the prompt", async (context) => {
  const { pc1, store, gd } = await startSchool(context);
  const script = await pc1.signIn('yusuf', PASSWORD);
  await pc1.boot(script);
  const { ask } = guestOf(script);
  expect(await ask('/account/unlock', `${PASSWORD}\0`)).toMatchObject({ status: 0 });
  vi.useFakeTimers({ toFake: ['performance'] });
  onTestFinished(() => vi.useRealTimers());
  saveSuspension(store.catalog, 'yusuf', false);
  expect(await ask('/account/unlock', PASSWORD)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('suspended'),
  });
  for (const guess of ['', 'b', 'c', 'd']) expect((await ask('/account/unlock', guess)).stderr).toContain('is wrong');
  expect((await ask('/account/password', `${PASSWORD}\nanother one`)).stderr).toContain('too many attempts');
  expect(await gd('sign-ins')).toMatch(/yusuf +pc1 .*wrong password/);
  expect(await pc1.signIn('zoe', PASSWORD)).toContain('too many attempts');
  await pc1.script();
  expect((await ask('/account/unlock', PASSWORD)).stderr).toContain('boot has ended');
});

test('change-password needs the old one, and leaves the session running', async (context) => {
  const { pc1, store } = await startSchool(context);
  const script = await pc1.signIn('yusuf', PASSWORD);
  await pc1.boot(script);
  const { folder, ask } = guestOf(script);
  chmodSync(join(folder, 'ask'), 0o755);
  const change = (...lines) => {
    const { child, ended } = start('sh', [join(folder, 'change-password')]);
    child.stdin.on('error', () => {}).end(`${lines.join('\n')}\n`);
    return ended;
  };
  const chosen = '-n \\c $HOME "%s"';
  for (const [lines, cause] of [
    [['not it', chosen, chosen], 'is wrong'],
    [[PASSWORD, chosen, 'a slip of the hand'], 'differ'],
    [[PASSWORD, 'grüne katze', 'grüne katze'], 'ASCII'],
  ])
    expect(await change(...lines)).toMatchObject({ status: 1, stderr: expect.stringContaining(cause) });
  expect((await change(PASSWORD, chosen, chosen)).stdout).toMatch(/has been changed\.\n$/);
  expect([(await ask('/account/unlock', PASSWORD)).status, (await ask('/account/unlock', chosen)).status]).toEqual([
    1, 0,
  ]);

  setPasswordHashOfPerson(store.catalog, 'yusuf', null);
  expect(await change()).toMatchObject({ status: 1, stdout: '', stderr: expect.stringContaining('directory') });
});
