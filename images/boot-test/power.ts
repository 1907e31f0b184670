// What the console says of a guest that is switched on and off.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Room } from '../../src/admin/console/room-routes.js';
import { Guest } from './guest.js';
import { Lab, MACS } from './lab.js';
import { ROOM_NETWORK } from './room.js';
import { addPupils, expectShell, FIRMWARE_ON_CONSOLE, PASSWORD, signIn } from './sign-in.js';

/** Longer than the server takes to find that a machine is off. */
const WATCH_MS = 75_000;

type State = 'off' | 'asking' | 'on';

export async function testPower(build: string): Promise<void> {
  const lab = Lab.withImage(build);
  addPupils(lab, 'pupil1');
  lab.show('machine', 'add', MACS.pc1, 'pc1', '--image', 'debian', '--sign-in');
  lab.show('machine', 'add', MACS.kiosk, 'kiosk', '--image', 'debian');
  const server = await lab.serve();
  const stateOf = async (name: string): Promise<State> => {
    const on = (await lab.get<Room>('room')).machines.find((each) => each.name === name)?.on;
    return on?.asking ? 'asking' : on ? 'on' : 'off';
  };
  const expectOff = async (name: string, after: string): Promise<void> => {
    const startMs = Date.now();
    while ((await stateOf(name)) !== 'off' && Date.now() - startMs < WATCH_MS) await sleep(500);
    assert.equal(await stateOf(name), 'off');
    console.log(`${name} shows as off ${Math.round((Date.now() - startMs) / 1000)} s after ${after}`);
  };

  const kiosk = await new Guest(ROOM_NETWORK, MACS.kiosk).logIn('kiosk');
  assert.equal(await stateOf('kiosk'), 'on');
  await kiosk.powerOff();
  await expectOff('kiosk', 'a shutdown');

  const unused = new Guest(ROOM_NETWORK, MACS.pc1, 'bios', FIRMWARE_ON_CONSOLE);
  await unused.waitFor(/Password:/);
  await sleep(WATCH_MS);
  assert.equal(await stateOf('pc1'), 'asking');
  await unused.destroy();
  await expectOff('pc1', 'a power cut at the sign-in form');

  const used = new Guest(ROOM_NETWORK, MACS.pc1, 'bios', FIRMWARE_ON_CONSOLE);
  await signIn(used, 'pupil1', PASSWORD);
  await expectShell(used, 'pupil1', 'pc1');
  assert.equal(await stateOf('pc1'), 'on');
  await used.destroy();
  await expectOff('pc1', 'a power cut');
  const connections = await lab.get<{ user: string }[]>('connections');
  assert(
    connections.some(({ user }) => user === 'pc1'),
    'Its connection was cut.',
  );
  await server.stop();
}
