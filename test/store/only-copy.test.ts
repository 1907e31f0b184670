// Commands that act on what they saw a moment ago, and files that were changed behind the server's back.

import { copyFileSync, existsSync, readdirSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { exportUser } from '../../src/backup/export-user.js';
import { compactUser } from '../../src/store/operations/compact-user.js';
import { createUser } from '../../src/store/operations/create-user.js';
import { deleteUsers } from '../../src/store/operations/delete-user.js';
import { deleteVersion } from '../../src/store/operations/delete-version.js';
import { publishFile } from '../../src/store/operations/publish-version.js';
import { resetUsers } from '../../src/store/operations/reset-user.js';
import { restoreFromFile } from '../../src/store/operations/restore-file.js';
import { takeSnapshot } from '../../src/store/operations/take-snapshot.js';
import { addUsers } from '../../src/store/user-layers.js';
import { FakeDisk } from '../support/fake-disk.js';
import {
  BLOCK,
  eventually,
  expectBytes,
  fileWith,
  filled,
  layerFile,
  MiB,
  openStore,
  readDisk,
  scratch,
  serve,
  serveWhole,
  startLab,
  stockStore,
  visit,
} from '../support/lab.js';
import { testMatrix } from '../support/long.js';
import { needPrograms } from '../support/needs.js';
import { cli, cliError, cliOk, serveProcess, succeed } from '../support/programs.js';
import { seeded } from '../support/random.js';

const NOTE = filled(BLOCK, 7);

test('a restore for a new user does not replace one that was made while it read its file', async () => {
  const { store, server } = await startLab();
  const restoring = restoreFromFile(openStore(store.folder), 'pc', fileWith(filled(MiB, 1)));
  store.catalog.atomically(() => store.catalog.sql(`UPDATE users SET name = 'pc' WHERE name = 'alpha'`).run());
  await expect(restoring).rejects.toThrow('already exists');
  expect((await readDisk(server, 'pc')).equals(filled(MiB, 1))).toBe(false);
});

test('an export does not replace a file that appeared meanwhile', async () => {
  const { store } = await startLab();
  const path = join(scratch(), 'disk.raw');
  const exporting = exportUser(store, 'alpha', path, { onProgress: () => writeFileSync(path, 'mine') });
  await expect(exporting).rejects.toThrow('left as it is');
  expect(readFileSync(path, 'utf8')).toBe('mine');
});

test('a user is not put on a version that was deleted while its layer was written', async () => {
  const store = openStore();
  await stockStore(store);
  const version = await publishFile(store, { kind: 'image', name: 'base' }, fileWith(filled(MiB, 1)));
  async function* contents() {
    await deleteVersion(store, version);
    yield { block: 0, count: 1 };
  }
  const names = { name: 'pc', image: 'base', group: null };
  await expect(
    addUsers(store, [{ ...names, parentId: version.layerId, sizeBytes: MiB }], { contents: contents() }),
  ).rejects.toThrow('just been deleted');
});

test('with server.lock and server.json removed, commands and a second server still keep away, and both come back', async () => {
  const store = openStore();
  await stockStore(store);
  const server = await serveProcess(store.folder);
  const client = await server.connect('alpha');
  const files = ['server.lock', 'server.json'].map((name) => join(store.folder, name));
  // Stopped, so that it cannot put them back first.
  server.child.kill('SIGSTOP');
  for (const path of files) rmSync(path);
  expect(await cliError(store.folder, 'user', 'compact', 'alpha')).toContain('Try again');
  expect(await cliError(store.folder, 'serve', '--listen', '127.0.0.1:0')).toContain('already running');
  server.child.kill('SIGCONT');
  await eventually(() => expect(files.map(existsSync)).toEqual([true, true]));
  expect(await cliError(store.folder, 'user', 'compact', 'alpha')).toContain('is in use');
  await client.write(0, NOTE, { fua: true });
  await server.kill('SIGTERM');
  expectBytes((await readDisk(await serve(store), 'alpha')).subarray(0, BLOCK), NOTE);
});

testMatrix([
  ['reset', (store) => resetUsers(store, ['alpha'])],
  ['compacted', (store) => compactUser(store, 'alpha')],
  ['deleted', (store) => deleteUsers(store, ['alpha'])],
])(
  'while a disk is being %s, its hold outlasts its file; taken for dead all the same, it commits nothing',
  async ([purpose, change]) => {
    const { store, server } = await startLab();
    const command = openStore(store.folder);
    // It is called once the hold is taken.
    command.server.vacate = async () => {
      for (const name of readdirSync(store.folder)) if (name.startsWith('hold-')) rmSync(join(store.folder, name));
      await expect(server.connect('alpha')).rejects.toThrow(`is being ${purpose}`);
      // As it would look from another container.
      store.catalog.sql(`UPDATE holds SET lock_id = 'ff'`).run();
      await visit(server, 'alpha', 0, NOTE);
    };
    await expect(change(command)).rejects.toThrow('changed meanwhile');
    expectBytes((await readDisk(server, 'alpha')).subarray(0, BLOCK), NOTE);
  },
);

test('no boot of a deleted user enters a new disk of the same name', async () => {
  const { store, server } = await startLab();
  for (const token of ['earlier', 'last']) await visit(server, `alpha/${token}`, 0, NOTE);
  await deleteUsers(store, ['alpha']);
  await createUser(store, 'alpha', { group: 'apps' });
  for (const token of ['earlier', 'last']) await expect(server.connect(`alpha/${token}`)).rejects.toThrow('has ended');
  await server.connect('alpha/new');
});

test('a raw export of a disk that holds a qcow2 image or an archive comes back the same, or not at all', async (context) => {
  needPrograms(context, 'qemu-img');
  const store = openStore();
  await stockStore(store);
  const server = await serveWhole(store);
  const folder = scratch();
  const gd = (line) => cli(store.folder, ...line.split(' '));
  await succeed('qemu-img', ['create', '-qf', 'qcow2', join(folder, 'inner'), '1M']);
  await createUser(store, 'tiny', { blankBytes: BLOCK });
  await exportUser(store, 'tiny', join(folder, 'inner.archive'));
  for (const [inner, outer] of [
    ['inner', 'a.raw'],
    ['inner.archive', 'b.img'],
  ]) {
    await visit(server, 'alpha', 0, readFileSync(join(folder, inner)));
    const disk = await readDisk(server, 'alpha');
    const file = join(folder, outer);
    expect((await gd(`user export alpha ${file}`)).stderr).toContain('Restore or import it with --raw');
    for (const name of ['beta', 'new'])
      expect((await gd(`user restore ${name} --from ${file} -y`)).stderr).toContain('add --raw');
    await gd(`user restore beta --from ${file} -y --raw`);
    expectBytes(await readDisk(server, 'beta'), disk);
  }
});

testMatrix(['a flush', 'a recovery'])('a map that loses the page of %s is refused, also after a crash', async (how) => {
  const store = openStore();
  await stockStore(store);
  let server = await serveProcess(store.folder);
  await (await server.connect('alpha')).write(0, NOTE, { fua: how === 'a flush' });
  await server.kill();
  if (how === 'a recovery') {
    server = await serveProcess(store.folder);
    await server.connect('alpha');
    await server.kill();
  }
  truncateSync(layerFile(store, 'user', 'alpha', 'map'), 512);
  await expect((await serve(store)).connect('alpha')).rejects.toThrow('lost 1 of 1 pages');
});

testMatrix(['SIGTERM', 'SIGKILL'])(
  'after %s, the journal is not replayed over files that were put back',
  async (signal) => {
    const store = openStore();
    const { apps } = await stockStore(store);
    const backup = scratch();
    const first = await serve(store);
    await visit(first, 'alpha', 9 * BLOCK, NOTE);
    await first.stop();
    for (const part of ['map', 'data']) copyFileSync(layerFile(store, 'user', 'alpha', part), join(backup, part));
    const server = await serveProcess(store.folder);
    await (await server.connect('alpha')).write(0, NOTE);
    await server.kill(signal);
    for (const part of ['map', 'data']) copyFileSync(join(backup, part), layerFile(store, 'user', 'alpha', part));
    expectBytes(await readDisk(await serve(store), 'alpha'), apps.fill(7, 9 * BLOCK, 10 * BLOCK));
  },
);

test('a copy has the acknowledged writes of a server that was killed, and changes no layer', async () => {
  const store = openStore();
  const { apps } = await stockStore(store);
  const server = await serveProcess(store.folder);
  await (await server.connect('alpha')).write(0, NOTE);
  await server.kill();
  const [path, map] = [join(scratch(), 'disk.raw'), readFileSync(layerFile(store, 'user', 'alpha', 'map'))];
  await cliOk(store.folder, 'user', 'export', 'alpha', path);
  expectBytes(readFileSync(path), apps.fill(7, 0, BLOCK));
  expectBytes(readFileSync(layerFile(store, 'user', 'alpha', 'map')), map);
});

testMatrix(['before the command', 'as the command closes the disk'])(
  'a sync that fails %s is remembered if the command fails',
  async (when) => {
    const fileSystem = new FakeDisk(seeded(1));
    const store = openStore(undefined, { fileSystem });
    await createUser(store, 'pc', { blankBytes: MiB });
    const server = await serve(store);
    const client = await server.connect('pc/boot');
    await client.write(0, NOTE);
    fileSystem.faults.sync = 1;
    if (when === 'before the command') await expect(client.flush()).rejects.toThrow();
    await expect(restoreFromFile(store, 'pc', '/no/such/file', { force: true })).rejects.toThrow();
    fileSystem.faults.sync = 0;
    expect(server.problems()).toHaveLength(1);
    await expect(takeSnapshot(store, 'pc')).rejects.toThrow('failed to sync');
    await expect((await server.connect('pc/boot')).flush()).rejects.toMatchObject({ code: 'EIO' });

    await resetUsers(store, ['pc'], { force: true });
    expect(server.problems()).toEqual([]);
    await (await server.connect('pc')).write(0, NOTE, { fua: true });
  },
);
