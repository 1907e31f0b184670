// Follows "An edge is lost" in docs/lab/troubleshooting.md.

import { expect, test } from 'vitest';
import { beginMove, movesIn } from '../../../src/store/catalog/cluster/moves.js';
import { asideIn } from '../../../src/store/catalog/set-aside.js';
import { startOrigin } from '../../support/campus.js';
import { BLOCK, eventually, expectBytes, filled, readDisk, visit } from '../../support/lab.js';
import { testMatrix } from '../../support/long.js';

async function edgeWithUser() {
  const origin = await startOrigin();
  const edge = await origin.addEdge('east');
  await edge.gd('user create pc1 --group apps');
  await visit(edge.server, 'pc1', 0, filled(BLOCK, 1));
  await edge.gd('user snapshot pc1 early');
  const admitAgain = async () => {
    const token = (await origin.gd('edge add east')).trim();
    await edge.restart({ origin: { url: origin.server.url, token } });
  };
  return { origin, edge, admitAgain, disk: Buffer.from(origin.apps).fill(1, 0, BLOCK) };
}

testMatrix(['out', 'in'])(
  'an edge that died in a move %s and is admitted again sets its disk aside, and it comes back',
  async (direction) => {
    const { origin, edge, admitAgain, disk } = await edgeWithUser();
    await edge.stop();
    edge.store.catalog.sql('INSERT INTO moves VALUES (?, ?, ?, ?)').run('pc1', 'ab', 'east', direction);
    await origin.gd('edge remove east --force --yes');
    await origin.gd('user create pc1 --group apps');
    await admitAgain();
    await eventually(() => expect(edge.store.lines.join()).toContain('pc1, which is now set aside'));
    expect(asideIn(edge.store.catalog)).toMatchObject([
      { name: 'pc1', snapshot: null, expiresAt: null },
      { name: 'pc1', snapshot: 'early', expiresAt: null },
    ]);
    expect(await edge.refused('aside restore 1')).toContain('already exists, on the origin');
    await edge.gd('aside restore 1 pc1-old');
    await origin.gd('user move pc1-old origin');
    expectBytes(await readDisk(origin.server, 'pc1-old'), disk);
    expectBytes(await readDisk(origin.server, 'pc1'), origin.apps);
  },
);

test('an edge that is admitted again has the users whose names are still free', async () => {
  const { origin, edge, admitAgain, disk } = await edgeWithUser();
  await edge.stop();
  edge.store.catalog.atomically(() =>
    beginMove(edge.store.catalog, { id: 'ab', user: 'pc1', edge: 'east', direction: 'out' }),
  );
  await origin.gd('edge remove east --force --yes');
  await admitAgain();
  await eventually(() => expect(origin.store.catalog.homeOf('pc1')).toBe('east'));
  expectBytes(await readDisk(edge.server, 'pc1'), disk);
});

test('a finished move leaves no copy behind, and a boot that left a server can come back to it', async () => {
  const { origin, edge, disk } = await edgeWithUser();
  expectBytes(await readDisk(edge.server, 'pc1/boot'), disk);
  for (const home of ['origin', 'east']) await origin.gd(`user move pc1 ${home}`);
  expectBytes(await readDisk(edge.server, 'pc1/boot'), disk);
  await visit(edge.server, 'pc1/next', 0, filled(1, 1));
  await expect(edge.server.connect('pc1/boot')).rejects.toThrow('has ended');
  for (const { store } of [origin, edge]) expect([...asideIn(store.catalog), ...movesIn(store.catalog)]).toEqual([]);
});

test("a move in either direction is refused if it would take another user's card", async () => {
  const { origin, edge, disk } = await edgeWithUser();
  const mac = '52:54:00:00:00:01';
  await origin.gd(`machine add ${mac} alpha`);
  await edge.gd(`machine add ${mac} pc1`);
  expect(await origin.refused('user move pc1 origin')).toMatch(`${mac} of pc1 boots alpha`);
  expect(await origin.refused('user move alpha east')).toMatch(`${mac} of alpha boots pc1`);
  expect([await origin.gd('machine list'), await edge.gd('machine list')]).toEqual([
    expect.stringContaining('alpha'),
    expect.stringContaining('pc1'),
  ]);
  expectBytes(await readDisk(edge.server, 'pc1'), disk);
});
