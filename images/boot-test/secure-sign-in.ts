// Signing in with Secure Boot on, where the initrd asks. The person's second system has dracut's initrd.
import { join } from 'node:path';
import { Guest } from './guest.js';
import { Lab, MACS } from './lab.js';
import { ROOM_NETWORK, withSecureBoot } from './room.js';
import { addPupils, expectShell, PASSWORD, setTemporaryPassword } from './sign-in.js';

const CHOSEN = 'a lazy yak';

export function testSecureSignIn(build: string): Promise<void> {
  return withSecureBoot(async () => {
    const lab = Lab.withImage(build);
    lab.show('image', 'import', 'other', join(build, 'dracut', 'debian.raw'));
    lab.show('image', 'boot', 'other', '--append', 'quiet console=ttyS0');
    addPupils(lab, '1042');
    setTemporaryPassword(lab, '1042');
    // A serial console sends characters and not keys, so this must change nothing.
    lab.show('person', 'keyboard', 'de');
    lab.show('person', 'give', '1042', '--image', 'other');
    lab.show('machine', 'add', MACS.pc1, 'pc1', '--image', 'debian', '--sign-in');
    const server = await lab.serve();
    const guest = new Guest(ROOM_NETWORK, MACS.pc1, 'secure-boot');
    const answer = async (question: RegExp, line: string): Promise<void> => {
      await guest.waitFor(question);
      guest.press(`${line}\n`);
    };
    const logIn = async (password: string): Promise<void> => {
      await answer(/Name: /, '1042');
      await answer(/Password: /, password);
    };
    const choose = async (number: string): Promise<void> => {
      await logIn(CHOSEN);
      // Nothing may come between, since the password is not shown.
      await answer(/^\s*1042, choose a system.*to cancel: /s, number);
    };
    await logIn('not the password');
    await guest.waitFor(/The name or the password is wrong/);
    await logIn(PASSWORD);
    await guest.waitFor(/choose a password of your own/);
    await logIn(CHOSEN);
    await choose('1');
    await expectShell(guest, 'u1042', 'pc1');
    await guest.expectOutput('echo essay | tee ~/note; cat /sys/kernel/security/lockdown', /^essay .*\[integrity\]/);
    guest.press('exit\n');

    await choose('2');
    await guest.waitFor(/Starting other\.1042 on version 1 of image other/);
    await expectShell(guest, 'u1042', 'pc1');
    await guest.expectOutput('cat ~/note; ls /usr/bin/dracut', /^essay \/usr\/bin\/dracut$/);
    await guest.expectOutput(`echo ${CHOSEN} | su u1042 -c id`, /uid=70001\(u1042\)/);
    await guest.destroy();
    await server.stop();
  });
}
