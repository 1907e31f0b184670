// Schedules, runs and rolls out an update, in Chromium.
import { afterAll, expect, test } from 'vitest';
import { stockForUpdates } from '../netboot/updates/stock.js';
import { closeBrowser, MARKUP, openConsole, PHONE, page, SLOW } from '../support/console.js';
import { openStore } from '../support/lab.js';

afterAll(closeBrowser);

test(
  'an update is scheduled, fails with a log in plain text, and then goes to one machine first',
  SLOW,
  async (context) => {
    const { store, sees, chore, follow, ...ui } = await openConsole(context, { users: [] });
    const { upgradeBy, next } = await stockForUpdates(context, openStore(store.folder));
    await ui.enter();
    await follow('Images');
    await chore('Schedule the updates of debian', { weekly: 'sun 02:00', first: 'pc1', hours: '12' });
    await sees('main', /every week, on sun 02:00\. A new version goes to pc1 first, and to the rest after 12h.*Next: /);
    await chore('Update debian now', undefined, 'virtual machine');
    await sees('main', /Published version 2 of image debian[\s\S]*on trial on pc1/);
    expect(next()).toEqual([2, 1, 1]);

    upgradeBy(`say ${MARKUP}\nexit 100`);
    await ui.press('Update debian now');
    await ui.submit();
    await sees('summary:has(.badge)', /failed\s+The upgrade failed with status 100/);
    await page.keyboard.press('Escape');
    await page.locator('summary:has(.badge)').click();
    await sees('.log', MARKUP);
    await page.setViewportSize(PHONE);
    await ui.expectClean();
    await chore('Give the update of debian to everyone', undefined, 'becomes current now');
    expect(next()).toEqual([2, 2, 2]);
  },
);
