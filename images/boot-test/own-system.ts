// A PC's disk, as installed-pc.sh makes it, is prepared. A person then signs in to it, and outlives the server.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { connect } from 'node:net';
import { join, resolve } from 'node:path';
import { glassdisk } from '../../native-free-bench/processes.js';
import { Guest } from './guest.js';
import { Lab, MACS, scratchFolder } from './lab.js';
import { expectRun, Mirror } from './mirror.js';
import { ROOM_NETWORK } from './room.js';
import { addPupils, expectShell, FIRMWARE_ON_CONSOLE, PASSWORD, signIn } from './sign-in.js';

interface Desktop {
  /** Draws the desktop. */
  readonly program: string;
  readonly logOut: string;
}

export const testGdm = (build: string): Promise<void> =>
  testOwnSystem(join(build, 'gdm'), { program: 'gnome-shell', logOut: 'gnome-session-quit --no-prompt --force' });

export const testSddm = (build: string): Promise<void> =>
  testOwnSystem(join(build, 'sddm'), { program: 'openbox', logOut: 'pkill openbox' });

async function testOwnSystem(build: string, { program, logOut }: Desktop): Promise<void> {
  const lab = await preparedLab(build);
  addPupils(lab, 'pupil1');
  lab.show('machine', 'add', MACS.pc1, 'pc1', '--image', 'debian', '--sign-in');
  let server = await lab.serve();
  const monitor = join(scratchFolder(), 'monitor');
  const flags = [...FIRMWARE_ON_CONSOLE, '-m', '3G', '-monitor', `unix:${monitor},server,nowait`];
  const guest = new Guest(ROOM_NETWORK, MACS.pc1, 'bios', flags);
  await signIn(guest, 'pupil1', PASSWORD);
  await expectShell(guest, 'pupil1', 'pc1');
  await guest.expectOutput(`until pgrep -u $USER -lx ${program}; do sleep 5; done`, RegExp(program));
  await guest.expectOutput('findmnt -no SOURCE ~; cat /proc/swaps | wc -l', /^\/dev\/nbd1 1$/);
  await guest.expectOutput('ip -4 -o address show scope global', /valid_lft forever/);
  await guest.expectOutput('cat /etc/resolv.conf', /nameserver 192\.0\.2\.254/);
  await guest.expectOutput('grep -c 0123456789abcdef /etc/machine-id; ls /etc/ssh/*_key', /^0 .*ed25519/);
  await guest.run(`until vmstat 5 2 | awk 'END { exit $15 < 80 }'; do :; done`);
  if (program === 'gnome-shell')
    await guest.expectOutput('gsettings get org.gnome.desktop.lockdown disable-user-switching', /^true$/);
  await guest.expectOutput('systemctl --failed --no-legend', /^$/);

  await guest.run('echo essay > ~/note; sync');
  await server.stop();
  server = await lab.serve();
  await guest.waitFor(/The home disk is back/);
  await guest.expectOutput(
    'echo more >> ~/note && sync && cat ~/note && ls /usr/share/doc | wc -l',
    /^essay more \d+$/,
  );
  await guest.expectOutput(`pgrep -u $USER -lx ${program}`, RegExp(program));
  const picture = resolve(build, 'screen.png');
  await once(
    connect(monitor)
      .resume()
      .end(`screendump ${JSON.stringify(picture)} -f png\n`),
    'close',
  );
  console.log(`  The desktop is shown in ${picture}`);

  guest.press(`${logOut}\n`);
  await guest.waitFor(/reboot: Restarting system/);
  guest.expectNoDiskError();
  await guest.destroy();
  await server.stop();
  lab.expectCleanDisk('home.pupil1');
}

async function preparedLab(build: string): Promise<Lab> {
  const lab = Lab.withImage(build, 'pc.raw');
  const obstaclesIn = (version: string): unknown[] =>
    JSON.parse(glassdisk(lab.store, 'image', 'boot', 'debian', version, '--json')).obstacles;
  const before = obstaclesIn('1');
  const mirror = await new Mirror().listen();
  const packages = join(build, 'packages');
  for (const name of readdirSync(packages)) mirror.offerFile(join(packages, name));
  process.env.http_proxy = mirror.url;
  await expectRun(
    lab,
    ['image', 'prepare', 'debian'],
    0,
    /shows a graphical login.*Turned off NetworkManager.*version 2/s,
  );
  delete process.env.http_proxy;
  assert.deepEqual([obstaclesIn('1'), obstaclesIn('2')], [before, []]);
  return lab;
}
