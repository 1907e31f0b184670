// The compressed desktop through an outage, a draft and a group's script, with Secure Boot on.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { glassdisk } from '../../native-free-bench/processes.js';
import { Guest } from './guest.js';
import { Lab, MACS, scratchFolder } from './lab.js';
import { Load } from './load.js';
import { bytesSentTo, ROOM_NETWORK, withSecureBoot } from './room.js';

/** boot-test.sh gives it. */
const ROOT_PASSWORD = 'boot-test-root';
const FILE_BYTES = 2 ** 24;

/** Commands that install a package, whose file `/NAME` is a piece of a real program. */
const install = (name: string): string =>
  [
    'mkdir -p /run/package/DEBIAN',
    'cd /run',
    `printf 'Package: ${name}\\nVersion: 1\\nArchitecture: all\\nMaintainer: none\\nDescription: a test\\n' > package/DEBIAN/control`,
    `head -c ${FILE_BYTES} /usr/lib/firefox-esr/libxul.so > package/${name}`,
    'dpkg-deb -Znone --build package',
    'apt-get install -y ./package.deb',
  ].join(' && ');

export function testCompressed(build: string): Promise<void> {
  return withSecureBoot(async () => {
    const lab = Lab.withImage(join(build, 'desktop'));
    lab.show(
      'image',
      'boot',
      'debian',
      '--append',
      'quiet console=ttyS0 mitigations=off systemd.unit=multi-user.target',
    );
    lab.show('machine', 'add', MACS.pc1, 'pc1', '--image', 'debian');
    lab.show('image', 'draft', 'debian', '--machine', 'pc1');
    let server = await lab.serve();

    const draft = await new Guest(ROOM_NETWORK, MACS.pc1, 'secure-boot').logIn('a compressed draft', ROOT_PASSWORD);
    await draft.expectOutput('findmnt -no FSTYPE /; cat /sys/kernel/security/lockdown', /^btrfs .*\[integrity\]/);
    await draft.expectOutput('systemctl is-system-running --wait', /^running$/);
    await draft.expectOutput('lsinitramfs /boot/initrd.img-* | grep -oE "mlx5_core|e1000e\\.ko"', /^e1000e\.ko$/);
    const draftId = await draft.run('cat /etc/machine-id');
    const load = await new Load(draft).start();
    await server.stop('SIGKILL');
    server = await lab.serve();
    await load.expectRecovery('kill -9');
    await load.stop();
    await draft.expectOutput(install('from-draft'), /Setting up from-draft/);
    // The server must boot what a new kernel's package leaves in /boot.
    await draft.run('cd /boot; cp vmlinuz-* vmlinuz-7.0; cp initrd.img-* initrd.img-7.0');
    await draft.powerOff();
    draft.expectNoDiskError();
    lab.show('image', 'publish', 'debian', '--promote');
    assert.match(glassdisk(lab.store, 'image', 'boot', 'debian'), /vmlinuz-7\.0,/);

    const script = join(scratchFolder(), 'script');
    writeFileSync(script, install('from-script'));
    lab.show('group', 'create', 'office', '--image', 'debian', '--script', script, '--no-kvm', '--timeout', '15m');
    lab.show('machine', 'add', MACS.kiosk, 'kiosk', '--group', 'office', '--volatile');
    const guest = await new Guest(ROOM_NETWORK, MACS.kiosk).logIn('kiosk on the updated group', ROOT_PASSWORD);
    await guest.expectOutput('systemctl is-system-running --wait', /^running$/);
    await guest.expectOutput('cat /etc/machine-id', new RegExp(`^(?!${draftId})[\\da-f]{32}$`));
    for (const path of ['/from-draft', '/from-script']) {
      const before = bytesSentTo(ROOM_NETWORK);
      await guest.expectOutput(`cat ${path} | wc -c`, new RegExp(`^${FILE_BYTES}$`));
      const share = (bytesSentTo(ROOM_NETWORK) - before) / FILE_BYTES;
      console.log(`  ${path} took ${share.toFixed(2)} of its size on the cable`);
      assert.ok(share < 0.55);
    }
    guest.expectNoDiskError();
    await guest.destroy();
    await server.stop();
    assert.match(glassdisk(lab.store, 'disk', 'files', 'kiosk', '/'), /from-draft.*from-script/s);
    lab.show('check');
  });
}
