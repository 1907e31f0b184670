// A small system that is fit for a network boot, and what an installer does to it.
import { gzipSync } from 'node:zlib';
import { cpioOf } from '../../../src/netboot/reconnect/cpio.js';

const MODULES = ['nbd', 'e1000e', 'r8169', 'virtio_net', 'virtio_blk'];
const UNITS = 'etc/systemd/system';

export const initrdWith = (...paths) => gzipSync(cpioOf(paths.map((path) => ({ path, contents: Buffer.from('x') }))));
export const drivers = (names = MODULES) => names.map((name) => `usr/lib/modules/6.1/kernel/${name}.ko.xz`);
export const masked = (unit) => ({ [`${UNITS}/${unit}`]: { link: '/dev/null' } });
export const enabled = (unit) => ({
  [`usr/lib/systemd/system/${unit}`]: '',
  [`${UNITS}/multi-user.target.wants/${unit}`]: { link: `/lib/systemd/system/${unit}` },
});

export const FIT = {
  lib: { link: 'usr/lib' },
  'boot/vmlinuz-6.1': 'kernel',
  'boot/initrd.img-6.1': initrdWith('scripts/functions', 'usr/sbin/nbd-client', ...drivers()),
  'etc/passwd': 'x',
  'etc/machine-id': '',
  'usr/lib/systemd/systemd': 'x',
  'usr/lib/modules/6.1/modules.dep': `${MODULES.map((name) => `kernel/${name}.ko.xz: kernel/virtio-ring.ko.xz`).join('\n')}\n`,
  ...Object.fromEntries(drivers([...MODULES, 'virtio-ring']).map((path) => [path, path])),
  ...Object.fromEntries(['nbd-client', 'perl', 'useradd', 'e2fsck', 'apt-get'].map((name) => [`usr/bin/${name}`, 'x'])),
};

export const without = (files, ...paths) =>
  Object.fromEntries(Object.entries(files).filter(([path]) => !paths.includes(path)));

export const INSTALLED = {
  ...without(FIT, 'usr/bin/nbd-client'),
  ...enabled('NetworkManager.service'),
  'boot/initrd.img-6.1': initrdWith('scripts/functions'),
  'etc/machine-id': `${'5a'.repeat(16)}\n`,
  'etc/fstab': '# mine\nUUID=1 / ext4 defaults 0 1\nLABEL=data /data ext4 defaults 0 2\n/swap.img none swap sw 0 0\n',
  'home/owner/.profile': '',
};
