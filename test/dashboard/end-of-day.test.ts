// An administrator's chores for the end of the day.
import { afterAll, expect, test } from 'vitest';
import { idleTimesOf } from '../../src/server/agents/place.js';
import { scheduleOf } from '../../src/server/agents/room-schedule.js';
import { stockRoom } from '../people/stock.js';
import { closeBrowser, openConsole, PHONE, page, SLOW } from '../support/console.js';

afterAll(closeBrowser);

test('an administrator shuts machines down, and sets a schedule and the idle times', SLOW, async (context) => {
  const ui = await openConsole(context, { users: ['alpha'] });
  const { store, catalog, chore, press, sees } = ui;
  stockRoom(store);
  await page.setViewportSize(PHONE);
  await ui.enter();
  await chore('Schedule of lab1', { wake: 'mon-fri 07:45', shutDown: 'mon-thu 17:00; fri 14:00' });
  expect(scheduleOf(catalog, 'lab1')).toMatchObject({
    wake: ['mon-fri 07:45'],
    shutDown: ['mon-thu 17:00', 'fri 14:00'],
  });
  await press('Schedule of lab1');
  await ui.fill({ wake: '' });
  await ui.picture('schedule');
  await ui.finish();
  expect(scheduleOf(catalog, 'lab1')).toMatchObject({ wake: [], shutDown: ['mon-thu 17:00', 'fri 14:00'] });

  await ui.tick('Select room lab1');
  await chore('Shut down', { minutes: { option: '15' } });
  await sees('.messages', 'Told alpha to shut down.');
  await ui.expectClean();

  await ui.follow('People');
  await chore('Idle sessions', { signOut: '60' });
  expect(idleTimesOf(catalog)).toEqual({ lockMinutes: 15, signOutMinutes: 60 });
  await ui.expectClean();
});
