// Builds disks with Linux systems in them, and asks what they would boot.
import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { brotliDecompressSync, crc32 } from 'node:zlib';
import { Region, readRange } from '../../src/formats/volumes/region.js';
import { planBoot } from '../../src/netboot/system/boot-plan.js';
import { surveyOf } from '../../src/netboot/system/survey.js';
import { fileWith, KiB, MiB, scratch } from './lab.js';
import { needPrograms } from './needs.js';

export const SYSTEM = { 'etc/passwd': 'x', 'usr/sbin/nbd-client': 'x' };

/** A kernel and an initrd for each release. Each file holds its own name. */
export function kernels(folder, ...releases) {
  const names = releases.flatMap((release) => [`vmlinuz-${release}`, `initrd.img-${release}`]);
  return Object.fromEntries(names.map((name) => [join(folder, name), name]));
}

/** Returns a folder with these files. A file is given by its contents, or as `{ link: TARGET }`. */
export function treeOf(files) {
  const tree = scratch();
  for (const [name, contents] of Object.entries(files)) {
    mkdirSync(dirname(join(tree, name)), { recursive: true });
    if (typeof contents.link === 'string') symlinkSync(contents.link, join(tree, name));
    else writeFileSync(join(tree, name), contents);
  }
  return tree;
}

/** Returns the path of an ext4 file system. */
export function extFile(context, files, options = [], size = '2M') {
  needPrograms(context, 'mke2fs');
  const path = join(scratch(), 'volume');
  execFileSync('mke2fs', ['-q', '-F', '-t', 'ext4', ...options, '-d', treeOf(files), path, size], { stdio: 'pipe' });
  return path;
}

export const ext = (...args) => readFileSync(extFile(...args));

/** One of the file systems that test/fixtures/btrfs/make.sh describes. */
export const btrfsFixture = (name) => brotliDecompressSync(readFileSync(`test/fixtures/btrfs/${name}.br`));
export const FIXTURE_INITRD = Array.from(
  { length: 20_000 },
  (_, at) => `line ${at ** 2 % 97} ${Math.floor(at / 50)}\n`,
).join('');

export const regionOf = (disk) => Region.ofDisk(async (at, length) => disk.subarray(at, at + length), disk.length);

export function debugfs(context, path, ...commands) {
  needPrograms(context, 'debugfs');
  return `${execFileSync('debugfs', ['-w', '-f', '-', path], { input: commands.join('\n'), stdio: 'pipe' })}`;
}

/** A volume that has only a magic number. */
export function marked(magic, offset = 0) {
  const bytes = Buffer.alloc(MiB);
  bytes.write(magic, offset, 'latin1');
  return bytes;
}

/** A part is its bytes, `{ bytes, fields }` with fields for sfdisk, or 'extended', after which the rest are logical. */
export function partitioned(context, label, parts) {
  needPrograms(context, 'sfdisk');
  const gap = Buffer.alloc(MiB);
  const pieces = [];
  const lines = [`label: ${label}`];
  for (const part of parts) {
    const { bytes, fields = 'type=linux' } = Buffer.isBuffer(part) ? { bytes: part } : part;
    pieces.push(gap);
    const start = pieces.reduce((sum, { length }) => sum + length, 0) / 512;
    if (bytes) pieces.push(bytes);
    lines.push(bytes ? `start=${start}, size=${bytes.length / 512}, ${fields}` : `start=${start}, type=5`);
  }
  const path = fileWith(Buffer.concat([...pieces, gap]));
  execFileSync('sfdisk', ['-q', '--no-reread', '--no-tell-kernel', '-W', 'never', path], {
    input: lines.join('\n'),
    stdio: 'pipe',
  });
  return readFileSync(path);
}

/**
 * An LVM physical volume, since LVM's own tools work only on a block device. Each logical volume gets its second half
 * before its first, and the text wraps round the end of its area. `edit` may change that text.
 */
export function physicalVolume(group, volumes, edit = (text) => text) {
  const extentBytes = 512 * KiB;
  const [areaAt, areaBytes, textAt] = [4096, MiB - 4096, MiB - 4096 - 200];
  const data = [];
  const sections = Object.entries(volumes).map(([name, bytes]) => {
    const first = data.reduce((sum, { length }) => sum + length, 0) / extentBytes;
    const half = bytes.length / 2 / extentBytes;
    data.push(bytes.subarray(bytes.length / 2), bytes.subarray(0, bytes.length / 2));
    const segments = [first + half, first].map(
      (extent, index) =>
        `segment${index + 1} {\nstart_extent = ${index * half}\nextent_count = ${half}\ntype = "striped"
        stripe_count = 1\t# linear\nstripes = [\n"pv0", ${extent}\n]\n}`,
    );
    return `${name} {\nstatus = ["READ", "WRITE", "VISIBLE"]\nsegment_count = 2\n${segments.join('\n')}\n}`;
  });
  const id = 'abcdef-ghij-klmn-opqr-stuv-wxyz-012345';
  const text = Buffer.from(
    edit(`${group} {\nseqno = 3\nextent_size = ${extentBytes / 512}
    physical_volumes {\npv0 {\nid = "${id}"\npe_start = 2048\n}\n}\nlogical_volumes {\n${sections.join('\n')}\n}\n}\n\0`),
  );
  const checksum = (bytes) => ~crc32(bytes, ~0xf597a6cf >>> 0) >>> 0;
  const head = Buffer.alloc(MiB);
  head.write(`LABELONE\x01${'\0'.repeat(11)}\x20\0\0\0LVM2 001${id.replaceAll('-', '')}`, 512, 'latin1');
  for (const [at, value] of [
    [584, MiB],
    [616, areaAt],
    [624, areaBytes],
    [areaAt + 40, textAt],
    [areaAt + 48, text.length],
    [areaAt + 56, checksum(text)],
  ])
    head.writeUInt32LE(value, at);
  head.writeUInt32LE(checksum(head.subarray(532, 1024)), 528);
  head.write(' LVM2 x[5A%r0N*>', areaAt + 4);
  text.copy(head, areaAt + 512, text.copy(head, areaAt + textAt));
  return Buffer.concat([head, ...data]);
}

/** A member of a software RAID, with a superblock of format 1.2. */
export function raidMember(bytes, level) {
  const head = Buffer.alloc(MiB);
  head.fill(0xab, 4096 + 16, 4096 + 32);
  const fields = { 0: 0xa92b4efc, 4: 1, 72: level, 80: bytes.length / 512, 128: MiB / 512, 144: 8 };
  for (const [at, value] of Object.entries(fields)) head.writeUInt32LE(value, 4096 + Number(at));
  return Buffer.concat([head, bytes]);
}

/** The plan, with the contents of its kernel and initrd as Latin-1 text. */
export async function planOf(disk, settings = {}) {
  const read = async (offset, length) => disk.subarray(offset, offset + length);
  const plan = await planBoot(await surveyOf(regionOf(disk)), settings);
  const textOf = async ({ ranges }) =>
    Buffer.concat(await Promise.all(ranges.map((range) => readRange(read, range, 0, range.length)))).toString('latin1');
  return { ...plan, kernel: await textOf(plan.kernel), initrd: await textOf(plan.initrd) };
}
