import { expect, test } from 'vitest';
import { Region } from '../../../src/formats/volumes/region.js';
import { bootedSystem, planBoot } from '../../../src/netboot/system/boot-plan.js';
import { surveyOf } from '../../../src/netboot/system/survey.js';
import { ext, kernels, marked, partitioned, SYSTEM } from '../../support/disks.js';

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
  const survey = await surveyOf(Region.ofDisk(async (at, length) => disk.subarray(at, at + length), disk.length));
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
