// An image brings in no file but its own parts, unless it is trusted. Every file that it does bring in must be whole.
import { once } from 'node:events';
import { statSync, truncateSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { DISK, descriptorOf, edit, expectDisk, folderAfter, refusalOf } from '../../support/disk-images.js';
import { KiB } from '../../support/lab.js';
import { longTest, testMatrix } from '../../support/long.js';
import { needPrograms } from '../../support/needs.js';

const TRUSTED = { followBacking: true };
const CHANGED = Buffer.from(DISK).fill(7, 64 * KiB, 128 * KiB);
const cutInHalf = (path) => truncateSync(path, statSync(path).size >> 1);

testMatrix(['qcow2', 'qcow', 'qed', 'vmdk', 'vmdk -o subformat=twoGbMaxExtentSparse'])(
  'a chain of %s is followed only when trusted, and is checked to its base',
  async (options, context) => {
    needPrograms(context, 'qemu-img', 'qemu-io');
    const [format] = options.split(' ');
    const at = await folderAfter(`
      mkdir below
      qemu-img convert -O ${format} disk.raw below/base.${format}
      qemu-img create -qf ${options} -b base.${format} -F ${format} below/middle.${format}
      qemu-io -f ${format} -c 'write -P 7 64k 64k' below/middle.${format}
      qemu-img create -qf ${options} -b below/middle.${format} -F ${format} top.${format}`);
    const top = at(`top.${format}`);
    expect(await refusalOf(top)).toContain(`depends on the backing file "below/middle.${format}"`);
    await expectDisk(top, CHANGED, TRUSTED);
    cutInHalf(at(`below/base.${format}`));
    expect(await refusalOf(top, TRUSTED)).toContain(`"base.${format}" of middle.${format} is cut short`);
  },
);

test('a data file is followed only when trusted, and must be whole', async (context) => {
  needPrograms(context, 'qemu-img');
  const at = await folderAfter('qemu-img convert -O qcow2 -o data_file=data disk.raw top');
  expect(await refusalOf(at('top'))).toContain('an external data file, "data"');
  await expectDisk(at('top'), DISK, TRUSTED);
  cutInHalf(at('data'));
  expect(await refusalOf(at('top'), TRUSTED)).toContain('"data" of top is cut short');
});

longTest(
  'a backing file that is missing, is of another format, has changed or leads in a circle is refused',
  async (context) => {
    needPrograms(context, 'qemu-img');
    const at = await folderAfter(`
    qemu-img create -quf qcow2 -b gone -F qcow2 orphan 2M
    qemu-img create -quf qcow2 -b disk.raw -F qcow2 mistaken 2M
    qemu-img create -quf qcow2 -b circle -F qcow2 round 2M
    qemu-img create -quf qcow2 -b round -F qcow2 circle 2M
    qemu-img convert -O vmdk disk.raw base.vmdk
    qemu-img create -qf vmdk -b base.vmdk -F vmdk stale
    qemu-img convert -O vmdk disk.raw base.vmdk`);
    for (const [name, cause] of [
      ['orphan', '"gone", which is missing'],
      ['mistaken', 'should be in the format "qcow2"'],
      ['circle', 'form a loop'],
      ['stale', 'has changed since'],
    ])
      expect(await refusalOf(at(name), TRUSTED)).toContain(cause);
  },
);

test('no spelling of an extent leads out of the folder', async (context) => {
  needPrograms(context, 'qemu-img');
  const at = await folderAfter(`
    mkdir in; cp disk.raw outside.vmdk; cp disk.raw in/notes.txt
    ln -s .. in/up; ln -s ../outside.vmdk in/link.vmdk
    qemu-img convert -O vmdk disk.raw sparse`);
  const outside = at('outside.vmdk');
  for (const line of [
    ...[outside, '../outside.vmdk', 'up/outside.vmdk', 'link.vmdk', 'notes.txt', `file:${outside}`].map(
      (name) => `RW 4096 FLAT "${name}" 0`,
    ),
    `RW 4096FLAT "${outside}"0.vmdk`,
    `RW\t+4096\vFLAT\f"${outside}" 0`,
    `RW\n4096\nFLAT\n"${outside}"\n0`,
    `# A comment\rRW 4096 FLAT "${outside}" 0`,
  ]) {
    writeFileSync(at('in/a.vmdk'), descriptorOf('monolithicFlat', line));
    expect(await refusalOf(at('in/a.vmdk')), line).toMatch(/depends on the file|not an extent|lists no extent/);
  }

  // A sparse file without a capacity is only a descriptor, and can itself be an extent of another.
  edit(at('sparse'), (bytes) => {
    bytes.fill(0, 12, 20).fill(0, 512, 2048);
    bytes.write(descriptorOf('monolithicFlat', `RW 4096 FLAT "${outside}" 0`), 512);
    writeFileSync(at('in/hollow.vmdk'), bytes);
  });
  writeFileSync(at('in/a.vmdk'), descriptorOf('twoGbMaxExtentSparse', 'RW 4096 SPARSE "hollow.vmdk"'));
  expect(await refusalOf(at('in/hollow.vmdk'))).toContain('depends on the file');
  expect(await refusalOf(at('in/a.vmdk'))).toContain('names further files');
  await expectDisk(at('in/hollow.vmdk'), DISK, TRUSTED);
});

test('an image that names a server is refused before anything connects to it', async (context) => {
  needPrograms(context, 'qemu-img');
  let connections = 0;
  const server = createServer((socket) => {
    connections++;
    socket.destroy();
  }).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const url = `nbd://127.0.0.1:${server.address().port}/disk`;
  const at = await folderAfter(`
    qemu-img create -quf qcow2 -b ${url} -F raw backed 2M
    qemu-img create -qf qcow2 -o data_file=${'x'.repeat(url.length)} external 2M`);
  edit(at('external'), (bytes) => void bytes.write(url, bytes.indexOf('xxxx')));
  for (const name of ['backed', 'external']) expect(await refusalOf(at(name))).toContain(`"${url}", whose contents`);
  expect(connections).toBe(0);
});

test('a packed image may name the files that came with it, and no others', async (context) => {
  needPrograms(context, 'qemu-img', 'qemu-io', 'tar');
  const at = await folderAfter(`
    qemu-img create -qf qcow2 -b disk.raw -F raw top.qcow2
    qemu-io -c 'write -P 7 64k 64k' top.qcow2
    tar -cf chain.tar disk.raw top.qcow2
    tar -cf alone.tar top.qcow2
    gzip -k top.qcow2
    qemu-img create -qf qcow2 -b "$PWD/disk.raw" -F raw absolute.qcow2
    tar -cf absolute.tar absolute.qcow2
    mkdir in; ln -s "$PWD/disk.raw" in/disk.raw; cp top.qcow2 in; tar -cf linked.tar in`);
  await expectDisk(at('chain.tar'), CHANGED);
  await expectDisk(at('top.qcow2.gz'), CHANGED, TRUSTED);
  for (const [name, cause] of [
    ['alone.tar', 'which is missing'],
    ['linked.tar', 'which is missing'],
    ['absolute.tar', 'add --follow-backing'],
    ['top.qcow2.gz', 'add --follow-backing'],
  ])
    expect(await refusalOf(at(name))).toContain(cause);
});
