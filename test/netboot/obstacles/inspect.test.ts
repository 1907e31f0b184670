import { expect, test } from 'vitest';
import { bootFilesOf } from '../../../src/netboot/boot-files.js';
import { inspect } from '../../../src/netboot/obstacles/inspect.js';
import { setMachine } from '../../../src/store/catalog/machines.js';
import { createUser } from '../../../src/store/operations/create-user.js';
import { importImage } from '../../../src/store/operations/import-image.js';
import { ext, marked, partitioned } from '../../support/disks.js';
import { fileWith, openStore, serveWhole } from '../../support/lab.js';
import { cli } from '../../support/programs.js';
import { drivers, enabled, FIT, INSTALLED, initrdWith, masked, without } from './systems.js';

async function storeWith(disk) {
  const store = openStore();
  await importImage(store, 'pc', fileWith(disk));
  return store;
}

async function inspectionOf(disk) {
  const store = await storeWith(disk);
  const { layerId } = store.catalog.image('pc');
  const open = (id, use) => store.withStack(id, use);
  return inspect(layerId, await bootFilesOf(store, layerId, open), open);
}

const initrd = (...paths) => ({ 'boot/initrd.img-6.1': initrdWith(...paths) });
const DRACUT = ['usr/lib/dracut-lib.sh', 'usr/sbin/nbd-client', ...drivers()];
const fstab = (text) => ({ 'etc/fstab': text });
const manager = (name) => ({ 'etc/systemd/system/display-manager.service': { link: `/lib/${name}.service` } });
const SLEEP = { 'usr/lib/systemd/system/sleep.target': '' };
const UPGRADES = enabled('apt-daily-upgrade.timer');
const IFUPDOWN = enabled('networking.service');

test.for([
  ['no nbd-client in the initrd', initrd('scripts/functions', ...drivers()), /^The initrd has no nbd-client\.$/],
  ['a host-only initrd', initrd('scripts/functions', 'nbd-client', ...drivers(['nbd', 'r8169'])), /e1000e, virtio_net/],
  ["an old dracut's systemd-networkd", initrd(...DRACUT, 'systemd-networkd'), /none of dracut's network modules/],
  ['a kernel without NBD', { 'usr/lib/modules/6.1/modules.dep': 'kernel/a.ko:\n' }, /no NBD driver/, false],
  [
    'a second disk',
    fstab('/dev/sdb1 /my\\040data ext4 defaults\r\n/my\\040data/a /srv none bind'),
    /"\/my data", "\/srv"/,
  ],
  ['/var on a second disk', fstab('UUID=9 /var ext4 defaults 0 2'), /"\/var" from a volume that is not found/, false],
  ['an encrypted volume', { 'etc/crypttab': '# none\nsecret UUID=1 none luks\n' }, /unlocks "secret"/],
  ['a swap file', fstab('/swapfile none swap sw 0 0'), /swaps/],
  ['NetworkManager', enabled('NetworkManager.service'), /by NetworkManager/],
  ['ifupdown', { ...IFUPDOWN, 'etc/network/interfaces.d/a': 'iface eno1 inet dhcp' }, /by networking/],
  ['Netplan', { 'etc/netplan/a.yaml': '', 'usr/lib/systemd/system/systemd-networkd.service': '' }, /systemd-networkd/],
  ['sleep', SLEEP, /sleep/],
  ["D-Bus's machine id", { 'var/lib/dbus/machine-id': '0f'.repeat(16) }, /machine id/],
  ['host keys', { 'etc/ssh/ssh_host_rsa_key': 'x' }, /SSH host keys/],
  ['unattended-upgrades', { ...UPGRADES, 'usr/bin/unattended-upgrade': 'x' }, /Automatic updates/],
  ['another display manager', manager('lxdm'), /"lxdm" cannot be told/, false],
])('%s is the one obstacle', async ([, files, cause, hasRemedy = true], context) => {
  const { obstacles } = await inspectionOf(ext(context, { ...FIT, ...files }));
  expect(obstacles).toMatchObject([{ cause: expect.stringMatching(cause) }]);
  expect(obstacles[0].remedy !== undefined).toBe(hasRemedy);
});

test.for([
  ['usr/bin/perl', 'reconnect', ['perl-base']],
  ['usr/bin/useradd', 'sign-in', ['passwd']],
  ['usr/lib/systemd/systemd', 'sign-in', undefined],
])('a system without %s', async ([path, stops, packages], context) => {
  const { obstacles } = await inspectionOf(ext(context, without(FIT, path)));
  expect(obstacles.map((each) => [each.stops, each.remedy?.packages])).toEqual([[stops, packages]]);
});

test.for([
  ["dracut's NetworkManager", initrd(...DRACUT, 'var/lib/dracut/hooks/initqueue/settled/99-nm-run.sh')],
  ["dracut's systemd-networkd", initrd(...DRACUT, 'usr/lib/dracut/hooks/initqueue/settled/99-networkd-run.sh')],
  [
    'mounts that may fail',
    fstab('/dev/sr0 /cd udf noauto\nUUID=2 /data ext4 nofail\ntmpfs /tmp tmpfs\na:/b /b nfs ro'),
  ],
  ['swap in memory', fstab('/dev/zram0 none swap sw')],
  [
    'masks',
    { ...enabled('NetworkManager.service'), ...masked('NetworkManager.service'), ...SLEEP, ...masked('sleep.target') },
  ],
  [
    'idle services',
    { ...UPGRADES, ...IFUPDOWN, 'etc/network/interfaces': 'iface lo inet loopback\n#iface a inet dhcp' },
  ],
  ['GDM', manager('gdm3')],
  ['a machine id that is yet to be made', { 'etc/machine-id': 'uninitialized\n' }],
])('%s: nothing is in the way', async ([, files], context) => {
  expect(await inspectionOf(ext(context, { ...FIT, ...files }))).toEqual({ obstacles: [], unseen: [] });
});

test('partitions that are named by position, or that systemd finds by itself, are obstacles', async (context) => {
  const generator = { 'usr/lib/systemd/system-generators/systemd-gpt-auto-generator': 'x' };
  const uuid = '5a5a5a5a-0000-4000-8000-000000000001';
  const { obstacles } = await inspectionOf(
    partitioned(context, 'gpt', [
      ext(context, { ...FIT, ...generator, ...fstab('/dev/sda1 / ext4\n/dev/sda2 /srv ext4 defaults') }),
      ext(context, {}, ['-U', uuid]),
      { bytes: marked('SWAPSPACE2', 4086), fields: 'type=swap' },
    ]),
  );
  expect(obstacles.map(({ cure }) => cure)).toEqual([`Write UUID=${uuid} there.`, expect.stringContaining('gpt-auto')]);
});

test('what cannot be read is not called missing', async (context) => {
  const { obstacles, unseen } = await inspectionOf(ext(context, { ...FIT, 'boot/initrd.img-6.1': 'no archive' }));
  expect([obstacles, unseen]).toEqual([[], [expect.stringContaining('the initrd cannot be unpacked')]]);
});

test('`image boot` names each obstacle with its cure, and so does the status once a machine boots it', async (context) => {
  const store = await storeWith(ext(context, INSTALLED));
  const { stdout, stderr } = await cli(store.folder, 'image', 'boot', 'pc');
  expect(stdout).toMatch(/^obstacles +5\. To remove them, run: glassdisk image prepare pc$/m);
  expect(stderr).toMatch(
    /no nbd-client.*\n.*"\/data".*nofail.*\n.*systemctl mask NetworkManager.*\n.*swap.*\n.*machine id/,
  );

  await createUser(store, 'pc1', { image: 'pc' });
  const server = await serveWhole(store);
  const found = async () => (await server.api('/api/status')).body.findings.filter(({ topic }) => topic === 'obstacle');
  expect(await found()).toEqual([]);
  setMachine(store.catalog, { mac: '52:54:00:00:00:01', user: 'pc1' });
  await expect
    .poll(async () => (await found()).map(({ level }) => level))
    .toEqual([...Array(4).fill('warning'), 'note']);
  expect((await found())[2].advice).toMatch(/systemctl mask NetworkManager.*glassdisk image prepare pc$/);
});
