// Lists and fetches the files on a user's disk, in a snapshot or in a backup. Nothing is mounted, and the machine may run.

import { lstatSync, statSync } from 'node:fs';
import { rename, rm } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { nameInBackup } from '../../backup/history/counterparts.js';
import { layerInBackup, type OpenBackup, runWithDisk, withBackup } from '../../backup/history/open-backup.js';
import { GlassdiskError } from '../../base/errors.js';
import { printable, quote, someOf } from '../../base/names.js';
import { formatSize } from '../../base/sizes.js';
import { type Inode, targetOf } from '../../formats/volumes/file-system.js';
import { type ReadBytes, reasonOf, UnreadableError } from '../../formats/volumes/region.js';
import { personalDiskNamed } from '../../store/catalog/people.js';
import { snapshotOf } from '../../store/catalog/snapshots.js';
import { readAtOneInstant } from '../../store/chains/instant.js';
import { isDamagedCopy } from '../../store/formats/digests.js';
import { checkNotHeld } from '../../store/holds.js';
import type { Outcome } from '../../store/operations/operation.js';
import type { Store } from '../../store/store.js';
import { hostFileSystem } from '../../vdisk/files/host-file-system.js';
import type { Layer, LayerRecord } from '../../vdisk/layer.js';
import { diskOf, readerOf } from '../stack-reader.js';
import { CopyOut } from './copy-out.js';
import { type Located, locate, locateInHome } from './locate.js';
import { withStaging } from './staging.js';
import { Tree } from './tree.js';

export interface FilesOnDisk {
  readonly user: string;
  readonly path: string;
  readonly snapshot?: string;
  /** A backup's folder, to read in place of the store. */
  readonly backup?: string;
  /** The date of that backup's run. By default, the last that has the disk. */
  readonly at?: string;
  /** A partition's number, a logical volume, `LABEL=…` or `UUID=…`. By default, what the disk's system mounts there. */
  readonly volume?: string;
  /** A sealed layer of the disk to read in its place, and the person whose home it is read as. */
  readonly home?: { readonly layerId: string; readonly person: string };
}

export interface ListedFile {
  /** It is the pupil's text, and may hold any character. */
  readonly name: string;
  readonly type: 'file' | 'folder' | 'link' | 'special' | 'damaged';
  /** Both are null if it is damaged. */
  readonly sizeBytes: number | null;
  readonly modifiedAt: string | null;
  readonly linkTo?: string;
}

export interface FetchOutcome extends Outcome {
  readonly notes: readonly string[];
  /** The files in a folder that could not be copied. The others were. */
  readonly faults: readonly string[];
}

interface FetchOptions {
  /** Sees what the path names before anything is copied, and throws to refuse it. */
  check?(found: Pick<Inode, 'type' | 'sizeBytes'>): void;
}

interface Opened extends Located {
  readonly tree: Tree;
  readonly read: ReadBytes;
  /** Reads all of the user's layer, if it is in an earlier release's backup, to compare it with its digest. */
  isDamaged(): Promise<boolean>;
}

/** The files in a folder, or the one file that the path names. */
export function listFiles(
  store: Store,
  source: FilesOnDisk,
): Promise<{ files: ListedFile[]; notes: readonly string[] }> {
  return withPath(store, source, async ({ tree, inode, path, notes }) => {
    if (inode.type !== 'folder') return { files: [await describe(tree, basename(path), async () => inode)], notes };
    const files: ListedFile[] = [];
    for (const { name, open } of await tree.entriesOf(inode)) files.push(await describe(tree, `${name}`, open));
    return { files, notes };
  });
}

/** Copies a file or a folder to `given`, or into it if that is a folder. The copy appears at once, and replaces nothing. */
export async function fetchFiles(
  store: Store,
  source: FilesOnDisk,
  given: string,
  { check }: FetchOptions = {},
): Promise<FetchOutcome> {
  return withStaging('fetch', given, async (stageIn) => {
    const isFolder = given.endsWith('/') || statSync(given, { throwIfNoEntry: false })?.isDirectory();
    const target = isFolder ? resolve(given, basename(resolve('/', source.path)) || source.user) : resolve(given);
    const checkIsFree = (): void => {
      if (lstatSync(target, { throwIfNoEntry: false }))
        throw new GlassdiskError(`${printable(target)} exists, and is left as it is. Name another target.`);
    };
    checkIsFree();
    const part = join(await stageIn(dirname(target)), 'part');
    const outcome = await withPath(store, source, async (opened) => {
      check?.(opened.inode);
      // An earlier attempt may have been disturbed.
      await rm(part, { recursive: true, force: true });
      return copyTo(part, opened, target);
    });
    checkIsFree();
    await rename(part, target);
    await hostFileSystem.syncFolder(dirname(target)).catch(() => {});
    return outcome;
  });
}

async function copyTo(part: string, opened: Opened, target: string): Promise<FetchOutcome> {
  const { tree, read, inode, path } = opened;
  if (inode.type === undefined) throw new GlassdiskError(`${quote(path)} is neither a file nor a folder.`);
  const copy = new CopyOut(tree, read);
  await copy.copy(inode, Buffer.from(part), path);
  const { fileCount, copiedBytes, skipped, faults } = copy;
  const notes = [...opened.notes];
  if (skipped.length > 0) notes.push(`Left out symbolic links and special files: ${someOf(skipped)}.`);
  if (await opened.isDamaged()) notes.push('The backup of this disk is damaged, so check what was fetched.');
  const done = `Fetched ${path} to ${target}. Files: ${fileCount}. Data: ${formatSize(copiedBytes)}.`;
  return { report: [printable(done)], notes, faults };
}

async function describe(tree: Tree, name: string, open: () => Promise<Inode>): Promise<ListedFile> {
  try {
    const inode = await open();
    const { type = 'special', sizeBytes, modified } = inode;
    const linkTo = type === 'link' ? await targetOf(inode) : undefined;
    tree.countText(linkTo?.length ?? 0);
    return { name, type, sizeBytes, modifiedAt: modified.toISOString(), linkTo };
  } catch (error) {
    reasonOf(error);
    return { name, type: 'damaged', sizeBytes: null, modifiedAt: null };
  }
}

/** `use` sees the disk as it was at one instant, and may be run several times. */
export async function withPath<Result>(
  store: Store,
  source: FilesOnDisk,
  use: (opened: Opened) => Promise<Result>,
): Promise<Result> {
  const { user, backup: folder, at } = source;
  if (folder === undefined) return withPathIn(store, undefined, source, use);
  return withBackup(store, folder, runWithDisk(store, user, at), (opened) => withPathIn(store, opened, source, use));
}

async function withPathIn<Result>(
  store: Store,
  opened: OpenBackup | undefined,
  { user, path, snapshot, volume, home }: FilesOnDisk,
  use: (opened: Opened) => Promise<Result>,
): Promise<Result> {
  const backup = opened?.backup;
  const from = backup ?? store;
  const { catalog } = from;
  const nameThere = (): string => (backup ? nameInBackup(store.catalog, backup, user) : user);
  const choose = (): LayerRecord => {
    if (home) return catalog.layer(home.layerId);
    if (opened) return layerInBackup(opened, nameThere(), snapshot);
    if (snapshot !== undefined) return catalog.layer(snapshotOf(catalog, user, snapshot).layerId);
    checkNotHeld(store, user);
    return catalog.layerOf(user);
  };
  // An edge's backup has no images, but the edge can get them from its origin.
  const openShared = (record: LayerRecord): Promise<Layer> =>
    (backup?.catalog.isEdge() && store.catalog.hasLayer(record.id) ? store : from).openShared(record);
  try {
    const owned = await catalog.read(() => personalDiskNamed(catalog, nameThere()));
    const person = home?.person ?? (owned?.role === 'home' ? owned.person : undefined);
    return await readAtOneInstant(from, choose, (top, confirm) => {
      const useStack = async (below: Layer[]): Promise<Result> => {
        const layers = [top, ...below];
        const disk = diskOf(layers);
        const located = await (person === undefined || volume !== undefined
          ? locate(disk, path, volume)
          : locateInHome(disk, path, person));
        const isDamaged = async (): Promise<boolean> => backup !== undefined && isDamagedCopy(backup, top.record);
        const result = await use({
          ...located,
          notes: [...located.notes, ...(opened?.isPast ? [`This is from ${opened.label}.`] : [])],
          tree: new Tree(disk),
          read: readerOf(layers),
          isDamaged,
        });
        await confirm();
        return result;
      };
      return from.withStack(top.record.parentId, useStack, openShared);
    });
  } catch (error) {
    if (!(error instanceof UnreadableError || error instanceof RangeError)) throw error;
    throw new GlassdiskError(`Cannot read ${quote(path)} on the disk ${user}: ${printable(reasonOf(error))}.`);
  }
}
