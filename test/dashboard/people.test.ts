// An administrator's work with people, on a phone.
import { afterAll, expect, test } from 'vitest';
import { SignInRecorder } from '../../src/people/sign-ins/recorder.js';
import { suspensionOf } from '../../src/store/catalog/people.js';
import { saveSignIn, signInsIn } from '../../src/store/catalog/sign-ins.js';
import { stockPeople } from '../people/stock.js';
import { closeBrowser, openConsole, PHONE, page, SLOW } from '../support/console.js';
import { eventually } from '../support/lab.js';

afterAll(closeBrowser);

test('sign-ins are found by person and by day', SLOW, async (context) => {
  const { store, sees, press, ...ui } = await openConsole(context, { users: ['alpha'] });
  stockPeople(store, ['pupil1', 'pupil2']);
  const recorder = new SignInRecorder(store);
  recorder.record({ event: 'wrong-passwords', person: 'pupil2', machine: 'alpha' });
  recorder.record({ event: 'sign-out', person: 'pupil1', machine: 'alpha', reason: 'lost' });
  await recorder.drain();
  await page.setViewportSize(PHONE);
  await ui.enter();
  await ui.follow('Sign-ins');
  await sees('table', /pupil1: The plug was pulled[\s\S]*pupil2: 1 wrong password/);
  await ui.picture('sign-ins');
  await page.fill('[name=person]', 'Pupil2');
  await press('Find');
  await sees('tbody', /^pupil2: 1 wrong password[^:]*:\d\d\s+alpha$/);
  await ui.expectClean();
  await page.fill('[name=day]', '2020-01-01');
  await press('Find');
  await sees('main', 'No such sign-ins');
  expect(await page.locator('table').count()).toBe(0);
});

test('people are suspended, let in again, join a class, and get slips', SLOW, async (context) => {
  const { store, catalog, sees, tick, chore, ...ui } = await openConsole(context, { users: ['alpha'] });
  stockPeople(store, ['pupil1', 'pupil2']);
  saveSignIn(catalog, { machine: 'alpha', person: 'pupil1', system: 'alpha', exam: null });
  await page.setViewportSize(PHONE);
  await ui.enter();
  await ui.follow('People');
  await tick('Select pupil1');
  await chore('Suspend', { endsSessions: true }, /Would suspend pupil1\. Their session at alpha is ended/);
  await sees('table', /pupil1\s+suspended/);
  await eventually(() => expect(signInsIn(catalog)).toEqual([]));
  await tick('Select pupil1');
  await ui.picture('people');
  await chore('Let in', undefined, 'Let pupil1 in again');
  expect(suspensionOf(catalog, 'pupil1')).toBeUndefined();
  await tick('Select pupil2');
  await chore('Change', { class: '7a', join: 'chess' }, 'class 7a, a place in class chess');
  await page.getByLabel('Show class').selectOption('chess');
  await sees('tbody', /^\s*pupil2\s+7a, chess/);
  await chore('New passwords', undefined, 'New password for pupil2');
  await sees('.slips', /^pupil2 7a/);
  await ui.expectClean();
});
