// Each of a teacher's jobs, on a phone.
import { afterAll, expect, test } from 'vitest';
import { authenticate } from '../../src/people/authenticate.js';
import { SignInRecorder } from '../../src/people/sign-ins/recorder.js';
import { hasTemporaryPassword, saveSuspension, setPasswordHashOfPerson } from '../../src/store/catalog/people.js';
import { PASSWORD, stockPeople, stockRoom, stockTeacher } from '../people/stock.js';
import { closeBrowser, MARKUP, openConsole, PHONE, page, SLOW } from '../support/console.js';

afterAll(closeBrowser);

test(
  'a teacher renews passwords, prints slips, sees sign-ins and wakes and shuts down a room',
  SLOW,
  async (context) => {
    const { store, catalog, server, sees, press, chore, follow, picture, expectClean } = await openConsole(context, {
      users: ['alpha'],
    });
    await server.connect('alpha');
    const woken = stockRoom(store);
    const pupils = { ann: 'Ann Müller-Lüdenscheidt', ben: MARKUP, remote: 'Remy Okafor' };
    for (const [name, fullName] of Object.entries(pupils)) stockPeople(store, [name], { class: '7a', fullName });
    stockPeople(store, ['cy'], { class: '8b' });
    stockPeople(store, ['other'], { class: '9c' });
    setPasswordHashOfPerson(catalog, 'remote', null);
    saveSuspension(catalog, 'ben', false);
    stockTeacher(store, 'jones', ['7a', '8b']);
    const recorder = new SignInRecorder(store);
    for (const person of ['ann', 'ben', 'other']) recorder.record({ event: 'sign-in', person, machine: 'alpha' });
    await recorder.drain();

    await page.setViewportSize(PHONE);
    // The address of an administrator's page leads to the teacher's first.
    await page.goto(`${server.url}/#disk/alpha`);
    await page.fill('[name=name]', 'jones');
    await page.fill('[name=password]', PASSWORD);
    await press('Sign in');
    await sees('main', /3 pupils[\s\S]*<img src=x[\s\S]*suspended[\s\S]*Ann Müller[\s\S]*directory account/);
    await picture('teacher-pupils');
    await expectClean();

    await chore('New password for ann', undefined, 'New password for Ann Müller', { mustChange: true });
    await sees('.slips', /^Ann Müller-Lüdenscheidt 7a\s+Name\s+ann\s+Password\s+\w{10}$/);
    expect(hasTemporaryPassword(catalog, 'ann')).toBe(true);
    await press('Done');
    await chore('New passwords for the class', undefined, 'New passwords for 2 people');
    const [, , name, password] = await page.locator('.slips code').allTextContents();
    expect(await authenticate(store, name, password)).toMatchObject({ name: 'ann' });
    await picture('teacher-slips');
    await expectClean();
    await page.evaluate(() => Object.assign(window, { print: () => document.body.classList.add('printed') }));
    await press('Print');
    await page.emulateMedia({ media: 'print' });
    await sees('body.printed', new RegExp(`^<img src=x[^]*ben[^]*Ann Müller[^]*${password}$`));
    await page.emulateMedia({ media: null });
    await press('Done');
    expect(await page.content()).not.toContain(password);

    await follow('Sign-ins');
    await sees('tbody', /^ben: Signed in[^:]*:\d\d\s+alpha in lab1\s+ann: Signed in[^:]*:\d\d\s+alpha in lab1$/);
    await picture('teacher-sign-ins');
    await expectClean();
    await page.getByLabel('Pupil', { exact: true }).selectOption('ann');
    await sees('tbody', /^ann: /);
    await page.getByLabel('Class').selectOption('8b');
    await sees('main', 'No such sign-ins');

    await follow('Rooms');
    await press('Wake lab1');
    await sees('.messages', 'Sent the signal to wake lab1.');
    expect(woken).toContain('525400000001');
    await chore('Shut down lab1', undefined, 'five minutes later');
    await sees('.messages', /Told lab1 to shut down[\s\S]*Still on, since they take no orders.*: alpha\./);
    await picture('teacher-rooms');
    await press('Keep lab1 on');
    await sees('.messages', 'Told lab1 to stay on.');
    await expectClean();
  },
);
