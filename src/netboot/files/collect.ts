// Brings one file or folder from each of several people's disks, into a folder or a zip. Their machines may be running.
import { existsSync, readdirSync, statSync } from 'node:fs';
import { mkdir, rename, rm, writeFile } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { codeOf, GlassdiskError } from '../../base/errors.js';
import { listLine, printable, quote, someOf } from '../../base/names.js';
import { formatSize } from '../../base/sizes.js';
import { withSealedDisks } from '../../store/chains/seal-disks.js';
import type { Outcome } from '../../store/operations/operation.js';
import { syncMachinesOf } from '../../store/running-server.js';
import type { Store } from '../../store/store.js';
import type { OnProgress } from '../../vdisk/extent-stream.js';
import { hostFileSystem } from '../../vdisk/files/host-file-system.js';
import { CopyOut, type Share } from './copy-out.js';
import { NotInHome } from './locate.js';
import { portableNamer } from './portable-names.js';
import { withStaging } from './staging.js';
import { type FilesOnDisk, withPath } from './user-files.js';
import { zipFolder } from './zip.js';

/** Each person gets an equal part of these, so that nobody's files can crowd out another's. */
const ZIP_BYTES = 3 * 2 ** 30;
const ZIP_NAMES = 60_000;
/** No login has a space. */
const REPORT_FILE = 'Who had what.txt';
const FAULTS_SHOWN = 5;
const NOT_SYNCED = 'Their machine did not answer, so what they saved in the last half minute may be missing.';

export interface Source {
  readonly person: string;
  /** It is read as their home. Without one, they have nothing. */
  readonly disk?: string;
}

export interface Collected {
  readonly person: string;
  /** `partly` means that files were left out, for their size or for damage. */
  readonly state: 'collected' | 'partly' | 'nothing' | 'unreadable';
  readonly files: number;
  readonly sizeBytes: number;
  readonly remarks: readonly string[];
}

export interface Collection extends Outcome {
  readonly people: readonly Collected[];
  /** Set unless all that they had was collected. */
  readonly failure?: string;
}

interface CollectOptions extends Pick<Share, 'skipsHidden'> {
  /** No machine can have the disks any more, so none is asked to write out what it has. */
  readonly isClosed?: boolean;
  /** The target is in the store's folder, and must not take the room that disks need. */
  readonly isInStore?: boolean;
  readonly onProgress?: OnProgress;
}

/**
 * `given` is a new or empty folder, or a new file whose name ends in ".zip". It gets a folder for each
 * person who had something. All of the disks are sealed before the first is read.
 */
export async function collect(
  store: Store,
  sources: readonly Source[],
  path: string,
  given: string,
  options: CollectOptions = {},
): Promise<Collection> {
  return withStaging('collect', given, async (stageIn) => {
    if (path === '') throw new GlassdiskError('Name a folder or a file in their homes, or "/" for all that they have.');
    const target = resolve(given);
    const isZip = /\.zip$/i.test(target);
    const taken = new GlassdiskError(`${printable(target)} exists, and is left as it is. Name another target.`);
    // A folder that is there stays, since it may be a mount point, or somebody's working folder.
    const isThere = existsSync(target);
    if (isThere && (isZip || !statSync(target).isDirectory() || readdirSync(target).length > 0)) throw taken;
    const parent = isThere ? target : dirname(target);
    const staging = await stageIn(parent);
    const [folder, zip] = [join(staging, 'part'), join(staging, 'zip')];
    await mkdir(folder, { mode: 0o700 });
    const part = (total: number): number => (isZip ? Math.floor(total / sources.length) : Number.POSITIVE_INFINITY);
    const reserve = (bytes: number): void => {
      // A zip takes the room a second time.
      if (options.isInStore && store.space.take(isZip ? 2 * bytes : bytes)) throw store.space.fullError();
    };
    const share = {
      maxBytes: part(ZIP_BYTES),
      maxNames: part(ZIP_NAMES) - 1,
      reserve,
      skipsHidden: options.skipsHidden,
    };
    const people = await copyAll(store, sources, { ...options, path, folder, share });
    const report = reportOf(path, people);
    if (isZip) {
      await writeFile(join(folder, REPORT_FILE), report.map((line) => `${line}\r\n`).join(''));
      await zipFolder(folder, zip);
    }
    await hostFileSystem.syncFolder(folder).catch(() => {});
    // Without a name, the whole folder is moved.
    for (const name of isThere ? readdirSync(folder) : ['']) {
      if (existsSync(join(target, name))) throw taken;
      await rename(isZip ? zip : join(folder, name), join(target, name));
    }
    await hostFileSystem.syncFolder(parent).catch(() => {});
    // The log of changes outlives a person, so it keeps none of their files' names.
    return { people, report, logged: report.slice(0, 1), failure: failureOf(people) };
  });
}

async function copyAll(
  store: Store,
  sources: readonly Source[],
  { path, folder, share, onProgress, isClosed }: CollectOptions & { path: string; folder: string; share: Share },
): Promise<Collected[]> {
  const disks = sources.flatMap(({ disk }) => disk ?? []);
  const syncs = await syncMachinesOf(store.server, isClosed ? [] : sources.map(({ person }) => person));
  return withSealedDisks(store, disks, async (sealed) => {
    const folderFor = portableNamer();
    const people: Collected[] = [];
    for (const { person, disk: user = '' } of sources) {
      onProgress?.('Collecting', people.length / sources.length);
      const [disk, target] = [sealed.get(user), join(folder, folderFor(person))];
      let found: Omit<Collected, 'person'> = { state: 'nothing', files: 0, sizeBytes: 0, remarks: [] };
      try {
        if (disk?.failure !== undefined) throw new GlassdiskError(disk.failure);
        if (disk) found = await copyOne(store, { user, path, home: { person, layerId: disk.layerId } }, target, share);
      } catch (error) {
        if (!(error instanceof GlassdiskError) || codeOf(error) === 'ENOSPC') throw error;
        if (!(error instanceof NotInHome)) found = { ...found, state: 'unreadable', remarks: [error.message] };
      }
      if (found.files === 0) await rm(target, { recursive: true, force: true });
      const isSynced = !disk || isClosed || ['done', 'unreachable'].includes(syncs?.[person]?.outcome ?? '');
      people.push({ person, ...found, remarks: isSynced ? found.remarks : [...found.remarks, NOT_SYNCED] });
    }
    return people;
  });
}

function copyOne(store: Store, source: FilesOnDisk, target: string, share: Share): Promise<Omit<Collected, 'person'>> {
  return withPath(store, source, async ({ tree, read, inode, path }) => {
    const copy = new CopyOut(tree, read, { ...share, maxBytes: Math.min(share.maxBytes, tree.disk.sizeBytes) });
    const isFolder = inode.type === 'folder';
    if (!isFolder) await mkdir(target, { mode: 0o700 });
    await copy.copy(inode, Buffer.from(isFolder ? target : join(target, portableNamer()(basename(path)))), path);
    const { fileCount: files, copiedBytes: sizeBytes, skipped, faults } = copy;
    const remarks = faults.slice(0, FAULTS_SHOWN);
    if (faults.length > FAULTS_SHOWN) remarks.push(`${faults.length - FAULTS_SHOWN} more were not fetched.`);
    if (skipped.length > 0) remarks.push(`Left out symbolic links and special files: ${someOf(skipped)}.`);
    return { state: faults.length > 0 ? 'partly' : files > 0 ? 'collected' : 'nothing', files, sizeBytes, remarks };
  });
}

function failureOf(people: readonly Collected[]): string | undefined {
  const failed = people.flatMap(({ person, state }) => (state === 'partly' || state === 'unreadable' ? [person] : []));
  return failed.length > 0 ? `Not all was collected from ${someOf(failed)}.` : undefined;
}

function reportOf(path: string, people: readonly Collected[]): string[] {
  const sum = (field: 'files' | 'sizeBytes'): number => people.reduce((total, each) => total + each[field], 0);
  const list = (heading: string, wanted: Collected['state']): string[] => {
    const names = people.flatMap(({ person, state }) => (state === wanted ? [person] : []));
    return listLine(heading, names);
  };
  const from = `${people.filter(({ files }) => files > 0).length} of ${people.length}`;
  return [
    `Collected ${quote(path)} from ${from}. Files: ${sum('files')}. Data: ${formatSize(sum('sizeBytes'))}.`,
    ...list('Had nothing', 'nothing'),
    ...list('Only partly collected', 'partly'),
    ...list('Could not be read', 'unreadable'),
    ...people.flatMap(({ person, remarks }) => remarks.map((remark) => `${person}: ${remark}`)),
  ];
}
