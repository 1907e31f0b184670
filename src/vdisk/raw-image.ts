// Checks that a file is a raw disk image, and finds the parts of it that are worth reading.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { awaitDone } from '../callbacks.js';
import { GlassdiskError } from '../errors.js';
import { formatSize } from '../sizes.js';
import { blockAt, blocksFor, MAX_DISK_BYTES, SECTOR_BYTES } from './blocks.js';
import { FileSource } from './file-source.js';
import type { ImageSource } from './image-source.js';

/** Below this, reading the holes takes less time than asking where they are. */
const WORTH_SKIPPING_BYTES = 256 * 2 ** 20;

const CONVERT = 'Convert it first: qemu-img convert -O raw FILE disk.raw';
const UNPACK = 'Unpack it first';
const FOREIGN_FORMATS: readonly [name: string, at: number, magic: string, advice: string][] = [
  ['a qcow2 image', 0, 'QFI\xfb', CONVERT],
  ['a VMDK image', 0, 'KDMV', CONVERT],
  ['a VMDK descriptor', 0, '# Disk DescriptorFile', CONVERT],
  ['a VHDX image', 0, 'vhdxfile', CONVERT],
  ['a VHD image', 0, 'conectix', CONVERT],
  ['a VDI image', 64, '\x7f\x10\xda\xbe', CONVERT],
  ['compressed with gzip', 0, '\x1f\x8b\x08', UNPACK],
  ['compressed with xz', 0, '\xfd7zXZ\x00', UNPACK],
  ['compressed with zstd', 0, '\x28\xb5\x2f\xfd', UNPACK],
  ['a zip archive', 0, 'PK\x03\x04', UNPACK],
];

export function checkDiskSize(what: string, sizeBytes: number): void {
  if (sizeBytes === 0) throw new GlassdiskError(`${what} is empty.`);
  if (sizeBytes > MAX_DISK_BYTES) throw new GlassdiskError(`${what} is larger than ${formatSize(MAX_DISK_BYTES)}.`);
}

/** A container taken for a raw disk would import without complaint and then fail to boot. */
export async function checkRaw(source: ImageSource): Promise<void> {
  checkDiskSize(source.location, source.sizeBytes);
  if (!(source instanceof FileSource)) return;
  const head = Buffer.alloc(Math.min(SECTOR_BYTES, source.sizeBytes));
  await awaitDone((done) => source.read(0, head, done));
  for (const [name, at, magic, advice] of FOREIGN_FORMATS) {
    if (head.toString('latin1').startsWith(magic, at)) {
      throw new GlassdiskError(`${source.location} is ${name}, not a raw disk image. ${advice}.`);
    }
  }
}

/**
 * Ranges of blocks [from, to), in order, outside which the file is all zeroes. Node cannot seek to data, so qemu-img is
 * asked where it is installed. Without it the answer is the whole file, which is as right and only slower.
 */
export async function dataRanges(source: FileSource): Promise<[number, number][]> {
  const whole: [number, number][] = [[0, blocksFor(source.sizeBytes)]];
  if (source.sizeBytes - source.allocatedBytes < WORTH_SKIPPING_BYTES) return whole;
  try {
    const command = ['map', '--force-share', '-f', 'raw', '--output=json', source.location];
    const { stdout } = await promisify(execFile)('qemu-img', command, { maxBuffer: 2 ** 28 });
    const ranges: [number, number][] = [];
    for (const { start, length, zero } of JSON.parse(stdout) as { start: number; length: number; zero: boolean }[]) {
      const from = Math.max(blockAt(start), ranges.at(-1)?.[1] ?? 0);
      if (!zero) ranges.push([from, blocksFor(Math.min(start + length, source.sizeBytes))]);
    }
    return ranges;
  } catch {
    return whole;
  }
}
