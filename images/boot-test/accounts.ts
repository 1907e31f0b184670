// A pupil's account inside the system: its id, its password, and the desktop's locker, USB sticks and printing.
import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { glassdisk } from '../../native-free-bench/processes.js';
import { addSeat, DesktopSession } from './desktop-session.js';
import { Guest } from './guest.js';
import { Lab, MACS, scratchFolder } from './lab.js';
import { ROOM_NETWORK } from './room.js';
import { expectShell, FIRMWARE_ON_CONSOLE, PASSWORD, setTemporaryPassword, signIn } from './sign-in.js';

/** The keys that type CHOSEN on a German keyboard, as the prompt reports them. */
const CHOSEN_KEYS = 'zellow tiger';
const CHOSEN = 'yellow tiger';
const asRoot = (command: string): string => `echo boot-test-root | su - -c '${command}'`;

export async function testAccounts(build: string): Promise<void> {
  await useDesktop(join(build, 'desktop-plain'));
  await followOnPersistentSystem(build);
}

async function useDesktop(build: string): Promise<void> {
  const lab = Lab.withImage(build);
  addSeat(lab, 1);
  giveOldHome(lab);
  setTemporaryPassword(lab, 'pupil1');
  lab.show('person', 'keyboard', 'de');
  const server = await lab.serve();
  const socket = join(scratchFolder(), 'monitor');
  const flags = ['-monitor', `unix:${socket},server,nowait`, '-device', 'qemu-xhci'];
  const session = new DesktopSession({ number: 1, network: ROOM_NETWORK }, flags);
  const { guest } = session;
  await signIn(guest, 'pupil1', PASSWORD);
  const goOn = (title: RegExp): Promise<void> => guest.waitFor(title).then(() => guest.press(' '));
  await goOn(/choose a password of your own.*Press a key/s);
  await signIn(guest, 'pupil1', CHOSEN_KEYS);
  await goOn(/once more.*Press a key/s);
  await session.signIn(CHOSEN_KEYS);
  await guest.expectOutput('id; cat ~/work/essay', /^uid=70001\(pupil1\) gid=70001\(pupil1\) \S+ old essay$/);
  await guest.expectOutput('find ~ ! -uid 70001 -o ! -gid 70001; stat -c %u /etc/passwd', /^0$/);
  await guest.expectOutput(`echo ${CHOSEN} | su root -c id`, /Authentication failure/);

  const monitor = connect(socket).resume();
  const typeIn = async (password: string): Promise<void> => {
    monitor.write('sendkey shift\n');
    await guest.run('until pgrep -f screensaver-dialo[g]; do sleep 1; done');
    await session.settle();
    monitor.write(`screendump ${JSON.stringify(resolve(build, 'locked.png'))} -f png\n`);
    for (const key of [...password, 'ret']) await sleep(300, monitor.write(`sendkey ${key.replace(' ', 'spc')}\n`));
  };
  const untilLocker = (state: string): Promise<void> =>
    session.expectOnDesktop(`until xfce4-screensaver-command -q | grep "is ${state}"; do sleep 2; done`, /screensaver/);
  await session.expectOnDesktop('xflock4', /^$/);
  await untilLocker('active');
  await typeIn('not it');
  for (let tries = 0; tries < 60 && !glassdisk(lab.store, 'sign-ins').includes('wrong password'); tries++)
    await sleep(2000);
  await session.settle();
  await session.expectOnDesktop('xfce4-screensaver-command -q', /is active/);
  await typeIn(CHOSEN);
  await untilLocker('inactive');

  await guest.expectOutput(
    `printf '%s\\n' '${CHOSEN}' 'green bear' 'green bear' | change-password`,
    /has been changed/,
  );
  await guest.expectOutput(`echo ${CHOSEN} | su pupil1 -c id`, /Authentication failure/);
  await guest.expectOutput('echo green bear | su pupil1 -c id', /uid=70001/);

  const stick = scratchFolder();
  writeFileSync(join(stick, 'photo.txt'), 'from the stick');
  monitor.write(
    `drive_add 0 if=none,id=stick,format=raw,file=fat:rw:${stick}\ndevice_add usb-storage,drive=stick,removable=on\n`,
  );
  await guest.expectOutput('until cat /media/pupil1/*/photo.txt 2> /dev/null; do sleep 2; done', /^from the stick$/);
  await guest.expectOutput('cd /media/pupil1/* && cp ~/work/essay . && sync && cat essay', /^old essay$/);

  await guest.run(asRoot('lpadmin -p paper -E -v socket://127.0.0.1:9100 -m drv:///sample.drv/generic.ppd'));
  const printer = 'print readline IO::Socket::INET->new(LocalAddr => "127.0.0.1:9100", Listen => 1)->accept';
  await guest.expectOutput(
    `lp -d paper ~/work/essay; perl -MIO::Socket -e '${printer}' | grep -a ^%%For`,
    /For: \(?pupil1/,
  );
  await session.expectOnDesktop('notify-send Printed && echo shown', /^shown$/);
  monitor.end();
  await session.logOut();
  await server.stop();
  lab.expectCleanDisk('old-home');
}

/** As releases up to eab30d8 left it: all of it belongs to 60100. */
function giveOldHome(lab: Lab): void {
  const [files, disk] = [scratchFolder(), join(scratchFolder(), 'home.raw')];
  mkdirSync(join(files, 'work'));
  writeFileSync(join(files, 'work', 'essay'), 'old essay\n', { mode: 0o600 });
  execFileSync('mke2fs', ['-q', '-t', 'ext4', '-b', '4096', '-d', files, disk, '256M']);
  const owning = ['/', 'lost+found', 'work', 'work/essay', 'link'].map(
    (path) => `sif ${path} uid 60100\nsif ${path} gid 60100`,
  );
  const input = ['symlink link /etc/passwd', 'sif / mode 040700', ...owning].join('\n');
  execFileSync('debugfs', ['-w', '-f', '-', disk], { input, stdio: 'pipe' });
  lab.show('disk', 'create', 'old-home', '--blank', '256M');
  lab.show('disk', 'restore', 'old-home', '--from', disk, '--yes');
  lab.show('person', 'give', 'pupil1', '--home-disk', 'old-home', '--yes');
}

/** Its root has no password, and puts back the old account, and a home whose change of id was cut short. */
async function followOnPersistentSystem(build: string): Promise<void> {
  const lab = Lab.withImage(build);
  addSeat(lab, 1);
  lab.show('person', 'give', 'pupil1', '--image', 'debian', '--persistent');
  const server = await lab.serve();
  const guest = new Guest(ROOM_NETWORK, MACS.pc1, 'bios', FIRMWARE_ON_CONSOLE);
  const start = async (): Promise<void> => {
    await signIn(guest, 'pupil1', PASSWORD);
    await guest.waitFor(/your own copy.*Cancel/s);
    guest.press('2');
    await expectShell(guest, 'pupil1', 'pc1');
  };
  await start();
  const steps = [
    'touch /var/tmp/mine',
    'chown 60100:60100 /var/tmp/mine ~pupil1/.bashrc',
    'chown 65534 ~pupil1',
    'sed -i s/70001/60100/g /etc/passwd /etc/group',
    'rm -r /var/lib/glassdisk',
    'reboot',
  ];
  guest.press(`su - -c '${steps.join(' && ')}'\n`);
  await guest.waitFor(/reboot: Restarting system/);
  await start();
  await guest.expectOutput(
    'stat -c %u:%g ~ ~/.bashrc /var/tmp/mine | uniq; grep 60100 /etc/passwd /etc/group',
    /^70001:70001$/,
  );
  await guest.expectOutput('grep -c glassdisk /etc/pam.d/common-auth', /^1$/);
  await guest.destroy();
  await server.stop();
}
