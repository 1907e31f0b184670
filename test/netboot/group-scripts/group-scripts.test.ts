// All but the guest, which is in the boot test's part `scripts`.
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { backUp } from '../../../src/backup/back-up.js';
import { changeBootSettings } from '../../../src/netboot/boot-settings.js';
import { createScriptedGroup, rebuildGroups } from '../../../src/netboot/group-scripts/build-group.js';
import { readScriptFile, scriptOfGroup, setGroupScript } from '../../../src/netboot/group-scripts/script-text.js';
import { statusOf } from '../../../src/server/status.js';
import { createGroup } from '../../../src/store/operations/create-group.js';
import { createUser } from '../../../src/store/operations/create-user.js';
import { deleteImageOrGroup } from '../../../src/store/operations/delete-version.js';
import { importImage } from '../../../src/store/operations/import-image.js';
import { publishFile } from '../../../src/store/operations/publish-version.js';
import { rollBackVersion } from '../../../src/store/operations/switch-version.js';
import {
  contentsOf,
  eventually,
  expectBytes,
  fileWith,
  MiB,
  openStore,
  readDisk,
  scratch,
  scratchInMemory,
  serveWhole,
} from '../../support/lab.js';
import { BIN, cli, cliError, cliOk, start } from '../../support/programs.js';
import { smallDisk } from '../../support/small-disk.js';
import { systemFile, useFakeQemu, withMark } from '../guests/fake-qemu.js';

const IMAGE = { kind: 'image', name: 'debian' };
const OFFICE = { kind: 'group', name: 'office' };

/** A store with the image `debian`, and a group for each script. They have not been run. */
async function labWith(context, scripts, folder) {
  scratchInMemory();
  useFakeQemu(context);
  const store = openStore(folder);
  await importImage(store, 'debian', systemFile(context));
  for (const [name, script] of Object.entries(scripts)) {
    await createGroup(store, name, 'debian');
    await setGroupScript(store, name, script);
  }
  return store;
}

/** What a failed build must leave as it was. */
const stateOf = (store) => ({
  versions: store.versions.all().filter(({ kind }) => kind === 'group'),
  groups: store.catalog.groups(),
  users: store.catalog.users(),
  scratch: readdirSync(store.folder).filter((name) => name.startsWith('scratch')),
  unfinished: store.catalog.sql(`SELECT id FROM layers WHERE state != 'ready'`).all(),
});

test('after an update, one command makes the scripted groups again while a server runs', async (context) => {
  const store = await labWith(context, { lab: 'emulated, since KVM fails\nwrite lab' });
  const gd = (...args) => cliOk(store.folder, ...args);
  const server = await serveWhole(store);
  const script = fileWith('\uFEFFsay installing \u001b[2J\r\nwrite office\r\n', 'office.sh');
  const created = await cli(store.folder, 'group', 'create', 'office', '--image', 'debian', '--script', script);
  expect(created.stderr).toContain('\ninstalling ?[2J\n');
  expect(created.stderr).not.toContain('50%');
  expect(created.stdout).toContain('Created group office on image debian, with 4 KiB of its own.');
  expect(await gd('group', 'script', 'office')).toBe('say installing \u001b[2J\nwrite office\n');
  await createGroup(store, 'plain', 'debian');
  await createUser(store, 'pc1', { group: 'office' }, { volatile: true });
  const first = await readDisk(server, 'pc1/first');

  const update = systemFile(context, '2');
  const advice = (await publishFile(store, IMAGE, update, { promote: true })).report.join('\n');
  expect(advice).toMatch(/glassdisk group rebuild.*\n.*glassdisk group draft plain --fresh/);
  const behind = async () =>
    (await statusOf(store, [])).findings.flatMap(({ topic, advice }) => (topic === 'group-behind' ? [advice] : []));
  expect(await behind()).toContain('Make it again from its script: glassdisk group rebuild office');

  expect(await gd('group', 'rebuild')).toMatch(/version 2 of group lab.*version 2 of group office/s);
  expectBytes(await readDisk(server, 'pc1/second'), withMark(update, 'office'));
  expect(await behind()).toEqual([expect.stringContaining('group draft plain')]);
  expect(await gd('group', 'list')).toMatch(/office .* yes\nplain .* -\n/);
  expect(await rebuildGroups(store, [])).toMatchObject({ rebuilt: [], failed: [] });

  await rollBackVersion(store, OFFICE);
  expectBytes(await readDisk(server, 'pc1/third'), first);
  expect(await gd('group', 'rebuild', 'office', '--no-promote')).toContain('glassdisk group try office 3');
  expect(store.versions.get(OFFICE).number).toBe(1);
  await gd('check');
});

test('a group that fails stays as it was, and does not stop the rest', async (context) => {
  const scripts = { a: 'write a\nexit 100', b: 'write b\ncrash', c: 'wipe', office: 'write office' };
  // This also is too long a path for a socket.
  const store = await labWith(context, scripts, join(scratch(), 'store'.repeat(25)));
  const { status, stdout, stderr } = await cli(store.folder, 'group', 'rebuild');
  expect(status).toBe(1);
  expect(stdout).toMatch(
    /a was not rebuilt.*status 100.*\n.*b was not.*stopped before.*\n.*c was not.*without a kernel/,
  );
  expect(stderr).toMatch(/Kernel panic\n.*glassdisk: Not rebuilt: a, b, c\.\n$/s);
  const before = stateOf(store);
  expect(before).toMatchObject({ scratch: [], unfinished: [], users: [] });
  expect(before.versions.map(({ name }) => name)).toEqual(['a', 'b', 'c', 'office', 'office']);

  await expect(createScriptedGroup(store, { name: 'new', image: 'debian', script: 'exit 1' })).rejects.toThrow(
    'status 1',
  );
  const stuck = { name: 'new', image: 'debian', script: 'await /nothing' };
  await expect(createScriptedGroup(store, stuck, { timeoutSeconds: 0.1 })).rejects.toThrow('--timeout');
  vi.stubEnv('PATH', scratch());
  await expect(createScriptedGroup(store, stuck)).rejects.toThrow('package qemu-system-x86');
  expect(stateOf(store)).toEqual(before);
});

test.for([
  ['image debian was made current', (store, file) => publishFile(store, IMAGE, file, { promote: true })],
  ['its versions was made current', (store, file) => publishFile(store, OFFICE, file, { promote: true })],
  ['script was changed', (store) => setGroupScript(store, 'office', 'write other')],
  ['no group named "office"', (store) => deleteImageOrGroup(store, OFFICE)],
])('a build is dropped if meanwhile: %s', async ([reason, interfere], context) => {
  const gate = join(scratch(), 'gate');
  const store = await labWith(context, { office: `write office\nawait ${gate}` });
  const lines = [];
  const rebuilding = rebuildGroups(store, [], { onOutput: (line) => lines.push(line) });
  await eventually(() => expect(lines.at(-1)).toContain('waiting'));
  await interfere(store, systemFile(context, '2'));
  const before = stateOf(store);
  writeFileSync(gate, '');
  expect(await rebuilding).toEqual({ rebuilt: [], failed: ['office'], report: [expect.stringContaining(reason)] });
  expect(stateOf(store)).toEqual({ ...before, scratch: [] });
});

test('a command that is killed leaves no guest, no file and no disk to open', async (context) => {
  const store = await labWith(context, { office: 'write office\nawait /nothing' });
  const before = stateOf(store);
  const command = start(process.execPath, [BIN, '--store', store.folder, 'group', 'rebuild']);
  await eventually(() => expect(command.output.stderr).toMatch(/waiting \d+\n/));
  expect(stateOf(store)).toEqual({ ...before, scratch: [expect.any(String)] });
  const guest = /waiting (\d+)/.exec(command.output.stderr)[1];
  await command.kill();
  await eventually(() => expect(stateOf(store)).toEqual(before));
  // One that has died has no folder, even before it is reaped.
  await eventually(() => expect(() => readdirSync(`/proc/${guest}/cwd`)).toThrow('ENOENT'));
});

test('a server rebuilds one at a time, reports the output of a failure, and ends the guest when it stops', async (context) => {
  const scripts = { bad: 'say no such package\nexit 100', office: 'write office', slow: 'await /nothing' };
  const store = await labWith(context, scripts);
  const served = openStore(store.folder);
  const server = await serveWhole(served);
  // A server must never wait for SQLite in its event loop.
  const waits = ['sql', 'reading', 'atomically'].map((method) => vi.spyOn(served.catalog.own, method));
  const rebuild = (...groups) => server.api('/api/groups/rebuild', { groups });
  expect((await server.api('/api/groups/office/script')).body).toEqual({ script: 'write office' });
  expect(await rebuild('office')).toMatchObject({ status: 200, body: { rebuilt: ['office'] } });
  expect(await rebuild('bad')).toEqual({
    status: 409,
    body: { error: expect.stringMatching(/100.*no such package/s) },
  });

  for (const wait of waits) expect(wait).not.toHaveBeenCalled();

  const before = stateOf(store);
  const slow = rebuild('slow').catch(() => {});
  await eventually(() => expect(stateOf(store).scratch).toHaveLength(1));
  expect((await rebuild('office')).body.error).toContain('already');
  await server.stopAll();
  await slow;
  expect(stateOf(store)).toEqual(before);
});

test('a full disk fails the build, even if the guest does not notice', async (context) => {
  useFakeQemu(context);
  const disk = await smallDisk(context, '16M');
  await disk.gd(`image import debian ${systemFile(context, '1', '8M')}`);
  const create = `group create office --image debian --script ${fileWith('fill')}`;
  // The first runs out while the script writes, and the second while its changes are stored.
  for (const freeBytes of [6 * MiB, 2 * MiB]) {
    disk.fill(freeBytes);
    await expect(disk.gd(create)).rejects.toThrow(/glassdisk: The disk that holds \S+ is full/);
    expect(disk.freeBytes()).toBeGreaterThan(freeBytes - MiB);
  }
  expect(await disk.gd('group list')).toContain('No groups');
  disk.empty();
  expect(await disk.gd(create)).toContain('4 MiB of its own');
});

test("the guest gets the image's root and the host's proxy, and nothing else of either", async (context) => {
  const store = await labWith(context, { office: 'describe' });
  await changeBootSettings(store, store.versions.get(IMAGE), { root: '/dev/nbd0p2', append: 'rootflags=x splash' });
  vi.stubEnv('http_proxy', "http://it's@localhost:3142");
  const lines = [];
  await rebuildGroups(store, [], { kvm: false, onOutput: (line) => lines.push(line) });
  expect(lines.join('\n')).toContain('-append rootflags=x root=/dev/vda2 rw');
  expect(lines.join('\n')).not.toMatch(/splash|-accel kvm|PATH=/);
  expect(lines).toContain(String.raw`http_proxy='http://it'\''s@10.0.2.2:3142'`);
  expectBytes(
    await contentsOf(store, store.versions.get(OFFICE).layerId),
    await contentsOf(store, store.versions.get(IMAGE).layerId),
  );
});

test('a script is in backups, and goes with its group', async (context) => {
  const store = await labWith(context, { office: 'write office', lab: 'write lab' });
  const backup = join(scratch(), 'backup');
  await backUp(store, backup);
  expect(scriptOfGroup(openStore(backup, { mode: 'read' }).catalog, 'office').script).toBe('write office');
  await deleteImageOrGroup(store, OFFICE);
  await createGroup(store, 'office', 'debian');
  expect(await cliError(store.folder, 'group', 'rebuild', 'lab', 'office')).toContain('office has no script');
  expect(store.versions.all()).toHaveLength(3);
  await cliOk(store.folder, 'group', 'script', 'lab', '--remove', '--yes');
  expect(await cliOk(store.folder, 'group', 'rebuild')).toContain('No group has a script');
});

test('what is no script is refused, with the cause', async (context) => {
  const store = await labWith(context, { office: 'write office' });
  const set = async (path) => setGroupScript(store, 'office', await readScriptFile(path));
  await expect(set(fileWith(' \n'))).rejects.toThrow('empty');
  await expect(set(fileWith(Buffer.from('\uFEFFls', 'utf16le')))).rejects.toThrow('UTF-8');
  await expect(set(fileWith('a\0'))).rejects.toThrow('zero byte');
  await expect(set('/dev/zero')).rejects.toThrow('over 256 KiB');
  await expect(set(scratch())).rejects.toThrow('Cannot read the script');
  await expect(setGroupScript(store, 'missing', 'true')).rejects.toThrow('no group named');
  expect(scriptOfGroup(store.catalog, 'office').script).toBe('write office');
});
