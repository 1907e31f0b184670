// The channel between a running machine and the server, with the machine's real programs.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { proveBoot } from '../../../src/server/agents/proof.js';
import { serverOverHttp } from '../../../src/store/running-server.js';
import { PASSWORD, stockHome, stockPeople } from '../../people/stock.js';
import { BLOCK, eventually, filled, serveWhole } from '../../support/lab.js';
import { needPrograms } from '../../support/needs.js';
import { startClassroom } from './classroom.js';
import { ADDRESSES, guestOf } from './guest.js';

const ORDERS = { 'order-echo': '#!/bin/sh\nprintf "<%s>" "$@"', 'order-fail': '#!/bin/sh\necho No. >&2; exit 1' };
const echo = (...args) => ({ verb: 'echo', args, waitMs: 60_000 });

async function startSchool(context, signIn) {
  needPrograms(context, 'perl');
  const room = await startClassroom(context, { addresses: ADDRESSES, ...(signIn && { signIn }) });
  stockPeople(room.store, ['pupil1', 'pupil2']);
  for (const name of ['pupil1', 'pupil2']) await stockHome(room.store, name, filled(BLOCK, 1));
  const outcomeAt = async (machine) =>
    (await room.store.server.order({ machines: [machine] }, echo()))[machine].outcome;
  return { ...room, reaches: (machine) => eventually(async () => expect(await outcomeAt(machine)).toBe('done')) };
}

test('a machine without sign-in carries out orders from another process, also after a restart of the server', async (context) => {
  const { pc1, store, server, reaches } = await startSchool(context);
  const script = await pc1.script();
  await pc1.boot(script);
  guestOf(script, ORDERS).start('agent.pl');
  await reaches('pc1');
  const other = serverOverHttp(store.folder);
  expect(await other.order({ machines: ['pc1', 'pc2'] }, echo('a b', '', '$(ü)\n%41', ''))).toEqual({
    pc1: { outcome: 'done', output: '<a b><><$(ü)\n%41><>' },
    pc2: { outcome: 'unreachable', output: '' },
  });
  const run = async (order) => (await other.order({ machines: ['pc1'] }, { ...echo(), ...order })).pc1;
  expect(await run({ verb: 'fail' })).toEqual({ outcome: 'failed', output: 'No.\n' });
  expect(await run({ verb: 'other' })).toMatchObject({ outcome: 'failed', output: /only after a restart/ });
  expect((await run({ waitMs: 0 })).outcome).toBe('sent');

  await server.stopAll();
  expect((await run()).outcome).toBe('unreachable');
  await serveWhole(store, { boot: { host: '127.0.0.1', port: Number(new URL(server.bootUrl).port) } });
  await reaches('pc1');
});

test('an order follows a person, and a boot that has ended hears none', async (context) => {
  const { pc1, pc2, store, reaches } = await startSchool(context, true);
  const script = await pc1.signIn('pupil1', PASSWORD);
  const first = await pc1.boot(script);
  const second = await pc2.boot(await pc2.signIn('pupil2', PASSWORD));
  const prove = (...names) => proveBoot(store.catalog, { exportNames: names.join(' '), address: '127.0.0.1' });
  expect(prove(first.root, first.home)).toEqual({
    machine: 'pc1',
    system: 'pc1',
    person: 'pupil1',
    home: 'home.pupil1',
  });
  expect(prove(first.root)).toEqual({ machine: 'pc1', system: 'pc1' });
  for (const names of [
    [''],
    ['pc1'],
    ['pc1/0'],
    [first.home],
    [first.root, second.home],
    [first.root, 'home.pupil1/0'],
  ])
    expect(() => prove(...names), `${names}`).toThrow('This boot has ended.');

  const guest = guestOf(script, ORDERS);
  guest.start('agent.pl');
  await reaches('pc1');
  const outcomes = async () =>
    Object.values(await store.server.order({ people: ['pupil1', 'pupil2'] }, echo())).map(({ outcome }) => outcome);
  expect(await outcomes()).toEqual(['done', 'unreachable']);
  // The pupil's own requests do not displace the agent.
  for (let each = 0; each < 3; each++) {
    const listener = guest.start('ask', '/agent/orders');
    listener.stdin.end();
    await once(listener.stdout, 'data');
  }
  expect(await outcomes()).toEqual(['done', 'unreachable']);

  await pc1.script();
  expect((await store.server.order({ machines: ['pc1'] }, echo())).pc1.outcome).toBe('unreachable');
  expect(await guest.ask('/agent/orders')).toEqual({
    status: 1,
    stdout: '',
    stderr: 'This boot has ended. Restart the machine.\n',
  });
});

test('ask goes on to a failover address, and fails if the answer breaks off', async (context) => {
  needPrograms(context, 'perl');
  const standby = createServer((socket) =>
    socket.once('data', () => socket.end('HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n')),
  ).listen(0, '127.0.0.1');
  onTestFinished(() => void standby.close());
  await once(standby, 'listening');
  const words = [
    'export=a/b',
    'port=1',
    'wait=1',
    'failover=127.0.0.1:1',
    `listener=127.0.0.2:${standby.address().port}`,
  ];
  const { ask } = guestOf(words.map((word) => `glassdisk.${word}`).join(' '));
  expect(await ask('/any')).toEqual({ status: 2, stdout: 'half', stderr: expect.stringContaining('has broken off') });
});
