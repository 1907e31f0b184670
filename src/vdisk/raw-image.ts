// Tells a raw disk image from other formats, and finds the parts of it that are worth reading.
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

export interface ForeignFormat {
  /** To follow "is". */
  readonly name: string;
  /** qemu-img's name for it, or `gzip`. Nothing for one that cannot be imported. */
  readonly driver?: string;
}

const FOREIGN_FORMATS: readonly [name: string, at: number, magic: string, driver?: string][] = [
  ['a qcow2 image', 0, 'QFI\xfb', 'qcow2'],
  ['a VMDK image', 0, 'KDMV', 'vmdk'],
  ['a VMDK descriptor', 0, '# Disk DescriptorFile', 'vmdk'],
  ['a VHDX image', 0, 'vhdxfile', 'vhdx'],
  ['a VHD image', 0, 'conectix', 'vpc'],
  ['a VDI image', 64, '\x7f\x10\xda\xbe', 'vdi'],
  ['compressed with gzip', 0, '\x1f\x8b\x08', 'gzip'],
  ['compressed with xz', 0, '\xfd7zXZ\x00'],
  ['compressed with zstd', 0, '\x28\xb5\x2f\xfd'],
  ['a zip archive', 0, 'PK\x03\x04'],
  ["an archive of a user's disk", 0, 'GLSDUSER'],
];

export function checkDiskSize(what: string, sizeBytes: number): void {
  if (sizeBytes === 0) throw new GlassdiskError(`${what} is empty.`);
  if (sizeBytes > MAX_DISK_BYTES) throw new GlassdiskError(`${what} is larger than ${formatSize(MAX_DISK_BYTES)}.`);
}

/** As much of the range as the image has. */
export async function bytesAt(source: ImageSource, offset: number, length: number): Promise<Buffer> {
  const bytes = Buffer.alloc(Math.max(0, Math.min(length, source.sizeBytes - offset)));
  if (bytes.length > 0) await awaitDone((done) => source.read(offset, bytes, done));
  return bytes;
}

export async function foreignFormatOf(source: FileSource): Promise<ForeignFormat | undefined> {
  const head = (await bytesAt(source, 0, SECTOR_BYTES)).toString('latin1');
  const found = FOREIGN_FORMATS.find(([, at, magic]) => head.startsWith(magic, at));
  return found && { name: found[0], driver: found[3] };
}

/** A container taken for a raw disk would link without complaint and then fail to boot. */
export async function checkRaw(source: ImageSource): Promise<void> {
  checkDiskSize(source.location, source.sizeBytes);
  const format = source instanceof FileSource && (await foreignFormatOf(source));
  if (!format) return;
  const advice = format.driver ? 'Import it instead of linking it' : 'Unpack it first';
  throw new GlassdiskError(`${source.location} is ${format.name}, not a raw disk image. ${advice}.`);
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
