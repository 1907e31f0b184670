// A raw disk has no header, so it is judged by its partition table or file system.
import { statSync, truncateSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { DISK, expectDisk, folderAfter, readImage, refusalOf } from '../../support/disk-images.js';
import { partitioned } from '../../support/disks.js';
import { expectBytes, fileWith, MiB } from '../../support/lab.js';
import { needPrograms } from '../../support/needs.js';
import { seeded } from '../../support/random.js';

test.for([
  ['sfdisk -q disk < mbr', 'MBR partition table'],
  ['sfdisk -q disk < gpt', 'GPT'],
  ['mke2fs -qt ext4 disk', 'ext file system'],
  ['mkfs.fat disk', 'FAT file system'],
  ['mkswap disk', 'swap area'],
  ['bsdtar --format=iso9660 --options=!pad -cf disk disk.raw', 'ISO 9660 file system'],
])('after "%s" a disk is taken without a warning, unless its end is missing', async ([command, layout], context) => {
  needPrograms(context, command.split(' ')[0]);
  const at = await folderAfter(`truncate -s 4M disk; ${command}`, { mbr: ',\n', gpt: 'label: gpt\n,\n' });
  const { size } = statSync(at('disk'));
  const { bytes, warnings } = await readImage(at('disk'));
  expect([bytes.length, warnings]).toEqual([size, []]);
  truncateSync(at('disk'), MiB);
  expect(await refusalOf(at('disk'))).toContain(`it has ${MiB} bytes, and its ${layout} needs ${size}`);
  await expectDisk(at('disk'), bytes.subarray(0, MiB), { raw: true });
});

test('a disk that ends within its GPT is refused, and one whose first GPT is damaged is taken', async (context) => {
  const disk = partitioned(context, 'gpt', [Buffer.alloc(MiB)]);
  for (const length of [512, 1024])
    expect(await refusalOf(fileWith(disk.subarray(0, length)))).toContain('its GPT needs');
  expect((await readImage(fileWith(disk.fill(0xff, 512 + 32, 512 + 40)))).warnings).toEqual([]);
});

test('a file with no known layout is taken as it is, with a warning', async () => {
  const noise = seeded(8).bytes(MiB);
  for (const file of [noise, gzipSync(noise)]) {
    const { bytes, warnings } = await readImage(fileWith(file));
    expectBytes(bytes, noise);
    expect(warnings).toEqual([expect.stringContaining('neither a partition table nor a known file system')]);
  }
});

test('a whole image of a disk that was cut short is taken, with a warning', async (context) => {
  needPrograms(context, 'qemu-img');
  const at = await folderAfter('truncate -s 1M disk.raw; qemu-img convert -O qcow2 disk.raw disk.qcow2');
  const { bytes, warnings } = await readImage(at('disk.qcow2'));
  expectBytes(bytes, DISK.subarray(0, MiB));
  expect(warnings).toEqual([expect.stringContaining(`its MBR partition table needs ${2 * MiB}`)]);
});

test.for([
  ['<!DOCTYPE html>\n<title>Not found</title>', 'a web page'],
  ['<?xml version="1.0"?>\n<ovf:Envelope>', 'an OVF descriptor'],
  ['LUKS\xba\xbe', 'encrypted with LUKS'],
  ['Rar!\x1a\x07', 'a RAR archive'],
  ['VMA\0', 'a Proxmox backup'],
  ['QFI\xfb\0\0\0\x03', 'a qcow2 image'],
  ['\x1f\x8b\x08', 'Cannot unpack'],
])('a file that begins with %j is a raw disk only when the user says so', async ([start, cause]) => {
  const bytes = Buffer.concat([Buffer.from(start, 'latin1')], 4096);
  expect(await refusalOf(fileWith(bytes))).toContain(cause);
  await expectDisk(fileWith(bytes), bytes, { raw: true });
});
