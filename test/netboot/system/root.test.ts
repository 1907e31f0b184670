import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { UnreadableError } from '../../../src/formats/volumes/region.js';
import { bootFilesOf } from '../../../src/netboot/boot-files.js';
import { changeBootSettings } from '../../../src/netboot/boot-settings.js';
import { kernelArguments } from '../../../src/netboot/ipxe.js';
import { cpioOf } from '../../../src/netboot/reconnect/cpio.js';
import { planBoot } from '../../../src/netboot/system/boot-plan.js';
import { surveyOf } from '../../../src/netboot/system/survey.js';
import { importImage } from '../../../src/store/operations/import-image.js';
import {
  ext,
  kernels,
  marked,
  partitioned,
  physicalVolume,
  planOf,
  raidMember,
  regionOf,
  SYSTEM,
} from '../../support/disks.js';
import { fileWith, MiB, openStore } from '../../support/lab.js';
import { testMatrix } from '../../support/long.js';
import { needPrograms } from '../../support/needs.js';
import { seeded } from '../../support/random.js';

const UUID = '11111111-2222-3333-4444-555555555555';
const BOOT = kernels('', '6.1');
const WHOLE = { ...SYSTEM, ...kernels('boot', '6.1') };
const WITH_LVM = { ...SYSTEM, 'usr/sbin/lvm': 'x' };
const menuWith = (options) => ({ 'grub/grub.cfg': `menuentry x {\nlinux /vmlinuz-6.1 ${options}\n}` });
const SWAP = marked('SWAPSPACE2', 4086);
const F2FS = marked('\x10\x20\xf5\xf2', 1024);
F2FS.write(UUID.replaceAll('-', ''), 1132, 'hex');

/** Returns a function that changes the image's settings, and says what the server would then boot. */
async function imported(disk) {
  const store = openStore();
  await importImage(store, 'base', fileWith(disk));
  const version = store.versions.get({ kind: 'image', name: 'base' });
  return async (changes = {}) => {
    await changeBootSettings(store, version, changes);
    return bootFilesOf(store, version.layerId, (id, use) => store.withStack(id, use));
  };
}

test('a root in a logical partition has the number that Linux gives it', async (context) => {
  const disk = partitioned(context, 'dos', [ext(context, BOOT), 'extended', SWAP, ext(context, SYSTEM)]);
  expect(await planOf(disk)).toMatchObject({ root: '/dev/nbd0p6', lacksNbdClient: false, warnings: [] });
});

test('a kernel and a root are found in LVM', async (context) => {
  const lvm = physicalVolume('my-vg', { swap: SWAP, main: ext(context, { ...WHOLE, ...WITH_LVM }) });
  expect(await planOf(partitioned(context, 'gpt', [lvm]))).toMatchObject({
    kernel: 'vmlinuz-6.1',
    root: '/dev/mapper/my--vg-main',
    rootArguments: [],
    warnings: [],
  });
  const lacking = await planOf(physicalVolume('vg', { main: ext(context, WHOLE) }));
  expect(lacking.warnings).toEqual([expect.stringContaining('no lvm2')]);
});

test('dracut is told which array and logical volume hold the root', async (context) => {
  const member = raidMember(physicalVolume('vg', { sys: ext(context, { ...WITH_LVM, 'usr/bin/dracut': 'x' }) }), 1);
  const boot = await imported(partitioned(context, 'dos', [ext(context, BOOT), member]));
  const target = { host: '192.0.2.1', port: 10_809, exportName: 'pc/t', mac: '52:54:00:00:00:01', machineName: 'pc' };
  expect(
    kernelArguments(await boot({ append: 'quiet' }), target)
      .split(' ')
      .slice(2),
  ).toEqual([
    'systemd.hostname=pc',
    'root=/dev/mapper/vg-sys',
    'netroot=nbd:192.0.2.1:pc/t',
    'rw',
    'rd.md.uuid=abababab:abababab:abababab:abababab',
    'rd.lvm.lv=vg/sys',
    'quiet',
  ]);
});

test('blkid takes the made-up volumes of these tests for what they stand for', (context) => {
  needPrograms(context, 'blkid');
  const typeOf = (bytes) => `${execFileSync('blkid', ['-p', '-s', 'TYPE', '-o', 'value', fileWith(bytes)])}`.trim();
  expect(typeOf(physicalVolume('vg', { swap: SWAP }))).toBe('LVM2_member');
  expect(typeOf(raidMember(Buffer.alloc(MiB), 1))).toBe('linux_raid_member');
});

testMatrix([
  ['the UUID in the menu', menuWith(`root=UUID=${UUID}`), {}],
  ['the label in the menu', menuWith('root=LABEL=second'), {}],
  ['the device in the menu', menuWith('root=/dev/vda3'), {}],
  ['an fstab that mounts that /boot', {}, { 'etc/fstab': '# /dev/sda2 /boot\nLABEL=boot\t/boot ext4 defaults 0 2\n' }],
  ["the kernel's modules", {}, { 'usr/lib/modules/6.1/x': 'x' }],
])('of two systems, the root is known by %s', async ([, inBoot, inRoot], context) => {
  const disk = partitioned(context, 'dos', [
    ext(context, { ...BOOT, ...inBoot }, ['-L', 'boot']),
    ext(context, SYSTEM),
    ext(context, { ...SYSTEM, ...inRoot }, ['-U', UUID, '-L', 'second']),
  ]);
  expect(await planOf(disk)).toMatchObject({ root: '/dev/nbd0p3', warnings: [] });
});

test('a kernel boots its own system, and neither a backup of /etc nor another system', async (context) => {
  const parts = [{ 'etc/passwd': 'x' }, WHOLE, { ...SYSTEM, ...kernels('boot', '7') }];
  const disk = partitioned(
    context,
    'gpt',
    parts.map((files) => ext(context, files)),
  );
  expect(await planOf(disk)).toMatchObject({
    root: '/dev/nbd0p2',
    warnings: [expect.stringContaining('partition 2, partition 3 each have kernels')],
  });
  for (const settings of [{ root: '/dev/nbd0p3' }, { release: '7' }])
    expect(await planOf(disk, settings)).toMatchObject({ kernel: 'vmlinuz-7', root: '/dev/nbd0p3', warnings: [] });
});

test("fstab's mounts hide the kernels under /boot, and show the programs in /usr", async (context) => {
  const fstab = '/dev/sda2 /boot ext4\n/dev/sda3 /usr ext4\n';
  const disk = partitioned(context, 'dos', [
    ext(context, { 'etc/fstab': fstab, ...kernels('boot', '7') }),
    ext(context, { ...BOOT, boot: { link: '.' } }),
    ext(context, { 'sbin/nbd-client': 'x' }),
  ]);
  expect(await planOf(disk)).toMatchObject({
    kernel: 'vmlinuz-6.1',
    root: '/dev/nbd0p1',
    lacksNbdClient: false,
    warnings: [],
  });
});

test('a root that is not read is taken from the menu, or guessed with a warning', async (context) => {
  const boot = { 'vmlinuz-6.1': 'k', 'initramfs-6.1.img': 'i' };
  const named = ext(context, { ...boot, ...menuWith(`root=UUID=${UUID} rootflags=subvol=root`) });
  expect(await planOf(partitioned(context, 'gpt', [named, marked('hsqs'), F2FS]))).toMatchObject({
    root: '/dev/nbd0p3',
    rootArguments: ['rootflags=subvol=root'],
    syntax: 'dracut',
    lacksNbdClient: false,
    warnings: [],
  });
  expect(await planOf(partitioned(context, 'gpt', [ext(context, boot), SWAP, F2FS]))).toMatchObject({
    root: '/dev/nbd0p3',
    warnings: [expect.stringContaining('give --root')],
  });
});

testMatrix([
  [[marked('LUKS\xba\xbe')], 'partition 2 holds LUKS encryption'],
  [[{ bytes: Buffer.alloc(MiB), fields: 'type=8e' }], 'partition 2 is marked for LVM but holds nothing'],
  [[raidMember(F2FS, 5)], 'the RAID 5 array on partition 2 cannot be read'],
  [[physicalVolume('vg', { root: F2FS }).fill(1, 4608, 4609)], 'its LVM metadata is damaged'],
  [[F2FS, F2FS], 'partition 2 holds F2FS, partition 3 holds F2FS'],
])('where no root is found, the boot is refused until one is given (%#)', async ([parts, cause], context) => {
  const boot = await imported(partitioned(context, 'dos', [ext(context, BOOT), ...parts]));
  await expect(boot()).rejects.toThrow(new RegExp(`^No root .*${cause}.* glassdisk image boot base 1 --root DEVICE$`));
  expect(await boot({ root: 'LABEL=x' })).toMatchObject({ root: 'LABEL=x', warnings: [] });
  expect(await boot({ root: 'auto', append: 'root=LABEL=y' })).toMatchObject({ root: 'LABEL=y' });
});

test('a kernel that is given gets the root of the disk too, or a warning', async (context) => {
  const files = { kernel: fileWith('k'), initrd: fileWith('i') };
  const found = await imported(partitioned(context, 'dos', [SWAP, ext(context, SYSTEM)]));
  expect(await found(files)).toMatchObject({ root: '/dev/nbd0p2', syntax: 'debian', warnings: [] });
  expect((await found({ root: '/dev/sda2' })).warnings).toEqual([expect.stringContaining('is called /dev/nbd0p2')]);
  expect((await found({ root: '/dev/nbd0p9' })).warnings).toEqual([expect.stringContaining('no file system was')]);
  const lost = await imported(partitioned(context, 'dos', [SWAP]));
  expect((await lost(files)).warnings).toEqual([expect.stringContaining('Name it with --root')]);
});

test('where the kernel may be in a volume that is not read, that is named and no file is called missing', async (context) => {
  await expect(planOf(partitioned(context, 'gpt', [F2FS, ext(context, SYSTEM)]))).rejects.toThrow(
    'only ext2, ext3, ext4, Btrfs and XFS are searched, and partition 1 holds F2FS',
  );
  const thin = physicalVolume('vg', { root: ext(context, WHOLE) }, (text) => text.replaceAll('striped', 'thin'));
  await expect(planOf(thin)).rejects.toThrow('logical volume vg/root cannot be read, as its LVM type is thin');
});

test('a GPT that Linux would not read gets a warning', async (context) => {
  const disk = partitioned(context, 'gpt', [ext(context, WHOLE)]).fill(0, 512, 1024);
  expect(await planOf(disk)).toMatchObject({ root: '/dev/nbd0p1', warnings: [expect.stringContaining('first GPT')] });
});

test('so does a table that counts in sectors of 4 KiB', async (context) => {
  const disk = partitioned(context, 'dos', [ext(context, WHOLE)]);
  for (const at of [454, 458]) disk.writeUInt32LE(disk.readUInt32LE(at) / 8, at);
  expect(await planOf(disk)).toMatchObject({ root: '/dev/nbd0p1', warnings: [expect.stringContaining('4096 bytes')] });
});

test('files that were given boot even where the disk cannot be searched', async () => {
  const store = openStore();
  await importImage(store, 'base', fileWith(SWAP));
  const version = store.versions.get({ kind: 'image', name: 'base' });
  await changeBootSettings(store, version, { kernel: fileWith('k'), initrd: fileWith('i'), root: '/dev/nbd0p2' });
  expect(await bootFilesOf(store, version.layerId, () => Promise.reject(new Error('A bad block.')))).toMatchObject({
    root: '/dev/nbd0p2',
    warnings: [expect.stringContaining('A bad block.')],
  });
});

test('damage to tables, volumes and menus gives a plan or a named cause', async (context) => {
  const plain = ['-O', '^metadata_csum,^has_journal', '-N', '32'];
  const boot = ext(context, { ...BOOT, ...menuWith('root=/dev/vg/root') }, plain);
  const root = ext(context, { ...SYSTEM, 'etc/fstab': '/dev/sda1 /boot ext4' }, [...plain, '-O', 'inline_data']);
  const disk = partitioned(context, 'dos', [boot, 'extended', raidMember(physicalVolume('vg', { root }), 1)]);
  expect((await planOf(disk)).root).toBe('/dev/mapper/vg-root');
  const used = [];
  for (let at = 0; at < disk.length; at++) if (disk[at] !== 0 && disk[at] !== 255) used.push(at);
  const random = seeded(3);
  const outcomes = new Set();
  for (let round = 0; round < 400; round++) {
    const flips = Array.from({ length: 4 }, () => [random.pick(used) + random.below(3), random.below(256)]);
    for (const [at, bits] of flips) disk[at] ^= bits;
    const survey = await surveyOf(regionOf(disk));
    outcomes.add(
      await planBoot(survey, {}).then(
        ({ root }) => (root === '/dev/mapper/vg-root' ? 'right' : 'other'),
        (error) => (error instanceof UnreadableError ? 'refused' : error),
      ),
    );
    for (const [at, bits] of flips) disk[at] ^= bits;
  }
  expect(outcomes).toEqual(new Set(['right', 'other', 'refused']));
});

const archiveOf = (...paths) =>
  cpioOf(paths.map((path) => ({ path, contents: seeded(3).bytes(70_000 + path.length) })));
const BY_DRACUT = archiveOf('init', 'usr/lib/dracut-lib.sh');
const BOTH_TOOLS = { ...WHOLE, 'usr/bin/dracut': 'x', 'usr/sbin/mkinitramfs': 'x' };

testMatrix(['cat', 'gzip', 'zstd', 'xz', 'lz4 -l'])(
  'an initrd from %s shows its own syntax',
  async (packer, context) => {
    const [program, ...flags] = packer.split(' ');
    needPrograms(context, program);
    const microcode = Buffer.concat([archiveOf('kernel/x86/microcode/GenuineIntel.bin'), Buffer.alloc(700)]);
    const planWith = (files, archive) => {
      const initrd = Buffer.concat([microcode, execFileSync(program, flags, { input: archive })]);
      return planOf(ext(context, { ...files, 'boot/initrd.img-6.1': initrd }));
    };
    expect(await planWith(BOTH_TOOLS, BY_DRACUT)).toMatchObject({ syntax: 'dracut', warnings: [] });
    const older = await planWith(
      { ...WHOLE, 'usr/bin/dracut': 'x' },
      archiveOf('bin/busybox', './conf/initramfs.conf'),
    );
    expect(older).toMatchObject({ syntax: 'debian', warnings: [] });
  },
);

test('a guess at the syntax is warned of, and an initrd that is given is looked into too', async (context) => {
  const cutShort = execFileSync('gzip', { input: BY_DRACUT }).subarray(0, 999);
  const boot = await imported(ext(context, { ...BOTH_TOOLS, 'boot/initrd.img-6.1': cutShort }));
  expect(await boot()).toMatchObject({ syntax: 'debian', warnings: [expect.stringContaining('--syntax dracut')] });
  expect(await boot({ kernel: fileWith('k'), initrd: fileWith(BY_DRACUT) })).toMatchObject({ syntax: 'dracut' });
  expect(await boot({ syntax: 'debian' })).toMatchObject({ syntax: 'debian', warnings: [] });
});
