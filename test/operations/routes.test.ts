// Runs the operations through their own routes. test/library/released does so through their aliases and commands.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { roomOf } from '../../src/store/catalog/rooms.js';
import { createUsers } from '../../src/store/operations/create-user.js';
import { expectBytes, MiB, openStore, readDisk, scratchInMemory, serveWhole, stockStore } from '../support/lab.js';
import { cliError, cliOk } from '../support/programs.js';

async function start() {
  scratchInMemory();
  const store = openStore();
  const { apps } = await stockStore(store, { users: ['alpha'] });
  const server = await serveWhole(store, { policy: 'lru' });
  const call = (name, body = {}) => server.api(`/api/operations/${name.replace(' ', '/')}`, body);
  return { store, server, apps, call, names: () => store.catalog.users().map(({ name }) => name) };
}

test('200 disks are one request, and a command makes all of its disks or none', async () => {
  const { store, server, apps, call, names } = await start();
  const { body } = await call('disk create', { disks: ['pc'], count: 200, group: 'apps', room: 'lab1' });
  expect([body.disks.length, body.disks[0], body.disks[199]]).toEqual([200, 'pc001', 'pc200']);
  expect(body.disks.filter((name) => roomOf(store.catalog, name) !== 'lab1')).toEqual([]);
  expectBytes(await readDisk(server, 'pc137'), apps);

  const refused = (words) => cliError(store.folder, 'disk', 'create', ...words.split(' '), '--image', 'base');
  expect(await refused('new pc200')).toContain('pc200 already exists');
  expect(await refused('new new')).toContain('The name new is given twice.');
  expect(await refused('new --count 10001')).toContain('At most 10000 disks');
  expect((await call('disk create', { disks: ['new'], image: 'base', blankBytes: MiB })).body.error).toContain(
    'not both',
  );
  expect(names()).toHaveLength(201);
  expect(await cliOk(store.folder, 'disk', 'create', 'x', 'y', '--blank', '1M')).toBe('Created disks x, y.\n');
});

test('new disks share one sync of their folder, and all go if a name is taken at the commit', async () => {
  scratchInMemory();
  const store = openStore();
  const syncs = vi.spyOn(store.fileSystem, 'syncFolder');
  await createUsers(store, ['a', 'b', 'c'], { blankBytes: MiB });
  expect(syncs.mock.calls.filter(([folder]) => folder.endsWith('layers'))).toHaveLength(1);
  const files = () => readdirSync(join(store.folder, 'layers')).length;
  const perDisk = files() / 3;
  syncs.mockImplementationOnce(() => createUsers(store, ['e'], { blankBytes: MiB }));
  await expect(createUsers(store, ['d', 'e', 'f'], { blankBytes: MiB })).rejects.toThrow('e already exists');
  expect(store.catalog.users().map(({ name }) => name)).toEqual(['a', 'b', 'c', 'e']);
  expect(files()).toBe(4 * perDisk);
});

test('the routes that no alias covers work, and never wait for the catalog in the event loop', async () => {
  const { store, call, names } = await start();
  const waits = ['sql', 'reading', 'atomically'].map((method) => vi.spyOn(store.catalog.own, method));
  const steps = [
    ['disk create', { disks: ['pc1'], image: 'base', guarded: true }, { report: ['Created disk pc1.'] }],
    ['disk grant', { name: 'pc1' }, { exportName: expect.stringMatching(/^pc1\/./) }],
    ['disk snapshot', { name: 'pc1', snapshot: 'one' }, { snapshot: 'one' }],
    ['disk snapshots', {}, [{ user: 'pc1', name: 'one', version: 1 }]],
    ['disk delete', { name: 'pc1', snapshot: 'one' }, { disks: ['pc1'] }],
    ['machine add', { mac: '52:54:00:00:00:01', disk: 'pc2', image: 'base' }, {}],
    ['group create', { name: 'extra', image: 'base' }, {}],
    ['group versions', { name: 'extra' }, [{ number: 1 }]],
    [
      'group delete',
      { name: 'extra', dryRun: true },
      { report: ['This deletes group extra, with every version.', 'Nothing was changed.'] },
    ],
    ['group delete', { name: 'extra' }, { report: ['Deleted group extra.'] }],
    ['image boot', { name: 'base', san: true }, { san: true, notes: [expect.stringContaining('boot sector')] }],
    ['gc', {}, { unused: [] }],
    ['policy set', { policy: 'cpcs', parameters: { sigma: 0.2 } }, { policy: 'cpcs:sigma=0.2' }],
    ['person add', { name: 'pupil1', password: 'a long enough one' }, {}],
    ['aside list', {}, []],
    ['admin list', {}, []],
    ['directory show', {}, {}],
    ['directory clear', {}, { report: ['No directory is set.'] }],
  ];
  for (const [name, body, answer] of steps)
    expect(await call(name, body), name).toMatchObject({ status: 200, body: answer });
  expect(await call('person add', { name: 'pupil2' })).toEqual({ status: 409, body: { error: 'Give a password.' } });
  expect((await call('edge remove', { name: 'east' })).status).toBe(409);
  expect((await call('disk list', { all: true })).status).toBe(400);
  expect(waits.flatMap(({ mock }) => mock.calls)).toEqual([]);
  expect(names()).toEqual(['alpha', 'pc1', 'pc2']);
});
