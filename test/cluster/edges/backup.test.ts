import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startOrigin } from '../../support/campus.js';
import {
  BLOCK,
  eventually,
  expectBytes,
  filled,
  openStore,
  readDisk,
  scratch,
  serveWhole,
  visit,
} from '../../support/lab.js';
import { cliOk } from '../../support/programs.js';

test("an edge is backed up without its origin's blocks, and its backup takes its place", async () => {
  const origin = await startOrigin();
  const edge = await origin.addEdge('room');
  await edge.gd('user create pc --group apps');
  const client = await edge.server.connect('pc/1');
  const disk = Buffer.from(origin.apps);
  const folder = join(scratch(), 'backup');
  await origin.stop();
  for (const text of ['early', 'late']) {
    await client.write(0, disk.fill(text, 0, BLOCK).subarray(0, BLOCK));
    expect(await edge.gd(`backup ${folder}`)).toMatch(/Data copied: 4 ?KiB/);
  }
  expect(readdirSync(join(folder, 'layers')).filter((name) => name.endsWith('.data'))).toHaveLength(2);
  expect(await cliOk(folder, 'check')).toContain('sound');
  await origin.restart();
  await edge.gd(`user restore copy --from ${folder} --user pc`);
  expectBytes(await readDisk(edge.server, 'copy'), disk);
  await edge.stop();
  expectBytes(await readDisk(await serveWhole(openStore(folder), { origin: {} }), 'pc/2'), disk);
});

test('snapshots that share blocks still do after a move', async () => {
  const origin = await startOrigin();
  const edge = await origin.addEdge('room');
  await visit(origin.server, 'alpha', 0, filled(8 * BLOCK, 'early'));
  for (const name of ['one', 'two']) await origin.gd(`user snapshot alpha ${name}`);
  await origin.gd('user move alpha room');
  expect(JSON.parse(await edge.gd('user snapshots --json'))).toMatchObject([{ storedBytes: 0 }, { storedBytes: 0 }]);
  await edge.gd('user restore alpha two --yes');
  expectBytes(await readDisk(edge.server, 'alpha'), origin.apps.fill('early', 0, 8 * BLOCK));
});

test('an origin that comes back from its backup erases nothing on its edge, whoever has moved since', async () => {
  const origin = await startOrigin();
  const edge = await origin.addEdge('room');
  await edge.gd('user create pc --group apps');
  // Until the edge has reported the user, its name is only claimed, and a claim takes minutes to lapse.
  await eventually(() => expect(origin.store.catalog.sql('SELECT claimed_ms FROM homes').pluck().get()).toBeNull());
  const folder = join(scratch(), 'backup');
  await origin.gd(`backup ${folder}`);
  await origin.gd('user move alpha room');
  await origin.gd('user move pc origin');
  await visit(edge.server, 'alpha', 0, filled(BLOCK, 'late'));
  await origin.stop();

  const store = openStore(folder);
  const restored = await serveWhole(store);
  await edge.restart({ origin: { url: restored.url, token: edge.token } });
  await eventually(() => expect(edge.store.lines.join()).toMatch(/also exist on another server.*alpha/));
  await eventually(() => expect(store.catalog.homeOf('pc')).toBeUndefined());
  expectBytes(await readDisk(restored, 'alpha'), origin.apps);
  await cliOk(folder, 'user', 'delete', 'alpha', '--yes');
  await eventually(() => expect(store.catalog.homeOf('alpha')).toBe('room'));
  expectBytes(await readDisk(edge.server, 'alpha'), origin.apps.fill('late', 0, BLOCK));
});
