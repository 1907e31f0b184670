// A person signs in to the recipe's desktop. The test leaves a picture of it beside the image.
import { once } from 'node:events';
import { connect } from 'node:net';
import { join, resolve } from 'node:path';
import { Guest } from './guest.js';
import { Lab, MACS, scratchFolder } from './lab.js';
import { ROOM_NETWORK } from './room.js';
import { addPupils, expectShell, FIRMWARE_ON_CONSOLE, PASSWORD, signIn } from './sign-in.js';

/** A program runs long before it has drawn its window. */
const UNTIL_IDLE = `until vmstat 5 2 | awk 'END { exit $15 < 60 }'; do :; done`;

export async function testDesktop(build: string): Promise<void> {
  const lab = Lab.withImage(join(build, 'desktop'));
  addPupils(lab, 'pupil1');
  lab.show('machine', 'add', MACS.pc1, 'pc1', '--image', 'debian', '--sign-in');
  const server = await lab.serve();
  const monitor = join(scratchFolder(), 'monitor');
  const flags = [...FIRMWARE_ON_CONSOLE, '-monitor', `unix:${monitor},server,nowait`];
  const guest = new Guest(ROOM_NETWORK, MACS.pc1, 'bios', flags);
  await signIn(guest, 'pupil1', PASSWORD);
  await expectShell(guest, 'pupil1', 'pc1');
  await guest.expectOutput('until pgrep -u pupil1 -l xfce4-panel; do sleep 3; done', /panel/);
  await guest.expectOutput('su -c id < /dev/null', /Authentication failure/);
  await guest.run(UNTIL_IDLE);
  await guest.expectOutput('firefox-esr --version; ls -d ~/.config/xfce4', /^Mozilla Firefox .* \/home\/pupil1\//);

  const picture = resolve(build, 'desktop', 'screen.png');
  const socket = connect(monitor).resume();
  // Without KVM, the screen may have gone blank by now.
  socket.write('sendkey shift\n');
  await guest.run(UNTIL_IDLE);
  await once(socket.end(`screendump ${JSON.stringify(picture)} -f png\n`), 'close');
  console.log(`  The desktop is shown in ${picture}`);

  guest.press('pkill -u pupil1 xfce4-session\n');
  await guest.waitFor(/reboot: Restarting system/);
  guest.expectNoDiskError();
  await guest.destroy();
  await server.stop();
  lab.expectCleanDisk('home.pupil1');
}
