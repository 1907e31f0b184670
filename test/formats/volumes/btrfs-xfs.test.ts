import { execFileSync } from 'node:child_process';
import { closeSync, openSync, readFileSync, readSync, statSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { unpack } from '../../../src/formats/volumes/packed.js';
import { Region, reasonOf } from '../../../src/formats/volumes/region.js';
import { layoutOf } from '../../../src/formats/volumes/volumes.js';
import { btrfsFixture, FIXTURE_INITRD, regionOf, treeOf } from '../../support/disks.js';
import { expectBytes, fileWith, KiB, MiB, scratch } from '../../support/lab.js';
import { testMatrix } from '../../support/long.js';
import { needPrograms } from '../../support/needs.js';
import { seeded } from '../../support/random.js';

const run = (program, ...args) => `${execFileSync(program, args, { stdio: 'pipe' })}`;
const namesOf = (count) => Array.from({ length: count }, (_, index) => `${index}`.padStart(100, 'n'));
const folderOf = (name, count) => Object.fromEntries(namesOf(count).map((each) => [`${name}/${each}`, each]));
const bytesAt = async (tree, path) => {
  const contents = await (await tree.find(path)).contents();
  return contents.read(0, contents.sizeBytes);
};

/** In XFS, these counts give the forms short, block, leaf and node. The last also needs a B+tree of extents. */
const FOLDERS = { short: 1, block: 20, leaf: 100, node: 1500 };
const BIG = seeded(1).bytes(2 * MiB + 5);
const FILES = {
  ...Object.assign({}, ...Object.entries(FOLDERS).map(([name, count]) => folderOf(name, count))),
  'a/big': BIG,
  'a/empty': '',
  'a/link': { link: '../a/big' },
};

function btrfsFile(context, files, options) {
  needPrograms(context, 'mkfs.btrfs');
  const path = fileWith('');
  truncateSync(path, 200 * MiB);
  run('mkfs.btrfs', '-q', ...options, '--rootdir', treeOf(files), path);
  return path;
}

/** Files lie at most one folder deep. `more` is lines of mkfs.xfs's list of files. */
function xfsFile(context, files, options, more = []) {
  needPrograms(context, 'mkfs.xfs');
  const [tree, path] = [treeOf(files), join(scratch(), 'volume')];
  const folders = new Map();
  for (const [name, { link }] of Object.entries(files)) {
    const [folder, own] = name.split('/');
    if (!folders.has(folder)) folders.set(folder, []);
    folders
      .get(folder)
      .push(typeof link === 'string' ? `${own} l--777 0 0 ${link}` : `${own} ---644 0 0 ${join(tree, name)}`);
  }
  const lines = [...folders].flatMap(([name, entries]) => [`${name} d--755 0 0`, ...entries, '$']);
  const list = fileWith(['x', '0 0', 'd--755 0 0', ...lines, ...more, '$\n'].join('\n'));
  run('mkfs.xfs', '-q', ...options, '-p', list, '-d', `file,name=${path},size=300m`);
  return path;
}

/** `changes` has bytes by their offset, which are read in place of the file's. `seen` is told of each read. */
async function volumeIn(path, changes = new Map(), seen = () => {}) {
  const file = openSync(path);
  onTestFinished(() => closeSync(file));
  const read = async (offset, length) => {
    const bytes = Buffer.alloc(length);
    readSync(file, bytes, 0, length, offset);
    for (const [at, byte] of changes) if (at >= offset) bytes[at - offset] = byte;
    seen(offset, bytes);
    return bytes;
  };
  return (await layoutOf(Region.ofDisk(read, statSync(path).size))).volumes[0];
}

const mounted = async (disk, ...options) => (await layoutOf(regionOf(disk))).volumes[0].files.mount(options);

testMatrix([
  'btrfs --nodesize 4096 --metadata single',
  'xfs -i nrext64=1',
  'btrfs --nodesize 65536 --data dup --csum sha256 -O ^no-holes',
  'xfs -m crc=0 -n ftype=0',
  'xfs -b size=1024 -n size=8192 -m bigtime=0',
])('files are read from what mkfs.%s makes', async (command, context) => {
  const [type, ...options] = command.split(' ');
  const path = (type === 'xfs' ? xfsFile : btrfsFile)(context, FILES, options);
  const { files } = await volumeIn(path);
  const tree = await files.mount();
  expect(files.caveats).toEqual([]);
  for (const [folder, count] of Object.entries(FOLDERS)) {
    const names = namesOf(count);
    expect((await tree.namesIn(folder)).sort()).toEqual(names.toSorted());
    for (const name of [names[0], names.at(-1)]) expect(await tree.textOf(`${folder}/${name}`)).toBe(name);
    expect(await tree.find(`${folder}/missing`)).toBeUndefined();
  }
  expectBytes(await bytesAt(tree, 'a/link'), BIG);
  expect(await tree.textOf('a/empty')).toBe('');
  expect(Math.abs((await tree.find('a/big')).modified - statSync(path).mtimeMs)).toBeLessThan(3_600_000);
  if (type === 'xfs' && !command.includes('8192'))
    expect(run('xfs_db', '-r', '-c', 'path /node', '-c', 'print core.format', path)).toContain('btree');
});

test('a link that is too long for its inode is read from XFS, and refused if it lacks its header', async (context) => {
  const link = 'x'.repeat(1000);
  const linkWith = async (crc) =>
    (await (await volumeIn(xfsFile(context, { 'a/b': { link } }, ['-m', crc]))).files.mount()).linkAt('a/b');
  expect(await linkWith('crc=0')).toBe(link);
  // Debian 12's mkfs.xfs leaves the header out.
  expect(await linkWith('crc=1').catch(reasonOf)).toMatch(/^x{1000}$|^the map of inode \d+ is damaged$/);
});

test('an unwritten extent of XFS reads as zeroes, and a log without an unmount is a caveat', async (context) => {
  const path = xfsFile(context, {}, [], ['reserved r--644 0 0 8192']);
  const debug = (...commands) => run('xfs_db', '-x', ...commands.flatMap((command) => ['-c', command]), path);
  expect(debug('path /reserved', 'write core.size 8192', 'write u3.bmx[0].extentflag 1', 'bmap')).toContain('flag 1');
  const reserved = await (await (await volumeIn(path)).files.mount()).find('reserved');
  expect((await reserved.contents()).ranges).toEqual([{ source: null, length: 8192 }]);

  const logAt = Number(/\((\d+)\)/.exec(debug(`convert fsblock ${/\d+/.exec(debug('sb', 'print logstart'))} byte`))[1]);
  const withoutUnmount = new Map([[logAt + 512 + 9, 0]]);
  expect((await volumeIn(path, withoutUnmount)).files.caveats).toEqual([expect.stringContaining('only in its log')]);
  debug('logformat -c 3');
  expect((await volumeIn(path)).files.caveats).toEqual([]);
});

test.for(['zlib', 'lzo', 'zstd'])('files that Btrfs has compressed with %s are read, from any offset', async (name) => {
  const [options, folder] = { zlib: ['subvol=@boot', ''], lzo: ['', 'boot'], zstd: ['subvol=@rootfs', 'boot'] }[name];
  const tree = await mounted(btrfsFixture(name), options);
  const [kernel, initrd] = [await tree.find(`${folder}/vmlinuz-6.1`), await tree.find(`${folder}/initrd.img-6.1`)];
  for (const file of [kernel, initrd]) expect((await file.contents()).ranges[0].source.compression).toBe(name);
  expect(await tree.textOf(`${folder}/vmlinuz-6.1`)).toBe('vmlinuz-6.1\n'.repeat(100));
  expect(await tree.textOf(`${folder}/initrd.img-6.1`)).toBe(FIXTURE_INITRD);
  const part = (await initrd.contents()).slice(100_001, 50_000);
  expect(`${await part.read(7, 40_000)}`).toBe(FIXTURE_INITRD.slice(100_008, 140_008));
});

test('a file may use part of an extent of Btrfs, or one that is only allocated', async (context) => {
  const start = Buffer.alloc(16);
  // The end of an extent's item: where the file starts in the extent, and how much it uses.
  start.writeUInt32LE(128 * KiB, 8);
  const plain = btrfsFile(context, { f: FIXTURE_INITRD.slice(0, 128 * KiB) }, ['--csum', 'xxhash', '--mixed']);
  for (const [disk, path] of [
    [btrfsFixture('zlib'), '@boot/initrd.img-6.1'],
    [readFileSync(plain), 'f'],
  ]) {
    const items = [];
    for (let at = disk.indexOf(start); at >= 0; at = disk.indexOf(start, at + 1))
      if (disk[at - 17] === 1 && disk.readUInt32LE(at - 29) === 128 * KiB) items.push(at - 37);
    const firstPart = async () => `${(await bytesAt(await mounted(disk), path)).subarray(0, 128 * KiB)}`;
    for (const at of items) {
      disk.writeUInt32LE(4 * KiB, at + 37);
      disk.writeUInt32LE(8 * KiB, at + 45);
    }
    expect(await firstPart()).toBe(FIXTURE_INITRD.slice(4 * KiB, 12 * KiB).padEnd(128 * KiB, '\0'));
    for (const at of items) disk[at + 20] = 2;
    expect(await firstPart()).toBe('\0'.repeat(128 * KiB));
  }
});

test('subvolumes are folders, and are mounted by path, by number or by default', async () => {
  const disk = btrfsFixture('zstd');
  expect(await (await mounted(disk)).textOf('@rootfs/srv/nested/note')).toBe('in a nested subvolume\n');
  const nested = await mounted(disk, 'noatime', 'subvol=/@rootfs/srv/nested');
  expect((await mounted(disk, `subvolid=${nested.top.subvolume.id}`)).subvolume).toBe('/@rootfs/srv/nested');
  await expect(mounted(disk, 'subvol=@rootfs/srv')).rejects.toThrow('it has no subvolume "@rootfs/srv"');
  expect((await mounted(btrfsFixture('lzo'))).subvolume).toBe('/@/.snapshots/1/snapshot');
});

test('a Btrfs that cannot be read, or not in full, says why', async (context) => {
  const path = fileWith(btrfsFixture('zlib'));
  const withByte = (at, byte) => volumeIn(path, new Map([[65_536 + at, byte]]));
  expect((await withByte(136, 2)).problem).toBe('it is a Btrfs that spans several devices');
  expect((await withByte(191, 1)).problem).toBe('it has the Btrfs feature 0x1000000, which is unknown');
  expect((await withByte(98, 1)).files.caveats).toEqual([expect.stringContaining('only in its log')]);
  const checked = btrfsFile(context, { a: 'a' }, []);
  expect((await volumeIn(checked, new Map([[65_536 + 300, 1]]))).problem).toBe('its superblock is damaged');
});

test('a frame of zstd that asks for gigabytes is refused', async () => {
  expect(await unpack('zstd', Buffer.from('28b52ffd00384d000000ffffff5400003401', 'hex'))).toBeUndefined();
});

testMatrix(['zstd', 'XFS', 'lzo', 'zlib'])('damage to %s gives files or a named cause', async (name, context) => {
  const files = { ...folderOf('boot', 40), 'etc/a': 'a', 'etc/link': { link: 'x'.repeat(500) } };
  const path = name === 'XFS' ? xfsFile(context, files, ['-m', 'crc=0']) : fileWith(btrfsFixture(name));
  const readAll = async (inode, depth) => {
    if (inode.type === 'folder') {
      for await (const { open } of inode.entries()) if (depth > 0) await readAll(await open(), depth - 1);
      await inode.child?.('etc');
    } else {
      await (await inode.contents()).peek(0, MiB);
    }
  };
  const outcomeOf = async (changes, seen) => {
    const volume = await volumeIn(path, changes, seen);
    if (!volume.files) return 'refused';
    await readAll((await volume.files.mount()).top, name === 'XFS' ? 2 : 4);
    return 'read';
  };
  const blocks = new Map();
  await outcomeOf(undefined, (offset, bytes) => {
    const used = [...bytes.keys()].filter((at) => bytes[at] !== 0).map((at) => offset + at);
    if (used.length > 0) blocks.set(offset, used);
  });
  const random = seeded(4);
  const outcomes = new Set();
  for (let round = 0; round < 300; round++) {
    const changes = [0, 1, 2].map(() => [
      random.pick(random.pick([...blocks.values()])) + random.below(3),
      random.below(256),
    ]);
    outcomes.add(await outcomeOf(new Map(changes)).catch((error) => reasonOf(error) && 'refused'));
  }
  expect(outcomes).toEqual(new Set(['read', 'refused']));
});
