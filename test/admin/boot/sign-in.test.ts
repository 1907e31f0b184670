// People sign in at machines, and their disks follow them.
import { readdirSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { statusOf } from '../../../src/server/status.js';
import { homeDiskOf } from '../../../src/store/catalog/people.js';
import { signInsIn } from '../../../src/store/catalog/sign-ins.js';
import { withDiskOffline } from '../../../src/store/holds.js';
import { PASSWORD, stockHome, stockPeople } from '../../people/stock.js';
import { BLOCK, contentsOf, expectBytes, fileWith, filled, MiB, openStore, scratch } from '../../support/lab.js';
import { succeed } from '../../support/programs.js';
import { CMD } from '../../support/wire.js';
import { argumentOf, startClassroom } from './classroom.js';

async function startSchool(context, options) {
  const room = await startClassroom(context, { signIn: true }, options);
  stockPeople(room.store, ['pupil1', 'pupil2']);
  await stockHome(room.store, 'pupil1', filled(BLOCK, 1));
  return room;
}

const whereAll = ({ catalog }) => signInsIn(catalog).map(({ person, machine, system }) => [person, machine, system]);

test('a machine asks who is there, and a first sign-in makes a formatted home disk', async (context) => {
  const { pc1, store, said, server } = await startSchool(context);
  expect(await pc1.script()).toMatch(/^login /m);
  expect((await fetch(`${server.bootUrl}${pc1.folder}/sign-in`)).status).toBe(401);
  const script = await pc1.signIn(' Pupil2', PASSWORD);
  expect(script).toMatch(/^#!ipxe\nclear username\nclear password\n/);
  expect(argumentOf(script, 'person')).toBe('pupil2');
  const { home } = await pc1.boot(script);
  expect(whereAll(store)).toEqual([['pupil2', 'pc1', 'pc1']]);
  expect(JSON.stringify(said)).not.toMatch(new RegExp(`${PASSWORD}|${home.split('/')[1]}`));

  const disk = await contentsOf(store, store.catalog.user('home.pupil2').layerId);
  expect(disk.length).toBe(64 * MiB);
  await succeed('e2fsck', ['-fn', fileWith(disk)]);
  expect(readdirSync(store.folder).filter((name) => name.startsWith('scratch'))).toEqual([]);

  // The machine restarts.
  await pc1.script();
  expect(whereAll(store)).toEqual([]);
  await expect(pc1.open(home)).rejects.toThrow('boot of home.pupil2 has ended');
});

test('a home is formatted again after a reset, which can still be undone, and never otherwise', async (context) => {
  const { pc1, store, gd } = await startSchool(context);
  const homeAtSignIn = async () => {
    expect(argumentOf(await pc1.signIn('pupil1', PASSWORD), 'home')).toMatch(/^home\.pupil1\//);
    return contentsOf(store, store.catalog.user('home.pupil1').layerId);
  };
  const kept = Buffer.concat([filled(BLOCK, 1)], MiB);
  expectBytes(await homeAtSignIn(), kept);
  await gd('user', 'reset', 'home.pupil1', '--yes');
  await succeed('e2fsck', ['-fn', fileWith(await homeAtSignIn())]);
  await gd('aside', 'restore', '1', '--yes');
  expectBytes(await homeAtSignIn(), kept);
});

test('status names a home that is nearly full', async () => {
  const store = openStore();
  stockPeople(store, ['pupil1', 'pupil2']);
  await stockHome(store, 'pupil1', filled(MiB - BLOCK, 1));
  await stockHome(store, 'pupil2', filled(MiB / 2, 1));
  const { findings } = await statusOf(store, []);
  expect(findings.find(({ topic }) => topic === 'home').message).toMatch(/nearly full: home\.pupil1\.$/);
});

test('a home that cannot be formatted is not made, and a disk with its usual name is not taken', async (context) => {
  const { pc1, store, gd } = await startSchool(context);
  await gd('user', 'create', 'home.pupil2', '--blank', '1M');
  const folder = scratch();
  await succeed('ln', ['-s', '/bin/false', `${folder}/mke2fs`]);
  vi.stubEnv('PATH', folder);
  expect(await pc1.signIn('pupil2', PASSWORD)).toContain('Cannot make a home disk');
  expect([homeDiskOf(store.catalog, 'pupil2'), whereAll(store)]).toEqual([undefined, []]);
  vi.unstubAllEnvs();
  const home = argumentOf(await pc1.signIn('pupil2', PASSWORD), 'home').split('/')[0];
  expect([home === 'home.pupil2', homeDiskOf(store.catalog, 'pupil2')]).toEqual([false, home]);
});

test('wrong passwords slow that machine down, and lock nobody out elsewhere', async (context) => {
  const { pc1, pc2 } = await startSchool(context);
  for (let tries = 0; tries < 5; tries++)
    expect(await pc1.signIn('pupil1', 'guess')).toContain('The name or the password is wrong');
  vi.spyOn(performance, 'now').mockReturnValue(performance.now());
  expect(await pc1.signIn('pupil1', PASSWORD)).toContain('too many attempts');
  expect(argumentOf(await pc2.signIn('pupil1', PASSWORD), 'person')).toBe('pupil1');
});

test('someone who is signed in elsewhere is told where, and takes their disks over with its writes', async (context) => {
  const { pc1, pc2, store } = await startSchool(context);
  const first = await pc1.boot(await pc1.signIn('pupil1', PASSWORD));
  expect((await first.homeWire.request(CMD.write, 0, BLOCK, { payload: filled(BLOCK, 7) })).error).toBe(0);
  const question = await pc2.signIn('pupil1', PASSWORD);
  expect(question).toContain('You are still signed in at pc1.');
  await pc1.open(`${first.home}/resume`);

  const second = await pc2.boot(await pc2.choose(question, 0));
  expectBytes((await second.homeWire.request(CMD.read, 0, BLOCK)).data, filled(BLOCK, 7));
  for (const name of [first.home, first.root]) await expect(pc1.open(`${name}/resume`)).rejects.toThrow('has ended');
  expect(whereAll(store)).toEqual([['pupil1', 'pc2', 'pc2']]);
  // The old machine's restart must not sign them out of the new one.
  await pc1.script();
  await pc2.open(`${second.home}/resume`);
  expect(await pc2.choose(question, 0)).toContain('Sign in again');
});

test('of two machines at which one person signs in at once, one gets the home', async (context) => {
  const { pc1, pc2 } = await startSchool(context);
  const scripts = await Promise.all([pc1, pc2].map((pc) => pc.signIn('pupil2', PASSWORD)));
  const opened = await Promise.allSettled([pc1, pc2].map((pc, at) => pc.open(argumentOf(scripts[at], 'home'))));
  expect(opened.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
});

test('someone with several systems picks one, at that machine and in time', async (context) => {
  const { pc1, pc2, gd, store, image } = await startSchool(context);
  await gd('image', 'import', 'other', image);
  await gd('person', 'give', 'pupil1', '--image', 'other', '--persistent');
  const menu = await pc1.signIn('pupil1', PASSWORD);
  expect(menu).toMatch(/ 1\. base \(the usual system here\)\n.* 2\. other \(your own copy\)\n/);
  expect(await pc2.choose(menu.replaceAll(pc1.folder, pc2.folder), 1)).toContain('Sign in again');
  const script = await pc1.choose(menu, 1);
  expect((await pc1.boot(script)).root).toMatch(/^other\.pupil1\//);
  expect(script).toContain('systemd.hostname=pc1');
  expect(await pc1.fetchText(/^kernel (\S+)/m.exec(script)[1])).not.toContain('error');
  expect(whereAll(store)).toEqual([['pupil1', 'pc1', 'other.pupil1']]);

  const left = await pc1.signIn('pupil1', PASSWORD);
  vi.spyOn(performance, 'now').mockReturnValue(performance.now() + 121_000);
  expect(await pc1.choose(left, 1)).toContain('Sign in again');
});

test('a sign-in is refused while the home is held, without the daemon, or at a machine that does not ask', async (context) => {
  const { pc1, pc2, gd, store } = await startSchool(context, { reconnect: { waitSeconds: 0 } });
  const signIn = () => pc1.signIn('pupil1', PASSWORD);
  expect(await withDiskOffline(store, 'home.pupil1', { purpose: 'grown' }, signIn)).toContain('is being grown');
  expect(await signIn()).toContain('A home disk needs the reconnect daemon');
  await gd('user', 'set', 'pc2', '--no-sign-in');
  expect(await pc2.signIn('pupil1', PASSWORD)).toContain('Nobody signs in at pc2');
  expect(whereAll(store)).toEqual([]);
});
