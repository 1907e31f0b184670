// What an administrator has said about starting machines from a version of an image.

import { readFile } from 'node:fs/promises';
import { GlassdiskError } from '../base/errors.js';
import { quote } from '../base/names.js';
import type { Catalog } from '../store/catalog/catalog.js';
import type { Version } from '../store/catalog/versions.js';
import { bootRowOf, saveBootRow } from '../store/catalog/versions.js';
import { changeAndCollect } from '../store/garbage.js';
import type { Store } from '../store/store.js';
import { BLOCK_BYTES, blocksFor, blocksOf, strides } from '../vdisk/blocks.js';
import { FileSource } from '../vdisk/sources/file-source.js';

export const SYNTAXES = ['debian', 'dracut'] as const;
/** Given as the release or the root, this clears that setting. */
export const AUTOMATIC = 'auto';

/** What is left out is found in the disk. */
export interface BootSettings {
  /** The disk's own boot loader runs, over iSCSI. The other settings are then kept, but not used. */
  readonly san?: boolean;
  readonly syntax?: (typeof SYNTAXES)[number];
  /** Which of the disk's kernels to boot: a release, a file name or a flavour. */
  readonly release?: string;
  readonly root?: string;
  readonly append?: string;
  /** Set if files were given. The boot layer holds the kernel, and then the initrd from the next whole block on. */
  readonly kernelBytes?: number;
  readonly initrdBytes?: number;
}

export interface BootChanges extends Pick<BootSettings, 'san' | 'syntax' | 'release' | 'root' | 'append'> {
  readonly kernel?: string;
  readonly initrd?: string;
  /** First forgets all that was set. */
  readonly reset?: boolean;
}

export interface StoredBootSettings extends BootSettings {
  /** The layer with the files that were given. */
  readonly bootLayerId: string | null;
}

export function bootSettingsOf(catalog: Catalog, version: Version): StoredBootSettings {
  const { boot, bootLayerId } = bootRowOf(catalog, version);
  return { ...JSON.parse(boot ?? '{}'), bootLayerId };
}

export async function changeBootSettings(store: Store, version: Version, changes: BootChanges): Promise<void> {
  const { catalog } = store;
  const { kernel, initrd, reset, ...words } = changes;
  catalog.checkIsOrigin();
  for (const text of [words.root, words.append]) checkKernelArguments(text ?? '');
  if (words.root !== undefined && !/^\S+$/.test(words.root))
    throw new GlassdiskError('The root must be one word, such as /dev/nbd0p2 or LABEL=root.');
  if ((kernel === undefined) !== (initrd === undefined))
    throw new GlassdiskError(
      "Give --kernel and --initrd together, or choose one of the image's kernels with --release.",
    );
  if (kernel !== undefined && words.release !== undefined)
    throw new GlassdiskError('Give either --release or --kernel and --initrd.');
  const save = (more: object, newLayerId?: string): void => {
    if (!store.versions.at(version.layerId)) throw new GlassdiskError('That version has just been deleted.');
    const { bootLayerId, ...before } = reset ? { bootLayerId: null } : bootSettingsOf(catalog, version);
    const after = { ...before, ...words, ...more };
    if (after.san && [kernel, words.syntax, words.release, words.root, words.append].some((each) => each !== undefined))
      throw new GlassdiskError(
        "In a SAN boot, the disk's own boot loader chooses the kernel and its arguments. Change them there, or give --no-san.",
      );
    // A kernel of the image and one that was given replace each other.
    const dropsFiles = words.release !== undefined;
    if (dropsFiles) after.kernelBytes = after.initrdBytes = undefined;
    if (newLayerId !== undefined || after.release === AUTOMATIC) after.release = undefined;
    if (after.root === AUTOMATIC) after.root = undefined;
    const filesId = newLayerId ?? (dropsFiles ? null : bootLayerId);
    saveBootRow(catalog, version, { boot: JSON.stringify(after), bootLayerId: filesId });
  };
  if (kernel === undefined || initrd === undefined) return changeAndCollect(store, () => save({}));

  // As a sealed layer, the files are checksummed, checked and collected like any other.
  const files = [await readWhole(kernel), await readWhole(initrd)];
  const bytes = Buffer.concat(files.map((file) => Buffer.concat([file], blocksFor(file.length) * BLOCK_BYTES)));
  await store.addLayer(
    { kind: 'system', owner: version.name, parentId: null, sizeBytes: bytes.length, link: null, bootFiles: true },
    (layerId) => save({ kernelBytes: files[0].length, initrdBytes: files[1].length }, layerId),
    async (writer) => {
      for (const [block, count] of strides(0, blocksFor(bytes.length)))
        await writer.write(block, blocksOf(bytes, block, count));
    },
  );
  await changeAndCollect(store, () => {});
}

/** iPXE has no reliable quoting, so anything that it would read as syntax is refused. */
export function checkKernelArguments(text: string): void {
  const odd = /[^ -~]|\$\{|\\|(?<!\S)(?:#|;(?!\S)|&&(?!\S)|\|\|(?!\S))/.exec(text)?.[0];
  if (odd !== undefined)
    throw new GlassdiskError(
      `Kernel arguments cannot hold ${quote(odd)}, which a boot script would not pass on as text.`,
    );
}

async function readWhole(path: string): Promise<Buffer> {
  const source = await FileSource.open(path);
  await source.close();
  if (source.sizeBytes === 0 || source.sizeBytes > 2 ** 30)
    throw new GlassdiskError(
      `${source.location} is ${source.sizeBytes === 0 ? 'empty' : 'over 1 GiB'}, so it is no kernel or initrd.`,
    );
  return readFile(path);
}
