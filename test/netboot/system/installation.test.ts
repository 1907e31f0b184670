import { expect, test } from 'vitest';
import { bootedSystem, planBoot } from '../../../src/netboot/system/boot-plan.js';
import { surveyOf } from '../../../src/netboot/system/survey.js';
import {
  btrfsFixture,
  ext,
  FIXTURE_INITRD,
  kernels,
  marked,
  partitioned,
  planOf,
  regionOf,
  SYSTEM,
} from '../../support/disks.js';

test('a system is seen across its own mounts, and its fstab names the volumes of its disk', async (context) => {
  const swap = marked('SWAPSPACE2', 4086).fill(0xab, 1036, 1052);
  const fat = marked('\x78\x56\xcd\xabMY EFI     FAT32', 67);
  const fstab = `# What is mounted.
    LABEL=var /var/ ext4 noatime,nodev 0 2
    UUID=abababab-abab-abab-abab-abababababab none swap sw
    UUID=ABCD-5678 /boot/efi vfat
    LABEL=MY\\040EFI /efi vfat
    server:/home /home nfs`;
  const root = {
    ...SYSTEM,
    ...kernels('boot', '6.1'),
    'etc/fstab': fstab,
    'etc/a': { link: '/var/b' },
    'etc/c': 'text',
  };
  const disk = partitioned(context, 'gpt', [
    ext(context, { ...root, 'var/covered': 'x' }),
    ext(context, { b: { link: '../etc/c' } }, ['-L', 'var']),
    swap,
    fat,
  ]);
  const survey = await surveyOf(regionOf(disk));
  const plan = await planBoot(survey, {});
  const system = await bootedSystem(survey, plan);

  expect(plan.release).toBe('6.1');
  expect(system.fstab[0]).toMatchObject({ line: 1, mountPoint: '/var', type: 'ext4', options: ['noatime', 'nodev'] });
  expect(system.fstab.map(({ volume }) => volume?.partition.number)).toEqual([2, 3, 4, 4, undefined]);
  expect(await system.textOf('/etc/a')).toBe('text');
  expect([await system.linkAt('/etc/a'), await system.linkAt('/etc/c')]).toEqual(['/var/b', undefined]);
  expect((await system.namesIn('/var')).sort()).toEqual(['b', 'lost+found']);
  expect(await system.find('/var/covered')).toBeUndefined();
  await expect(system.find('/home/ada')).rejects.toThrow('is mounted from outside this disk');
  await expect(system.find('/boot/efi/EFI')).rejects.toThrow('partition 4 holds FAT');
});

test.for([
  ['beside an older copy, with a menu', 'zstd', ['rootflags=subvol=@rootfs,noatime'], '@rootfs', 'menu'],
  ['with another for /boot, and no menu', 'zlib', ['rootflags=subvol=@'], '@', 'version'],
  ['that is the default', 'lzo', [], '@/.snapshots/1/snapshot', 'menu'],
])('a system boots from a subvolume %s', async ([, fixture, rootArguments, subvolume, chosenBy], context) => {
  const disk = partitioned(context, 'gpt', [btrfsFixture(fixture)]);
  const plan = await planOf(disk);
  expect(plan).toMatchObject({ root: '/dev/nbd0p1', rootArguments, chosenBy, release: '6.1', warnings: [] });
  expect([plan.kernel, plan.initrd]).toEqual(['vmlinuz-6.1\n'.repeat(100), FIXTURE_INITRD]);
  const system = await bootedSystem(await surveyOf(regionOf(disk)), plan);
  expect(await system.textOf('/etc/passwd')).toBe(`${subvolume}\n`);
  expect(await system.namesIn('/boot')).toContain('vmlinuz-6.1');
});

test('the subvolume that a menu names is the system, and sees the others that it mounts', async () => {
  const survey = await surveyOf(regionOf(btrfsFixture('zstd')));
  const systemWith = (flags) => bootedSystem(survey, { root: 'LABEL=system', rootArguments: [`rootflags=${flags}`] });
  expect(await (await systemWith('subvol=@copy')).textOf('/etc/passwd')).toBe('@copy\n');
  expect(await (await systemWith('subvol=@rootfs')).textOf('/var/note')).toBe('in @var\n');
  expect(await systemWith('subvol=@gone')).toBeUndefined();
});

test('a Btrfs that the menu names is the root, even if no system was found in it', async (context) => {
  const menu = 'menuentry x { linux /vmlinuz-6.1 root=LABEL=system rootflags=subvol=deep/down; }';
  const boot = ext(context, { ...kernels('', '6.1'), 'grub/grub.cfg': menu });
  const withoutEtc = Buffer.from(btrfsFixture('zlib').toString('latin1').replaceAll('etc', 'ETC'), 'latin1');
  expect(await planOf(partitioned(context, 'gpt', [boot, withoutEtc]))).toMatchObject({
    root: '/dev/nbd0p2',
    rootArguments: ['rootflags=subvol=deep/down'],
  });
});
