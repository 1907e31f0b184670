// Finds the kernel and initrd that start a version: the ones that were given for it, or those that its disk would boot.
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { GlassdiskError, messageOf } from '../base/errors.js';
import { quote, someOf } from '../base/names.js';
import { type DiskFile, readRange, reasonOf } from '../formats/volumes/region.js';
import { WHOLE_DISK } from '../formats/volumes/volumes.js';
import { describeVersion, type Version } from '../store/catalog/versions.js';
import type { Store } from '../store/store.js';
import { BLOCK_BYTES, blocksFor } from '../vdisk/blocks.js';
import type { Layer } from '../vdisk/layer.js';
import { type BootSettings, bootSettingsOf, type StoredBootSettings } from './boot-settings.js';
import { diskOf, readerOf } from './stack-reader.js';
import { type BootPlan, planBoot, planRoot, type RootPlan, unreadVolumes } from './system/boot-plan.js';
import { makerOf } from './system/initrd-contents.js';
import { kernelNamed } from './system/kernels.js';
import { wordsOf } from './system/menu-entry.js';
import { optionIn } from './system/root.js';
import { type Survey, surveyOf } from './system/survey.js';

/** How much of a kernel or an initrd is read and sent at a time. */
const CHUNK_BYTES = 2 ** 18;

/** Opens a layer and those under it, topmost first, for as long as `use` runs. */
export type StackOpener = <Result>(layerId: string, use: (layers: Layer[]) => Promise<Result>) => Promise<Result>;

/** Surveys the disk, and keeps it open for as long as `use` runs. */
type Search = <Result>(use: (survey: Survey) => Promise<Result>) => Promise<Result>;

export interface BootFiles extends BootPlan {
  /** The stack in which the files lie. */
  readonly layerId: string;
  readonly root: string;
  /** The end of the command line: `rootArguments`, and then `givenAppend`. */
  readonly append: string;
  readonly givenAppend: string;
}

export function blankDiskError(): GlassdiskError {
  return new GlassdiskError('A blank disk has no kernel to boot.');
}

/** `instead` takes the place of the image's settings. */
export async function bootFilesOf(
  store: Store,
  layerId: string,
  open: StackOpener,
  instead?: StoredBootSettings,
): Promise<BootFiles> {
  const {
    image,
    group,
    bootLayerId,
    append = '',
    ...stored
  } = await store.catalog.read(() => {
    const { image, group } = store.versions.under(layerId);
    if (!image) throw blankDiskError();
    return { image, group, ...(instead ?? bootSettingsOf(store.catalog, image)) };
  });
  // The initrd takes the last root= that it is given.
  const settings = { ...stored, root: stored.root ?? optionIn(wordsOf(append), 'root') };
  const search: Search = (use) => open(layerId, async (layers) => use(await surveyOf(diskOf(layers))));
  const plan = await (bootLayerId === null
    ? search((survey) => foundPlan(survey, settings, { version: group ?? image, image }))
    : givenPlan(search, await withGivenSyntax(settings, bootLayerId, open)));
  return {
    ...plan,
    layerId: bootLayerId ?? layerId,
    append: [...plan.rootArguments, append].join(' ').trim(),
    givenAppend: append,
  };
}

/** Refuses a release that would not choose one of the version's kernels. */
export async function checkRelease(layerId: string, release: string, open: StackOpener): Promise<void> {
  const { folders } = await open(layerId, (layers) => surveyOf(diskOf(layers)));
  const kernels = folders.flatMap((folder) => folder.kernels);
  if (kernelNamed(kernels, release)) return;
  const known = someOf(kernels.map((kernel) => quote(kernel.release))) || 'none that can be read';
  throw new GlassdiskError(`The image has no kernel ${quote(release)} with an initrd. It has ${known}.`);
}

export async function* bytesOf({ ranges }: DiskFile, layers: readonly Layer[]): AsyncGenerator<Buffer> {
  const read = readerOf(layers);
  for (const range of ranges) {
    for (let at = 0; at < range.length; at += CHUNK_BYTES)
      yield await readRange(read, range, at, Math.min(CHUNK_BYTES, range.length - at));
  }
}

/** Writes the files `kernel` and `initrd` into a folder. `layers` is the stack in which they lie. */
export async function copyBootFiles(files: BootFiles, layers: readonly Layer[], folder: string): Promise<void> {
  for (const name of ['kernel', 'initrd'] as const) await writeFile(join(folder, name), bytesOf(files[name], layers));
}

async function foundPlan(
  survey: Survey,
  settings: BootSettings,
  { version, image }: { version: Version; image: Version },
): Promise<BootPlan & { root: string }> {
  const command = `glassdisk image boot ${image.name} ${image.number}`;
  const { root, ...plan } = await planBoot(survey, settings).catch((error) => {
    throw new GlassdiskError(
      `No kernel was found in ${describeVersion(version)}: ${reasonOf(error)}. Give one with: ${command} --kernel FILE --initrd FILE. Or let the disk's own boot loader run, as Windows needs, with: ${command} --san`,
    );
  });
  if (root !== undefined) return { ...plan, root };
  throw new GlassdiskError(
    `No root file system was found in ${describeVersion(version)}: ${whyNoRoot(survey)}. Name it, as in /dev/nbd0p2, /dev/mapper/GROUP-VOLUME or UUID=ID, with: ${command} --root DEVICE`,
  );
}

/**
 * The plan for a kernel and an initrd that were given as files. A root that is not found is only a warning: files are
 * often given because the disk cannot be searched, and their initrd may find its own root.
 */
async function givenPlan(search: Search, settings: BootSettings): Promise<BootPlan & { root: string }> {
  const { kernelBytes = 0, initrdBytes = 0, syntax = 'debian', root } = settings;
  const fileAt = (source: number, length: number): DiskFile => ({ sizeBytes: length, ranges: [{ source, length }] });
  const found: RootPlan & Pick<BootPlan, 'releases'> = await search(async (survey) => {
    const plan = await planRoot(survey, settings);
    const noRoot = `no root file system was found: ${whyNoRoot(survey)}. Name it with --root.`;
    return {
      ...plan,
      releases: survey.folders.flatMap(({ kernels }) => kernels.map(({ release }) => release)),
      warnings: plan.root === undefined ? [noRoot, ...plan.warnings] : plan.warnings,
    };
  }).catch((error) => {
    const warnings = [`the disk could not be searched for its root: ${messageOf(error)}`];
    return { root, rootArguments: [], syntax, lacksNbdClient: false, releases: [], warnings };
  });
  return {
    ...found,
    kernel: fileAt(0, kernelBytes),
    initrd: fileAt(blocksFor(kernelBytes) * BLOCK_BYTES, initrdBytes),
    kernelName: null,
    chosenBy: 'setting',
    root: found.root ?? WHOLE_DISK,
  };
}

/** Files that cannot be read are reported when a machine asks for them. */
async function withGivenSyntax(settings: BootSettings, layerId: string, open: StackOpener): Promise<BootSettings> {
  const { kernelBytes = 0, initrdBytes = 0 } = settings;
  const look = (layers: Layer[]): Promise<BootSettings['syntax']> =>
    makerOf(diskOf(layers).slice(blocksFor(kernelBytes) * BLOCK_BYTES, initrdBytes));
  return { ...settings, syntax: settings.syntax ?? (await open(layerId, look).catch(() => undefined)) };
}

function whyNoRoot(survey: Survey): string {
  return unreadVolumes(survey) || 'none of its file systems has an /etc';
}
