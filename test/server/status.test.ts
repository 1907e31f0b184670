import { rmSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { statusOf } from '../../src/server/status.js';
import { saveLastBackup } from '../../src/store/catalog/backups.js';
import { endBootForLoss } from '../../src/store/catalog/boots.js';
import { EdgeRegistry } from '../../src/store/catalog/cluster/edge-registry.js';
import { setUserAside } from '../../src/store/catalog/user-changes.js';
import { changeUsers } from '../../src/store/operations/change-user.js';
import { beginDraft } from '../../src/store/operations/drafts.js';
import { publishDraft } from '../../src/store/operations/publish-version.js';
import { BLOCK, filled, layerFile, openStore, scratch, serveWhole, stockStore, visit } from '../support/lab.js';
import { cli, cliError } from '../support/programs.js';

const [BASE, APPS] = [
  { kind: 'image', name: 'base' },
  { kind: 'group', name: 'apps' },
];
const daysAgo = (days) => new Date(Date.now() - days * 86_400_000);

test('status finds what a term leaves undone, worst first, and its exit code says how bad that is', async () => {
  const store = openStore();
  const { catalog, folder, space } = store;
  // The host's own disk may be nearly full.
  const warning = vi.spyOn(space, 'warning', 'get').mockReturnValue(undefined);
  await stockStore(store, { size: 64 * BLOCK, users: ['alpha', 'beta', 'gone'] });
  const server = await serveWhole(store, { policy: 'lru' });
  const backedUp = (days) => saveLastBackup(catalog, { folder: '/backup', startedAt: daysAgo(days).toISOString() });
  const found = async () =>
    (await server.api('/api/status')).body.findings.map((each) => `${each.level} ${each.topic}`);
  expect(await cli(folder, 'status')).toMatchObject({
    status: 2,
    stdout: expect.stringContaining('never been backed'),
  });
  backedUp(1);
  await beginDraft(store, BASE, { borrower: 'beta' });
  expect(await cli(folder, 'status')).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/^All is well.\nnote/),
  });

  backedUp(2);
  utimesSync(layerFile(store, 'user', 'base-draft', 'data'), daysAgo(8), daysAgo(8));
  expect(await found()).toEqual(['warning draft', 'warning backup']);
  backedUp(0);
  await publishDraft(store, BASE, { promote: true });
  expect(await found()).toEqual(['warning group-behind']);
  await beginDraft(store, APPS, { fresh: true });
  await publishDraft(store, APPS);
  store.versions.tryOn(APPS, 2, ['beta']);
  expect((await statusOf(store, [])).findings).toMatchObject([
    { advice: expect.stringContaining('group promote apps 2') },
    { topic: 'user-behind', message: expect.stringMatching(/: beta.$/) },
    { topic: 'trial' },
  ]);
  store.versions.promote(APPS);

  await changeUsers(store, ['alpha'], { quotaBytes: 2 * BLOCK });
  await visit(server, 'alpha', 0, filled(2 * BLOCK, 1));
  await server.vacate('alpha', {});
  catalog.atomically(() => [setUserAside(catalog, 'gone', 'a test'), endBootForLoss(catalog, 'alpha', 'of a test')]);
  new EdgeRegistry(catalog).add('east');
  vi.spyOn(server, 'exposed', 'get').mockReturnValue(true);
  warning.mockReturnValue('Disk space is low.');
  rmSync(layerFile(store, 'user', 'beta', 'map'));
  expect(await found()).toEqual([
    'problem damage',
    ...['edge', 'access', 'space', 'quota', 'aside'].map((topic) => `warning ${topic}`),
    'note user-behind',
    'note lost-writes',
  ]);
  vi.spyOn(space, 'hasRoomFor').mockReturnValue(false);
  expect(await found()).toContain('problem space');

  await server.stopAll();
  const { status, stdout } = await cli(folder, 'status', '--json');
  expect([status, JSON.parse(stdout).status]).toEqual([3, 'failing']);
  expect(stdout).toContain('The server is not running.');
  expect(await cliError(join(scratch(), 'none'), 'status')).toContain('no store');
});
