import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { debugfs, ext, extFile, kernels, planOf, SYSTEM } from '../../support/disks.js';
import { fileWith, KiB } from '../../support/lab.js';
import { testMatrix } from '../../support/long.js';
import { needPrograms } from '../../support/needs.js';
import { seeded } from '../../support/random.js';

/** Long enough for a block map of two levels, and with more holes than an inode has room for extents. */
const KERNEL = seeded(1).bytes(400 * KiB + 3);
for (let at = 8 * KiB; at < 380 * KiB; at += 48 * KiB) KERNEL.fill(0, at, at + 16 * KiB);
/** As inline data, this continues in an extended attribute. */
const INITRD = seeded(2).bytes(100);
/** These come first, and push the other inodes out of the first groups. */
const CROWD = Object.fromEntries(Array.from({ length: 150 }, (_, index) => [`boot/a-long-name-${index}`, '']));
const FILES = { ...SYSTEM, 'boot/vmlinuz-6': KERNEL, 'boot/initrd.img-6': INITRD };
const FOUND = {
  kernel: KERNEL.toString('latin1'),
  initrd: INITRD.toString('latin1'),
  lacksNbdClient: false,
  warnings: [],
};

testMatrix([
  '-O inline_data -I 256',
  '-O inline_data -I 1024 -b 4096',
  '-O bigalloc -b 1024',
  '-O bigalloc,inline_data,meta_bg,^resize_inode -b 1024',
  '-O bigalloc -b 4096 -C 65536',
  '-O meta_bg,^resize_inode -b 1024 -g 256 -N 256',
  '-O meta_bg,^resize_inode,^sparse_super,^flex_bg -b 1024 -g 256 -N 256',
  '-O meta_bg,^resize_inode,sparse_super2 -b 1024 -g 256 -N 256',
  '-O casefold,encrypt,verity,ea_inode,large_dir,metadata_csum_seed,quota,project,fast_commit',
  '-O ^extent,^64bit,^filetype,^metadata_csum -I 128 -b 1024',
  '-b 65536 -N 256',
])('files are read from a file system made with %s', async (options, context) => {
  for (const files of [FILES, { ...FILES, ...CROWD }])
    expect(await planOf(ext(context, files, options.split(' '), '16M'))).toMatchObject(FOUND);
});

test('files are found in a hashed folder', async (context) => {
  needPrograms(context, 'e2fsck');
  const path = extFile(context, { ...FILES, ...CROWD });
  spawnSync('e2fsck', ['-fyD', path]);
  expect(debugfs(context, path, 'htree boot')).toContain('Root node dump');
  expect(await planOf(readFileSync(path))).toMatchObject(FOUND);
});

testMatrix([
  ['feature compression', 'it has the ext4 feature compression'],
  ['feature dirdata', 'it has the ext4 feature dirdata'],
  ['feature FEATURE_I30', 'it has the ext4 feature 0x40000000, which is unknown'],
  ['set_inode_field boot flags 0x80800', 'the ext4 feature encrypt'],
  ['clri boot', 'is damaged'],
  ['clri boot/vmlinuz-6', '"vmlinuz-6" or its initrd cannot be read'],
])('after "%s" the cause is named, and no older kernel boots instead', async ([command, cause], context) => {
  const path = extFile(context, { ...FILES, ...kernels('boot', '5') });
  debugfs(context, path, command);
  await expect(planOf(readFileSync(path))).rejects.toThrow(cause);
});

test('a program in a folder that cannot be read is not called missing', async (context) => {
  const path = extFile(context, FILES);
  debugfs(context, path, 'set_inode_field usr/sbin flags 0x80800');
  expect(await planOf(readFileSync(path))).toMatchObject(FOUND);
});

testMatrix(['', '-c -v 2', '-c -v 3'])('what the journal has committed is seen (%s)', async (options, context) => {
  const path = extFile(context, FILES, ['-b', '1024'], '8M');
  const blockOf = (index) => /^\d+$/m.exec(debugfs(context, path, `bmap boot/vmlinuz-6 ${index}`))[0];
  // A block that begins with the journal's own magic number is stored in a changed form.
  const changed = Buffer.concat([Buffer.from('c03b3998', 'hex'), seeded(3).bytes(KiB - 4)]);
  const [committed, revoked, open] = [0, 1, 2].map(blockOf);
  const source = fileWith(Buffer.concat([changed, changed]));
  const writes = [`-b ${committed},${revoked} ${source}`, `-r ${revoked}`, `-b ${open} -c ${source}`];
  debugfs(context, path, `journal_open ${options}`, ...writes.map((each) => `journal_write ${each}`), 'journal_close');
  const kernel = Buffer.concat([changed, KERNEL.subarray(KiB)]).toString('latin1');
  expect(await planOf(readFileSync(path))).toMatchObject({ ...FOUND, kernel });
});

test('a file system that was cut short gets a warning', async (context) => {
  const { warnings } = await planOf(ext(context, FILES).subarray(0, -4 * KiB));
  expect(warnings).toEqual([expect.stringContaining('is cut short')]);
});
