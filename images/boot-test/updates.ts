// A persistent and a volatile machine, through an update of their image.
import { join } from 'node:path';
import { Guest } from './guest.js';
import { Lab, MACS } from './lab.js';
import { ROOM_NETWORK, USER_NETWORK } from './room.js';

export async function testUpdates(build: string): Promise<void> {
  const lab = Lab.withImage(build);
  lab.show('group', 'create', 'tools', '--image', 'debian', '--from', join(build, 'tools.raw'));
  lab.show('machine', 'add', MACS.pc1, 'pc1', '--group', 'tools');
  lab.show('machine', 'add', MACS.kiosk, 'kiosk', '--image', 'debian', '--volatile');

  let server = await lab.serve();
  let guest = await new Guest(USER_NETWORK, MACS.pc1).logIn('pc1');
  await guest.expectOutput('findmnt -no SOURCE /', /^\/dev\/nbd0$/);
  await guest.expectOutput('hello', /^Hello, world!$/);
  await guest.expectOutput('echo kept | tee /root/note', /^kept$/);
  await guest.powerOff();
  await server.stop();

  server = await lab.serve();
  guest = await new Guest(USER_NETWORK, MACS.pc1).logIn('pc1 after a server restart');
  await guest.expectOutput('cat /root/note', /^kept$/);
  await guest.expectOutput('fstrim -v /', /trimmed/);
  await guest.expectOutput('dmesg | grep -ciE "I/O error|EXT4-fs error"', /^0$/);
  lab.show('image', 'draft', 'debian', '--machine', 'pc1');
  await guest.reboot();
  await guest.logIn('the machine of pc1 on a draft');
  await guest.expectOutput('cat /root/note', /No such file/);
  await guest.expectOutput('echo second | tee /etc/edition', /^second$/);
  // The new version also shows that an image without Perl boots as it is.
  await guest.expectOutput('rm /usr/bin/perl && echo removed', /^removed$/);
  await guest.powerOff();
  lab.show('image', 'publish', 'debian');

  guest = await new Guest(ROOM_NETWORK, MACS.kiosk).logIn('kiosk, through proxy DHCP');
  await guest.expectOutput('echo litter | tee /root/litter; sync', /^litter$/);
  lab.show('image', 'promote', 'debian');
  await guest.expectOutput('cat /etc/edition', /No such file/);
  await guest.reboot();
  await guest.logIn('kiosk after a reboot');
  await guest.expectOutput('cat /root/litter', /No such file/);
  await guest.expectOutput('cat /etc/edition', /^second$/);
  await guest.expectOutput('grep -cE "glassdisk|reconnect" /proc/cmdline', /^0$/);
  await guest.powerOff();
  lab.show('stats');
  await server.stop();

  lab.show('disk', 'list');
  lab.show('check');
}
