// Finds the kernel and initrd that start a version: the ones that were given for it, or the newest in its own /boot.
import { GlassdiskError, messageOf } from '../errors.js';
import { BLOCK_BYTES, blockAt, blocksFor } from '../vdisk/blocks.js';
import type { Layer } from '../vdisk/layer.js';
import { LayerStack } from '../vdisk/layer-stack.js';
import type { Store } from '../vdisk/store.js';
import { describeVersion, type Version } from '../vdisk/versions.js';
import { type BootSettings, bootSettingsOf } from './boot-settings.js';
import { type DiskFile, ExtVolume, type ReadBytes, ROOT_INODE } from './ext-volume.js';
import { partitionsOf } from './partitions.js';

const CHUNK_BYTES = 2 ** 18;
/** Debian's, Fedora's and SUSE's names. */
const INITRD_NAMES = ['initrd.img-RELEASE', 'initramfs-RELEASE.img', 'initrd-RELEASE'];

/** Opens a layer and those under it, topmost first, for as long as `use` runs. */
export type StackOpener = <Result>(layerId: string, use: (layers: Layer[]) => Promise<Result>) => Promise<Result>;

export interface BootFiles extends Required<Pick<BootSettings, 'syntax' | 'root' | 'append'>> {
  /** The stack in which the files lie. */
  readonly layerId: string;
  readonly kernel: DiskFile;
  readonly initrd: DiskFile;
  /** The kernel's name in the disk, or null for one that was given. */
  readonly kernelName: string | null;
  /** The system is seen to lack the program with which an initrd reaches its disk. */
  readonly lacksNbdClient: boolean;
}

type Found = Omit<BootFiles, 'append' | 'layerId'>;
type Kernel = Pick<Found, 'kernel' | 'initrd' | 'kernelName'>;

export async function bootFilesOf(store: Store, layerId: string | null, open: StackOpener): Promise<BootFiles> {
  const { image, group } = store.versions.under(layerId);
  if (layerId === null || !image) throw new GlassdiskError('A blank disk has no kernel to boot.');
  const {
    bootLayerId,
    kernelBytes = 0,
    initrdBytes = 0,
    syntax,
    root,
    append = '',
  } = bootSettingsOf(store.catalog, image);
  const fileAt = (offset: number, length: number): DiskFile => ({ sizeBytes: length, ranges: [{ offset, length }] });
  const found: Found =
    bootLayerId === null
      ? await open(layerId, (layers) => searchDisk(readerOf(layers))).catch((error) => {
          throw noKernel(group ?? image, image, error);
        })
      : {
          kernel: fileAt(0, kernelBytes),
          initrd: fileAt(blocksFor(kernelBytes) * BLOCK_BYTES, initrdBytes),
          kernelName: null,
          lacksNbdClient: false,
          syntax: 'debian',
          root: '/dev/nbd0',
        };
  return {
    ...found,
    layerId: bootLayerId ?? layerId,
    syntax: syntax ?? found.syntax,
    root: root ?? found.root,
    append,
  };
}

export async function* bytesOf({ ranges }: DiskFile, layers: readonly Layer[]): AsyncGenerator<Buffer> {
  const read = readerOf(layers);
  for (const { offset, length } of ranges) {
    for (let at = 0; at < length; at += CHUNK_BYTES) {
      const bytes = Math.min(CHUNK_BYTES, length - at);
      yield offset === null ? Buffer.alloc(bytes) : await read(offset + at, bytes);
    }
  }
}

function noKernel(version: Version, image: Version, cause: unknown): Error {
  if ((cause as GlassdiskError).code === 'EIO') return cause as Error;
  const why = cause instanceof GlassdiskError ? messageOf(cause) : 'its file system is damaged';
  return new GlassdiskError(
    `No kernel was found in ${describeVersion(version)}: ${why}. Give one with: glassdisk image boot ${image.name} ${image.number} --kernel FILE --initrd FILE`,
  );
}

/** What lies past the end reads as zeroes. */
function readerOf(layers: readonly Layer[]): ReadBytes {
  const stack = new LayerStack(layers);
  const end = blocksFor(layers[0].record.sizeBytes);
  return async (offset, length) => {
    const first = blockAt(offset);
    const bytes = Buffer.alloc((blocksFor(offset + length) - first) * BLOCK_BYTES);
    if (first < end) await stack.read(first, bytes.subarray(0, (end - first) * BLOCK_BYTES));
    return bytes.subarray(offset % BLOCK_BYTES, (offset % BLOCK_BYTES) + length);
  };
}

async function searchDisk(read: ReadBytes): Promise<Found> {
  let files: Kernel | undefined;
  let system: Omit<Found, keyof Kernel> | undefined;
  let volumes = 0;
  for (const { number, offset } of await partitionsOf(read)) {
    const volume = await ExtVolume.open(read, offset);
    if (!volume) continue;
    volumes++;
    if (await volume.find('etc')) system ??= await describeSystem(volume, number);
    // The top folder is where a partition for /boot has them.
    for (const folder of [await volume.find('boot'), ROOT_INODE]) if (folder) files ??= await newestIn(volume, folder);
  }
  if (files) return { ...files, ...(system ?? { root: '/dev/nbd0', syntax: 'debian', lacksNbdClient: false }) };
  throw new GlassdiskError(
    volumes > 0 ? '/boot has no vmlinuz-RELEASE with an initrd' : 'it has no ext2, ext3 or ext4 file system',
  );
}

async function describeSystem(volume: ExtVolume, partition: number): Promise<Omit<Found, keyof Kernel>> {
  const has = async (program: string): Promise<boolean> => {
    for (const folder of ['usr/sbin', 'usr/bin', 'sbin']) if (await volume.find(`${folder}/${program}`)) return true;
    return false;
  };
  return {
    root: partition === 0 ? '/dev/nbd0' : `/dev/nbd0p${partition}`,
    syntax: (await has('dracut')) && !(await has('mkinitramfs')) ? 'dracut' : 'debian',
    lacksNbdClient: !(await has('nbd-client')),
  };
}

async function newestIn(volume: ExtVolume, folder: number): Promise<Kernel | undefined> {
  const entries = await volume.entriesOf(folder);
  const fileNamed = async (name: string): Promise<DiskFile | undefined> =>
    entries.has(name) ? volume.fileAt(entries.get(name) as number) : undefined;
  const names = [...entries.keys()].filter((name) => name.startsWith('vmlinuz-'));
  for (const kernelName of names.sort((a, b) => b.localeCompare(a, 'en', { numeric: true }))) {
    const kernel = await fileNamed(kernelName);
    for (const name of INITRD_NAMES) {
      const initrd = await fileNamed(name.replace('RELEASE', () => kernelName.slice('vmlinuz-'.length)));
      if (kernel && initrd) return { kernel, initrd, kernelName };
    }
  }
  return undefined;
}
