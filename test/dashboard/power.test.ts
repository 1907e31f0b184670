import { afterAll, expect, test, vi } from 'vitest';
import { setMachine } from '../../src/store/catalog/machines.js';
import { createUser } from '../../src/store/operations/create-user.js';
import { closeBrowser, openConsole, SLOW } from '../support/console.js';

afterAll(closeBrowser);

test('a machine that has gone silent is off, and one that asks who is there is on', SLOW, async (context) => {
  const { store, server, sees, ...ui } = await openConsole(context, { users: ['alpha'] });
  const mac = '52:54:00:00:00:01';
  const access = { addresses: ['127.0.0.1'], identities: [], guarded: true, signIn: true };
  await createUser(store, 'pc1', { group: 'apps' }, { volatile: true, access });
  setMachine(store.catalog, { mac, user: 'pc1' });
  // test/server/outages.test.ts has real machines fall silent.
  const watch = { isSilent: false, answers: async () => true };
  const disconnect = vi.fn();
  const { detach } = await server.exports.attach('alpha', { address: '127.0.0.1' }, disconnect, watch);
  await ui.enter();
  await sees('main', /1 of 2 on[\s\S]*alpha\s+On[\s\S]*pc1\s+Off/);

  watch.isSilent = true;
  await fetch(`${server.bootUrl}/machines/${mac}/script`);
  await sees('main', /1 of 2 on[\s\S]*alpha\s+Off[\s\S]*pc1\s+On, asks who is there/);
  expect((await server.api('/api/connections')).body).toMatchObject([{ user: 'alpha', silent: true }]);
  expect(disconnect).not.toHaveBeenCalled();
  watch.isSilent = false;
  await sees('main', '2 of 2 on');
  detach();
  await ui.expectClean();
});
