import { readdirSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { checkStore } from '../../../src/backup/recovery/check.js';
import { collectGarbage } from '../../../src/store/operations/collect-garbage.js';
import { createUser } from '../../../src/store/operations/create-user.js';
import { beginDraft } from '../../../src/store/operations/drafts.js';
import { linkImage } from '../../../src/store/operations/link-image.js';
import { publishDraft } from '../../../src/store/operations/publish-version.js';
import { flipBit } from '../../support/files.js';
import {
  BLOCK,
  contentsOf,
  expectBytes,
  fileWith,
  filled,
  layerFile,
  MiB,
  openStore,
  readDisk,
  serveWhole,
  stockStore,
  visit,
} from '../../support/lab.js';
import { longTest } from '../../support/long.js';
import { needPrograms } from '../../support/needs.js';
import { BIN, cliError, cliOk, start } from '../../support/programs.js';

const [IMAGE, GROUP] = [
  { kind: 'image', name: 'base' },
  { kind: 'group', name: 'apps' },
];
const changed = (bytes, block, value) => Buffer.from(bytes).fill(value, block * BLOCK, (block + 1) * BLOCK);

/** `alpha` is persistent and on the group. `kiosk` and `spare` are volatile and `own` persistent, all on the image. */
async function startRoom(options) {
  const store = openStore();
  const disks = await stockStore(store, { users: ['alpha'] });
  for (const name of ['kiosk', 'spare']) await createUser(store, name, { image: 'base' }, { volatile: true });
  await createUser(store, 'own', { image: 'base' });
  const server = await serveWhole(store, options);
  const gd = (command) => cliOk(store.folder, ...command.split(' '));
  const refused = (command) => cliError(store.folder, ...command.split(' '));
  const publish = async (line, edit) => {
    const { user } = await beginDraft(store, line);
    await edit(user);
    await server.disconnect(user);
    return publishDraft(store, line);
  };
  const update = (line, block, value) =>
    publish(line, (user) => visit(server, user, block * BLOCK, filled(BLOCK, value)));
  return { store, server, gd, refused, publish, update, ...disks };
}

test('an image is drafted, published, tried, promoted and rolled back, while running machines keep theirs', async () => {
  const { server, gd, refused, base, apps } = await startRoom();
  const second = changed(base, 3, 7);
  expect(await gd('image draft base')).toContain('The disk base-draft is a draft on version 1 of image base.');
  expect(await refused('image draft base')).toContain('has a draft already');
  const editor = await server.connect('base-draft');
  await editor.write(3 * BLOCK, filled(BLOCK, 7));
  expect(await refused('image publish base')).toContain('Shut that machine down first');
  await editor.close();

  const published = await gd('image publish base --note patched');
  expect(published).toMatch(/groups stay .*: apps \(version 1\)[\s\S]*group draft apps --fresh/);
  expect(published).toMatch(/persistent disks stay .*: alpha \(version 1\), own \(version 1\)[\s\S]*disk reset/);
  await expect(server.connect('base-draft')).rejects.toThrow('no disk');
  expectBytes(await readDisk(server, 'kiosk/1'), base);

  await gd('image try base 2 kiosk');
  expect(await refused('image try base 2 alpha')).toContain('is on group apps');
  expectBytes(await readDisk(server, 'kiosk/1'), base, 'a reconnect');
  expectBytes(await readDisk(server, 'kiosk/2'), second);
  const running = await server.connect('spare/1');

  await gd('image promote base');
  expectBytes(await running.read(0, MiB), base);
  expect(JSON.parse(await gd('connections --json'))).toMatchObject([
    { user: 'spare', imageVersion: 1, nextVersion: 2 },
  ]);
  expectBytes(await readDisk(server, 'spare/2'), second);
  expectBytes(await readDisk(server, 'own/1'), base);
  expectBytes(await readDisk(server, 'alpha/1'), apps);
  await gd('user reset own --yes');
  expectBytes(await readDisk(server, 'own/2'), second);

  expect(await gd('image rollback base')).toContain('own (version 2)');
  expectBytes(await readDisk(server, 'kiosk/3'), base);
  expect(await refused('image rollback base')).toContain('no earlier version');
  expect(JSON.parse(await gd('image versions base --json'))).toMatchObject([
    { number: 1, current: true, users: ['kiosk'] },
    { number: 2, current: false, note: 'patched', storedBytes: BLOCK, users: ['own', 'spare'], triedBy: [] },
  ]);
});

test('a group is updated on its own image, and made afresh on a newer one', async () => {
  const { store, server, gd, update, base, apps } = await startRoom();
  await createUser(store, 'member', { group: 'apps' }, { volatile: true });
  store.versions.promote(await update(IMAGE, 3, 7));
  store.versions.promote(await update(GROUP, 9, 8));
  expectBytes(await readDisk(server, 'member/1'), changed(apps, 9, 8));
  await gd('group draft apps --fresh');
  await visit(server, 'apps-draft', 5 * BLOCK, filled(BLOCK, 9));
  await gd('group publish apps --promote');
  expectBytes(await readDisk(server, 'member/2'), changed(changed(base, 3, 7), 5, 9));
  expect(JSON.parse(await gd('group list --json'))).toMatchObject([{ version: 3, imageVersion: 2 }]);
});

test('a file becomes a version, of another size too, and a volatile machine without a token follows', async () => {
  const { store, server, gd } = await startRoom({ graceMs: 0 });
  const larger = filled(2 * MiB, 4);
  await cliOk(store.folder, 'image', 'publish', 'base', '--from', fileWith(larger), '--promote');
  expectBytes(await readDisk(server, 'kiosk'), larger);
  await gd('group draft apps');
  await gd('group discard apps -y');
  expect(store.catalog.has('user', 'apps-draft')).toBe(false);
});

test('a rollback rescues machines from a version that cannot be opened', async () => {
  const { store, server, update, base } = await startRoom();
  store.versions.promote(await update(IMAGE, 3, 7));
  await readDisk(server, 'kiosk/1');
  await server.stopAll();
  flipBit(layerFile(store, 'image', 'base', 'map'), 20);
  const again = await serveWhole(store);
  await expect(again.connect('kiosk/2')).rejects.toThrow('Cannot open image base');
  store.versions.rollBack(IMAGE);
  expectBytes(await readDisk(again, 'kiosk/3'), base);
});

longTest(
  'any line of versions reads as it was written, through two layers at most, whatever is collected',
  async () => {
    const { store, server, publish, base, apps } = await startRoom();
    await linkImage(store, 'linked', fileWith(base));
    const lines = [IMAGE, GROUP, { kind: 'image', name: 'linked' }];
    const wanted = new Map(lines.map((line) => [store.versions.get(line).layerId, line === GROUP ? apps : base]));
    const edit = fc.tuple(fc.nat(2), fc.nat(200), fc.integer({ min: 1, max: 55 }), fc.constantFrom(0, 1, 2), fc.nat(5));
    for (const [which, block, count, value, fate] of fc.sample(edit, { seed: 1, numRuns: 45 })) {
      const line = lines[which];
      const bytes = Buffer.from(wanted.get(store.versions.get(line).layerId)).fill(
        value,
        block * BLOCK,
        (block + count) * BLOCK,
      );
      const version = await publish(line, async (user) => {
        const client = await server.connect(user);
        await (value
          ? client.write(block * BLOCK, filled(count * BLOCK, value))
          : client.trim(block * BLOCK, count * BLOCK));
      });
      wanted.set(version.layerId, bytes);
      if (fate > 0) store.versions.promote(line);
      if (fate === 1) await collectGarbage(store, { all: true });
      const kind = line === GROUP ? 'group' : 'system';
      expect(
        store.catalog.stackFrom(version.layerId).filter((layer) => layer.kind === kind).length,
      ).toBeLessThanOrEqual(2);
    }
    for (const { layerId } of store.versions.all()) expectBytes(await contentsOf(store, layerId), wanted.get(layerId));
    expect((await checkStore(store)).problems).toEqual([]);
  },
);

test('what is in use cannot be deleted, and the rest is collected down to its files', async () => {
  const { store, server, gd, refused, update } = await startRoom();
  for (const value of [2, 3, 4, 5]) store.versions.promote(await update(IMAGE, 3, value));
  await update(IMAGE, 3, 6);
  await gd('image try base 2 kiosk');
  await readDisk(server, 'kiosk/1');
  await gd('image try base 5 kiosk');
  expect(await refused('image delete base 5 -y')).toContain('it is the current one');
  expect(await refused('image delete base 1 -y')).toContain('in use by disk own, disk spare, version 1 of group apps');
  expect(await refused('image delete base 2 -y')).toContain('in use by disk kiosk');
  expect(await refused('image delete base -y')).toContain('in use by group apps, disk alpha');
  expect(await refused('group delete apps -y')).toContain('in use by disk alpha');
  expect(await refused('gc')).toContain('This deletes version 3 of image base. To go ahead, add --yes.');
  expect(await gd('gc --dry-run')).toMatch(
    /version 4 .*rollback needs it[\s\S]*version 6 .*not been promoted[\s\S]*Would delete version 3/,
  );
  await readDisk(server, 'kiosk/2');
  expect(JSON.parse(await gd('gc --yes --json')).unused.map(({ number }) => number)).toEqual([2, 3]);

  await gd('image delete base 4 -y');
  expect(await gd('image rollback base')).toContain('Version 1 of image base is current');
  await gd('image delete base 6 -y');
  expect((await update(IMAGE, 3, 7)).number).toBe(7);
  for (const user of ['alpha', 'kiosk', 'spare', 'own']) await gd(`user delete ${user} -y`);
  await gd('group delete apps -y');
  await gd('image delete base -y');
  expect(readdirSync(join(store.folder, 'layers'))).toEqual([]);
  const open = readdirSync('/proc/self/fd').flatMap((fd) => {
    try {
      return [readlinkSync(`/proc/self/fd/${fd}`)];
    } catch {
      return [];
    }
  });
  expect(open.filter((path) => path.startsWith(join(store.folder, 'layers')))).toEqual([]);
  expect(store.lines).toEqual([]);
});

test.for([
  ['n', true],
  ['yes', false],
])('on a terminal a destructive command asks, and takes %s for an answer', async ([answer, stays], context) => {
  needPrograms(context, 'script');
  const { store } = await startRoom();
  const env = { ...process.env, GLASSDISK_STORE: store.folder, NODE: process.execPath, BIN };
  const { child, output, ended } = start('script', ['-qec', '"$NODE" "$BIN" user delete own', '/dev/null'], { env });
  await expect
    .poll(() => output.stdout, { timeout: 60_000 })
    .toContain('This deletes the disk own, with all that is on it. Go ahead? [y/N]');
  child.stdin.write(`${answer}\n`);
  expect((await ended).status).toBe(Number(stays));
  expect(store.catalog.has('user', 'own')).toBe(stays);
});
