// Does each chore in Chromium. Every text that can hold markup has some, and any complaint of the page fails its test.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import { backUp } from '../../src/backup/back-up.js';
import { hashPassword, isPassword } from '../../src/base/passwords.js';
import { setGroupScript } from '../../src/netboot/group-scripts/script-text.js';
import { addAdministrator } from '../../src/store/catalog/administrators.js';
import { draftsIn } from '../../src/store/catalog/drafts.js';
import { machinesIn } from '../../src/store/catalog/machines.js';
import { addPersonalDisk, passwordHashOfPerson, peopleIn } from '../../src/store/catalog/people.js';
import { roomOf, setRoom } from '../../src/store/catalog/rooms.js';
import { snapshotsIn } from '../../src/store/catalog/snapshots.js';
import { createUser } from '../../src/store/operations/create-user.js';
import { importImage } from '../../src/store/operations/import-image.js';
import { closeBrowser, MARKUP, openConsole, PHONE, page, SLOW } from '../support/console.js';
import { ext } from '../support/disks.js';
import { BLOCK, eventually, expectBytes, fileWith, filled, MiB, openStore, readDisk, visit } from '../support/lab.js';
import { longTest } from '../support/long.js';
import { cliOk } from '../support/programs.js';

afterAll(closeBrowser);

longTest('machines are enrolled, woken, changed, reset and deleted from the room', SLOW, async (context) => {
  const { store, catalog, server, apps, ...ui } = await openConsole(context, {
    users: ['alpha', 'beta', 'gamma'],
  });
  const { sees, press, chore, tick, fill, submit } = ui;
  for (const name of ['alpha', 'beta']) setRoom(catalog, name, 'lab1');
  for (const card of [1, 2]) await fetch(`${server.bootUrl}/machines/52:54:00:00:00:0${card}/script`);
  const client = await server.connect('alpha');
  await client.write(0, filled(BLOCK, 1), { fua: true });
  await page.goto((await cliOk(store.folder, 'dashboard')).trim());
  await sees('[aria-label=lab1]', /1 of 2 on\s+Schedule\s+alpha\s+On\s+apps v1.*\s+beta\s+Off/);
  await sees('.findings', 'never been backed up');
  expect(page.url()).toBe(`${server.url}/`);

  await press('Enrol');
  await fill({ 'name-2': MARKUP, room: 'lab2' });
  await submit();
  await sees('dialog [role=alert]', `${JSON.stringify(MARKUP)} is not a valid disk name`);
  await fill({ 'name-2': 'pc2', access: { option: 'sign-in' } });
  await submit();
  await sees('dialog', '52:54:00:00:00:02 would boot pc2');
  await ui.finish();
  expect(machinesIn(catalog)).toEqual([{ mac: '52:54:00:00:00:02', user: 'pc2' }]);
  expect(catalog.user('pc2').access.signIn).toBe(true);

  const card = createSocket('udp4');
  onTestFinished(() => card.close());
  await once(card.bind(0, '127.0.0.1'), 'listening');
  const packet = once(card, 'message');
  await tick('Select room lab2');
  await chore('Wake', { to: `127.0.0.1:${card.address().port}` });
  expect((await packet)[0].toString('hex')).toContain('525400000002');

  // A filter hides pc2, so no chore reaches it although it is ticked.
  await tick('Select pc2');
  await page.getByLabel('Show system').selectOption('group/apps');
  await tick('Select all');
  await chore(
    'Snapshot',
    { snapshot: 'exam' },
    /of alpha.\s+Would take a snapshot of beta.\s+Would take a snapshot of gamma/,
  );
  expect(snapshotsIn(catalog).map(({ user }) => user)).toEqual(['alpha', 'beta', 'gamma']);
  await tick('Select all');
  await chore('Delete snapshot', { snapshot: 'exam' }, 'Would delete snapshot exam of gamma');
  expect(snapshotsIn(catalog)).toEqual([]);

  // By keyboard. Enter on the button that has the focus at first must lose nothing.
  await tick('Select all');
  await page.locator('button:text-is("Reset")').press('Enter');
  await sees('dialog', /erases all that was written on alpha\.[\s\S]*Still running: alpha/);
  expect(await ui.focus()).toBe('Cancel');
  await page.keyboard.press('Escape');
  await page.locator('dialog').waitFor({ state: 'detached' });
  expect([await ui.focus(), (await client.read(0, 1))[0]]).toEqual(['Reset', 1]);
  await page.keyboard.press('Enter');
  await sees('dialog', 'Cut it off');
  for (const key of ['Shift+Tab', 'Space', 'Tab', 'Tab', 'Enter']) await page.keyboard.press(key);
  await sees('.messages', 'Reset 3 disks.');
  expectBytes(await readDisk(server, 'alpha'), apps);

  await tick('Select all');
  await tick('Select alpha');
  await chore(
    'Change',
    { system: { option: 'image/base' }, volatile: { option: 'yes' }, access: { option: 'guarded' }, room: 'lab3' },
    'Would give beta image base',
  );
  expect([catalog.user('gamma'), roomOf(catalog, 'beta')]).toMatchObject([
    { group: null, volatile: true, access: { guarded: true } },
    'lab3',
  ]);
  await page.getByLabel('Show system').selectOption('');
  await page.getByLabel('Show room').selectOption('lab3');
  await tick('Select all');
  await chore('Delete', undefined, /Would delete disk beta, with all that is on it.\s+Would delete disk gamma/);
  expect(catalog.users().map(({ name }) => name)).toEqual(['alpha', 'pc2']);
  await ui.expectClean();
  await server.stopAll();
  await sees('main [role=alert]', 'does not answer');
});

test('on a phone, files are fetched, and a disk is restored, resized and renamed', SLOW, async (context) => {
  const { store, catalog, server, sees, press, chore, follow, ...ui } = await openConsole(context, { users: [] });
  const volume = ext(context, { [`${MARKUP}/${MARKUP}`]: 'essay one' });
  await importImage(store, 'files', fileWith(volume));
  await createUser(store, 'pc', { image: 'files' });
  const at = volume.indexOf('essay one');
  const save = (text) => visit(server, 'pc', at, Buffer.from(text));
  const essay = async () => `${(await readDisk(server, 'pc')).subarray(at, at + 9)}`;
  await save('essay two');
  await backUp(openStore(store.folder), `${store.folder}<b>`);
  await save('essay six');
  await page.setViewportSize(PHONE);
  await ui.enter();
  await follow('pc');
  await chore('Snapshot', { snapshot: 'early' }, 'Would take a snapshot of pc');
  await save('essay ten');

  await press('Browse');
  await page.locator('td button.link', { hasText: MARKUP }).click();
  for (const [label, text] of Object.entries({
    'The disk now': 'essay ten',
    'Snapshot early': 'essay six',
    'The backup': 'essay two',
  })) {
    await page.getByLabel('Files from').selectOption({ label });
    expect(await ui.download(() => page.getByLabel(`Download ${MARKUP}`).click())).toBe(text);
  }
  await ui.expectClean();

  await chore('Restore early', undefined, 'This replaces the contents of pc with snapshot early.');
  expect(await essay()).toBe('essay six');
  await chore('Bring back disk 1 (pc)', {}, 'This sets the present contents of pc aside');
  expect(await essay()).toBe('essay ten');
  await chore('Restore from backup', {}, /This replaces the contents of pc with .*store<b>/);
  expect(await essay()).toBe('essay two');
  await chore('Delete early', undefined, 'Would delete snapshot early');
  await chore('Resize', { size: '3M' });
  await chore('Rename', { to: 'pc9' });
  await sees('main', /^pc9[\s\S]*There are no snapshots[\s\S]*Size\s+3 MiB/);

  await follow('Backups');
  await sees('main', /Last made \d+ (s|min) ago, in .*store<b>/);
  await chore('Restore a disk', { user: 'pc' }, 'This creates the disk pc');
  expect(await essay()).toBe('essay two');
  for (const id of [2, 3]) await chore(`Delete disk ${id} (pc9)`, undefined, 'This deletes the former contents of pc9');
  await sees('main', 'No disk is set aside');
  expect(catalog.users().map(({ name }) => name)).toEqual(['pc', 'pc9']);
  await ui.expectClean();
});

longTest(
  'an update goes from a draft to everyone and back, and its progress outlasts a reload',
  SLOW,
  async (context) => {
    const { store, catalog, server, sees, press, chore, follow, ...ui } = await openConsole(context);
    const apps = { kind: 'group', name: 'apps' };
    await ui.enter();
    await follow('Images');
    await chore('Begin draft of apps', { machine: 'alpha' });
    expect(draftsIn(catalog)).toMatchObject([{ name: 'apps', borrower: 'alpha' }]);
    await visit(server, 'apps-draft', MiB / 2, filled(BLOCK, 7));

    let proceed = () => {};
    const held = new Promise((resolve) => {
      proceed = resolve;
    });
    const addLayer = store.addLayer.bind(store);
    vi.spyOn(store, 'addLayer').mockImplementationOnce((layer, publish, fill) =>
      addLayer(layer, publish, (writer) => fill(writer).then(() => held)),
    );
    await press('Publish the draft of apps');
    await ui.fill({ note: MARKUP });
    await ui.submit();
    await sees('.messages', 'Publish the draft of apps…');
    await page.reload();
    await page.waitForFunction(() => document.querySelector('.messages progress')?.value >= 0.5, null, { polling: 50 });
    proceed();
    await sees('.messages', 'Published the draft of apps.');
    await sees('main', MARKUP);
    await press('Dismiss');

    await chore('Try apps v2', { users: 'beta' });
    expect(store.versions.triedBy(store.versions.get(apps, 2))).toEqual(['beta']);
    await press('End trial of apps v2');
    await eventually(() => expect(store.versions.triedBy(store.versions.get(apps, 2))).toEqual([]));
    await chore('Promote apps v2');
    expect(store.versions.get(apps)).toMatchObject({ number: 2, note: MARKUP });
    await chore('Roll back apps', undefined, 'Version 1 becomes current again');
    expect(store.versions.get(apps).number).toBe(1);

    await server.api('/api/chores/set', { users: ['beta'], changes: { guarded: true } });
    await chore('Begin draft of base', { machine: 'beta' });
    catalog.sql('DELETE FROM permits').run();
    await sees('main', 'needs your say');
    await press('Allow one boot of the draft of base');
    await sees('main', 'beta may boot it once');
    await chore('Discard the draft of base', undefined, 'with all that was done on it');
    expect(draftsIn(catalog)).toEqual([]);

    // This image has no kernel, so the rebuild is refused before any guest starts.
    await setGroupScript(store, 'apps', `echo '${MARKUP}'`);
    await press('Rebuild apps');
    await page.locator('dialog summary').click();
    await sees('dialog', MARKUP);
    await ui.submit();
    await sees('body', 'The group apps was not rebuilt.');
    await page.keyboard.press('Escape');
    await follow('Changes');
    await sees('main', /done\s+Published version 2 of group apps/);
    expect(await page.locator('main').textContent()).toContain(`/apps/publish {"note":${JSON.stringify(MARKUP)}`);
    await ui.expectClean();
  },
);

longTest('people are added, changed and deleted, and the room shows where they are', SLOW, async (context) => {
  const { store, catalog, server, sees, press, chore, follow, tick, ...ui } = await openConsole(context);
  const passwords = (password) => ({ password, again: password });
  await ui.enter();
  await follow('People');
  await chore('Add person', { name: 'pupil1', fullName: MARKUP, ...passwords('first password') });
  await chore('Set the password of pupil1', passwords(MARKUP));
  expect(await isPassword(MARKUP, passwordHashOfPerson(catalog, 'pupil1'))).toBe(true);
  await press('Import list');
  const buffer = Buffer.from('login,first name,last name\npupil2,<i>Pupil</i>,Zwölf\n', 'latin1');
  await page.locator('[type=file]').setInputFiles({ name: `${MARKUP}.csv`, mimeType: 'text/csv', buffer });
  await ui.submit();
  await sees('dialog .plan', 'pupil2');
  expect(await ui.download(ui.finish)).toContain('pupil2');
  await sees('main', 'pupil2 <i>Pupil</i> Zwölf');
  await tick('Select pupil1');
  await chore('Change', { class: '7b' }, 'Would give pupil1');
  await tick('Select pupil1');
  await chore('Give system', { system: { option: 'group/apps' }, persistent: true }, 'Would give');
  await page.getByLabel('Show class').selectOption('7b');
  await tick('Select pupil1');
  await chore('Reset systems', undefined, '(a system of pupil1)');

  const [system] = (await server.api('/api/people')).body[0].systems;
  await createUser(store, 'home.pupil1', { blankBytes: MiB });
  addPersonalDisk(catalog, { user: 'home.pupil1', person: 'pupil1', role: 'home' });
  await tick('Select pupil1');
  await chore('Snapshot', { snapshot: 'exam' }, `Would take a snapshot of ${system}`);
  await follow('Files and snapshots of pupil1');
  await sees('main', /Home of\s+pupil1/);
  catalog
    .sql(`INSERT INTO sign_ins (machine, person, system, signed_in_at) VALUES ('alpha', 'pupil1', 'alpha', '')`)
    .run();
  await server.connect('alpha');
  await follow('Room');
  await sees('.tile.on', MARKUP);

  await follow('People');
  await sees('main', `pupil1 ${MARKUP} at alpha`);
  await tick('Select pupil1');
  await chore('Delete', undefined, /Would delete.*pupil1/);
  expect(peopleIn(catalog).map(({ name }) => name)).not.toContain('pupil1');
  expect(catalog.has('user', system)).toBe(false);
  await ui.expectClean();
});

longTest(
  'the cache has its figures, a choice outlasts a change of policy, and an A/B is run',
  SLOW,
  async (context) => {
    const { server, sees, press, ...ui } = await openConsole(context, { shadows: ['arc'] });
    const choices = () => page.locator('select').evaluateAll((selects) => selects.map(({ value }) => value));
    const client = await server.connect('alpha');
    await client.write(0, filled(BLOCK, 1));
    // The shadow needs a second read to have hits, and the loop may pass at its first.
    await client.read(0, MiB);
    await ui.enter();
    await ui.follow('Cache');
    const figures = /Hit ratio\s+\d+\.\d%[\s\S]*latency\s+[\d.]+ ms[\s\S]*traffic\s+.*B\/s/;
    const readAndLook = async () => {
      await client.read(0, MiB);
      expect(await page.locator('.charts').innerText()).toMatch(figures);
    };
    await vi.waitFor(readAndLook, { timeout: 60_000, interval: 100 });
    await sees('main', /alpha\s+127.0.0.1\s+base v1\s+apps v1/);
    await sees(
      'main',
      /Cs, system\s+9\d\d KiB\sCa, applications\s+28 KiB\sCu, disks' own\s+4 KiB[\s\S]*arc\s+[1-9]\d\.\d%/,
    );

    await page.locator('select[name=b]').selectOption('lfu');
    await page.getByLabel('Policy').selectOption('sieve');
    await press('Switch');
    await sees('.page-head', 'policy sieve');
    await server.api('/api/policy', { policy: 'lru' });
    await sees('.page-head', 'policy lru');
    expect(await choices()).toEqual(['lru', 'lfu', 'lru']);
    await press('Start A/B');
    await sees('main', /A: lru[\s\S]*B: lfu[\s\S]*Too little data/);
    await press('Promote B');
    await sees('main', 'B was promoted');
    expect(server.stats()).toMatchObject({ policy: 'lfu', experiment: null });
    await ui.expectClean();
  },
);

test('it asks for a password or the token, and a page of another site gets nothing', SLOW, async (context) => {
  const { store, server, sees, press } = await openConsole(context);
  await page.goto(server.url);
  addAdministrator(store.catalog, 'maria', await hashPassword(MARKUP, { ln: 4, r: 8, p: 1 }));
  const signIn = async (password) => {
    await page.locator('input[name=name]:focus').fill('maria');
    await page.keyboard.press('Tab');
    await page.keyboard.insertText(password);
    await page.keyboard.press('Enter');
  };
  await signIn('not the password');
  await sees('[role=alert]', 'The name or the password is wrong.');
  await page.keyboard.press('Shift+Tab');
  await signIn(MARKUP);
  await sees('.account', 'maria');
  const session = await page.evaluate(() => sessionStorage.getItem('glassdisk-token'));
  await press('Sign out');
  expect(await page.getByLabel('Password').inputValue()).toBe('');
  expect(await page.locator('nav').count()).toBe(0);
  await eventually(async () =>
    expect((await server.api('/api/stats', undefined, { authorization: `Bearer ${session}` })).status).toBe(401),
  );

  await page.route('**/api/sign-in', (route) => route.fulfill({ json: { takesPassword: false } }));
  await page.goto(`${server.url}/#token=stale`);
  await sees('main', 'cannot use a password');
  expect(await page.getByLabel('Password').count()).toBe(0);
  await page.getByLabel('Token').fill('not-the-token');
  await press('Use token');
  await sees('[role=alert]', 'not the right one');
  await page.getByLabel('Token').fill(server.token);
  await press('Use token');
  await sees('main', /alpha\s+Off/);

  const site = createServer((_request, response) =>
    response.setHeader('content-type', 'text/html').end(`<iframe src="${server.url}"></iframe>`),
  );
  await once(site.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void site.close());
  await page.goto(`http://127.0.0.1:${site.address().port}`);
  const { layerId } = store.catalog.user('alpha');
  const outcomes = await page.evaluate(
    ({ url, token }) =>
      Promise.allSettled([
        fetch(`${url}/api/users/alpha/reset`, { method: 'POST', mode: 'no-cors', credentials: 'include' }),
        fetch(`${url}/api/users/alpha/reset`, { method: 'POST', headers: { authorization: `Bearer ${token}` } }),
        fetch(`${url}/metrics`),
      ]).then((results) => results.map(({ status }) => status)),
    { url: server.url, token: server.token },
  );
  expect(outcomes.slice(1)).toEqual(['rejected', 'rejected']);
  expect(store.catalog.user('alpha').layerId).toBe(layerId);
  expect(await page.frameLocator('iframe').locator('main').count()).toBe(0);
});
