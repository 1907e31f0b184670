// People who sign in at machines, keep their files through an update, and are kept from each other's disks.
import { join } from 'node:path';
import { Guest } from './guest.js';
import { fetchDeletedFile, snapshotWhileWriting } from './history.js';
import { Lab, MACS } from './lab.js';
import { addCard, ROOM_NETWORK, SERVER_ADDRESS } from './room.js';
import { addPupils, expectShell, FIRMWARE_ON_CONSOLE, PASSWORD, signIn } from './sign-in.js';

/** The image's root has no password. */
const asRoot = (command: string): string => `su - -c '${command}'`;

export async function testPeople(build: string): Promise<void> {
  const lab = Lab.withImage(build);
  addPupils(lab, 'pupil1', 'pupil2');
  for (const [mac, name] of [
    [MACS.pc1, 'pc1'],
    [MACS.kiosk, 'pc2'],
    ['52:54:00:00:00:03', 'pc3'],
  ])
    lab.show('machine', 'add', mac, name, '--image', 'debian', '--sign-in');
  let server = await lab.serve();

  const pc1 = new Guest(ROOM_NETWORK, MACS.pc1, 'bios', FIRMWARE_ON_CONSOLE);
  await signIn(pc1, 'pupil1', 'not the password');
  await pc1.waitFor(/The name or the password is wrong/);
  await signIn(pc1, 'Pupil1', PASSWORD);
  await expectShell(pc1, 'pupil1', 'pc1');
  await pc1.expectOutput('findmnt -no SOURCE ~; stat -c "%U %a" ~; ls -A ~', /^\/dev\/nbd1 pupil1 700 .*\.bashrc/);
  await pc1.expectOutput('echo essay | tee ~/note; sync; which hello', /^essay$/);
  await server.stop('SIGKILL');
  server = await lab.serve();
  await pc1.waitFor(/The home disk is back/);
  await pc1.expectOutput('echo after the outage >> ~/note && sync && echo saved', /^saved$/);
  await snapshotWhileWriting(lab, pc1, 'home.pupil1');
  await fetchDeletedFile(lab, pc1, 'home.pupil1');
  pc1.expectNoDiskError();

  lab.show('image', 'publish', 'debian', '--from', join(build, 'tools.raw'), '--promote');
  lab.show('image', 'draft', 'debian', '--machine', 'pc3');
  lab.show('person', 'give', 'pupil1', '--image', 'debian', '--persistent');
  const pc2 = new Guest(addCard('card2'), MACS.kiosk, 'bios', FIRMWARE_ON_CONSOLE);
  await signIn(pc2, 'pupil1', PASSWORD);
  await pc2.waitFor(/your own copy.*Cancel/s);
  pc2.press('2');
  await pc2.waitFor(/still signed in at pc1.*Cancel/s);
  pc2.press('\r');
  await pc1.waitFor(/has ended.*This machine restarts/);
  await signIn(pc1, 'pupil2', PASSWORD);
  await expectShell(pc2, 'pupil1', 'pc2');
  await pc2.expectOutput('cat ~/note; hello', /^essay after the outage Hello, world!$/);
  await pc2.expectOutput('grep -o "nbdroot=[^ ]*" /proc/cmdline | cut -d/ -f2', /^debian\.pupil1$/);

  await expectShell(pc1, 'pupil2', 'pc1');
  await pc1.expectOutput('cat ~/note; ls /home', /No such file or directory pupil2$/);
  const ownToken = '$(grep -o "glassdisk.home=[^ ]*" /proc/cmdline | cut -d/ -f2)';
  for (const name of ['home.pupil1', `home.pupil1/${ownToken}`, 'debian-draft', 'debian-draft/guess', 'pc3/guess'])
    await pc1.expectOutput(asRoot(`nbd-client ${SERVER_ADDRESS} /dev/nbd5 -N ${name}`), /only for a boot that the/);
  await pc1.expectOutput(asRoot(`nbd-client -l ${SERVER_ADDRESS}`), /^Negotiation: \.*$/);
  const request = 'GET /machines/52-54-00-00-00-03/script HTTP/1.0\\r\\n\\r\\n';
  await pc1.expectOutput(
    `exec 3<> /dev/tcp/${SERVER_ADDRESS}/10811; printf '${request}' >&3; grep -e ^echo -e nbdroot <&3`,
    new RegExp(`^echo glassdisk: The machine at [\\d.]+ is ${MACS.pc1}, and not 52:54:00:00:00:03.$`),
  );
  await pc1.destroy();

  pc2.press('exit\n');
  await pc2.waitFor(/reboot: Restarting system.*Username/s);
  lab.show('person', 'set', 'pupil1', '--home', '5G');
  await signIn(pc2, 'pupil1', PASSWORD);
  await pc2.waitFor(/your own copy.*Cancel/s);
  pc2.press('1');
  await expectShell(pc2, 'pupil1', 'pc2');
  await pc2.expectOutput('df -BG --output=size ~; cat ~/note', /^1G-blocks 5G essay after the outage$/);
  pc2.press('exit\n');
  await pc2.waitFor(/reboot: Restarting system.*Username/s);
  pc2.expectNoDiskError();
  await pc2.destroy();
  await server.stop();
  for (const user of ['home.pupil1', 'debian.pupil1']) lab.expectCleanDisk(user);
}
