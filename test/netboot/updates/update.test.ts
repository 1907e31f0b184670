// All but the guests, which are in the boot test's part `unattended`.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { backUp } from '../../../src/backup/back-up.js';
import { nextTime } from '../../../src/base/weekly.js';
import { changeBootSettings } from '../../../src/netboot/boot-settings.js';
import { rebuildGroups } from '../../../src/netboot/group-scripts/build-group.js';
import { setGroupScript } from '../../../src/netboot/group-scripts/script-text.js';
import { changeSchedule } from '../../../src/netboot/updates/schedule.js';
import { readUpdateLog } from '../../../src/netboot/updates/update-log.js';
import { updatesOf } from '../../../src/store/catalog/rollouts/updates.js';
import { createGroup } from '../../../src/store/operations/create-group.js';
import { createUser } from '../../../src/store/operations/create-user.js';
import { deleteUsers } from '../../../src/store/operations/delete-user.js';
import { deleteImageOrGroup } from '../../../src/store/operations/delete-version.js';
import { beginDraft } from '../../../src/store/operations/drafts.js';
import { importImage } from '../../../src/store/operations/import-image.js';
import { publishFile } from '../../../src/store/operations/publish-version.js';
import { promoteVersion, rollBackVersion } from '../../../src/store/operations/switch-version.js';
import { contentsOf, eventually, expectBytes, openStore, scratch } from '../../support/lab.js';
import { BIN, cliError, cliOk, start, succeed } from '../../support/programs.js';
import { withMark } from '../guests/fake-qemu.js';
import { IMAGE, OFFICE, stockForUpdates } from './stock.js';

test('an update makes the image and its scripted groups current together, with guests of a low priority', async (context) => {
  const { store, file, upgradeBy, next, findings } = await stockForUpdates(context);
  await createGroup(store, 'plain', 'debian');
  upgradeBy('nice\nwrite upgraded');
  const report = await succeed(process.execPath, [BIN, '--store', store.folder, 'image', 'update', 'debian']);
  expect(report).toMatch(/^Published version 2 of image debian, version 2 of group office\..*draft plain --fresh/s);
  expect(next()).toEqual([2, 2, 2]);
  expectBytes(await contentsOf(store, store.versions.get(IMAGE).layerId), withMark(file, 'upgraded'));
  expectBytes(await contentsOf(store, store.versions.get(OFFICE).layerId), withMark(file, 'officeed'));
  expect(await rebuildGroups(store, [])).toMatchObject({ rebuilt: [] });
  expect(await cliOk(store.folder, 'image', 'updates', '--log')).toMatch(
    /, done\..*niceness 1\d, best-effort: prio 7/s,
  );
  expect(await findings('update', 'rollout')).toEqual([]);
  await cliOk(store.folder, 'check');
});

test('with nothing to upgrade, or a failure anywhere, the lab stays as it was', async (context) => {
  const { store, upgradeBy, update, state, findings } = await stockForUpdates(context);
  await changeSchedule(store, 'debian', { first: ['pc1'] });
  await update();
  const before = state();
  for (const [lines, cause] of [
    [`${'say long\n'.repeat(3000)}say no mirror\nexit 100`, 'status 100'],
    ['write boot report its display manager failed', 'its display manager failed'],
  ]) {
    upgradeBy(lines);
    await expect(update()).rejects.toThrow(cause);
    expect(state()).toEqual(before);
    expect(await findings('update')).toMatchObject([{ level: 'warning', message: expect.stringContaining(cause) }]);
    const log = (await readUpdateLog(store, 'debian')).trimEnd().split('\n');
    expect(log.length).toBeLessThanOrEqual(2000);
    expect(log.at(-1)).toContain(cause);
  }
  upgradeBy('say Packages to upgrade: 0\nwrite logs');
  expect((await update()).report).toEqual(['There is nothing to upgrade in version 1 of image debian.']);
  expect(state()).toEqual(before);
  expect(await findings('update', 'rollout')).toMatchObject([{ topic: 'rollout' }]);

  upgradeBy('write upgraded');
  await createGroup(store, 'science', 'debian');
  for (const script of ['exit 1', 'write boot crash']) {
    await setGroupScript(store, 'science', script);
    const before = state();
    await expect(update()).rejects.toThrow('group science could not be made again');
    expect(state()).toEqual(before);
  }
});

test('a draft, a pinned kernel, low space and first machines that have gone are refused before any guest starts', async (context) => {
  const { store, update, upgradeBy, file } = await stockForUpdates(context);
  const base = store.versions.get(IMAGE);
  upgradeBy('crash');
  for (const pin of [{ release: '6.1' }, { kernel: file, initrd: file }]) {
    await changeBootSettings(store, base, pin);
    await expect(update()).rejects.toThrow('glassdisk image boot debian --release auto');
  }
  await changeBootSettings(store, base, { release: 'auto' });
  await changeSchedule(store, 'debian', { first: ['pc1'] });
  await deleteUsers(store, ['pc1']);
  await expect(update()).rejects.toThrow('None of the chosen disks can go first');
  await beginDraft(store, OFFICE);
  await expect(update()).rejects.toThrow('The group office has a draft');
  vi.spyOn(store.space, 'measure').mockResolvedValue({ isLow: true, warning: 'Little is left.' });
  await expect(update()).rejects.toThrow('Little is left.');
  expect(await cliError(store.folder, 'image', 'update', 'other')).toContain('no image named');
});

test.for([
  ['image debian was made current', (store) => promoteVersion(store, IMAGE, 2)],
  ['group office was made current', (store, file) => publishFile(store, OFFICE, file, { promote: true })],
  ['script was changed', (store) => setGroupScript(store, 'office', 'write other')],
  ['has a draft', (store) => beginDraft(store, IMAGE)],
])('only one update runs, and it gives nobody anything if meanwhile: %s', async ([reason, interfere], context) => {
  const { store, file, update, next } = await stockForUpdates(context);
  const [gate, lines] = [join(scratch(), 'gate'), []];
  await setGroupScript(store, 'office', `await ${gate}`);
  const updating = update({ onOutput: (line) => lines.push(line) });
  await eventually(() => expect(lines.at(-1)).toContain('waiting'));
  await expect(update()).rejects.toThrow('running already');
  await interfere(store, file);
  const before = next();
  writeFileSync(gate, '');
  await expect(updating).rejects.toThrow(reason);
  expect(next()).toEqual(before);
  const spare = store.versions
    .all()
    .filter((each) => each.note === 'unattended update' && !store.versions.isCurrent(each));
  expect(spare).toEqual([]);
});

test.for(['SIGTERM', 'SIGKILL'])(
  'an update that gets %s is a finding, and leaves no version',
  async (signal, context) => {
    const { store, update, upgradeBy, state, findings } = await stockForUpdates(context);
    await setGroupScript(store, 'office', 'await /nothing');
    const before = state();
    const command = start(process.execPath, [BIN, '--store', store.folder, 'image', 'update', 'debian']);
    await eventually(() => expect(command.output.stderr).toContain('waiting'));
    expect(await findings('update')).toEqual([]);
    await command.kill(signal);
    expect((await findings('update'))[0].message).toMatch(signal === 'SIGKILL' ? 'cut off' : 'stopped by SIGTERM');
    upgradeBy('say Packages to upgrade: 0');
    if (signal === 'SIGKILL') await update();
    await eventually(() => expect(state()).toEqual(before));
  },
);

test("an administrator's promotion, rollback, finish or withdrawal ends a rollout", async (context) => {
  const { store, update, next, findings } = await stockForUpdates(context);
  const gd = (...args) => cliOk(store.folder, 'image', ...args);
  await gd('schedule', 'debian', '--first', 'pc1', '--first', 'pc3');
  await update();
  expect(next()).toEqual([2, 1, 2]);
  expect(await findings('rollout', 'trial')).toMatchObject([
    { level: 'note', message: expect.stringMatching(/pc1, pc3/) },
  ]);
  await gd('withdraw-update', 'debian');
  expect(next()).toEqual([1, 1, 1]);
  await update();
  await gd('finish-update', 'debian');
  expect(next()).toEqual([3, 3, 3]);
  await update();
  await rollBackVersion(store, IMAGE);
  expect(next()).toEqual([1, 1, 3]);
  await update();
  await promoteVersion(store, IMAGE);
  expect(next()).toEqual([5, 5, 5]);
  expect(await findings('rollout', 'trial', 'update')).toMatchObject([{ topic: 'trial', names: ['pc3'] }]);
  expect(await cliError(store.folder, 'image', 'finish-update', 'debian')).toContain('No update of image debian');
});

test('updates expire, but not what was made by hand, is in use or is needed for a rollback', async (context) => {
  const { store, update, numbers } = await stockForUpdates(context);
  await changeSchedule(store, 'debian', { keep: 1 });
  await update();
  await createUser(store, 'kept', { image: 'debian' });
  await update({ promote: false });
  for (let round = 0; round < 3; round++) await update();
  expect([numbers(IMAGE), numbers(OFFICE)]).toEqual([
    [1, 2, 5, 6],
    [1, 5, 6],
  ]);
  expect((await rollBackVersion(store, IMAGE)).current).toBe(5);
  await cliOk(store.folder, 'check');
});

test('a schedule is checked, is in backups, and goes with its image', async (context) => {
  const { store, file } = await stockForUpdates(context);
  const set = (...args) => cliOk(store.folder, 'image', 'schedule', 'debian', ...args);
  const refused = (...args) => cliError(store.folder, 'image', 'schedule', 'debian', ...args);
  await createUser(store, 'kept', { image: 'debian' });
  await cliOk(store.folder, 'disk', 'set', 'pc2', 'kept', '--room', 'lab');
  expect(await set('--weekly', 'Sunday 2:30', '--first-room', 'lab', '--wait', '36h')).toMatch(
    /on sun 02:30\..*room lab first, and to the rest after 36h/s,
  );
  for (const time of ['sun', 'sun 24:00', 'sunny 02:00', ''])
    expect(await refused('--weekly', time)).toContain('not a day');
  expect(await refused('--first', 'kept')).toContain('kept cannot go first');
  expect(await refused('--first', 'pc9')).toContain('no disk named');
  expect(await refused('--first-room', 'attic')).toContain('no room named');
  expect(await refused('--wait', '7d')).toContain('6 days at most');
  const backup = join(scratch(), 'backup');
  await backUp(store, backup);
  expect(updatesOf(openStore(backup, { mode: 'read' }).catalog, 'debian').schedule.weekly).toBe('sun 02:30');
  expect(await set('--no-weekly', '--no-first-room', '--first', 'none')).toMatch(
    /only when you ask.*all machines at once/s,
  );

  await importImage(store, 'other', file);
  await changeSchedule(store, 'other', { weekly: 'mon 01:00' });
  await deleteImageOrGroup(store, { kind: 'image', name: 'other' });
  await importImage(store, 'other', file);
  expect(updatesOf(store.catalog, 'other').schedule.weekly).toBe(null);
});

test('a weekly time keeps its hour when the clocks change, and comes once in a night that has it twice', () => {
  vi.stubEnv('TZ', 'Europe/Berlin');
  onTestFinished(() => vi.unstubAllEnvs());
  const after = (iso) => nextTime('sun 02:30', new Date(iso)).toISOString();
  expect(after('2027-03-21T01:29:00Z')).toBe('2027-03-21T01:30:00.000Z');
  expect(after('2027-03-21T01:30:00Z')).toBe('2027-03-28T01:30:00.000Z');
  expect(after('2027-03-28T01:30:00Z')).toBe('2027-04-04T00:30:00.000Z');
  expect(after('2027-10-31T00:30:05Z')).toBe('2027-11-07T01:30:00.000Z');
});
