import { existsSync, readdirSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { backUp } from '../../../src/backup/back-up.js';
import { fetchFiles, listFiles } from '../../../src/netboot/files/user-files.js';
import { createUser } from '../../../src/store/operations/create-user.js';
import { importImage } from '../../../src/store/operations/import-image.js';
import { takeSnapshot } from '../../../src/store/operations/take-snapshot.js';
import { stockHome, stockPeople } from '../../people/stock.js';
import { btrfsFixture, debugfs, ext, extFile, FIXTURE_INITRD, marked, partitioned } from '../../support/disks.js';
import { flipBit } from '../../support/files.js';
import { expectBytes, fileWith, KiB, MiB, openStore, scratch, serveWhole } from '../../support/lab.js';
import { cli, cliError, cliOk } from '../../support/programs.js';
import { seeded } from '../../support/random.js';

/** Without checksums, a test can change names in place. */
const UNCHECKED = ['-O', '^metadata_csum', '-b', '1024'];

async function storeWith(disk) {
  const store = openStore();
  await importImage(store, 'base', fileWith(disk));
  await createUser(store, 'pc', { image: 'base' });
  return store;
}

test('files come from a running machine, a snapshot and a backup, by the paths that the machine uses', async (context) => {
  const film = seeded(1)
    .bytes(300 * KiB + 3)
    .fill(0, 8 * KiB, 200 * KiB);
  const root = ext(context, { 'etc/fstab': 'LABEL=home /home ext4\nnas:/x /srv nfs\n/dev/sda3 /var squashfs\n' });
  const files = { 'ada/essay': 'essay one', 'ada/a/film': film, 'ada/last': { link: '/home/ada/essay' } };
  const home = extFile(context, files, ['-L', 'home']);
  debugfs(context, home, 'set_inode_field ada/essay mtime 20400101120000', 'set_inode_field ada/essay mode 0104777');
  const disk = partitioned(context, 'gpt', [root, readFileSync(home), marked('hsqs')]);
  const store = await storeWith(disk);
  const client = await (await serveWhole(store, { policy: 'lru' })).connect('pc');
  const [out, backup] = [scratch(), join(scratch(), 'backup')];
  const at = disk.indexOf('essay one');
  const save = (text) => client.write(at, Buffer.from(text));
  await save('essay two').then(() => takeSnapshot(store, 'pc', { snapshot: 'early' }));
  await save('essay six').then(() => backUp(store, backup));
  await save('essay ten');

  const essay = { user: 'pc', path: '/home/ada/last' };
  for (const [text, source] of Object.entries({
    'essay ten': {},
    'essay two': { snapshot: 'early', volume: '2', path: 'ada/essay' },
    'essay six': { backup },
  })) {
    await fetchFiles(store, { ...essay, ...source }, join(out, text));
    expect(readFileSync(join(out, text), 'utf8')).toBe(text);
  }
  await cliOk(join(out, 'no-store'), 'user', 'fetch', 'pc', '/home/ada/', out, '--from', backup, '--snapshot', 'early');
  expect(readdirSync(join(out, 'ada'), { recursive: true })).toEqual(['a', 'essay', 'a/film']);
  expectBytes(readFileSync(join(out, 'ada/a/film')), film);
  expect(statSync(join(out, 'ada/essay'))).toMatchObject({ mode: 0o100600, mtime: new Date('2040-01-01T12:00Z') });
  expect(await cliOk(store.folder, 'user', 'files', 'pc', 'home/ada')).toMatch(
    /\nfolder .* a\nfile +9 B +2040-01-0.* essay\nlink .* last -> \/home\/ada\/essay\n$/,
  );
  expect((await listFiles(store, { user: 'pc', path: '/' })).notes.join()).toContain('"/home" are on another volume');

  for (const [source, cause] of [
    [{ path: '/srv/x' }, 'mounts "/srv" from outside this disk'],
    [{ path: '/var/log' }, 'partition 3 holds SquashFS'],
    [{ volume: '4' }, 'There is no volume "4": partition 1 holds ext2'],
    [{ snapshot: 'late' }, 'has no snapshot "late"'],
    [{ backup: out }, 'There is no backup in'],
  ])
    await expect(fetchFiles(store, { ...essay, ...source }, out)).rejects.toThrow(cause);
  expect(await cliError(store.folder, 'user', 'fetch', 'pc', '/home/ada', out)).toContain('exists, and is left');
  await expect(fetchFiles(store, essay, join(out, 'none/'))).rejects.toThrow('there is no such folder');
  expect(readdirSync(out)).toEqual(['ada', 'essay six', 'essay ten', 'essay two']);

  const copy = openStore(backup, { mode: 'read' });
  for (const layer of copy.catalog.chainFrom(copy.catalog.user('pc').layerId))
    flipBit(copy.filesOf(layer).pathOf('data'), at);
  await expect(fetchFiles(store, { ...essay, backup }, out)).rejects.toThrow('failed its checksum');
});

test('nothing on a crafted disk leads a write out of the target, or an escape sequence to the terminal', async (context) => {
  const around = scratch();
  const names = ['..=..=out', 'nul=l', 'twin1', 'twin2/file', 'good', 'caf=', 'caf+', 'broken', 'red\x1b[31m'];
  const files = Object.fromEntries(names.map((name) => [`d/${name}`, name]));
  const path = extFile(
    context,
    { ...files, 'd/twin1': { link: around }, 'd/host': { link: '/etc/passwd' } },
    UNCHECKED,
  );
  debugfs(context, path, 'link d d/loop', 'link d/good d/same', 'clri d/broken', 'cd d', 'mknod pipe p');
  const edits = { '..=..=out': '../../out', 'nul=l': 'nul\0l', twin2: 'twin1', 'caf=': 'caf\xe9', 'caf+': 'caf\xe8' };
  const text = Object.entries(edits).reduce((disk, edit) => disk.replaceAll(...edit), readFileSync(path, 'latin1'));
  const store = await storeWith(Buffer.from(text, 'latin1'));

  const { status, stderr } = await cli(store.folder, 'user', 'fetch', 'pc', 'd', around);
  expect(status).toBe(1);
  expect(stderr.match(/(?<=Cannot fetch )\S+(?=:)/g)).toEqual(['/d/../../out', '/d/broken', '/d/loop', '/d/nul?l']);
  expect(stderr).toContain('special files: /d/host, /d/pipe, /d/twin1.');
  expect(readdirSync(around)).toEqual(['d']);
  const fetched = readdirSync(join(around, 'd'), 'latin1').sort();
  expect(fetched).toEqual(['caf\xe8', 'caf\xe9', 'good', 'red\x1b[31m', 'same', 'twin1']);
  expect(readdirSync(join(around, 'd/twin1'))).toEqual(['file']);
  expect(await cliOk(store.folder, 'user', 'files', 'pc', 'd')).toMatch(/damaged .* broken\n.* red\?\[31m\n/s);

  await expect(fetchFiles(store, { user: 'pc', path: 'd/host' }, around)).rejects.toThrow('There is no "/d/host"');
  symlinkSync(join(around, 'elsewhere'), join(around, 'good'));
  await expect(fetchFiles(store, { user: 'pc', path: 'd/good' }, around)).rejects.toThrow('exists');
  expect(existsSync(join(around, 'elsewhere'))).toBe(false);
});

test('files that share their blocks cannot fill the host, and a volume is never guessed', async (context) => {
  const path = extFile(context, { big: seeded(2).bytes(MiB), a: '', b: '' }, UNCHECKED, '2560K');
  debugfs(context, path, 'copy_inode big a', 'copy_inode big b');
  const out = scratch();
  const top = { user: 'pc', path: '/' };
  await expect(fetchFiles(await storeWith(readFileSync(path)), top, out)).rejects.toThrow('more data than the disk');
  expect(readdirSync(out)).toEqual([]);
  const two = await storeWith(partitioned(context, 'dos', [readFileSync(path), readFileSync(path)]));
  await expect(listFiles(two, top)).rejects.toThrow('Cannot tell which volume is meant');
});

test('a /boot does not pass for a root that cannot be read', async (context) => {
  const root = { bytes: marked('hsqs'), fields: 'type=4f68bce3-e8cd-4db1-96e7-fbcaf984b709' };
  const store = await storeWith(partitioned(context, 'gpt', [ext(context, { vmlinuz: 'k' }), root]));
  for (const path of ['/', '/etc/passwd'])
    await expect(listFiles(store, { user: 'pc', path })).rejects.toThrow(/partition 2 holds SquashFS.*disk export/);
  expect((await listFiles(store, { user: 'pc', path: '/vmlinuz', volume: '1' })).files).toHaveLength(1);
});

test('files come from the subvolumes of a compressed Btrfs, by the paths that the machine uses', async () => {
  const [store, out] = [await storeWith(btrfsFixture('zstd')), scratch()];
  for (const path of ['/boot', '/var/note']) await fetchFiles(store, { user: 'pc', path }, out);
  expect(readFileSync(join(out, 'boot/initrd.img-6.1'), 'utf8')).toBe(FIXTURE_INITRD);
  expect(readFileSync(join(out, 'note'), 'utf8')).toBe('in @var\n');
  const { files } = await listFiles(store, { user: 'pc', path: '/', volume: 'LABEL=system' });
  expect(files.map(({ name }) => name)).toEqual(['@copy', '@rootfs', '@var']);
});

test('a path on a home disk starts at its top, or where machines mount it', async (context) => {
  const store = openStore();
  stockPeople(store, ['0042']);
  const files = { essay: 'mine', last: { link: '/home/u0042/essay' }, 'home/0042/copy': 'x' };
  const user = await stockHome(store, '0042', ext(context, files, [], '1M'));
  const [out, backup] = [scratch(), join(scratch(), 'backup')];
  await backUp(store, backup);
  for (const [at, path] of ['/essay', '/last', '/home/0042/essay', '/home/u0042/last'].entries()) {
    await fetchFiles(store, { user, path, backup: at % 2 ? backup : undefined }, join(out, `${at}`));
    expect(readFileSync(join(out, `${at}`), 'utf8')).toBe('mine');
  }
  expect(await listFiles(store, { user, path: '/home/u0042/' })).toEqual(await listFiles(store, { user, path: '/' }));
  expect(await listFiles(store, { user, path: '/home/0042' })).toMatchObject({
    files: [{ name: 'copy' }],
    notes: [expect.stringContaining('of its own')],
  });
  await expect(listFiles(store, { user, path: '/home/pupil2/essay' })).rejects.toThrow('mount at /home/u0042');
});
