// Restores a user's disk from a file: an archive from any store, or a disk image.

import { createReadStream } from 'node:fs';
import { GlassdiskError } from '../../base/errors.js';
import { type ImageFileOptions, withImageFile } from '../../formats/disk-images/image-file.js';
import { blocksFor, padToSector, SECTOR_BYTES, STRIDE_BYTES } from '../../vdisk/blocks.js';
import { difference, type ExtentStream, extentsOfFile, reporting, writeExtents } from '../../vdisk/extent-stream.js';
import { LayerStack } from '../../vdisk/layer-stack.js';
import { FileSource } from '../../vdisk/sources/file-source.js';
import { bytesAt } from '../../vdisk/sources/raw-image.js';
import type { UserRecord } from '../catalog/catalog.js';
import { checkMayReplace, type Owner, reportOnOwner, returnToOwner, withOwner } from '../catalog/owners.js';
import { type ImageOrGroup, imageOrGroupOf, type Version } from '../catalog/versions.js';
import { type ArchiveHeader, ByteReader, decodeArchive, fingerprintOf, isArchive } from '../formats/archive.js';
import { checkNotLookalike } from '../formats/raw-lookalike.js';
import { withDiskOffline } from '../holds.js';
import type { Store } from '../store.js';
import { addUsers, baseBytesOf, canUndo, checkRestorable, replaceDisk } from '../user-layers.js';
import type { EraseOptions, Outcome } from './operation.js';
import { reportNewDisk } from './reports/disk-report.js';

export interface RestoreOptions extends ImageFileOptions, EraseOptions {
  /**
   * The image or group for a new user. By default, the one that an archive names if this store has it, or else none.
   */
  readonly imageOrGroup?: ImageOrGroup;
}

type Description = Pick<ArchiveHeader, 'sizeBytes' | 'base'> & Partial<ArchiveHeader>;

/** A disk to restore. Without a `base`, its extents cover all of it. */
export interface SourceDisk {
  readonly disk: Description;
  readonly extents: ExtentStream;
  /** Runs in the transaction that creates the user, if there is none yet. */
  alsoCreate?(): void;
}

export interface RestoreSource {
  /** For messages. */
  readonly path: string;
  /** Opens the disk for as long as `use` runs. */
  read(use: (source: SourceDisk) => Promise<void>): Promise<void>;
}

/**
 * `user` is the record from before the file was read, which may take long. It is absent if the user is to be created.
 */
interface Target {
  readonly name: string;
  readonly user?: UserRecord;
}

export function restoreFromFile(
  store: Store,
  name: string,
  path: string,
  options: RestoreOptions = {},
): Promise<Outcome & { created: boolean }> {
  return restoreFrom(store, name, { path, read: (use) => readFile(store, path, options, use) }, options);
}

/** Replaces the user's disk, or creates the user. That is decided at the start, and checked again at the commit. */
export async function restoreFrom(
  store: Store,
  name: string,
  { path, read }: RestoreSource,
  options: RestoreOptions,
): Promise<Outcome & { created: boolean }> {
  const { catalog } = store;
  let owner: Owner | undefined;
  const readInto = (target: Target): Promise<void> =>
    read((source) => {
      owner = source.disk.owner;
      return restore(store, target, { path, ...source }, options);
    });
  const done = `Restored ${name} from ${path}`;
  if (!catalog.has('user', name)) {
    catalog.checkNewName('user', name);
    await readInto({ name });
    const { report } = await reportNewDisk(store, name, done);
    return { report: [...report, ...(await catalog.read(() => reportOnOwner(catalog, name, owner)))], created: true };
  }
  checkRestorable(catalog.user(name));
  if (options.imageOrGroup)
    throw new GlassdiskError(`The disk ${name} exists, and keeps its image and group. Name neither.`);
  await options.confirm?.(`This replaces the contents of ${withOwner(catalog, name)} with ${path}.`);
  const offline = { purpose: 'restored', force: options.force, discards: true };
  const formerLayerId = await withDiskOffline(store, name, offline, async () => {
    const user = catalog.user(name);
    checkRestorable(user);
    await readInto({ name, user });
    return user.layerId;
  });
  return { ...(await reportNewDisk(store, name, done, formerLayerId)), created: false };
}

async function readFile(
  store: Store,
  path: string,
  options: RestoreOptions,
  use: (source: SourceDisk) => Promise<void>,
): Promise<void> {
  const { catalog } = store;
  if (!options.raw) await checkNotLookalike(catalog, path);
  const source = await FileSource.open(path);
  const head = await bytesAt(source, 0, SECTOR_BYTES).finally(() => source.close());
  if (options.raw || !isArchive(head)) {
    return withImageFile(store.folder, path, options, (disk) =>
      use({ disk: { sizeBytes: padToSector(disk.sizeBytes), base: null }, extents: extentsOfFile(disk) }),
    );
  }
  const stream = createReadStream(path, { highWaterMark: STRIDE_BYTES });
  try {
    const { header, extents } = await decodeArchive(new ByteReader(stream, path));
    const contents = header.base ? extents : withZeroes(extents, header.sizeBytes);
    await use({ disk: header, extents: contents });
  } finally {
    stream.destroy();
  }
}

async function restore(
  store: Store,
  { name, user }: Target,
  { path, disk: given, extents, alsoCreate }: SourceDisk & { path: string },
  options: RestoreOptions,
): Promise<void> {
  const { sizeBytes, owner } = given;
  if (user) checkMayReplace(store.catalog, name, owner);
  const own = user && store.catalog.layer(user.layerId);
  // A disk image does not say that it was grown, but the user that it fits does.
  const ownBaseBytes = own?.sizeBytes === sizeBytes ? baseBytesOf(store.catalog, own) : undefined;
  const disk = { ...given, baseBytes: given.baseBytes ?? ownBaseBytes };
  const imageOrGroup = user ? (imageOrGroupOf(user) ?? null) : options.imageOrGroup;
  const version = disk.base
    ? await sameAsBase(store, disk, imageOrGroup, path)
    : fittingVersion(store, disk, imageOrGroup, path);
  let parentId = version?.layerId ?? null;
  // If the base was only guessed and cannot be opened, do without it: a whole disk needs none.
  if (
    !disk.base &&
    imageOrGroup === undefined &&
    !(await store.withStack(parentId, async () => true).catch(() => false))
  )
    parentId = null;
  const reason = user && (await canUndo(store, user)) ? 'restore' : undefined;
  await store.withStack(parentId, (below) => {
    const contents = difference(reporting(extents, 'Restoring', sizeBytes, options.onProgress), new LayerStack(below));
    if (!user) {
      const { image, group } = store.versions.under(parentId);
      const names = { name, image: image?.name ?? null, group: group?.name ?? null };
      const { quotaBytes, access } = disk;
      const alsoPublish = (): void => {
        alsoCreate?.();
        returnToOwner(store.catalog, name, owner);
      };
      return addUsers(store, [{ ...names, parentId, sizeBytes, quotaBytes, access }], { contents, alsoPublish });
    }
    const publish = (layerId: string): void => replaceDisk(store, user, layerId, { reason });
    const record = { kind: 'user', owner: name, parentId, sizeBytes, link: null } as const;
    return store.addLayer(record, publish, (writer) => writeExtents(writer, contents));
  });
}

/**
 * Finds a version of the disk's size, from which only the difference need be stored. A null `imageOrGroup` asks for a
 * blank disk, and an undefined one for whatever the archive names.
 */
function fittingVersion(
  store: Store,
  disk: Description,
  imageOrGroup: ImageOrGroup | null | undefined,
  path: string,
): Version | undefined {
  const { catalog, versions } = store;
  const sizeOf = ({ layerId }: Version): number => catalog.layer(layerId).sizeBytes;
  if (imageOrGroup === null) return undefined;
  if (imageOrGroup) {
    const current = versions.get(imageOrGroup);
    const found = [current, ...versions.of(imageOrGroup).reverse()].find((version) => fits(store, disk, version));
    if (found) return found;
    throw new GlassdiskError(
      `The disk in ${path} has ${disk.sizeBytes} bytes, and cannot lie on ${imageOrGroup.kind} ${imageOrGroup.name}, which has ${sizeOf(current)}.`,
    );
  }
  return (['group', 'image'] as const)
    .flatMap((kind) => (disk[kind] && catalog.has(kind, disk[kind]) ? [versions.get({ kind, name: disk[kind] })] : []))
    .find((version) => fits(store, disk, version));
}

/** Whether a version has the disk's size, or the one that the disk had before it was grown. */
function fits({ catalog }: Store, { sizeBytes, baseBytes }: Description, { layerId }: Version): boolean {
  const versionBytes = catalog.layer(layerId).sizeBytes;
  return versionBytes === sizeBytes || (versionBytes === baseBytes && versionBytes < sizeBytes);
}

/**
 * Finds the version with the same contents as the one on which the archive's changes were made, whatever its name is
 * here.
 */
async function sameAsBase(
  store: Store,
  disk: Description,
  imageOrGroup: ImageOrGroup | null | undefined,
  path: string,
): Promise<Version> {
  const { versions } = store;
  const { layerId, fingerprint } = disk.base as NonNullable<Description['base']>;
  const likelihood = (version: Version): number =>
    Number(version.layerId === layerId) * 2 + Number(version.name === (disk.group ?? disk.image));
  const candidates = (imageOrGroup === undefined ? versions.all() : imageOrGroup ? versions.of(imageOrGroup) : [])
    .filter((version) => fits(store, disk, version))
    .reverse()
    .sort((a, b) => likelihood(b) - likelihood(a));
  for (const version of candidates) {
    if (version.layerId === layerId) return version;
    if ((await store.withStack(version.layerId, fingerprintOf).catch(() => undefined)) === fingerprint) return version;
  }
  const base = disk.group ? `group ${disk.group}` : `image ${disk.image}`;
  throw new GlassdiskError(
    `${path} holds only changes to a version of ${base}, and no version that it could lie on here has the same contents. Export the disk with --format archive.`,
  );
}

/** Fills the gaps between extents with zeroes. A whole archive leaves them out, and they must hide the base's data. */
async function* withZeroes(extents: ExtentStream, sizeBytes: number): ExtentStream {
  let position = 0;
  for await (const extent of extents) {
    if (extent.block > position) yield { block: position, count: extent.block - position };
    yield extent;
    position = extent.block + extent.count;
  }
  if (position < blocksFor(sizeBytes)) yield { block: position, count: blocksFor(sizeBytes) - position };
}
