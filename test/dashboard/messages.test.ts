// What the console says is true, and in the words of the page.
import { readdirSync, readFileSync } from 'node:fs';
import { afterAll, expect, test } from 'vitest';
import { inPageWords } from '../../src/dashboard/parts/wording.js';
import { changeBootSettings } from '../../src/netboot/boot-settings.js';
import { setMachine } from '../../src/store/catalog/machines.js';
import { beginChange, readChanges } from '../../src/store/change-log.js';
import { closeBrowser, MARKUP, openConsole, page, SLOW } from '../support/console.js';
import { eventually, fileWith, MiB } from '../support/lab.js';
import { longTest } from '../support/long.js';
import { cliOk } from '../support/programs.js';

afterAll(closeBrowser);

test('an A/B starts once, with the parameters of the policy, and shows its boots', SLOW, async (context) => {
  const { store, server, sees, ...ui } = await openConsole(context, { policy: 'cpcs:sigma=0.2' });
  await ui.enter();
  await ui.follow('Cache');
  await page.locator('select[name=b]').selectOption('lru');
  await page.getByText('Start A/B').dblclick();
  await sees('main', /A: cpcs:sigma=0.2[\s\S]*B: lru/);
  await sees('.messages', 'has begun');
  for (const name of ['alpha', 'beta']) await (await server.connect(name)).read(0, MiB);
  await sees('main', /(sigma=0.2|B: lru)\s+\d\s+[12]\s/);
  // As when Enter is pressed twice.
  await page.getByLabel('Stop the A/B').evaluate((button) => [button.click(), button.click()]);
  await sees('main', 'Ended.');
  await sees('.messages', 'A/B 1 has ended.');
  expect((await readChanges(store.folder)).changes.map(({ title }) => title)).toEqual(['Start A/B', 'Stop the A/B']);
  await ui.expectClean();

  await page.route('**/api/policy', (route) => route.abort());
  await ui.press('Switch');
  await sees('.messages', /Outcome unknown: Switch[\s\S]*did not answer/);
});

longTest('the import has what it asks for, and changes and findings are in sentences', SLOW, async (context) => {
  const { store, catalog, server, sees, press, fill, submit, follow, ...ui } = await openConsole(context);
  await ui.enter();
  await follow('People');
  await press('Import list');
  const buffer = Buffer.from('pupil1,Pupil \xe8,7a\n', 'latin1');
  await page.locator('[type=file]').setInputFiles({ name: 'list.csv', mimeType: 'text/csv', buffer });
  await submit();
  await sees('dialog [role=alert]', /in “Columns”, with “The list has no headings”/);
  await fill({ noHeadings: true, columns: 'login=1,name=2,class=3', encoding: 'windows-1250' });
  await submit();
  await sees('dialog .plan', 'Pupil č');
  const passwords = await ui.download(ui.finish);
  await eventually(() => expect(readdirSync(store.folder).join()).not.toContain('passwords'));

  await (await beginChange(store.folder, { kind: 'token', address: '::1' }, `POST /api/old ${MARKUP}`))('done');
  await server.api('/api/people/set', { inClass: '7a', changes: { class: '8a' } });
  await server.api('/api/users/alpha/snapshot', { snapshot: 'early' });
  await server.api('/api/users/nobody/reset', {});
  await cliOk(store.folder, 'user', 'set', 'beta', '--room', 'lab1', '--quota', '1G');
  await cliOk(store.folder, 'policy', 'set', 'arc');
  const token = (await cliOk(store.folder, 'edge', 'add', 'edge1')).trim();
  await follow('Changes');
  for (const sentence of [
    'Added pupil1, with the full name "Pupil č", class 7a.',
    `POST /api/old ${MARKUP}`,
    'Gave pupil1 class 8a. They had class 7a.',
    'Took snapshot early. To go back to it: “Restore” on the page of alpha',
    /failed\s+There is no disk.*nobody/,
    'Changed disk beta. It had no room, no quota, and now has room lab1, a quota of 1 GiB.',
    'Switched the policy from cpcs+ to arc.',
    'Made a token for the edge edge1.',
  ])
    await sees('main', sentence);
  const log = JSON.stringify(await readChanges(store.folder));
  for (const secret of [token, passwords.trim().split(',').at(-1)]) expect(log).not.toContain(secret);

  // The image has no kernel, which matters only once a machine boots it from the network.
  const topics = async () => (await server.api('/api/status')).body.findings.map(({ topic }) => topic);
  const base = store.versions.get({ kind: 'image', name: 'base' });
  expect(await topics()).not.toContain('kernel');
  setMachine(catalog, { mac: '52:54:00:00:00:01', user: 'alpha' });
  await follow('Room');
  await sees('.findings', /cannot boot version 1 of group apps[\s\S]*No kernel[\s\S]*glassdisk image boot base 1/);
  await changeBootSettings(store, base, { san: true });
  expect(await topics()).not.toContain('kernel');
  const file = fileWith(Buffer.from('kernel'));
  await changeBootSettings(store, base, { san: false, kernel: file, initrd: file });
  expect(await topics()).not.toContain('kernel');
  await ui.expectClean();
});

test.each([
  ['Save their files, and then run: glassdisk disk reset NAME', 'Save their files, and then use “Reset” under Room'],
  ['To leave such rows out, add --skip-bad-rows.', 'To leave such rows out, use “Leave out rows that are wrong”.'],
  [
    'If so, add --columns login=2. Or add --columns login=',
    'If so, use “login=2” in “Columns”. Or use “login=” in “Columns”',
  ],
  ['Give --volatile.', 'Use “Volatile”.'],
  ['Run: glassdisk machine import FILE --skip-bad-rows'],
  ['The disk a--to is not --total.'],
])('%s is put in the words of the page', (message, words = message) => {
  expect(inPageWords(message)).toBe(words);
});

test("no message of the server names a command or a class list's flag that the page has", () => {
  const command =
    /glassdisk (disk (set|reset)|person (set|add)|aside|machine waiting|ab |policy set|(group|image) (draft|publish|discard|permit|promote|try|rebuild))/;
  const left = readdirSync('src', { recursive: true })
    // The boot listener speaks to machines, and never to the page.
    .filter((path) => /^(store|server|admin|netboot)\/.*\.ts$/.test(path) && !/\/boot\/|neighbours/.test(path))
    .flatMap((path) =>
      readFileSync(`src/${path}`, 'utf8')
        .split('\n')
        .filter((line) => !/^\s*(\/\/|\/?\*)/.test(line))
        .map((line) => line.replace(/\$\{kind\}/g, 'image').replace(/\$\{[^}]*\}/g, '1'))
        .map(inPageWords)
        .filter((line) => command.test(line) || (path.includes('class-lists') && / --[a-z]/.test(line))),
    );
  expect(left).toEqual([]);
});
