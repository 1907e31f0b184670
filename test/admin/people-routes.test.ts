// The API for people.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { stockHome, stockPeople } from '../people/stock.js';
import { BLOCK, eventually, MiB, openStore, serveWhole, stockStore } from '../support/lab.js';

test('people are managed through the API, which shows and logs no password, and never waits for SQLite', async () => {
  const store = openStore();
  await stockStore(store, { size: 64 * BLOCK, users: ['pc1'] });
  stockPeople(store, ['pupil2'], { class: '7a' });
  await stockHome(store, 'pupil2');
  const { api } = await serveWhole(store, { policy: 'lru' });
  const waits = [];
  const sql = store.catalog.own.sql.bind(store.catalog.own);
  store.catalog.own.sql = (text) => waits.push(text) && sql(text);
  const post = async (path, body) => {
    const answer = await api(`/api/${path}`, body);
    expect(answer, path).toMatchObject({ status: 200 });
    return answer.body;
  };

  await post('people/add', { name: 'pupil1', password: 'first secret', fullName: '<b>One</b>', class: '7a' });
  await post('people/pupil1/password', { password: 'second secret' });
  expect((await post('people/give', { inClass: '7a', group: 'apps' })).people).toEqual(['pupil1', 'pupil2']);
  await post('people/pupil1/give-disk', { user: 'pc1', role: 'system' });
  await post('people/set', { inClass: '7a', changes: { class: '8a', homeBytes: 128 * MiB } });
  expect((await post('chores/reset', { inClass: '8a' })).users).toEqual(['apps.pupil1', 'apps.pupil2', 'pc1']);
  expect((await post('chores/snapshot', { inClass: '8a' })).users).toContain('home.pupil2');
  expect((await api('/api/people/delete', { all: true, dryrun: true })).status).toBe(400);
  const { body: people } = await api('/api/people');
  expect(people).toMatchObject([
    { fullName: '<b>One</b>', class: '8a', account: 'local', home: null, systems: ['apps.pupil1', 'pc1'] },
    { homeBytes: 128 * MiB, home: 'home.pupil2' },
  ]);
  const imported = await post('people/import', { text: 'login,password,remark\npupil3,,third secret', class: '8a' });
  expect(imported.passwords).toMatch(/^pupil3,,8a,[a-z]{10}\r$/m);
  await eventually(() => expect(readdirSync(store.folder).join()).not.toContain('passwords'));
  await post('people/delete', { inClass: '8a' });
  expect((await api('/api/users')).body).toEqual([]);
  expect(waits).toEqual([]);

  const folder = join(store.folder, 'changes');
  const log = readdirSync(folder).map((name) => readFileSync(join(folder, name), 'utf8'));
  expect(log.join()).toContain('/api/people/add');
  expect(JSON.stringify([log, people])).not.toMatch(/secret|scrypt/);
});
