// A room that is set up for Secure Boot: a machine with Microsoft's keys, and others without.
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { glassdisk } from '../../native-free-bench/processes.js';
import { Guest } from './guest.js';
import { Lab, MACS, scratchFolder } from './lab.js';
import { Load } from './load.js';
import { ROOM_NETWORK, withSecureBoot } from './room.js';

/** Each of these characters means something in GRUB's scripts. */
const ODD_ARGUMENTS = 'test.a=$prefix;{x}|<y>&* test.b="c  d"';
const SECURE_BOOT_VARIABLE = 'od -An -tu1 -j4 /sys/firmware/efi/efivars/SecureBoot-*';

export function testSecureBoot(build: string): Promise<void> {
  return withSecureBoot(() => bootRoom(build), ['--ipxe', MACS.pc1]);
}

async function bootRoom(build: string): Promise<void> {
  const lab = Lab.withImage(build);
  assert.match(glassdisk(lab.store, 'image', 'boot', 'debian'), /trusts Debian Secure Boot CA/);
  let server = await lab.serve();
  const guest = new Guest(ROOM_NETWORK, MACS.kiosk, 'secure-boot');
  await guest.waitFor(/glassdisk: This machine is not registered/);

  const kernel = readFileSync(join(build, 'vmlinuz'));
  for (const [what, bytes] of Object.entries({ unsigned: withoutSignature(kernel), altered: altered(kernel) })) {
    const file = join(scratchFolder(), 'vmlinuz');
    writeFileSync(file, bytes);
    lab.show('image', 'boot', 'debian', '--kernel', file, '--initrd', join(build, 'initrd.img'));
    if (what === 'unsigned') lab.show('machine', 'add', MACS.kiosk, 'kiosk', '--image', 'debian', '--volatile');
    await guest.waitFor(/glassdisk: kiosk on version 1.*bad shim.* signature.*The kernel was not loaded/s);
    console.log(`  an ${what} kernel was refused`);
  }

  lab.show('disk', 'set', 'kiosk', '--guarded');
  lab.show('image', 'boot', 'debian', '--reset', '--append', `quiet console=ttyS0 ${ODD_ARGUMENTS}`);
  await guest.logIn('kiosk with Secure Boot on');
  await guest.expectOutput(SECURE_BOOT_VARIABLE, /^1$/);
  await guest.expectOutput('dmesg -t | grep -i "^secureboot"', /Secure boot enabled/);
  await guest.expectOutput('cat /sys/kernel/security/lockdown', /\[integrity\]/);
  await guest.expectOutput('hostname', /^kiosk$/);
  await guest.expectOutput(
    'grep -o "test.a.*" /proc/cmdline | tr " " _',
    /^test\.a=\$prefix;\{x\}\|<y>&\*_"test\.b=c__d"$/,
  );
  await guest.run('echo kept > /root/note');
  const load = await new Load(guest).start();
  await server.stop('SIGKILL');
  server = await lab.serve();
  await load.expectRecovery('kill -9');
  await guest.expectOutput('dd if=/root/note iflag=direct status=none', /^kept$/);
  await guest.destroy();

  lab.show('machine', 'add', MACS.pc1, 'pc1', '--image', 'debian');
  // GRUB gives Linux the kernel's path, and iPXE the names of its initrds.
  for (const [firmware, mac, loader] of [
    ['uefi', MACS.kiosk, /^BOOT_IMAGE=\(tftp,/],
    ['uefi', MACS.pc1, /initrd=initrd/],
    ['bios', MACS.kiosk, /initrd=initrd/],
  ] as const) {
    const other = await new Guest(ROOM_NETWORK, mac, firmware).logIn(`${mac} in the same room, under ${firmware}`);
    await other.expectOutput('head -c 40 /proc/cmdline', loader);
    await other.expectOutput('cat /root/note', /No such file/);
    await other.destroy();
  }
  await server.stop();
}

/** Clears the PE header's entry for the certificates, and cuts them off. */
function withoutSignature(kernel: Buffer): Buffer {
  const entry = kernel.readUInt32LE(0x3c) + 168;
  return Buffer.from(kernel.subarray(0, kernel.readUInt32LE(entry))).fill(0, entry, entry + 8);
}

function altered(kernel: Buffer): Buffer {
  const copy = Buffer.from(kernel);
  copy[copy.length >> 1] ^= 1;
  return copy;
}
