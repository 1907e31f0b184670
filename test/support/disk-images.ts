// Makes disk images as other programs write them, and reads them as an import does.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { deflateSync } from 'node:zlib';
import { expect } from 'vitest';
import { GlassdiskError } from '../../src/base/errors.js';
import { withImageFile } from '../../src/formats/disk-images/image-file.js';
import { bytesAt } from '../../src/vdisk/sources/raw-image.js';
import { KiB, MiB, scratch } from './lab.js';
import { succeed } from './programs.js';
import { seeded } from './random.js';

const SECTOR = 512;
/** The block of the formats that are written here. */
const GRAIN = 64 * KiB;

/** Has a partition table, a hole, a part that compresses, and data in its very last sector. */
export function partitionedDisk(seed, size = 2 * MiB) {
  const disk = seeded(seed)
    .bytes(size)
    .fill(0, 0, SECTOR)
    .fill(0, 128 * KiB, size - 256 * KiB)
    .fill('compressible', size - 256 * KiB, size - 128 * KiB);
  disk[450] = 0x83;
  disk.writeUInt32LE(1, 454);
  disk.writeUInt32LE(size / SECTOR - 1, 458);
  disk.writeUInt16LE(0xaa55, 510);
  return disk;
}

export const DISK = partitionedDisk(5);

/** A folder with `disk.raw` and the given files, in which the script has run. Returns a way to name its files. */
export async function folderAfter(script, files = {}) {
  const folder = scratch();
  for (const [name, bytes] of Object.entries({ 'disk.raw': DISK, ...files })) writeFileSync(join(folder, name), bytes);
  await succeed('sh', ['-ec', script], { cwd: folder });
  return (name = '') => join(folder, name);
}

/** Whether it succeeds or fails, it must leave nothing in the store. */
export async function readImage(path, options = {}) {
  const store = scratch();
  const warnings = [];
  try {
    const onWarning = (line) => warnings.push(line);
    const bytes = await withImageFile(store, path, { onWarning, ...options }, (disk) =>
      bytesAt(disk, 0, disk.sizeBytes),
    );
    return { bytes, warnings };
  } finally {
    expect(readdirSync(store)).toEqual([]);
  }
}

/** Also expects that there is no warning. */
export async function expectDisk(path, wanted = DISK, options = {}) {
  const { bytes, warnings } = await readImage(path, options);
  expect(bytes.length, `size of the disk in ${path}`).toBe(wanted.length);
  expect(bytes.equals(wanted), `contents of the disk in ${path}`).toBe(true);
  expect(warnings).toEqual([]);
}

/** Returns the message, which must be one line that is meant for the user. */
export async function refusalOf(path, options = {}) {
  const error = await readImage(path, options).then(
    () => `${path} was accepted`,
    (thrown) => thrown,
  );
  expect(error).toBeInstanceOf(GlassdiskError);
  expect(error.message).not.toMatch(/\n|json:|scratch-/);
  return error.message;
}

export function edit(path, change) {
  const bytes = readFileSync(path);
  writeFileSync(path, change(bytes) ?? bytes);
}

/** Changes both copies of a dynamic VHD's footer, and makes their checksums right again. */
export function editVhdFooter(path, change) {
  edit(path, (bytes) => {
    const footer = bytes.subarray(0, SECTOR);
    change(footer);
    footer.writeUInt32BE(~footer.fill(0, 64, 68).reduce((sum, byte) => sum + byte, 0) >>> 0, 64);
    footer.copy(bytes, bytes.length - SECTOR);
  });
}

// qemu-img reads the formats below, but cannot write them.

const grainsOf = (disk) =>
  Array.from({ length: disk.length / GRAIN }, (_, index) => disk.subarray(index * GRAIN, (index + 1) * GRAIN));
const padded = (bytes) => Buffer.concat([bytes], Math.ceil(bytes.length / SECTOR) * SECTOR);

export function cloopOf(disk) {
  const blocks = grainsOf(disk).map((grain) => deflateSync(grain));
  const head = Buffer.alloc(136 + (blocks.length + 1) * 8);
  head.write('#!/bin/sh\n#V2.0 Format\nmodprobe cloop file=$0 && mount -r -t iso9660 /dev/cloop $1\n');
  head.writeUInt32BE(GRAIN, 128);
  head.writeUInt32BE(blocks.length, 132);
  for (let index = 0, offset = head.length; index <= blocks.length; offset += blocks[index++]?.length)
    head.writeBigUInt64BE(BigInt(offset), 136 + index * 8);
  return Buffer.concat([head, ...blocks]);
}

export function bochsOf(disk) {
  const grains = grainsOf(disk);
  const head = Buffer.alloc(SECTOR + grains.length * 4);
  head.write('Bochs Virtual HD Image');
  head.write('Redolog', 32);
  head.write('Growing', 48);
  const fields = [0x20000, SECTOR, grains.length, GRAIN / SECTOR / 8, GRAIN, 0, disk.length];
  for (const [index, value] of fields.entries()) head.writeUInt32LE(value, 64 + index * 4);
  for (const index of grains.keys()) head.writeUInt32LE(index, SECTOR + index * 4);
  return Buffer.concat([head, ...grains.flatMap((grain) => [Buffer.alloc(SECTOR, 0xff), grain])]);
}

/** Compressed with zlib, with its table in a property list. */
export function dmgOf(disk) {
  const blocks = grainsOf(disk).map((grain) => deflateSync(grain));
  const table = Buffer.alloc(204 + blocks.length * 40);
  table.write('mish');
  let offset = 0;
  for (const [index, { length }] of blocks.entries()) {
    const entry = table.subarray(204 + index * 40);
    entry.writeUInt32BE(0x80000005);
    for (const [field, value] of [(index * GRAIN) / SECTOR, GRAIN / SECTOR, offset, length].entries())
      entry.writeBigUInt64BE(BigInt(value), 8 + field * 8);
    offset += length;
  }
  const list = Buffer.from(`<plist><data>${table.toString('base64')}</data></plist>`);
  const trailer = Buffer.alloc(SECTOR);
  trailer.write('koly');
  trailer.writeBigUInt64BE(BigInt(offset), 0xd8);
  trailer.writeBigUInt64BE(BigInt(list.length), 0xe0);
  trailer.writeBigUInt64BE(BigInt(disk.length / SECTOR), 0x1ec);
  return Buffer.concat([...blocks, list, trailer]);
}

/** As VMware and VirtualBox export it: the tables follow the grains, and the real header follows those. */
export function streamedVmdkOf(disk) {
  const header = Buffer.alloc(SECTOR);
  header.write('KDMV');
  for (const [at, value] of Object.entries({ 4: 3, 8: 0x30001, 12: disk.length / SECTOR, 20: GRAIN / SECTOR }))
    header.writeUInt32LE(value, Number(at));
  for (const [at, value] of Object.entries({ 28: 1, 36: 1, 44: 512, 64: 2 })) header.writeUInt32LE(value, Number(at));
  header.write('\n \r\n\x01', 73);
  const descriptor = `# Disk DescriptorFile\nversion=1\nCID=1a2b3c4d\nparentCID=ffffffff\ncreateType="streamOptimized"\nRDONLY ${disk.length / SECTOR} SPARSE "generated-stream.vmdk"\n`;
  const parts = [Buffer.from(header).fill(0xff, 56, 64), padded(Buffer.from(descriptor))];
  /** Returns the sector at which it begins. */
  const append = (bytes) => {
    const sector = parts.reduce((sum, { length }) => sum + length, 0) / SECTOR;
    parts.push(padded(bytes));
    return sector;
  };
  const words = (...values) => Buffer.from(Uint32Array.from(values).buffer);
  const marked = (type, bytes) => {
    append(words(Math.ceil(bytes.length / SECTOR), 0, 0, type));
    return append(bytes);
  };
  const table = Buffer.alloc(512 * 4);
  for (const [index, grain] of grainsOf(disk).entries()) {
    const packed = deflateSync(grain);
    table.writeUInt32LE(append(Buffer.concat([words((index * GRAIN) / SECTOR, 0, packed.length), packed])), index * 4);
  }
  header.writeUInt32LE(marked(2, words(marked(1, table))), 56);
  marked(3, header);
  return Buffer.concat([...parts, Buffer.alloc(SECTOR)]);
}

/** ESXi's sparse extent, which needs a descriptor. */
export function vmfsSparseOf(disk) {
  const grains = grainsOf(disk);
  const [directorySector, tableSector, dataSector] = [4, 5, 37];
  const head = Buffer.alloc(dataSector * SECTOR);
  head.write('COWD');
  for (const [index, value] of [1, 3, disk.length / SECTOR, GRAIN / SECTOR, directorySector, 1].entries())
    head.writeUInt32LE(value, 4 + index * 4);
  head.writeUInt32LE(tableSector, directorySector * SECTOR);
  for (const index of grains.keys())
    head.writeUInt32LE(dataSector + (index * GRAIN) / SECTOR, tableSector * SECTOR + index * 4);
  return Buffer.concat([head, disk]);
}

/** The newer sparse extent of ESXi, whose grains are always 4 KiB. */
export function seSparseOf(disk) {
  const [directorySector, tableSector, dataSector] = [2, 3, 67];
  const head = Buffer.alloc(dataSector * SECTOR);
  const fields = { 0: 0xcafebabe, 8: 0x200000001, 16: disk.length / SECTOR, 24: 8, 32: 64, 80: 1, 88: 1 };
  const areas = { 128: directorySector, 136: 1, 144: tableSector, 152: 64, 192: dataSector, [SECTOR]: 0xcafecafe };
  for (const [at, value] of Object.entries({ ...fields, ...areas })) head.writeBigUInt64LE(BigInt(value), Number(at));
  head.writeBigUInt64LE(1n << 60n, directorySector * SECTOR);
  for (let index = 0; index < disk.length / 4096; index++)
    head.writeBigUInt64LE(BigInt(0x3000 + index) << 48n, tableSector * SECTOR + index * 8);
  return Buffer.concat([head, disk]);
}

export const descriptorOf = (type, ...extents) =>
  `# Disk DescriptorFile\nversion=1\nCID=fffffffe\nparentCID=ffffffff\ncreateType="${type}"\n${extents.join('\n')}\n`;
