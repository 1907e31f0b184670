// A system's scripts for the end of the day, on a folder of their own, with stand-ins for systemd and the desktop.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { scratch } from '../../support/lab.js';
import { succeed } from '../../support/programs.js';

const ASSETS = new URL('../../../assets/session/', import.meta.url);
const DESKTOP = { 'tmp/.X11-unix/X0': '', 'run/user/1000/bus': '' };
const NOTES = 'echo "$(basename "$0") $*" >> "$ROOT/calls"';

/** `programs` are scripts by name. A `sleep` takes no time, and the 25th fails. */
function systemWith(files, programs = {}) {
  const root = scratch();
  const inRoot = (text) => text.replace(/(?<=[\s"=])\/(etc|usr|run|tmp|sys|dev(?!\/null))\b/g, `${root}$&`);
  const scripts = readdirSync(ASSETS).map((name) => [
    `run/glassdisk/${name}`,
    inRoot(readFileSync(new URL(name, ASSETS), 'utf8')),
  ]);
  const standIns = Object.entries({
    systemctl: NOTES,
    'systemd-run': NOTES,
    setpriv: 'exit 1',
    id: `echo ${process.getuid()}`,
    sleep: 'echo $1 >> "$ROOT/slept"; [ $(wc -l < "$ROOT/slept") -lt 25 ]',
    ...programs,
  }).map(([name, text]) => [`bin/${name}`, `#!/bin/sh\n${text}`]);
  const base = { calls: '', 'dev/pts/ptmx': '', 'dev/ttyS0': '', 'sys/class/tty/console/active': 'ttyS0' };
  for (const [path, text] of [...scripts, ...standIns, ...Object.entries({ ...base, 'run/systemd/x': '', ...files })]) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), text, { mode: 0o755 });
  }
  const textOf = (path) => readFileSync(join(root, path), 'utf8');
  return {
    textOf,
    sleptSeconds: () =>
      textOf('slept')
        .split('\n')
        .reduce((sum, line) => sum + Number(line), 0),
    run: (name, args = [], env = {}) =>
      succeed('sh', [join(root, 'run/glassdisk', name), ...args], {
        env: { PATH: `${root}/bin:${process.env.PATH}`, ROOT: root, LOGIN: 'pupil1', ...env },
      }),
  };
}

const TIMES = { GLASSDISK_LOCK_MINUTES: '2', GLASSDISK_SIGN_OUT_MINUTES: '3' };
const saverOf = (name, state) => ({ setpriv: `case $* in *${name}*GetActive) echo b ${state} ;; *) exit 1 ;; esac` });

test('a shutdown says whether a desktop took its warning, and whether there was one to cancel', async () => {
  expect(await systemWith(DESKTOP).run('order-shut-down', ['5'])).toBe('unwarned\n');
  const { run, textOf } = systemWith(DESKTOP, { setpriv: NOTES });
  expect(await run('order-shut-down', ['cancel'])).toBe('none\n');
  expect(await run('order-shut-down', ['5'])).toBe('');
  expect(textOf('calls')).toMatch(/count-down 5\n.*--reuid 1000 .* Notify .* shuts down in 5 minutes/);
  expect(await run('order-shut-down', ['cancel'])).toBe('');
});

test.each([
  ['a console', {}, {}, 300],
  ['Xfce', DESKTOP, saverOf('org.xfce', true), 180],
  ['GNOME', DESKTOP, saverOf('org.gnome', true), 180],
  ['Plasma', DESKTOP, saverOf('org.freedesktop', true), 180],
])('an idle person is signed out of %s', async (_, files, programs, seconds) => {
  const { run, textOf, sleptSeconds } = systemWith(files, programs);
  await run('idle-sign-out.sh', [], TIMES);
  expect([textOf('calls'), sleptSeconds()]).toEqual([expect.stringContaining('start reboot.target'), seconds]);
});

test.each([
  ['types', {}, { find: 'wc -l < "$ROOT/slept"' }, TIMES],
  ['uses the desktop', DESKTOP, saverOf('org.xfce', false), TIMES],
  ['has a desktop that does not answer', DESKTOP, {}, TIMES],
  ['has no limit', {}, {}, { ...TIMES, GLASSDISK_SIGN_OUT_MINUTES: '0' }],
])('a person stays who %s', async (_, files, programs, times) => {
  const { run, textOf } = systemWith(files, programs);
  await run('idle-sign-out.sh', [], times);
  expect(textOf('calls')).toBe('');
});

test.each([true, false])('the desktops get the time, and lock only if unlocking works: %s', async (canUnlock) => {
  const xfce = 'etc/xdg/xfce4/xfconf/xfce-perchannel-xml/xfce4-screensaver.xml';
  const { run, textOf } = systemWith({
    ...(canUnlock && { 'run/glassdisk/can-unlock': '' }),
    [xfce]: 'Written by glassdisk',
    'run/glassdisk/dconf.d/locks/other': '',
    'usr/bin/dconf': '#!/bin/sh',
    'usr/bin/plasmashell': '',
    'etc/xdg/kscreenlockerrc': '# glassdisk: to here\n',
  });
  await run('idle-lock.sh', [], TIMES);
  expect(textOf(xfce)).toMatch(new RegExp(`'delay' type='int' value='2'.*"lock".*value='${canUnlock}'`, 's'));
  expect(textOf('run/glassdisk/dconf.d/idle')).toMatch(new RegExp(`uint32 120\n.*\nlock-enabled=${canUnlock}`));
  expect(textOf('etc/xdg/kscreenlockerrc').includes('\nTimeout[$i]=2\n#')).toBe(canUnlock);
});
