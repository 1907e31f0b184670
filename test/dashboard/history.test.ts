// Gets files, disks and people from any run of the backup, and repairs the store, in Chromium.
import { writeFileSync } from 'node:fs';
import { afterAll, expect, test } from 'vitest';
import { backUp } from '../../src/backup/back-up.js';
import { dropRuns, pastCatalogPath, runsOf } from '../../src/backup/history/runs.js';
import { deletePeople } from '../../src/people/delete-people.js';
import { findPerson } from '../../src/store/catalog/people.js';
import { verifyShare } from '../../src/store/chains/verify.js';
import { createUser } from '../../src/store/operations/create-user.js';
import { deleteUsers } from '../../src/store/operations/delete-user.js';
import { importImage } from '../../src/store/operations/import-image.js';
import { renameUser } from '../../src/store/operations/rename-user.js';
import { stockHome, stockPeople } from '../people/stock.js';
import { closeBrowser, MARKUP, openConsole, PHONE, page, SLOW } from '../support/console.js';
import { ext } from '../support/disks.js';
import { flipBit } from '../support/files.js';
import {
  BLOCK,
  contentsOf,
  fileWith,
  filled,
  layerFile,
  openStore,
  readDisk,
  serveWhole,
  stockStore,
  visit,
} from '../support/lab.js';
import { longTest } from '../support/long.js';
import { cli, cliOk } from '../support/programs.js';

afterAll(closeBrowser);

const YEAR_MS = 365 * 86_400_000;
const backupOf = (store) => openStore(`${store.folder}-backup`, { mode: 'read' });

/** Returns the time of the run. */
async function night(store, options) {
  await backUp(openStore(store.folder), `${store.folder}-backup`, options);
  return runsOf(backupOf(store).catalog).at(-1);
}

const offered = () => page.locator('dialog [name=at] option').evaluateAll((all) => all.map(({ value }) => value));

test('on a phone, a file and a disk come from the run that was chosen, or not at all', SLOW, async (context) => {
  const { store, server, sees, press, chore, follow, ...ui } = await openConsole(context, { users: [] });
  const volume = ext(context, { 'essay.txt': 'essay nil' });
  await importImage(store, 'files', fileWith(volume));
  await createUser(store, 'pc', { image: 'files' });
  const offset = volume.indexOf('essay nil');
  const essay = async () => `${(await readDisk(server, 'pc')).subarray(offset, offset + 9)}`;
  const runs = {};
  for (const text of ['essay one', 'essay two', 'essay six']) {
    await visit(server, 'pc', offset, Buffer.from(text));
    runs[text] = await night(store);
  }
  await page.setViewportSize(PHONE);
  await ui.enter();
  await follow('pc');
  await press('Browse');
  await page.getByLabel('Files from').selectOption({ label: 'The backup' });
  const download = () => ui.download(() => page.getByLabel('Download essay.txt').click());
  await page.getByLabel('Backup of').waitFor();
  expect(await download()).toBe('essay six');
  for (const text of ['essay one', 'essay two']) {
    await page.getByLabel('Backup of').selectOption(runs[text]);
    expect(await download()).toBe(text);
  }
  await ui.expectClean();

  const plan = async (text) => {
    await press('Restore from backup');
    await ui.fill({ at: { option: runs[text] } });
    await ui.submit();
    await sees('dialog .plan', /This replaces the contents of pc with .* as of /);
  };
  // A run that is made while the dialog is open changes nothing.
  await plan('essay one');
  await night(store);
  await ui.finish();
  expect(await essay()).toBe('essay one');

  await plan('essay two');
  await night(store, { keepDays: 0 });
  await ui.submit();
  await sees('dialog [role=alert]', 'has no run from');
  await ui.expectClean();
  await press('Cancel');
  expect(await essay()).toBe('essay one');
  await press('Download essay.txt');
  await sees('main [role=alert]', 'has no run from');
});

longTest('what was deleted runs ago comes back from its own runs, and never as a namesake', SLOW, async (context) => {
  const { store, catalog, server, sees, press, ...ui } = await openConsole(context, { users: ['pc1'] });
  const firstByte = async (name) => (await contentsOf(store, catalog.user(name).layerId))[0];
  stockPeople(store, ['pupil1'], { fullName: MARKUP });
  await stockHome(store, 'pupil1', filled(BLOCK, 7));
  await visit(server, 'pc1', 0, filled(BLOCK, 1));
  const first = await night(store);
  await deletePeople(store, ['pupil1']);
  stockPeople(store, ['pupil1'], { fullName: 'The second' });
  await stockHome(store, 'pupil1', filled(BLOCK, 8));
  await visit(server, 'pc1', 0, filled(BLOCK, 2));
  await renameUser(store, 'pc1', 'pc2');
  const second = await night(store);
  await deletePeople(store, ['pupil1']);
  await deleteUsers(store, ['pc2']);
  await night(store);
  await night(store);

  await page.setViewportSize(PHONE);
  await ui.enter();
  await ui.follow('Backups');
  await sees('main', /It has 4 runs[\s\S]*The second[\s\S]*<img[\s\S]*pc2\s+deleted/);
  await ui.expectClean();
  await press('Restore pc2 from the backup');
  await sees('dialog', 'Backup of');
  expect(await offered()).toEqual([second, first]);
  await ui.fill({ at: { option: first } });
  await ui.submit();
  await sees('dialog .plan', 'This creates the disk pc2 from the disk pc1 in');
  await ui.finish();
  expect(await firstByte('pc2')).toBe(1);

  await page.locator('tr', { hasText: MARKUP }).getByLabel('Bring back pupil1').click();
  await sees('dialog', 'Backup of');
  expect(await offered()).toEqual([first]);
  await ui.submit();
  await sees('dialog .plan', /Would bring back their home[\s\S]* as of /);
  await ui.finish();
  expect(findPerson(catalog, 'pupil1').fullName).toBe(MARKUP);
  expect(await firstByte('home.pupil1')).toBe(7);
  await ui.expectClean();
});

longTest('damage is repaired from its finding, and the page says when all was verified', SLOW, async (context) => {
  const { store, server, sees, ...ui } = await openConsole(context, { users: ['pc1'] });
  await visit(server, 'pc1', 0, filled(BLOCK, 1));
  const sealed = layerFile(store, 'user', 'pc1', 'data');
  await night(store);
  flipBit(sealed, 0);
  await verifyShare(store, YEAR_MS);
  await page.setViewportSize(PHONE);
  await ui.enter();
  await sees('.findings', 'The store has damaged blocks in: disk pc1.');
  await sees('main', 'disk damaged');
  await ui.expectClean();
  await ui.follow('Go to Backups');
  await sees('main', /use “Repair”[\s\S]*Store verified\s+20\d\d-[\s\S]*Backup verified\s+\S/);
  await ui.follow('Room');
  await ui.chore('Repair from the backup', undefined, 'mends each damaged block');
  await sees('.messages', 'no damaged block is left');
  await sees('main', /^(?![\s\S]*damaged)/);
  expect((await readDisk(server, 'pc1'))[0]).toBe(1);
  await ui.expectClean();
});

async function startSchool() {
  const store = openStore();
  await stockStore(store, { users: ['pc1'] });
  stockPeople(store, ['pupil1']);
  const server = await serveWhole(store);
  return { store, server, runs: [await night(store), await night(store), await night(store)] };
}

test('the time of a run that was dropped takes no earlier one, and a damaged run hides no other', async () => {
  const { store, server, runs } = await startSchool();
  await deletePeople(store, ['pupil1']);
  const at = new Date(Date.parse(runs[1]) + 1).toISOString();
  dropRuns(openStore(backupOf(store).folder), [at]);
  for (const [path, body] of [
    [`/api/backup/contents?at=${at}`],
    [`/api/users/pc1/files?at=${at}`],
    ['/api/users/pc1/fetch', { path: '/essay', at }],
    ['/api/users/pc1/restore-backup', { at }],
    ['/api/people/pupil1/restore-backup', { at }],
  ])
    expect((await server.api(path, body)).body.error, path).toContain('no longer has the run');
  const copies = async (query) => (await server.api(`/api/backup/contents${query}`)).body.deletedPeople[0].copies;
  expect(await copies(`?at=${at.replace('Z', '%2B00:00')}`)).toEqual([{ at: runs[1], name: 'pupil1' }]);

  writeFileSync(pastCatalogPath(backupOf(store), runs[1]), filled(BLOCK, 1));
  expect((await server.api('/api/backup/runs')).body.map(({ disks }) => disks)).toEqual([1, null, 1]);
  expect((await copies('')).map((copy) => copy.at)).toEqual([runs[2], runs[0]]);
  expect((await server.api('/api/backup/contents')).body.notes).toEqual([expect.stringContaining('Cannot read')]);
  expect(await cliOk(store.folder, 'backups')).toContain('damaged');
});

test('status says when all was verified, with and without a server', async () => {
  const store = openStore();
  await stockStore(store, { users: ['pc1'] });
  await verifyShare(store, YEAR_MS);
  const lines = async () => (await cli(store.folder, 'status')).stdout.match(/^All of the .*/gm);
  const said = (what) => expect.stringMatching(`^All of the ${what} had been read for damage by 20`);
  expect(await lines()).toEqual([said('store')]);
  await night(store);
  await verifyShare(openStore(`${store.folder}-backup`), YEAR_MS);
  await night(store);
  const server = await serveWhole(store);
  expect(Object.keys((await server.api('/api/status')).body.verified)).toEqual(['store', 'backup']);
  expect(await lines()).toEqual([said('store'), said('backup')]);
});
