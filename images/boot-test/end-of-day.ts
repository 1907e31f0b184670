// A guest's room and class, an idle sign-out, a pulled plug, and a shutdown with its warning.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { glassdisk } from '../../native-free-bench/processes.js';
import { Guest } from './guest.js';
import { Lab, MACS } from './lab.js';
import { ROOM_NETWORK } from './room.js';
import { addPupils, expectShell, FIRMWARE_ON_CONSOLE, PASSWORD, signIn } from './sign-in.js';

/** It has what a shell and systemd take for syntax. */
const CLASS = `7a "$(id)" 'b' \\ #%h`;

export async function testEndOfDay(build: string): Promise<void> {
  const lab = Lab.withImage(build);
  addPupils(lab, 'pupil1');
  lab.show('person', 'set', 'pupil1', '--class', CLASS, '--join', 'chess');
  lab.show('machine', 'add', MACS.pc1, 'pc1', '--image', 'debian', '--sign-in', '--room', 'lab1');
  const first = await lab.serve();
  const switchOn = (): Guest => new Guest(ROOM_NETWORK, MACS.pc1, 'bios', FIRMWARE_ON_CONSOLE);
  const sitAt = async (guest: Guest): Promise<void> => {
    await signIn(guest, 'pupil1', PASSWORD);
    await expectShell(guest, 'pupil1', 'pc1');
  };
  const shutDown = (...flags: string[]): string =>
    glassdisk(lab.store, 'machine', 'shut-down', '--in-room', 'lab1', ...flags);
  const expectSignOuts = async (...wanted: string[]): Promise<void> => {
    const reasons = (): string[] =>
      JSON.parse(glassdisk(lab.store, 'sign-ins', '--event', 'sign-out', '--json')).map(
        ({ reason }: { reason: string }) => reason,
      );
    for (let tries = 0; tries < 30 && reasons().length < wanted.length; tries++) await sleep(10_000);
    assert.deepEqual(reasons(), wanted);
    console.log(`The sign-outs so far: ${wanted.join(', ')}`);
  };

  const late = switchOn();
  await sitAt(late);
  assert.equal(await late.run('echo "$GLASSDISK_ROOM/$GLASSDISK_CLASSES"'), `lab1/${CLASS} chess`);
  await late.expectOutput('/run/glassdisk/ask /agent/place < /dev/null | head -n 1', /^GLASSDISK_MACHINE="pc1"$/);
  await first.stop('SIGKILL');
  const second = await lab.serve();
  const isTold = (): boolean => /^(Shutting down|Told)/.test(shutDown('--minutes', '30'));
  for (let tries = 0; tries < 20 && !isTold(); tries++) await sleep(3000);
  await late.waitFor(/This machine shuts down in 30 minutes/);
  shutDown('--cancel');
  await late.waitFor(/The shutdown is cancelled/);
  await late.expectOutput('systemctl is-active glassdisk-shut-down', /^inactive$/);
  console.log(shutDown('--minutes', '1'));
  await late.waitFor(/This machine shuts down in 1 minute/);
  await late.waitFor(/reboot: Power down/);
  late.expectNoDiskError();

  lab.show('person', 'idle', '--lock', '0', '--sign-out', '1');
  const idle = switchOn();
  await sitAt(idle);
  await expectSignOuts('logout');
  lab.show('person', 'idle', '--sign-out', '0');
  await idle.waitFor(/You will be signed out in 1 minute/);
  await idle.waitFor(/reboot: Restarting system/);
  await sitAt(idle);
  await idle.destroy();
  await expectSignOuts('logout', 'logout', 'lost');
  await second.stop();
}
