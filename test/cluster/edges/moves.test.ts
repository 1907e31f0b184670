import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { checkStore } from '../../../src/backup/recovery/check.js';
import { movesIn } from '../../../src/store/catalog/cluster/moves.js';
import { connected, startOrigin } from '../../support/campus.js';
import { BLOCK, eventually, expectBytes, filled, MiB, readDisk, visit } from '../../support/lab.js';
import { testMatrix } from '../../support/long.js';
import { seeded } from '../../support/random.js';

const homesOf = (sites, user) => Object.keys(sites).filter((name) => sites[name].store.catalog.has('user', user));

test('a user moves to an edge, to another and back, with its snapshots, machines and ended boots', async () => {
  const origin = await startOrigin();
  const sites = { origin, east: await origin.addEdge('east'), west: await origin.addEdge('west') };
  const disk = Buffer.from(origin.apps);
  await visit(origin.server, 'alpha/first', 10, disk.fill(1, 10, 20).subarray(10, 20));
  const snapshot = Buffer.from(disk);
  await origin.gd('user snapshot alpha before');
  await origin.gd('machine add 52:54:00:00:00:01 alpha');
  for (const [turn, home] of ['east', 'west', 'origin', 'east'].entries()) {
    expect(await origin.gd(`user move alpha ${home}`)).toBe(`The disk alpha lives on ${home}.\n`);
    expect(homesOf(sites, 'alpha')).toEqual([home]);
    const { server, gd } = sites[home];
    expectBytes(await readDisk(server, `alpha/boot${turn}`), disk, home);
    await visit(
      server,
      `alpha/boot${turn}`,
      turn * BLOCK,
      disk.fill(9, turn * BLOCK, turn * BLOCK + 5).subarray(turn * BLOCK, turn * BLOCK + 5),
    );
    await expect(server.connect('alpha/first')).rejects.toThrow('has ended');
    expect(await gd('machine list')).toContain('52:54:00:00:00:01');
  }
  await sites.east.gd('user restore alpha before --yes');
  expectBytes(await readDisk(sites.east.server, 'alpha/last'), snapshot);
  for (const { store } of Object.values(sites)) expect((await checkStore(store)).problems).toEqual([]);
});

test('a move that cannot be made says why, and changes nothing', async () => {
  const origin = await startOrigin();
  const east = await origin.addEdge('east');
  await origin.gd('edge add absent');
  await east.gd('user create pc1 --image base');
  const running = [await origin.server.connect('alpha'), await east.server.connect('pc1')];
  expect(await origin.refused('user move alpha east')).toContain('Shut that machine down');
  expect(await origin.refused('user move pc1 origin')).toMatch(/Shut that machine down.*pc1 is on east/);
  expect(await origin.refused('user move beta absent')).toContain('not connected');
  expect(await origin.refused('user move beta nowhere')).toContain('no edge named');
  expect(await origin.refused('user move nobody east')).toContain('no disk');
  expect(await origin.refused('user move beta origin')).toContain('already');
  expect(await east.refused('user move pc1 origin')).toContain('origin');
  for (const client of running) await client.write(0, filled(BLOCK, 1));
  expect([homesOf({ origin, east }, 'alpha'), homesOf({ origin, east }, 'pc1')]).toEqual([['origin'], ['east']]);
});

/** Stands between an edge and its origin, and can cut the line at a moment of a move. */
async function startLine(origin) {
  const sockets = new Set();
  const line = { trap: undefined, isCut: false };
  const proxy = createServer((near) => {
    const far = connect(Number(new URL(origin.server.url).port), '127.0.0.1');
    const seen = { request: '', bytes: 0 };
    const relay = (from, to, isAnswer) => {
      sockets.add(from);
      from.on('error', () => {}).on('close', () => to.destroy());
      from.on('data', (bytes) => {
        seen.request ||= bytes.toString('latin1').split(' HTTP')[0];
        seen.bytes += bytes.length;
        if (line.trap?.({ ...seen, isAnswer })) Object.assign(line, { trap: undefined, isCut: true });
        if (line.isCut) for (const socket of sockets) socket.destroy();
        else to.write(bytes);
      });
    };
    relay(near, far, false);
    relay(far, near, true);
  }).listen(0, '127.0.0.1');
  await once(proxy, 'listening');
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    proxy.close();
  });
  return Object.assign(line, { url: `http://127.0.0.1:${proxy.address().port}` });
}

const TRANSFER = /moves\/\w+$/;
const CUTS = [
  ['to an edge, midway', 'east', 'origin', ({ request, bytes }) => TRANSFER.test(request) && bytes > MiB / 4],
  ['to an edge, before it confirms', 'east', 'origin', ({ request }) => request.endsWith('/confirm')],
  [
    'to an edge, once it has confirmed',
    'east',
    'east',
    ({ request, isAnswer }) => request.endsWith('/confirm') && isAnswer,
  ],
  ['from an edge, midway', 'origin', 'east', ({ request, bytes }) => TRANSFER.test(request) && bytes > MiB / 4],
  [
    'from an edge, once it has arrived',
    'origin',
    'origin',
    ({ request, isAnswer }) => TRANSFER.test(request) && isAnswer,
  ],
];

testMatrix(CUTS)(
  'when a move %s is cut off and both restart, exactly one whole copy opens',
  async ([, to, home, trap]) => {
    const origin = await startOrigin();
    const line = await startLine(origin);
    const east = await origin.addEdge('east', { origin: { url: line.url } });
    const sites = { origin, east };
    const disk = seeded(1).bytes(MiB);
    await visit(origin.server, 'alpha', 0, disk);
    if (to === 'origin') await origin.gd('user move alpha east');
    line.trap = trap;
    const moving = origin.server.origin.moves.move('alpha', to).catch(() => {});
    await eventually(() => expect(line.isCut).toBe(true));
    await east.restart();
    // Until it has heard the outcome, the edge cannot know that its copy is the one.
    await expect(east.server.connect('alpha')).rejects.toThrow(/being moved|no disk/);
    await origin.restart();
    await moving;

    line.isCut = false;
    await eventually(() => expect([origin, east].flatMap(({ store }) => movesIn(store.catalog))).toEqual([]));
    expect(homesOf(sites, 'alpha')).toEqual([home]);
    expectBytes(await readDisk(sites[home].server, 'alpha'), disk);
    await eventually(() => expect(origin.server.origin.status()).toEqual([connected('east')]));
    const other = home === 'east' ? 'origin' : 'east';
    await origin.gd(`user move alpha ${other}`);
    expectBytes(await readDisk(sites[other].server, 'alpha'), disk);
  },
);
