// A SAN boot, as far as the scripts and the logins go. The boot test has the real iPXE and Linux.
import { expect, test } from 'vitest';
import { importImage } from '../../src/store/operations/import-image.js';
import { startClassroom } from '../admin/boot/classroom.js';
import { PASSWORD, stockHome, stockPeople } from '../people/stock.js';
import { DISK } from '../support/disk-images.js';
import { Initiator, openDisk, PREFIX } from '../support/iscsi/initiator.js';
import { withIscsi } from '../support/iscsi/targets.js';
import { BLOCK, eventually, expectBytes, fileWith, filled, openStore, serveWhole } from '../support/lab.js';
import { cli, cliError, cliOk } from '../support/programs.js';

const MAC = '52:54:00:12:34:56';
const NOTE = filled(BLOCK, 7);
const ENDED = { status: 0x0204 };
const ELSEWHERE = { localAddress: '127.0.0.2' };

async function storeWith(disk = DISK) {
  const store = openStore();
  await importImage(store, 'base', fileWith(disk));
  return { store, gd: (...args) => cliOk(store.folder, ...args) };
}

async function sanStore(user = 'pc') {
  const { store, gd } = await storeWith();
  await gd('image', 'boot', 'base', '--san');
  await gd('machine', 'add', MAC, user, '--image', 'base', '--volatile');
  return { store, gd };
}

async function startRoom(store, options = withIscsi()) {
  const server = await serveWhole(store, { graceMs: 0, ...options });
  const script = async () => (await fetch(`${server.bootUrl}/machines/${MAC}/script`)).text();
  const target = async () => RegExp(`^sanboot iscsi:127.0.0.1::\\d+:0:${PREFIX}:(\\S+) `, 'm').exec(await script())[1];
  return { server, script, target, login: (name, more) => openDisk(server.iscsiAddresses[0], name, more) };
}

test('image boot suggests a SAN boot for a disk with no kernel, and says what firmware it suits', async () => {
  const { store, gd } = await storeWith();
  expect(await cliError(store.folder, 'image', 'boot', 'base')).toContain('glassdisk image boot base 1 --san');
  expect((await cli(store.folder, 'image', 'boot', 'base', '--san')).stderr).toContain('so it will not start');
  expect(await cliError(store.folder, 'image', 'boot', 'base', '--append', 'quiet')).toContain('give --no-san');

  const bootable = Buffer.from(DISK).fill(0x90, 0, 16).fill(0xef, 450, 451);
  await gd('image', 'publish', 'base', '--from', fileWith(bootable), '--promote');
  const shown = JSON.parse(await gd('image', 'boot', 'base', '--json'));
  expect(shown).toEqual({ version: 2, san: true, firmware: ['BIOS', 'UEFI'] });
  expect(await cliError(store.folder, 'image', 'boot', 'base', '--no-san')).toContain('No kernel was found');
});

test('the first login begins the boot, and a hand-over to another address or a restart keeps it', async () => {
  const { store } = await sanStore('Lab_PC');
  const { server, script, target, login } = await startRoom(store);
  expect(await script()).toContain('\nset hostname lab-pc\n');
  const name = await target();
  expect(name).toMatch(/^\d+\.lab-pc:\w+:resume$/);
  const firmware = await login(name, { name: 'iqn.2010-04.org.ipxe:lab-pc' });
  await firmware.write(0, NOTE);
  firmware.socket.resetAndDestroy();
  await eventually(() => expect(server.stats().connections).toBe(0));
  expectBytes(await (await login(name, ELSEWHERE)).read(0, BLOCK), NOTE);
  await server.stopAll();

  const again = await startRoom(store);
  const system = await again.login(name, ELSEWHERE);
  const next = await again.target();
  await expect(again.login(next), 'another machine ends no boot').rejects.toMatchObject({ status: 0x0301 });
  expectBytes(await system.read(0, BLOCK), NOTE);
  expectBytes(await (await again.login(next, ELSEWHERE)).read(0, BLOCK), DISK.subarray(0, BLOCK));
  await expect(again.login(name, ELSEWHERE)).rejects.toMatchObject(ENDED);
});

test('neither a store that never saw the token nor a disk that was reset takes a reconnect for a new boot', async () => {
  const { store, gd } = await sanStore();
  const room = await startRoom(store);
  const name = await room.target();
  await (await room.login(name)).write(0, NOTE);
  const backup = await startRoom((await sanStore()).store);
  await backup.script();
  await expect(backup.login(name)).rejects.toMatchObject(ENDED);
  await gd('user', 'reset', 'pc', '--force', '--yes');
  await expect(room.login(name)).rejects.toMatchObject(ENDED);
});

test('a guarded disk opens for the name in its script, and no other', async () => {
  const { store, gd } = await sanStore();
  await gd('user', 'set', 'pc', '--guarded', '--allow', '127.0.0.1');
  const { server, target, login } = await startRoom(store);
  const name = await target();
  for (const other of ['pc', 'pc:guess', 'pc:guess:resume'])
    await expect(Initiator.login(server.iscsiAddresses[0], other)).rejects.toHaveProperty('status');
  await (await login(name)).write(0, NOTE);
  expectBytes(await (await login(name)).read(0, BLOCK), NOTE);
});

test('a server with no iSCSI says so on the machine', async () => {
  const { script } = await startRoom((await sanStore()).store, {});
  expect(await script()).toMatch(/^#!ipxe\necho .*a SAN boot.* Serve with --iscsi :3260\.\n:again\n/);
});

test('a SAN boot follows a sign-in', async (context) => {
  const { pc1, store, server, gd } = await startClassroom(context, { signIn: true }, withIscsi());
  stockPeople(store, ['pupil1']);
  await stockHome(store, 'pupil1');
  await gd('image', 'boot', 'base', '--san');
  expect(await pc1.script()).not.toContain('sanboot');
  const [, name] = /^sanboot \S+:(pc1:\w+:resume) /m.exec(await pc1.signIn('pupil1', PASSWORD));
  const disk = await openDisk(server.iscsiAddresses[0], name, { localAddress: '127.0.1.1' });
  await disk.write(0, NOTE);
  expectBytes(await disk.read(0, BLOCK), NOTE);
});
