// Tells a raw export from a disk image. A guest may write a qcow2 image or an archive straight to its disk, and a raw
// export of that disk then looks like such a file.
import { extname } from 'node:path';
import { GlassdiskError } from '../../base/errors.js';
import { formatOf } from '../../formats/disk-images/formats.js';
import { InputFile } from '../../formats/disk-images/input-file.js';
import { SECTOR_BYTES } from '../../vdisk/blocks.js';
import { FileSource } from '../../vdisk/sources/file-source.js';
import type { Catalog } from '../catalog/catalog.js';

/** Nobody gives a raw disk one of these names. */
const TELLING_EXTENSION =
  /^\.(qcow2?|qed|vmdk|vhdx?|vdi|hd[ds]|dmg|cloop|ova|tar|cpio|zip|7z|t?[glx]z|t?bz2?|t?zst|lz[4o]|lzma|z|archive|changes)$/i;

/** The format that the file appears to have, with a name that follows "is" in a message. Undefined for a raw disk. */
export async function apparentFormatOf(path: string): Promise<{ name: string; sizeBytes: number } | undefined> {
  const source = await FileSource.open(path);
  const format = await formatOf(new InputFile(source, { shown: path })).finally(() => source.close());
  return format.kind === 'raw' ? undefined : { name: format.name, sizeBytes: source.sizeBytes };
}

/** Refuses a file that looks like another format, but has the name or the size of a raw export. */
export async function checkNotLookalike(catalog: Catalog, path: string): Promise<void> {
  const extension = extname(path);
  const apparent = TELLING_EXTENSION.test(extension) ? undefined : await apparentFormatOf(path);
  if (!apparent || apparent.sizeBytes % SECTOR_BYTES !== 0) return;
  const { name, sizeBytes } = apparent;
  const hasDiskSize =
    sizeBytes % 2 ** 20 === 0 || catalog.layers('ready').some((layer) => layer.sizeBytes === sizeBytes);
  if (hasDiskSize || extension.toLowerCase() === '.raw')
    throw new GlassdiskError(
      `Cannot tell whether ${path} is ${name}, or a raw export of a disk that held such a file. For a raw export, add --raw. Otherwise give the file its format's extension.`,
    );
}
