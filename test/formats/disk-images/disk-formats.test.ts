// Every disk format gives the disk inside it, and is refused when part of it is missing.
import { readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import {
  bochsOf,
  cloopOf,
  DISK,
  descriptorOf,
  dmgOf,
  edit,
  editVhdFooter,
  expectDisk,
  folderAfter,
  readImage,
  refusalOf,
  seSparseOf,
  streamedVmdkOf,
  vmfsSparseOf,
} from '../../support/disk-images.js';
import { expectBytes, fileWith, KiB, MiB } from '../../support/lab.js';
import { testMatrix } from '../../support/long.js';
import { needPrograms } from '../../support/needs.js';
import { seeded } from '../../support/random.js';

const converted = (options, name = 'image', dataName = name) => ({
  title: options,
  make: () => folderAfter(`qemu-img convert -f raw -O ${options} disk.raw ${name}`),
  name,
  dataName,
});
const written = (title, write, name = 'image') => ({
  title,
  make: () => folderAfter('', { [name]: write(DISK) }),
  name,
  dataName: name,
});
const extent = (createType, type, write) => ({
  title: createType,
  make: () =>
    folderAfter('', { image: descriptorOf(createType, `RW 4096 ${type} "part.vmdk"`), 'part.vmdk': write(DISK) }),
  name: 'image',
  dataName: 'part.vmdk',
});

testMatrix([
  converted('qcow2'),
  converted('qcow2 -c'),
  converted('qcow2 -c -o compression_type=zstd'),
  converted('qcow2 -o compat=0.10,cluster_size=512'),
  converted('qcow2 -o extended_l2=on'),
  converted('qcow2 -o preallocation=metadata'),
  converted('qcow'),
  converted('qed'),
  converted('vdi'),
  converted('vdi -o static=on'),
  converted('vpc -o force_size=on'),
  converted('vpc -o force_size=on,subformat=fixed'),
  converted('vhdx -o block_size=1M'),
  converted('parallels'),
  converted('vmdk'),
  converted('vmdk -o subformat=streamOptimized'),
  converted('vmdk -o subformat=monolithicFlat', 'a.vmdk', 'a-flat.vmdk'),
  converted('vmdk -o subformat=twoGbMaxExtentSparse', 'a.vmdk', 'a-s001.vmdk'),
  written('a VMDK with its tables at the end', streamedVmdkOf),
  extent('vmfs', 'VMFS', (disk) => disk),
  extent('vmfsSparse', 'VMFSSPARSE', vmfsSparseOf),
  extent('seSparse', 'SESPARSE', seSparseOf),
  written('bochs', bochsOf),
  written('cloop', cloopOf),
  written('dmg', dmgOf, 'image.dmg'),
])('$title is read, and never gives another disk when it is cut short', async ({ make, name, dataName }, context) => {
  needPrograms(context, 'qemu-img');
  const at = await make();
  await expectDisk(at(name));
  const { length } = readFileSync(at(dataName));
  const random = seeded(length);
  const cuts = [1, 513, 1 + random.below(64 * KiB), length >> 1, 1 + random.below(length - 600), length - 600];
  for (const lost of cuts.sort((a, b) => a - b)) {
    truncateSync(at(dataName), length - lost);
    // What is lost can be padding, a footer or a spare copy of a table.
    const read = await readImage(at(name)).catch(() => undefined);
    if (read) expectBytes(read.bytes, DISK, `the disk less ${lost} bytes`);
  }
  expect(await refusalOf(at(name))).toMatch(/cut short/);
});

test('a VHD has the size in its footer, whatever its geometry and its maker', async (context) => {
  needPrograms(context, 'qemu-img');
  const at = await folderAfter('qemu-img convert -O vpc -o force_size=on disk.raw disk.vhd');
  for (const maker of ['vbox', 'vpc ', 'win ']) {
    editVhdFooter(at('disk.vhd'), (footer) => {
      footer.write(maker, 28);
      // 60 cylinders of 4 heads and 17 sectors are 16 sectors short.
      footer.set([0, 60, 4, 17], 56);
    });
    await expectDisk(at('disk.vhd'));
  }
});

test('a fixed VHD that lacks its footer or its middle is refused', async (context) => {
  needPrograms(context, 'qemu-img');
  const at = await folderAfter('qemu-img convert -O vpc -o force_size=on,subformat=fixed disk.raw disk.vhd', {
    'disk.raw': seeded(1).bytes(MiB),
  });
  const whole = readFileSync(at('disk.vhd'));
  expect(await refusalOf(fileWith(whole.subarray(0, MiB / 2), 'cut.vhd'))).toContain('does not end as a .vhd');
  expect(await refusalOf(fileWith(whole.subarray(4096)))).toContain('describes a disk of 1048576 bytes');
});

test('an image that cannot be read alone is refused by its cause', async (context) => {
  needPrograms(context, 'qemu-img');
  const at = await folderAfter(`
    for format in vpc vdi qcow2 vmdk; do qemu-img convert -O $format disk.raw $format; done
    qemu-img convert -O vmdk -o subformat=twoGbMaxExtentSparse disk.raw split.vmdk
    qemu-img create -q --object secret,id=key,data=word -f qcow2 -o encrypt.format=aes,encrypt.key-secret=key secret 1M`);
  editVhdFooter(at('vpc'), (footer) => footer.writeUInt32BE(4, 60));
  edit(at('vdi'), (bytes) => bytes.fill(4, 76, 77));
  edit(at('qcow2'), (bytes) => bytes.fill(2, 79, 80));
  edit(at('vmdk'), (bytes) => Buffer.from(bytes.toString('latin1').replace('CID=ffffffff', 'CID=12345678'), 'latin1'));
  for (const [name, cause] of [
    ['vpc', 'differencing disk'],
    ['vdi', 'differencing disk'],
    ['qcow2', 'marked as corrupt'],
    ['vmdk', 'only changes'],
    ['split-s001.vmdk', 'one extent of a VMDK'],
    ['secret', 'is encrypted'],
  ])
    expect(await refusalOf(at(name))).toContain(cause);
});

const HALVES = { 'a-f001.vmdk': DISK.subarray(0, MiB), 'a-f002.vmdk': DISK.subarray(MiB) };
const SPLIT = descriptorOf('twoGbMaxExtentFlat', 'RW 2048 FLAT "a-f001.vmdk" 0', 'RW 2048 FLAT "a-f002.vmdk" 0');

test('a VMDK descriptor is read however it begins and however it was saved', async (context) => {
  needPrograms(context, 'qemu-img');
  const at = await folderAfter('', HALVES);
  const body = SPLIT.slice(SPLIT.indexOf('\n') + 1);
  for (const text of [
    body,
    `# Made by a script\n \n${body}`,
    `${'# A long comment.\n'.repeat(300)}${body}`,
    `encoding="UTF-8"\n${body}`,
    SPLIT.replaceAll('\n', '\r\n'),
    SPLIT.replaceAll('=', ' = ').trim(),
    `\ufeff${SPLIT}`,
    Buffer.from(`\ufeff${SPLIT}`, 'utf16le'),
    Buffer.concat([Buffer.from(SPLIT)], 1024),
  ]) {
    writeFileSync(at('a.vmdk'), text);
    await expectDisk(at('a.vmdk'));
  }
});

test('a VMDK descriptor names its files in the code page that it declares', async (context) => {
  needPrograms(context, 'qemu-img');
  const at = await folderAfter('', { 'é.vmdk': DISK, 'й.vmdk': DISK });
  for (const [declared, other] of [
    ['', 'й'],
    ['encoding="windows-1251"\n', 'é'],
  ]) {
    const text = `${descriptorOf('monolithicFlat', 'RW 4096 FLAT "\xe9.vmdk" 0')}\n${declared}`;
    writeFileSync(at('a.vmdk'), Buffer.concat([Buffer.from(text, 'latin1')], 1024));
    writeFileSync(at(`${other}.vmdk`), '');
    await expectDisk(at('a.vmdk'));
    writeFileSync(at(`${other}.vmdk`), DISK);
  }
});

test('a VMDK descriptor from which QEMU would make another disk is refused', async (context) => {
  needPrograms(context, 'qemu-img');
  const at = await folderAfter('qemu-img convert -O vmdk disk.raw sparse.vmdk', HALVES);
  const sparse = 'RW 2048 SPARSE "sparse.vmdk"';
  for (const [text, cause] of [
    [SPLIT.replace('RW', 'RDONLY'), 'Line 6 of'],
    [SPLIT.replace('FLAT "a-f001.vmdk" 0', 'ZERO'), 'Line 6 of'],
    [SPLIT.slice(0, -8), 'Line 7 of'],
    [SPLIT.slice(0, SPLIT.lastIndexOf('RW')), 'does not list "a-f002.vmdk"'],
    [SPLIT.slice(0, SPLIT.indexOf('RW')), 'lists no extent'],
    [SPLIT.replace('f002', 'f003'), '"a-f003.vmdk", which is missing'],
    [SPLIT.replace('" 0', '" 1'), 'needs at least 1049088'],
    [descriptorOf('twoGbMaxExtentSparse', sparse.replace('2048', '8192')), 'holds 4096 sectors'],
    [descriptorOf('twoGbMaxExtentSparse', sparse, sparse), 'holds 4096 sectors'],
  ]) {
    writeFileSync(at('a.vmdk'), text);
    expect(await refusalOf(at('a.vmdk'))).toContain(cause);
  }
});
