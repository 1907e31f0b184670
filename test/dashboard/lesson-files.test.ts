import { afterAll, expect, test } from 'vitest';
import { deliveriesTo, recordDelivery } from '../../src/store/catalog/deliveries.js';
import { PASSWORD, stockHome, stockPeople, stockTeacher } from '../people/stock.js';
import { closeBrowser, MARKUP, openConsole, PHONE, page, SLOW } from '../support/console.js';
import { ext } from '../support/disks.js';

afterAll(closeBrowser);

test('a teacher hands out, sees who has it, withdraws and collects, on a phone', SLOW, async (context) => {
  const ui = await openConsole(context, { users: ['alpha'] });
  const { store, catalog, sees, press, picture } = ui;
  stockPeople(store, ['ann', 'ben', 'cy'], { class: '7a' });
  stockTeacher(store, 'jones', ['7a']);
  await stockHome(store, 'ann', ext(context, { 'Maths/sheet': 'my answers' }, [], '1M'));
  await page.setViewportSize(PHONE);
  await page.goto(`${ui.server.url}/#files`);
  await page.fill('[name=name]', 'jones');
  await page.fill('[name=password]', PASSWORD);
  await press('Sign in');

  const files = ['sheet.odt', MARKUP].map((name) => ({ name, mimeType: 'text/plain', buffer: Buffer.from(name) }));
  await page.setInputFiles('[name=files]', files);
  await page.fill('[name=into]', 'Maths');
  await press('Hand out');
  await sees('.step', /Handed out sheet.odt.\s+Handed out <img/);
  recordDelivery(catalog, deliveriesTo(catalog, { person: 'ann' })[0], null, new Date().toISOString());
  recordDelivery(catalog, deliveriesTo(catalog, { person: 'ben' })[0], 'The home is full.', '');
  await sees('.rows', /Maths\/<img.*Maths\/sheet.odt.*1 of 3 have it. Waiting: ben, cy.\s+ben: The home is full/s);
  await picture('teacher-hand-out');

  await page.fill('[name=path]', 'Maths');
  expect(await ui.download(() => press('Collect'))).toMatch(/^PK.*ann\/sheetmy answers/s);
  await sees('main', /from 1 of 3.*Had nothing: ben, cy/s);
  await page.locator('.rows').scrollIntoViewIfNeeded();
  await picture('teacher-collect');
  await press('Withdraw sheet.odt');
  await sees('.rows', '1 of 1 have it');
  await ui.expectClean();

  await press('Sign out');
  await ui.enter();
  await ui.follow('People');
  await page.getByLabel('Show class').selectOption('7a');
  await page.click('.lesson-files summary');
  await sees('.lesson-files', '1 of 1 have it');
  await picture('people-files');
  await ui.expectClean();
});
