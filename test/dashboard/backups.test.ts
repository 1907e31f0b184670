// Gets disks, files and people back from the backup, in Chromium.
import { afterAll, expect, test } from 'vitest';
import { backUp } from '../../src/backup/back-up.js';
import { deletePeople } from '../../src/people/delete-people.js';
import { findPerson, homeDiskOf } from '../../src/store/catalog/people.js';
import { createUser } from '../../src/store/operations/create-user.js';
import { deleteUsers } from '../../src/store/operations/delete-user.js';
import { renameUser } from '../../src/store/operations/rename-user.js';
import { stockHome, stockPeople } from '../people/stock.js';
import { closeBrowser, MARKUP, openConsole, PHONE, page, SLOW } from '../support/console.js';
import { ext } from '../support/disks.js';
import { BLOCK, contentsOf, filled, openStore } from '../support/lab.js';
import { longTest } from '../support/long.js';

afterAll(closeBrowser);

longTest('the backup lists its disks, promises no others, and brings back a person', SLOW, async (context) => {
  const { store, catalog, sees, press, chore, follow, ...ui } = await openConsole(context, { users: ['pc1', 'pc2'] });
  stockPeople(store, ['pupil1'], { fullName: MARKUP });
  await stockHome(store, 'pupil1', filled(BLOCK, 7));
  await backUp(openStore(store.folder), `${store.folder}-backup`);
  await deletePeople(store, ['pupil1']);
  await renameUser(store, 'pc1', 'pc9');
  await deleteUsers(store, ['pc2']);
  await createUser(store, 'pc2', { group: 'apps' });
  await ui.enter();
  await follow('Backups');
  await sees('main', /home\.pupil1\s+deleted[\s\S]*pc2\s+deleted[\s\S]*pc1\s+pc9/);
  await sees('main', MARKUP);
  for (const [user, refusal] of Object.entries({ pc5: 'no disk named "pc5"', pc2: 'has no copy of pc2' })) {
    await press('Restore a disk');
    await ui.fill({ user });
    await ui.submit();
    await sees('dialog [role=alert]', refusal);
    await press('Cancel');
    await page.locator('dialog').waitFor({ state: 'detached' });
  }
  await page.setViewportSize(PHONE);
  await ui.expectClean();
  await chore('Restore pc1 from the backup', {}, 'This replaces the contents of pc9 with the disk pc1 in');
  await chore('Restore pc2 from the backup', {}, 'This creates the disk pc2-old');
  await chore('Bring back pupil1', {}, 'Would bring back their home as home.pupil1');
  await sees('main', /home\.pupil1\s+home\.pupil1/);
  expect(findPerson(catalog, 'pupil1').fullName).toBe(MARKUP);
  expect((await contentsOf(store, catalog.user(homeDiskOf(catalog, 'pupil1')).layerId))[0]).toBe(7);
  await ui.expectClean();
});

test("the list of files follows a reset and a restore, and never shows a namesake's", SLOW, async (context) => {
  const { store, server, sees, press, chore, ...ui } = await openConsole(context, { users: [] });
  stockPeople(store, ['pupil1']);
  await stockHome(store, 'pupil1', ext(context, { 'essay.txt': 'words' }, [], '1M'));
  await backUp(openStore(store.folder), `${store.folder}-backup`);
  await ui.enter();
  await sees('h1', 'Room');
  await page.goto(`${server.url}/#disk/home.pupil1`);
  await press('Browse');
  await sees('main', 'essay.txt');
  await chore('Reset', undefined, 'home.pupil1');
  await sees('main', /^(?![\s\S]*essay\.txt)/);
  await chore('Restore from backup', {}, 'This replaces the contents of home.pupil1');
  await sees('main', 'essay.txt');

  await deletePeople(store, ['pupil1']);
  stockPeople(store, ['pupil1']);
  await stockHome(store, 'pupil1');
  await page.getByLabel('Files from').selectOption({ label: 'The backup' });
  await sees('main', 'belonged to another person named pupil1');
  await ui.expectClean();
});
