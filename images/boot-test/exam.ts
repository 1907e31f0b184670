// An exam is sat across a reboot and collected. The pupil's own home is out of reach during it, and back after it.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Guest } from './guest.js';
import { Lab, MACS, scratchFolder } from './lab.js';
import { ROOM_NETWORK, SERVER_ADDRESS } from './room.js';
import { addPupils, expectShell, FIRMWARE_ON_CONSOLE, PASSWORD, signIn } from './sign-in.js';

export async function testExam(build: string): Promise<void> {
  const lab = Lab.withImage(build);
  addPupils(lab, 'pupil1', 'pupil2');
  lab.show('person', 'set', '--all', '--class', '7a');
  lab.show('machine', 'add', MACS.pc1, 'pc1', '--image', 'debian', '--sign-in');
  const papers = scratchFolder();
  writeFileSync(join(papers, 'paper.txt'), 'question\n');
  const server = await lab.serve();
  const pc1 = new Guest(ROOM_NETWORK, MACS.pc1, 'bios', FIRMWARE_ON_CONSOLE);
  const sitDown = async (): Promise<void> => {
    await signIn(pc1, 'pupil1', PASSWORD);
    await expectShell(pc1, 'pupil1', 'pc1');
  };

  await sitDown();
  await pc1.expectOutput(
    'until systemctl -q is-active glassdisk-agent; do sleep 1; done; echo notes | tee crib',
    /^notes$/,
  );
  pc1.press('grep -o "glassdisk.home=[^ ]*" /proc/cmdline\n');
  const [, ownHome] = await pc1.waitFor(/glassdisk\.home=(home\.pupil1\/\w{32})/);
  lab.show('exam', 'start', 'maths', '--in-class', '7a', '--image', 'debian', '--papers', papers, '--yes');
  await pc1.waitFor(/An exam is beginning/);

  await sitDown();
  await pc1.expectOutput('ls | grep -v lost; cat paper.txt; echo first > answer', /^paper\.txt question$/);
  await pc1.expectOutput(`su - -c 'nbd-client ${SERVER_ADDRESS} /dev/nbd5 -N ${ownHome}'`, /has ended/);
  await pc1.expectOutput('touch /var/tmp/left', /^$/);
  pc1.press('exit\n');
  await pc1.waitFor(/reboot: Restarting system/);
  await sitDown();
  // Nothing syncs this but the end of the exam.
  await pc1.expectOutput('ls /var/tmp | grep -c left; echo second >> answer; cat answer', /^0 first second$/);
  lab.show('exam', 'list');
  const marking = join(scratchFolder(), 'marking');
  lab.show('exam', 'end', 'maths', '--to', marking, '--yes');
  assert.deepEqual(readdirSync(marking, { recursive: true }).sort(), ['pupil1', 'pupil1/answer', 'pupil1/paper.txt']);
  assert.equal(readFileSync(join(marking, 'pupil1/answer'), 'utf8'), 'first\nsecond\n');

  await pc1.waitFor(/This machine restarts/);
  await sitDown();
  await pc1.expectOutput('ls | grep -v lost; cat crib', /^crib notes$/);
  lab.show('exam', 'delete', 'maths', '--yes');
  lab.show('sign-ins');
  await pc1.destroy();
  await server.stop();
}
