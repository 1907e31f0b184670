// The scripts of the second initrd that write the system's settings, run on a folder of their own.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { scratch } from '../../support/lab.js';
import { succeed } from '../../support/programs.js';

function systemWith(files) {
  const root = scratch();
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), text, { mode: 0o755 });
  }
  const run = (asset, before = '') => {
    const script = readFileSync(new URL(`../../../assets/${asset}`, import.meta.url), 'utf8');
    return succeed('sh', [
      '-euc',
      `${before}\n${script.replace(/(?<=[\s"=])\/(etc|usr|var|run|tmp)\//g, `${root}$&`)}`,
    ]);
  };
  return {
    root,
    run,
    signIn: (login) => run('session/desktops.sh', `login=${login} id=60100`),
    textOf: (path) => readFileSync(join(root, path), 'utf8'),
  };
}

test("a sign-in has the last word in each of LightDM's seat sections, and replaces the last sign-in's", async () => {
  const own = '[Seat:*]\nautologin-user=student\nautologin-guest=true\nuser-session=xfce';
  const { signIn, textOf } = systemWith({
    'etc/lightdm/lightdm.conf': own,
    'usr/share/lightdm/lightdm.conf.d/seat.conf': '[Seat:seat0]\nautologin-user=student\n#[Seat:unused]\n',
  });
  for (const login of ['pupil1', 'pupil2']) await signIn(login);

  const text = textOf('etc/lightdm/lightdm.conf');
  expect(text.startsWith(`${own}\n#`)).toBe(true);
  expect(text).not.toMatch(/pupil1|unused/);
  for (const seat of ['[Seat:*]', '[Seat:seat0]'])
    expect(text.split(seat).at(-1).split('[')[0]).toMatch(/^autologin-user=pupil2$.*^autologin-guest=false$/ms);
});

test.each(['etc/gdm3/daemon.conf', 'etc/gdm3/custom.conf', 'etc/gdm/custom.conf'])(
  "GDM logs in the person, and not the PC's owner, with %s",
  async (path) => {
    const { signIn, textOf } = systemWith({ [path]: '[daemon]\nAutomaticLogin=owner\n[debug]' });
    await signIn('pupil1');
    expect(textOf(path)).toMatch(
      /=owner\n\[debug\]\n#.*\n\[daemon\]\nAutomaticLoginEnable=true\nAutomaticLogin=pupil1\n/,
    );
  },
);

test.each([
  [{ 'usr/share/xsessions/lxqt.desktop': '' }, 'lxqt.desktop'],
  [{ 'usr/share/xsessions/a.desktop': '', 'usr/share/wayland-sessions/plasma.desktop': '' }, 'plasma.desktop'],
  [{ 'usr/share/xsessions/a.desktop': '', 'var/lib/sddm/state.conf': '[Last]\nSession=/b.desktop\n' }, 'b.desktop'],
  [{ 'var/lib/sddm/state.conf': 'Session=b\n', 'etc/sddm.conf.d/kde.conf': '[Autologin]\nSession=c\n' }, 'c'],
  [{ 'var/lib/sddm/state.conf': 'Session=b', 'etc/sddm.conf.d/kde.conf': '[Autologin]\nSession=\n' }, 'b'],
])('SDDM is given a session in %j', async (files, session) => {
  const { signIn, textOf } = systemWith({ 'usr/bin/sddm': '', 'etc/sddm.conf': '', ...files });
  await signIn('pupil1');
  expect(textOf('etc/sddm.conf')).toMatch(new RegExp(`^User=pupil1\nSession=(.*/)?${session}$`, 'm'));
});

test("Plasma's screen can be locked only once the password unlocks it", async () => {
  const { root, signIn, textOf } = systemWith({
    'usr/bin/plasmashell': '',
    'etc/xdg/kdeglobals': '',
    'run/glassdisk/login': '',
  });
  const settings = () => textOf('etc/xdg/kdeglobals') + textOf('etc/xdg/kscreenlockerrc');
  await signIn('pupil1');
  expect(settings()).toMatch(/lock_screen=false.*Autolock=false/s);
  writeFileSync(join(root, 'run/glassdisk/can-unlock'), '');
  await signIn('pupil1');
  expect(settings()).not.toContain('lock');
});

test.each([
  ['run/net-eth0.conf', "IPV4DNS0='192.0.2.1'\nIPV4DNS1='192.0.2.2'\nDNSDOMAIN='a.example'\nDOMAINSEARCH=''\n"],
  ['run/net-eth0.conf', "IPV4DNS0='192.0.2.1'\nIPV4DNS1='0.0.0.0'\nIPV4DNS2=192.0.2.2\nDOMAINSEARCH='a.example'\n"],
  ['run/systemd/netif/leases/2', 'ADDRESS=192.0.2.9\nDNS=192.0.2.1 192.0.2.2\nDOMAINNAME=a.example\n'],
  ['run/NetworkManager/resolv.conf', '# Generated\nnameserver 192.0.2.1\nnameserver 192.0.2.2\nsearch a.example\n'],
])('the name servers are taken from %s, and an address outlasts its lease', async (path, text) => {
  const { root, run, textOf } = systemWith({ [path]: text });
  const shown = '2: ens3    inet 192.0.2.9/24 metric 1024 brd 192.0.2.255 scope global dynamic ens3';
  await run('reconnect/network.sh', `ip() { if [ $1 = -4 ]; then echo '${shown}'; else echo "$*" > ${root}/ip; fi; }`);
  expect(textOf('run/glassdisk/resolv.conf')).toBe('nameserver 192.0.2.1\nnameserver 192.0.2.2\nsearch a.example\n');
  expect(textOf('ip')).toBe('address change 192.0.2.9/24 dev ens3 valid_lft forever preferred_lft forever\n');
});
