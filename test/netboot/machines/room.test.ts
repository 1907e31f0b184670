// Enrolling and waking machines.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { expect, onTestFinished, test, vi } from 'vitest';
import { WaitingMachines } from '../../../src/netboot/machines/waiting.js';
import { broadcastTargets, wakeMachines } from '../../../src/netboot/machines/wake.js';
import { machinesIn } from '../../../src/store/catalog/machines.js';
import { BLOCK, eventually, openStore, serveWhole, stockStore } from '../../support/lab.js';
import { cliError, cliOk } from '../../support/programs.js';

const card = (last) => `52:54:00:00:00:0${last}`;

test('machines that have tried to boot are enrolled by order or by number, and are then woken by the room', async () => {
  const store = openStore();
  await stockStore(store, { size: 64 * BLOCK });
  const server = await serveWhole(store, { policy: 'lru' });
  const gd = (command) => cliOk(store.folder, ...command.split(' '));
  const refused = (command) => cliError(store.folder, ...command.split(' '));
  const script = async (last) => (await fetch(`${server.bootUrl}/machines/${card(last)}/script`)).text();
  expect(await refused('machine enrol pc1 --image base')).toContain('No machine is waiting');
  for (const last of [9, 5, 7, 9]) await script(last);
  expect(await script(5)).toContain('glassdisk machine enrol NAME --number 2\n');
  expect(await gd('machine waiting')).toMatch(/\n1 +\S+09 +127.0.0.1 .*\n2 +\S+05 .*\n3 +\S+07 .*\n$/);
  expect((await server.api('/api/status')).body.findings.at(-1).topic).toBe('waiting');
  expect(await refused('machine enrol pc1 --image base')).toContain('Machines waiting: 3. Names given: 1.');
  expect(await refused('machine enrol pc1 pc2 --number 2,2 --image base')).toContain('listed for both');
  await gd('machine enrol alpha --number 2');
  expect(await refused('machine enrol beta --number 2')).toContain('No machine is waiting as number 2');
  expect(await refused('machine enrol pc1 pc1 --image base')).toContain('The name pc1 is given more than once');
  expect(await refused('machine enrol alpha --number 1')).toContain(`alpha is taken by the machine ${card(5)}`);
  expect((await server.api('/api/machines/enrol', { users: ['alpha'], numbers: [1] })).status).toBe(409);
  expect(await gd('machine enrol alpha --number 1 --second-card')).toContain(`${card(9)} boots alpha`);
  await gd(`machine remove ${card(9)}`);
  await gd('machine enrol pc1 pc2 --image base --room lab1');
  expect(machinesIn(store.catalog)).toEqual([
    { mac: card(5), user: 'alpha' },
    { mac: card(9), user: 'pc1' },
    { mac: card(7), user: 'pc2' },
  ]);

  const packets = [];
  const socket = createSocket('udp4', (packet) => packets.push(packet.toString('hex')));
  onTestFinished(() => socket.close());
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  const to = `127.0.0.1:${socket.address().port}`;
  const packetOf = (last) => `ffffffffffff${`52540000000${last}`.repeat(16)}`;
  expect(await gd(`machine wake --all --to ${to} --dry-run`)).toContain(`Would wake ${card(5)} (alpha) at ${to}.`);
  await expect(wakeMachines(store, ['beta'], { to })).rejects.toThrow('No machine is registered for beta');
  await expect(wakeMachines(store, ['alpha'], { to: '127.0.0.1:0' })).rejects.toThrow('is not an IPv4 address');
  await gd(`machine wake --in-room lab1 --to ${to}`);
  expect((await server.api('/api/chores/wake', { inGroup: 'apps', to })).body.report[1]).toContain('for beta');
  await eventually(() => expect(packets).toEqual([9, 7, 9, 7, 9, 7, 5, 5, 5].map(packetOf)));
});

test('the list of waiting machines is bounded, and forgets those that have gone', () => {
  const { catalog } = openStore();
  const waiting = new WaitingMachines();
  for (let number = 0; number < 5000; number++) {
    waiting.note(`forged ${number}`, '127.0.0.1');
    if (number % 1000 === 0) expect(waiting.note(card(1), '127.0.0.1')).toBe(2);
  }
  expect(waiting.list(catalog)).toHaveLength(4096);
  vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 3_600_001);
  expect(waiting.list(catalog)).toEqual([]);
});

test('by default, a wake is meant for each network that has a broadcast address', () => {
  const on = (address, netmask, more) => ({ family: 'IPv4', address, netmask, ...more });
  const addresses = [
    on('127.0.0.1', '255.0.0.0', { internal: true }),
    on('192.0.2.1', '255.255.255.128'),
    on('192.0.2.2', '255.255.255.128'),
    on('198.51.100.7', '255.255.254.0'),
    on('203.0.113.1', '255.255.255.255'),
    on('2001:db8::1', 'ffff::', { family: 'IPv6' }),
  ];
  expect(broadcastTargets(addresses)).toEqual(['192.0.2.127', '198.51.101.255'].map((host) => ({ host, port: 9 })));
});
