// Opens a disk image of any format that can be imported, as a raw file.
import { join } from 'node:path';
import { awaitDone } from '../../base/callbacks.js';
import { codeOf, GlassdiskError, type Log } from '../../base/errors.js';
import { quote } from '../../base/names.js';
import { removeAbandonedScratch } from '../../base/scratch-folder.js';
import type { OnProgress } from '../../vdisk/extent-stream.js';
import { FileSource } from '../../vdisk/sources/file-source.js';
import { checkDiskSize } from '../../vdisk/sources/raw-image.js';
import { chooseDisk } from './archived-disk.js';
import { unpackArchive } from './archives.js';
import { BlockGraph } from './block-graph.js';
import { decompress } from './compressors.js';
import { checkRawDisk, layoutOf, shortfallOf } from './disk-layout.js';
import { type Format, formatOf } from './formats.js';
import { InputFile } from './input-file.js';
import { convertNode } from './qemu-img.js';
import { fixedVhdBytes } from './vhd-footer.js';
import { type Workspace, withWorkspace } from './workspace.js';

/** Stops an archive that contains itself. A compressed disk in an OVA in a compressed tar has four. */
const MAX_WRAPPERS = 8;

export interface ImageFileOptions {
  /** Takes the file's bytes as the disk. Nothing is detected, unpacked or checked. */
  readonly raw?: boolean;
  readonly followBacking?: boolean;
  /** The name of the disk in an archive that holds several. */
  readonly disk?: string;
  /** An error that it throws ends the import. */
  readonly onProgress?: OnProgress;
  readonly onWarning?: Log;
}

/** Whatever has to be unpacked or converted goes into the store's folder for as long as `use` runs. */
export async function withImageFile<Result>(
  storeFolder: string,
  path: string,
  options: ImageFileOptions,
  use: (source: FileSource) => Promise<Result>,
): Promise<Result> {
  const file = new InputFile(await FileSource.open(path), { shown: path });
  try {
    checkDiskSize(path, file.sizeBytes);
    await removeAbandonedScratch(storeFolder);
    if (options.raw) return await use(file.source);
    const format = await formatOf(file);
    if (isReadInPlace(format)) return await use(await diskInPlace(file, format, options));
    return await withWorkspace(storeFolder, options.onProgress, async (workspace) => {
      const disk = await unwrap(file, workspace, options, 0);
      // A download that was still under way has grown since it was checked.
      await awaitDone((done) => file.source.confirm(done));
      return use(disk);
    });
  } catch (error) {
    if (codeOf(error) !== 'ENOSPC' && codeOf(error) !== 'EDQUOT') throw error;
    throw new GlassdiskError(`The disk that holds ${storeFolder} is full.`, 'ENOSPC');
  } finally {
    await file.source.close();
  }
}

/** A file that is not a raw disk would link without complaint and then fail to boot. */
export async function checkLinkable(source: FileSource, onWarning?: Log): Promise<void> {
  const file = new InputFile(source, {});
  const format = await formatOf(file);
  if (format.kind === 'raw') return checkRawDisk(file, onWarning);
  if (format.kind === 'fixed-vhd') return;
  const advice = format.kind === 'refused' ? format.advice : 'Import it instead of linking it';
  throw new GlassdiskError(`${file.shown} is ${format.name}, not a raw disk image. ${advice}.`);
}

function isReadInPlace({ kind }: Format): boolean {
  return kind === 'raw' || kind === 'fixed-vhd' || kind === 'refused';
}

async function unwrap(
  file: InputFile,
  workspace: Workspace,
  options: ImageFileOptions,
  depth: number,
): Promise<FileSource> {
  checkDiskSize(file.shown, file.sizeBytes);
  const format = await formatOf(file);
  if (format.kind === 'disk') return converted(file, format, workspace, options);
  if (format.kind !== 'compressed' && format.kind !== 'archive') return diskInPlace(file, format, options);
  if (depth === MAX_WRAPPERS) throw new GlassdiskError(`${file.shown} is packed more than ${MAX_WRAPPERS} times over.`);
  const inner =
    format.kind === 'compressed'
      ? { file: await decompress(file, format.decompressor, workspace), wanted: options.disk }
      : await chooseDisk(
          await unpackArchive(file, format.archiver, workspace),
          options.disk,
          workspace,
          options.onWarning,
        );
  if (depth > 0) await workspace.release(file);
  return unwrap(inner.file, workspace, { ...options, disk: inner.wanted }, depth + 1);
}

async function diskInPlace(file: InputFile, format: Format, options: ImageFileOptions): Promise<FileSource> {
  if (format.kind === 'refused')
    throw new GlassdiskError(`${file.shown} is ${format.name}, which cannot be imported. ${format.advice}.`);
  checkNothingIsChosen(file, options);
  if (format.kind === 'fixed-vhd') return file.source.shortenedTo(await fixedVhdBytes(file));
  await checkRawDisk(file, options.onWarning);
  return file.source;
}

async function converted(
  file: InputFile,
  format: Format & { kind: 'disk' },
  workspace: Workspace,
  options: ImageFileOptions,
): Promise<FileSource> {
  checkNothingIsChosen(file, options);
  const graph = new BlockGraph(workspace, options);
  const node = await graph.nodeOf(file, format);
  const path = join(await workspace.newFolder(), 'disk');
  const { onStart, onProgress } = workspace;
  await convertNode(
    node,
    { path, driver: 'raw' },
    { what: `Cannot read ${file.shown}, ${format.name}`, onStart, onProgress },
  );
  await graph.confirm();
  await workspace.releaseAll();
  // What comes out is the guest's own bytes. They are not looked at for a format again, and the image was whole, so a
  // partition table that does not fit is the guest's own fault.
  const disk = await workspace.open(path, {});
  const shortfall = shortfallOf(await layoutOf(disk), disk.sizeBytes);
  if (shortfall)
    options.onWarning?.(`The disk in ${file.shown} may have been made from one that was cut short: ${shortfall}.`);
  return disk.source;
}

function checkNothingIsChosen({ shown }: InputFile, { disk }: ImageFileOptions): void {
  if (disk !== undefined)
    throw new GlassdiskError(`There is no disk ${quote(disk)} to choose: the only disk is ${shown}.`);
}
