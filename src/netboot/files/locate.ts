// Finds a path on a disk, as the system on that disk would spell it.

import { posix } from 'node:path';
import { GlassdiskError } from '../../base/errors.js';
import { printable, quote } from '../../base/names.js';
import type { FileTree, Inode } from '../../formats/volumes/file-system.js';
import { type Region, reasonOf } from '../../formats/volumes/region.js';
import { describeVolume, isNamed, layoutOf, READ_TYPES, type Volume } from '../../formats/volumes/volumes.js';
import { Installation } from '../system/installation.js';

export interface Located {
  /** Absolute, and without "." or "..". */
  readonly path: string;
  readonly files: FileTree;
  readonly inode: Inode;
  /** What could make the result other than expected. */
  readonly notes: readonly string[];
}

export class NotInHome extends GlassdiskError {}

/** With `volumeName`, the path starts at the top of that volume. Symbolic links are followed, and never leave the disk. */
export async function locate(disk: Region, given: string, volumeName?: string): Promise<Located> {
  const path = posix.resolve('/', given);
  const { volumes } = await layoutOf(disk);
  const { root, system } =
    volumeName === undefined ? await rootAmong(volumes) : { root: namedVolume(volumes, volumeName), system: undefined };
  const mountPoints = system?.mountPoints.filter((point) => point !== '/').sort((a, b) => b.length - a.length) ?? [];
  const mountPoint = mountPoints.find((point) => contains(point, path));
  const mounted = mountPoint === undefined ? undefined : system?.mountedAt(mountPoint);
  const [volume, top] = mounted ? [mounted, mountPoint as string] : [root, ''];
  const { name } = volume;
  if (!volume.files)
    throw new GlassdiskError(`Cannot read ${quote(path)}: ${printable(describeVolume(volume))}. ${ONLY_THESE}`);
  const files = await volume.files.mount(mounted ? system?.optionsAt(top) : system?.ownOptions);
  const elsewhere = mountPoint && !mounted ? [`The system mounts ${quote(mountPoint)} from outside this disk.`] : [];
  const inode = await files.find(path.slice(top.length), top);
  if (!inode) throw new GlassdiskError([`There is no ${quote(path)} on ${printable(name)}.`, ...elsewhere].join(' '));
  const below = mountPoints.filter((point) => point !== path && contains(path, point) && system?.mountedAt(point));
  const notes = [
    ...(volumes.length > 1 ? [`Reading ${name}.`] : []),
    ...elsewhere,
    ...below.map((point) => `The files in ${quote(point)} are on another volume. Ask for that path by itself.`),
    ...volume.files.caveats.map((caveat) => `The file system ${caveat}.`),
  ];
  return { path, files, inode, notes: notes.map(printable) };
}

/** On a person's home disk, a path starts at its top, or at the folder where machines mount it. */
export async function locateInHome(disk: Region, given: string, person: string): Promise<Located> {
  const path = posix.resolve('/', given);
  const { files, notes } = await locate(disk, '/');
  // The logins that assets/session/open-home.sh gives: one cannot start with a digit, or be taken in the image.
  const usual = `/home/${person.replace(/^(?=\d)/, 'u')}`;
  const named = [usual, `/home/${person}`, /^\/home\/person\d+/.exec(path)?.[0]].find(
    (top) => top && contains(top, path),
  );
  const fromTop = await files.find(path, usual);
  const asMounted = named && (await files.find(path.slice(named.length), named));
  const inode = fromTop ?? asMounted;
  if (!inode) throw new NotInHome(`There is no ${quote(path)} on the disk, which machines mount at ${usual}.`);
  const twice = `The home has a folder ${named?.slice(1)} of its own, which is read. For the home itself, leave ${named} off the path.`;
  return { path, files, inode, notes: fromTop && asMounted ? [...notes, twice] : notes };
}

const ONLY_THESE = `Only ${READ_TYPES} can be read. For others, run: glassdisk disk export`;

const contains = (folder: string, path: string): boolean => `${path}/`.startsWith(posix.join(folder, '/'));

const overview = (volumes: readonly Volume[]): string => printable(volumes.map(describeVolume).join(', '));

/** The one volume that holds a system, or is marked as a root, or else the one that can be read. */
async function rootAmong(volumes: readonly Volume[]): Promise<{ root: Volume; system: Installation | undefined }> {
  const readable = volumes.filter(({ files }) => files);
  if (readable.length === 0) throw new GlassdiskError(`No files can be read: ${overview(volumes)}. ${ONLY_THESE}`);
  const systems: Installation[] = [];
  for (const volume of readable) {
    const system = await Installation.of(volume, volumes).catch((error) => void reasonOf(error));
    if (system) systems.push(system);
  }
  if (systems.length === 1) return { root: systems[0].volume, system: systems[0] };
  // Otherwise a /boot beside a root that is not read would pass for the whole system.
  const marked = volumes.filter(({ isMarkedRoot }) => isMarkedRoot);
  if (systems.length === 0 && marked.length === 1) return { root: marked[0], system: undefined };
  if (readable.length === 1) return { root: readable[0], system: undefined };
  throw new GlassdiskError(`Cannot tell which volume is meant: ${overview(volumes)}. Choose one with --volume.`);
}

/** By a partition's number, or as an fstab would name it. */
function namedVolume(volumes: readonly Volume[], name: string): Volume {
  const named = volumes.filter(
    (volume) => `${volume.partition?.number}` === name || isNamed(volume, name) || isNamed(volume, `/dev/${name}`),
  );
  if (named.length === 1) return named[0];
  const cause = named.length === 0 ? 'There is no volume' : 'Several volumes are called';
  throw new GlassdiskError(`${cause} ${quote(name)}: ${overview(volumes)}.`);
}
