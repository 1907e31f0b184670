// Follows docs/lab/troubleshooting.md where an edge or its origin has lost its catalog, or knows less than the other.

import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { exportUser } from '../../../src/backup/export-user.js';
import { recoverStore } from '../../../src/backup/recovery/recover.js';
import { removeEdge } from '../../../src/cluster/edges/remove-edge.js';
import { EdgeRegistry } from '../../../src/store/catalog/cluster/edge-registry.js';
import { movesIn } from '../../../src/store/catalog/cluster/moves.js';
import { asideIn } from '../../../src/store/catalog/set-aside.js';
import { createUser } from '../../../src/store/operations/create-user.js';
import { resetUsers } from '../../../src/store/operations/reset-user.js';
import { restoreFromFile } from '../../../src/store/operations/restore-file.js';
import { startOrigin } from '../../support/campus.js';
import {
  BLOCK,
  contentsOf,
  eventually,
  expectBytes,
  filled,
  openStore,
  readDisk,
  scratch,
  serveWhole,
  visit,
} from '../../support/lab.js';

async function edgeWithUser() {
  const origin = await startOrigin({ stock: { users: ['alpha'] } });
  const edge = await origin.addEdge('east');
  await createUser(edge.store, 'pc1', { group: 'apps' });
  await visit(edge.server, 'pc1', 0, filled(BLOCK, 1));
  return { origin, edge, disk: Buffer.from(origin.apps).fill(1, 0, BLOCK) };
}

async function loseAndRecover(site, ...names) {
  await site.stop();
  site.store.close();
  for (const name of names) rmSync(join(site.store.folder, name), { force: true });
  await recoverStore(site.store.folder);
  return openStore(site.store.folder);
}

test('an edge whose catalog comes back from its spare copy is the same edge', async () => {
  const { origin, edge, disk } = await edgeWithUser();
  const store = await loseAndRecover(edge, 'catalog.db');
  const server = await serveWhole(store, { origin: { url: origin.server.url, token: edge.token } });
  expectBytes(await readDisk(server, 'pc1'), disk);
  await origin.server.origin.moves.move('pc1', 'origin');
  expectBytes(await readDisk(origin.server, 'pc1'), disk);
});

test("an edge that has lost both copies gives up its users' changes, which restore on the origin", async () => {
  const { origin, edge, disk } = await edgeWithUser();
  const store = await loseAndRecover(edge, 'catalog.db', 'spare-catalog.db');
  const path = join(scratch(), 'pc1.changes');
  await expect(exportUser(store, 'pc1', path, { format: 'archive' })).rejects.toThrow('Cannot open');
  await exportUser(store, 'pc1', path);
  await expect(restoreFromFile(origin.store, 'pc1', path)).rejects.toThrow('east');
  await removeEdge(origin.store, 'east', { force: true });
  await restoreFromFile(origin.store, 'pc1', path);
  expectBytes(await readDisk(origin.server, 'pc1'), disk);
});

test('an origin that has lost both copies admits its edge again, with its users', async () => {
  const { origin, edge, disk } = await edgeWithUser();
  await edge.stop();
  const store = await loseAndRecover(origin, 'catalog.db', 'spare-catalog.db');
  const token = new EdgeRegistry(store.catalog).add('east');
  const { url } = await serveWhole(store);
  await edge.restart({ origin: { url, token, waitSeconds: 0 } });
  expectBytes(await readDisk(edge.server, 'pc1'), disk);
  await eventually(() => expect(store.catalog.homeOf('pc1')).toBe('east'));
});

test('an origin with other layers is not taken for the recovered one, whatever their names', async () => {
  const { edge } = await edgeWithUser();
  const other = await startOrigin({ stock: { users: [] } });
  const token = new EdgeRegistry(other.store.catalog).add('east');
  await expect(edge.restart({ origin: { url: other.server.url, token } })).rejects.toThrow('of another origin');
});

test('a user whose name was taken while its edge was lost stays there, and the edge logs the clash', async () => {
  const { origin, edge, disk } = await edgeWithUser();
  await edge.stop();
  await removeEdge(origin.store, 'east', { force: true });
  await createUser(origin.store, 'pc1', { group: 'apps' });
  const token = new EdgeRegistry(origin.store.catalog).add('east');
  await edge.restart({ origin: { url: origin.server.url, token } });
  await eventually(() => expect(edge.store.lines.join()).toMatch(/also exist on another server.*pc1/));
  expectBytes(await readDisk(edge.server, 'pc1'), disk);
  expectBytes(await readDisk(origin.server, 'pc1'), origin.apps);
});

test('where the origin sends no outcomes of moves, moves work, and the edge sets its copy aside', async () => {
  const { origin, edge, disk } = await edgeWithUser();
  const { origin: role } = origin.server;
  const exchange = role.exchange.bind(role);
  role.exchange = async (...args) => {
    const publication = await exchange(...args);
    return publication && { ...publication, outcomes: undefined };
  };
  await role.moves.move('alpha', 'east');
  await role.moves.move('pc1', 'origin');
  await eventually(() => expect(movesIn(edge.store.catalog)).toEqual([]));
  expectBytes(await readDisk(edge.server, 'alpha'), origin.apps);
  expectBytes(await readDisk(origin.server, 'pc1'), disk);
  await expect(edge.server.connect('pc1')).rejects.toThrow('no disk');
  const aside = asideIn(edge.store.catalog);
  expect(aside).toMatchObject([{ name: 'pc1', expiresAt: null }]);
  expectBytes(await contentsOf(edge.store, aside[0].layerId), disk);
});

test('the disk from before a reset is kept until its user is moved', async () => {
  const { origin, edge } = await edgeWithUser();
  await resetUsers(edge.store, ['pc1']);
  expect(asideIn(edge.store.catalog)).toHaveLength(1);
  await origin.server.origin.moves.move('pc1', 'origin');
  await eventually(() => expect(asideIn(edge.store.catalog)).toEqual([]));
});
