// A request that names what it has seen is refused if that changes at any time before its commit.
import { expect, test, vi } from 'vitest';
import { setMachine } from '../../src/store/catalog/machines.js';
import { beginDraft } from '../../src/store/operations/drafts.js';
import { publishDraft } from '../../src/store/operations/publish-version.js';
import { takeSnapshot } from '../../src/store/operations/take-snapshot.js';
import { BLOCK, openStore, serveWhole, stockStore } from '../support/lab.js';
import { cliOk } from '../support/programs.js';

const apps = { kind: 'group', name: 'apps' };

async function start() {
  const store = openStore();
  await stockStore(store, { size: 64 * BLOCK });
  const server = await serveWhole(store, { policy: 'lru' });
  const look = async (...things) => (await server.api('/api/things/status', { things })).body.seen;
  return { store, server, look };
}

test('of two requests that saw the same version, one rolls back', async () => {
  const { store, server, look } = await start();
  for (const _version of [2, 3]) {
    await beginDraft(store, apps);
    await publishDraft(store, apps, { promote: true });
  }
  const seen = await look('current/group/apps');
  expect(seen).toEqual({ 'current/group/apps': 3 });
  // Both get past the check that precedes the route before either writes.
  const write = store.catalog.write.bind(store.catalog);
  const arrivals = [];
  const spy = vi.spyOn(store.catalog, 'write').mockImplementation(async (changes) => {
    await new Promise((resolve) => {
      if (arrivals.push(resolve) < 2) return;
      spy.mockRestore();
      for (const proceed of arrivals) proceed();
    });
    return write(changes);
  });
  const answers = await Promise.all([1, 2].map(() => server.api('/api/groups/apps/rollback', { seen })));
  expect(answers.map(({ status }) => status).sort()).toEqual([200, 409]);
  expect(store.versions.get(apps).number).toBe(2);
  expect((await server.api('/api/groups/apps/rollback', {})).body.current).toBe(1);
});

test('a command in another process can undo a plan up to its commit, and the refusal leaves nothing behind', async () => {
  const { store, server, look } = await start();
  const { catalog } = store;
  const mac = '52:54:00:00:00:01';
  setMachine(catalog, { mac, user: 'alpha' });
  const { layerId } = catalog.user('alpha');
  const seen = await look(`card/${mac}`, 'contents/alpha');
  const addLayers = store.addLayers.bind(store);
  const fill = () => cliOk(store.folder, 'machine', 'remove', mac);
  vi.spyOn(store, 'addLayers').mockImplementationOnce(([layer], publish) => addLayers([{ ...layer, fill }], publish));
  const reset = (marks) => server.api('/api/chores/reset', { users: ['alpha'], seen: marks });
  expect(await reset(seen)).toMatchObject({ status: 409, body: { error: expect.stringContaining(`${mac} has gone`) } });
  expect([catalog.user('alpha').layerId, catalog.layers('building')]).toEqual([layerId, []]);

  const again = await look('contents/alpha');
  expect([(await reset(again)).status, (await reset(again)).status]).toEqual([200, 409]);
  expect((await reset('all')).status).toBe(400);
  expect((await reset({ 'constructor/alpha': 1 })).body.error).toContain('names nothing that can be seen');

  await takeSnapshot(store, 'alpha', { snapshot: 'exam' });
  const snapshot = await look('snapshot/alpha/exam');
  const drop = (marks) => server.api('/api/chores/delete', { users: ['alpha'], snapshot: 'exam', seen: marks });
  await drop(snapshot);
  await takeSnapshot(store, 'alpha', { snapshot: 'exam' });
  expect((await drop(snapshot)).body.error).toContain('The snapshot alpha/exam has changed');
});
