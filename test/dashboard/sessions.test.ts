// What the console says when its session, its server or its page goes away in the middle of some work.

import { readdirSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import { hashPassword, isPassword } from '../../src/base/passwords.js';
import { passwordTable } from '../../src/people/class-lists/password-file.js';
import { addAdministrator, setPasswordHash } from '../../src/store/catalog/administrators.js';
import { passwordHashOfPerson } from '../../src/store/catalog/people.js';
import { readChanges } from '../../src/store/change-log.js';
import { beginDraft } from '../../src/store/operations/drafts.js';
import { closeBrowser, openConsole, page, SLOW } from '../support/console.js';
import { eventually, openStore, serveWhole } from '../support/lab.js';
import { longTest } from '../support/long.js';

afterAll(closeBrowser);

const quickHash = (password) => hashPassword(password, { ln: 4, r: 8, p: 1 });

/** Holds up the next call of a method, until the function that it returns is called. */
function holdUp(object, method) {
  let proceed = () => {};
  const held = new Promise((resolve) => {
    proceed = resolve;
  });
  const original = object[method].bind(object);
  vi.spyOn(object, method).mockImplementationOnce((...args) => held.then(() => original(...args)));
  return proceed;
}

async function restart(server, folder) {
  await server.stopAll();
  const store = openStore(folder);
  const admin = { host: '127.0.0.1', port: Number(new URL(server.url).port) };
  return { store, server: await serveWhole(store, { admin, adminToken: server.token }) };
}

longTest('the page says why a session is over, and how its jobs ended after a restart', SLOW, async (context) => {
  const { sees, press, submit, ...first } = await openConsole(context);
  const { folder } = first.store;
  const signIn = async (password) => {
    await page.getByLabel('Name').fill('admin1');
    await page.getByLabel('Password').fill(password);
    await press('Sign in');
  };
  const publish = async (store, kind, name) => {
    await beginDraft(store, { kind, name }, {});
    const proceed = holdUp(store, 'addLayer');
    await press(`Publish the draft of ${name}`);
    await submit();
    await sees('.messages', `Publish the draft of ${name}…`);
    return proceed;
  };
  addAdministrator(first.catalog, 'admin1', await quickHash('first password'));
  await page.goto(`${first.server.url}/#images`);
  await signIn('first password');
  const proceed = await publish(first.store, 'group', 'apps');
  setPasswordHash(first.catalog, 'admin1', await quickHash('second password'));
  await sees(
    'main',
    /The password of admin1 was changed\. Sign in again to see what became of: Publish the draft of apps/,
  );
  proceed();
  await eventually(async () => expect((await readChanges(folder)).changes.at(-1).outcome).toBe('done'));
  const second = await restart(first.server, folder);
  await signIn('second password');
  await sees('.messages', 'Published the draft of apps.');

  const proceedTooLate = await publish(second.store, 'image', 'base');
  const third = await restart(second.server, folder);
  second.store.close();
  proceedTooLate();
  await sees('main', /The server has restarted.*Publish the draft of base/);
  await page.getByLabel('Token').fill(third.server.token);
  await press('Use token');
  await sees('.messages', /Cut off: Publish the draft of base[\s\S]*stopped in the middle/);
  await first.follow('Changes');
  await sees('main', /cut off\s+Publish the draft of base\./);

  await press('Sign out');
  expect(await page.locator('[role=status]').count()).toBe(0);
  await signIn('second password');
  await sees('.account', 'admin1');
  onTestFinished(() => void vi.useRealTimers());
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 13 * 3_600_000, shouldAdvanceTime: true });
  await sees('main', 'Your session has expired');
  await page.goto(`${first.server.url}/#token=from-an-earlier-run`);
  await sees('main', 'The token in this tab is not the right one');
});

test('passwords that a reload or a kill leaves behind are offered, and do not stay', SLOW, async (context) => {
  const { store, catalog, server, sees, press, chore, follow, submit, ...ui } = await openConsole(context);
  const kept = () => readdirSync(store.folder).filter((name) => name.startsWith('passwords'));
  await ui.enter();
  await follow('People');
  await press('Import list');
  const buffer = Buffer.from('login,name\n0042,"One, Pupil"\n');
  await page.locator('[type=file]').setInputFiles({ name: 'list.csv', mimeType: 'text/csv', buffer });
  await submit();
  await sees('dialog .plan', '0042');
  const proceed = holdUp(catalog, 'write');
  await submit();
  await eventually(() => expect(kept()).toHaveLength(1));
  await page.reload();
  await sees('main', 'An import is making passwords for 0042');
  proceed();
  await follow('Room');
  await sees('.findings', /The new passwords from the import of .* are still on the server: 0042/);
  await follow('Go to People');
  const password = (await ui.download(() => press('Save passwords'))).trim().split(',').at(-1);
  expect(await isPassword(password, passwordHashOfPerson(catalog, '0042'))).toBe(true);
  await chore('Delete passwords');
  expect(kept()).toEqual([]);
  const log = JSON.stringify(await readChanges(store.folder));
  expect(log).toContain('Fetched the new passwords of 0042.');
  expect(log).not.toContain(password);
  expect((await server.api('/api/password-files/..%2Fserver/fetch', {})).body.error).toContain('no such file');

  // A server that is killed before it commits leaves passwords that nobody has.
  const [fresh, old] = ['0000000a', '0000000b'].map((id) => join(store.folder, `passwords-${id}.csv`));
  const table = passwordTable([{ name: '0042', fullName: '', class: null, password: 'bcdfghjknp' }]);
  for (const path of [fresh, old]) writeFileSync(path, table);
  utimesSync(old, 0, Date.now() / 1000 - 8 * 86_400);
  await sees('main', 'do not work: it was cut off');
  expect([await page.getByText('Save passwords').count(), kept()]).toEqual([0, ['passwords-0000000a.csv']]);
  await ui.expectClean();

  await page.goto('about:blank');
  utimesSync(fresh, 0, 0);
  await restart(server, store.folder);
  await eventually(() => expect(kept()).toEqual([]));
});
