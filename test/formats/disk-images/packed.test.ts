// Compressed disks, archives and appliances.
import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import {
  DISK,
  expectDisk,
  folderAfter,
  partitionedDisk,
  readImage,
  refusalOf,
  streamedVmdkOf,
} from '../../support/disk-images.js';
import { expectBytes, fileWith } from '../../support/lab.js';
import { testMatrix } from '../../support/long.js';
import { needPrograms } from '../../support/needs.js';

const OTHER = partitionedDisk(6);

testMatrix([
  ...['gzip', 'xz -1', 'lzma -1', 'zstd', 'zstd --long=30', 'pzstd', 'bzip2', 'lz4', 'lzip -1', 'lzop'].map(
    (command) => `${command} -c < disk.raw > packed`,
  ),
  'zip -q packed.zip README disk.raw; mv packed.zip packed',
  'zip -q -0 -fz packed.zip disk.raw; mv packed.zip packed',
  'zip -q - - < disk.raw | cat > packed',
  '7zz a -mx1 packed.7z README disk.raw; mv packed.7z packed',
  'tar -czf packed README disk.raw',
])('"%s" is unpacked, and refused when cut short or damaged', async (script, context) => {
  needPrograms(context, script.split(' ')[0], ...(script.startsWith('zip') ? ['unzip'] : []));
  const at = await folderAfter(script, { README: 'A disk.\n' });
  await expectDisk(at('packed'));
  const packed = readFileSync(at('packed'));
  for (const length of [packed.length - 5, packed.length >> 1, 40])
    expect(await refusalOf(fileWith(packed.subarray(0, length)))).toContain('cut short');
  packed[packed.length >> 1] ^= 1;
  expect(await refusalOf(fileWith(packed))).toContain('damaged');
});

testMatrix([
  'tar --format=v7 -cf packed README disk.raw',
  'tar --format=pax -cf packed ./README ./disk.raw',
  'cp --sparse=always disk.raw holes.raw; tar -Scf packed README holes.raw',
  'bsdtar --format=newc -cf packed README disk.raw',
  'bsdtar --format=bin -cf packed README disk.raw',
  'compress -fc < disk.raw > packed',
])('"%s", which has no checksum, is unpacked, and refused when cut short', async (script, context) => {
  needPrograms(context, 'tar', script.split(' ')[0]);
  const at = await folderAfter(script, { README: 'A disk.\n' });
  await expectDisk(at('packed'));
  const packed = readFileSync(at('packed'));
  expect(await refusalOf(fileWith(packed.subarray(0, packed.length >> 1)))).toContain('cut short');
});

test('a tar archive that is cut between two files is refused', async (context) => {
  needPrograms(context, 'tar');
  const at = await folderAfter('tar -cf both.tar disk.raw other.raw', { 'other.raw': OTHER });
  for (const extra of [0, 100]) {
    const cut = readFileSync(at('both.tar')).subarray(0, 512 + DISK.length + extra);
    expect(await refusalOf(fileWith(cut))).toContain('cut short');
  }
});

test('wrappers are taken off one after another, but not without end', async (context) => {
  needPrograms(context, 'qemu-img', 'tar', 'xz', 'zip', 'unzip');
  const at = await folderAfter(`
    mkdir 'my vm' __MACOSX; echo junk > __MACOSX/._a.vmdk; head -c 8192 /dev/zero > 'my vm/a.nvram'
    qemu-img convert -O vmdk -o subformat=twoGbMaxExtentSparse disk.raw 'my vm/-Büro [1].vmdk'
    zip -qr vm.zip 'my vm' __MACOSX; tar -cf vm.tar vm.zip; xz -1 vm.tar; mv vm.tar.xz 'vm[*].xz'`);
  await expectDisk(at('vm[*].xz'));
  const nested = Array.from({ length: 9 }).reduce((bytes) => gzipSync(bytes), DISK);
  expect(await refusalOf(fileWith(nested))).toContain('packed more than 8 times');
});

test('a whole archive of an image that was cut short is refused', async (context) => {
  needPrograms(context, 'qemu-img', 'tar');
  const at = await folderAfter(`
    qemu-img convert -O qcow2 disk.raw disk.qcow2; truncate -s -4096 disk.qcow2 disk.raw
    tar -czf qcow2.tgz disk.qcow2; gzip disk.raw`);
  for (const name of ['qcow2.tgz', 'disk.raw.gz']) expect(await refusalOf(at(name))).toContain('is cut short');
});

test('among several disks the user chooses, and an archive without one says what it has', async (context) => {
  needPrograms(context, 'tar', 'zip', 'unzip');
  const at = await folderAfter(
    `mkdir vm; mv other.raw vm; tar -cf two.tar disk.raw vm; tar -cf none.tar README; zip -q outer.zip two.tar
     zip -qP word secret.zip disk.raw; (cd vm; tar -Pcf ../climbing.tar ../disk.raw)`,
    { 'other.raw': OTHER, README: 'No disk.\n' },
  );
  await expectDisk(at('two.tar'), DISK, { disk: 'disk.raw' });
  await expectDisk(at('two.tar'), OTHER, { disk: 'other.raw' });
  await expectDisk(at('outer.zip'), OTHER, { disk: 'two.tar/vm/other.raw' });
  for (const [name, disk, cause] of [
    ['two.tar', undefined, 'several disks: "disk.raw", "vm/other.raw". Choose one with --disk'],
    ['two.tar', 'third.raw', 'has no "third.raw"'],
    ['disk.raw', 'other.raw', 'no disk "other.raw" to choose'],
    ['none.tar', undefined, 'no disk image, only "README"'],
    ['secret.zip', undefined, 'is encrypted'],
    ['climbing.tar', undefined, 'leads outside the archive'],
  ])
    expect(await refusalOf(at(name), { disk })).toContain(cause);
});

const VMDK = streamedVmdkOf(DISK);
const digest = (bytes, algorithm = 'sha256') => createHash(algorithm).update(bytes).digest('hex');
const ovfOf = (...files) => `<?xml version="1.0"?>
  <Envelope xmlns:ovf="http://schemas.dmtf.org/ovf/envelope/1">
    <References>${files.map((attributes, index) => `<File ovf:id="f${index}" ${attributes}/>`).join('')}</References>
    <DiskSection>${files.map((_, index) => `<Disk ovf:diskId="d${index}" ovf:fileRef="f${index}"/>`).join('')}</DiskSection>
  </Envelope>`;
const OVF = ovfOf(`ovf:href="a%20b.vmdk" ovf:size="${VMDK.length}"`);

async function ovaOf(files) {
  const names = Object.keys(files).map((name) => `'${name}'`);
  return (await folderAfter(`tar --format=ustar -cf vm.ova ${names.join(' ')}`, files))('vm.ova');
}

test('an OVA gives the disk that its descriptor names, be it whole, gzipped or in chunks', async (context) => {
  needPrograms(context, 'qemu-img', 'tar');
  const manifest = `SHA1(vm.ovf)= ${digest(OVF, 'sha1')}\r\nSHA256 (a b.vmdk) = ${digest(VMDK)}\r\n`;
  await expectDisk(await ovaOf({ 'vm.ovf': OVF, 'vm.mf': manifest, 'tools.iso': OTHER, 'a b.vmdk': VMDK }));
  await expectDisk(
    await ovaOf({ 'vm.ovf': ovfOf('ovf:href="a.vmdk.gz" ovf:compression="gzip"'), 'a.vmdk.gz': gzipSync(VMDK) }),
  );
  await expectDisk(
    await ovaOf({
      'vm.ovf': ovfOf(`ovf:href='a.vmdk' ovf:chunkSize="200000" ovf:size="${VMDK.length}"`),
      'a.vmdk.000000000': VMDK.subarray(0, 200000),
      'a.vmdk.000000001': VMDK.subarray(200000),
    }),
  );

  // Some exporters leave out the mark that ends a tar archive.
  const unmarked = await ovaOf({ 'vm.ovf': OVF, 'a b.vmdk': VMDK });
  writeFileSync(unmarked, readFileSync(unmarked).subarray(0, 3 * 512 + VMDK.length));
  await expectDisk(unmarked);

  const { bytes, warnings } = await readImage(await ovaOf({ 'vm.ovf': OVF, 'vm.mf': '', 'a b.vmdk': VMDK }));
  expectBytes(bytes, DISK);
  expect(warnings).toEqual([expect.stringContaining('no checksum for "a b.vmdk"')]);
});

test('an OVA that disagrees with its descriptor or its manifest is refused', async (context) => {
  needPrograms(context, 'qemu-img', 'tar');
  const two = ovfOf('ovf:href="a b.vmdk"', 'ovf:href="c.vmdk"');
  for (const [files, cause] of [
    [{ 'vm.mf': `SHA256(a b.vmdk)= ${digest('other')}\n` }, 'does not have the checksum in its manifest'],
    [{ 'a b.vmdk': VMDK.subarray(0, 5120) }, `the descriptor says ${VMDK.length}`],
    [{ 'vm.ovf': two }, 'lacks "c.vmdk"'],
    [{ 'vm.ovf': two, 'c.vmdk': VMDK }, 'several disks: "a b.vmdk", "c.vmdk"'],
    [{ 'vm.ovf': ovfOf('ovf:href="../../disk.raw"') }, 'lacks "../../disk.raw"'],
  ])
    expect(await refusalOf(await ovaOf({ 'vm.ovf': OVF, 'a b.vmdk': VMDK, ...files }))).toContain(cause);
});
