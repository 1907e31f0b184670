// A person signs in to the recipe's desktop, plain and then compressed. The test prints what each takes on the cable,
// and leaves a picture beside each image.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { join, resolve } from 'node:path';
import { addSeat, DesktopSession } from './desktop-session.js';
import { Lab, scratchFolder } from './lab.js';
import { ROOM_NETWORK } from './room.js';

/** The most that the compressed desktop may take of the other's bytes. */
const MAX_SHARE = 0.55;

export async function testDesktop(build: string): Promise<void> {
  const before = await useDesktop(join(build, 'desktop-plain'));
  const after = await useDesktop(join(build, 'desktop'));
  const shares = ['Power-on to a settled desktop', 'A session with Firefox'].map((what, index) => {
    const share = after[index] / before[index];
    console.log(
      `${what}: ${before[index]} MiB before, with --plain, and ${after[index]} MiB after (${share.toFixed(2)})`,
    );
    return share;
  });
  assert.ok(Math.max(...shares) <= MAX_SHARE, `The compressed desktop takes over ${MAX_SHARE} of the bytes.`);
}

/** Returns the MiB on the machine's link once the desktop has settled, and at the end. */
async function useDesktop(build: string): Promise<number[]> {
  const lab = Lab.withImage(build);
  addSeat(lab, 1);
  const server = await lab.serve();
  const monitor = join(scratchFolder(), 'monitor');
  const flags = ['-monitor', `unix:${monitor},server,nowait`];
  const session = new DesktopSession({ number: 1, network: ROOM_NETWORK }, flags);
  const { guest } = session;
  await session.signIn();
  const settledMib = session.linkMib;
  await guest.expectOutput('su -c id < /dev/null', /Authentication failure/);
  await guest.expectOutput('ls -d ~/.config/xfce4; cat /proc/swaps', /^\/home\/pupil1\/.* \/dev\/zram0 /);
  await session.open('firefox', 'firefox-esr');

  const picture = resolve(build, 'screen.png');
  const socket = connect(monitor).resume();
  // Without KVM, the screen may have gone blank by now.
  socket.write('sendkey shift\n');
  await session.settle();
  await once(socket.end(`screendump ${JSON.stringify(picture)} -f png\n`), 'close');
  console.log(`  The desktop is shown in ${picture}`);

  await session.logOut();
  await server.stop();
  lab.expectCleanDisk('home.pupil1');
  return [settledMib, session.linkMib];
}
