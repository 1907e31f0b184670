// The server's ticks are called here with the times that they would have.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { DAY_MS } from '../../../src/base/times.js';
import { setGroupScript } from '../../../src/netboot/group-scripts/script-text.js';
import { trialReadsOf } from '../../../src/netboot/guests/trial-reads.js';
import { changeSchedule } from '../../../src/netboot/updates/schedule.js';
import { updatesOf } from '../../../src/store/catalog/rollouts/updates.js';
import { tryVersion } from '../../../src/store/operations/switch-version.js';
import { grubOf } from '../../netboot/secure-boot/tftp-client.js';
import { IMAGE, stockForUpdates } from '../../netboot/updates/stock.js';
import { BLOCK, eventually, KiB, openStore, scratch, serveWhole } from '../../support/lab.js';
import { BIN, cliOk, start } from '../../support/programs.js';

const MACS = { pc1: '52:54:00:00:00:01', pc3: '52:54:00:00:00:03' };
const TRIAL_BYTES = 400 * KiB;

/** An update is on trial on pc1 and pc3. */
async function startRollout(context) {
  const lab = await stockForUpdates(context);
  const { store } = lab;
  for (const [name, mac] of Object.entries(MACS)) await cliOk(store.folder, 'machine', 'add', mac, name);
  lab.upgradeBy(`write boot read ${TRIAL_BYTES}`);
  await setGroupScript(store, 'office', 'say done');
  await changeSchedule(store, 'debian', { first: Object.keys(MACS), waitSeconds: 3600 });
  await lab.update();
  let server = await serveWhole(openStore(store.folder));
  return {
    ...lab,
    async restart() {
      await server.stopAll();
      server = await serveWhole(openStore(store.folder));
    },
    inMinutes: (minutes, isUpdating = false) =>
      server.unattended.rollouts.check(Date.now() + minutes * 60_000, () => isUpdating),
    /** Without `bytes`, the machine never reaches its disk. */
    async boot(name, bytes, byGrub = false) {
      const script = byGrub
        ? await grubOf(server).script(MACS[name])
        : await (await fetch(`${server.bootUrl}/machines/${MACS[name]}/script`)).text();
      expect(script).toContain('glassdisk.export');
      if (bytes) await (await server.connect(/glassdisk\.export=([\w/]+)/.exec(script)[1])).read(0, bytes);
    },
  };
}

test('the rest get an update once the wait is over and a first machine has booted it, also across a restart', async (context) => {
  const { next, boot, inMinutes, restart, findings } = await startRollout(context);
  await inMinutes(600);
  expect(next()).toEqual([2, 1, 2]);
  expect((await findings('rollout'))[0].message).toContain('once one of those has booted it');
  await boot('pc1', TRIAL_BYTES);
  await inMinutes(59);
  await restart();
  await inMinutes(61, true);
  expect(next()).toEqual([2, 1, 2]);
  await inMinutes(61);
  expect(next()).toEqual([2, 2, 2]);
  expect(await findings('rollout', 'update', 'trial', 'group-behind')).toEqual([]);
});

test.for([0, TRIAL_BYTES / 4])(
  'a first machine that stops after %i bytes has the update withdrawn',
  async (bytes, context) => {
    const { next, boot, inMinutes, findings } = await startRollout(context);
    await boot('pc1', TRIAL_BYTES);
    await boot('pc3', bytes);
    await inMinutes(14);
    expect(next()).toEqual([2, 1, 2]);
    await inMinutes(61);
    expect(next()).toEqual([1, 1, 1]);
    expect(await findings('update', 'rollout')).toMatchObject([
      { level: 'warning', message: expect.stringContaining('withdrawn, since pc3 began to boot it') },
    ]);
  },
);

test('a machine that waits in its initrd for somebody to sign in has neither booted nor failed', async (context) => {
  const { store, next, boot, inMinutes } = await startRollout(context);
  await cliOk(store.folder, 'disk', 'set', 'pc1', '--sign-in', '--allow', '127.0.0.1');
  await boot('pc1', BLOCK, true);
  await inMinutes(61);
  expect(next()).toEqual([2, 1, 2]);
});

test('ending the trial of one version by hand withdraws them all', async (context) => {
  const { store, next, boot, inMinutes, findings } = await startRollout(context);
  await boot('pc3', TRIAL_BYTES);
  await tryVersion(store, IMAGE, undefined, ['pc1']);
  await inMinutes(61);
  expect(next()).toEqual([1, 1, 1]);
  expect(await findings('update', 'rollout')).toEqual([]);
});

test('a weekly update runs once for each time, and again if a stop of the server ended it', async (context) => {
  const { store, upgradeBy, numbers } = await stockForUpdates(context);
  const inDays = (days) => new Date(Date.now() + days * DAY_MS);
  const lastOf = () => updatesOf(store.catalog, 'debian').last;
  await changeSchedule(store, 'debian', { weekly: 'sun 02:00' });
  const first = await serveWhole(openStore(store.folder));
  await first.unattended.runner.runDue(inDays(0));
  expect(lastOf()).toBeUndefined();
  upgradeBy('await /nothing');
  const ended = first.unattended.runner.runDue(inDays(8));
  await eventually(() => expect(lastOf()?.state).toBe('running'));
  await first.unattended.runner.runDue(inDays(30));
  expect((await first.api('/api/operations/image/update', { name: 'debian' })).body.error).toContain('running already');
  await Promise.all([first.stopAll(), ended]);
  expect(lastOf().message).toContain('stopped by SIGTERM');

  upgradeBy('write upgraded');
  const { unattended, api } = await serveWhole(openStore(store.folder));
  for (const days of [8, 8]) await unattended.runner.runDue(inDays(days));
  expect(numbers(IMAGE)).toEqual([1, 2]);
  upgradeBy('exit 100');
  expect((await api('/api/operations/image/update', { name: 'debian' })).body.error).toBe(
    'The upgrade failed with status 100.',
  );
});

test('a weekly update waits while the server rebuilds groups, and other guests are refused', async (context) => {
  const { store, numbers } = await stockForUpdates(context);
  const [gate, nextWeek] = [join(scratch(), 'gate'), new Date(Date.now() + 8 * DAY_MS)];
  await changeSchedule(store, 'debian', { weekly: 'sun 02:00' });
  await setGroupScript(store, 'office', `await ${gate}`);
  const { unattended, api } = await serveWhole(openStore(store.folder));
  const rebuilding = api('/api/operations/group/rebuild', { groups: ['office'] });
  await eventually(() => expect(unattended.runner.isBusy).toBe(true));
  await unattended.runner.runDue(nextWeek);
  expect(updatesOf(store.catalog, 'debian').last).toBeUndefined();
  for (const verb of ['update', 'prepare'])
    expect((await api(`/api/operations/image/${verb}`, { name: 'debian' })).body.error).toContain('rebuilding groups');
  writeFileSync(gate, '');
  expect((await rebuilding).body.rebuilt).toEqual(['office']);
  await unattended.runner.runDue(nextWeek);
  expect(numbers(IMAGE)).toEqual([1, 2]);
});

test('the server deletes what a killed update had published', async (context) => {
  const { store, numbers } = await stockForUpdates(context);
  await setGroupScript(store, 'office', 'await /nothing');
  const { runner } = (await serveWhole(openStore(store.folder))).unattended;
  const command = start(process.execPath, [BIN, '--store', store.folder, 'image', 'update', 'debian']);
  await eventually(() => expect(command.output.stderr).toContain('waiting'));
  await runner.runDue(new Date());
  expect(numbers(IMAGE)).toEqual([1, 2]);
  await command.kill();
  await runner.runDue(new Date());
  expect(numbers(IMAGE)).toEqual([1]);
});

test('the cache is warmed with the new blocks that the trial boot read', async (context) => {
  const { store, update } = await stockForUpdates(context);
  const server = await serveWhole(openStore(store.folder));
  await update();
  const last = 2 ** 21 / BLOCK - 1;
  expect(await trialReadsOf(store, store.versions.get(IMAGE).layerId)).toEqual([[last, last + 1]]);
  await eventually(async () =>
    expect(await server.warmUp.warm(IMAGE)).toEqual({ expectedBytes: BLOCK, residentBytes: BLOCK, done: true }),
  );
  await (await server.connect('pc1/first')).read(last * BLOCK, BLOCK);
  expect(server.stats()).toMatchObject({ reads: 1, hits: 1 });
});
