// Makes the next version of an image or a group, from its draft or from a file.

import { GlassdiskError } from '../../base/errors.js';
import type { ImageFileOptions } from '../../formats/disk-images/image-file.js';
import { DATA } from '../../vdisk/block-map.js';
import { blocksFor } from '../../vdisk/blocks.js';
import { difference, extentsOfLayers, type OnProgress, reporting, writeExtents } from '../../vdisk/extent-stream.js';
import type { Layer } from '../../vdisk/layer.js';
import { LayerStack } from '../../vdisk/layer-stack.js';
import type { UserRecord } from '../catalog/catalog.js';
import { draftOf } from '../catalog/drafts.js';
import { removeUser } from '../catalog/user-changes.js';
import { describeVersion, type ImageOrGroup, type Version } from '../catalog/versions.js';
import { checkUndisturbed, withDiskOffline } from '../holds.js';
import { addFromFile } from '../layer-from-file.js';
import type { Store } from '../store.js';
import type { Outcome } from './operation.js';
import { whoStaysBehind } from './reports/version-advice.js';

export interface PublishOptions extends ImageFileOptions {
  /** What has changed. */
  readonly note?: string;
  /** Also makes it the current version. */
  readonly promote?: boolean;
}

export async function publishDraft(
  store: Store,
  imageOrGroup: ImageOrGroup,
  options: PublishOptions = {},
): Promise<Version & Outcome> {
  const { catalog } = store;
  const draftDisk = (): Promise<UserRecord> => catalog.read(() => catalog.user(draftOf(catalog, imageOrGroup).user));
  const { name } = await draftDisk();
  const version = await withDiskOffline(store, name, { purpose: 'published' }, async () => {
    const held = await draftDisk();
    if (held.name === name) return sealDraft(store, imageOrGroup, held, options);
    throw new GlassdiskError('The draft has just been replaced by another. Try again.');
  });
  return announce(store, version, options);
}

/** Publishes a disk image that was made elsewhere. A group's new version lies on its image's current version. */
export async function publishFile(
  store: Store,
  imageOrGroup: ImageOrGroup,
  path: string,
  options: PublishOptions = {},
): Promise<Version & Outcome> {
  const { catalog, versions } = store;
  let published = versions.get(imageOrGroup);
  const image = imageOrGroup.kind === 'group' ? catalog.image(catalog.group(imageOrGroup.name).image) : undefined;
  const parent = image && catalog.layer(image.layerId);
  await addFromFile(store, { owner: imageOrGroup, parent, path, options }, (layerId) => {
    published = addVersion(store, imageOrGroup, { ...options, layerId, like: versions.get(imageOrGroup) });
  });
  return announce(store, published, options);
}

function sealDraft(
  store: Store,
  imageOrGroup: ImageOrGroup,
  user: UserRecord,
  options: PublishOptions,
): Promise<Version> {
  return store.withStack(user.layerId, (layers) => {
    const publish = (layerId: string): Version => {
      checkUndisturbed(store, user);
      const under = store.versions.at(layers[0].record.parentId);
      const like = under?.kind === imageOrGroup.kind ? under : undefined;
      const version = addVersion(store, imageOrGroup, { ...options, layerId, like });
      removeUser(store.catalog, user.name);
      return version;
    };
    return storeVersion(store, imageOrGroup, layers, publish, options.onProgress);
  });
}

/**
 * Stores a disk's layers, given topmost first, and calls `publish` in the commit.
 *
 * A version is stored as a difference from the last full copy. When the difference would reach half of that copy's
 * size, a new full copy is stored instead. So a read passes at most two layers of an image or a group, and versions
 * share their unchanged blocks, in the cache too.
 */
export async function storeVersion(
  store: Store,
  imageOrGroup: ImageOrGroup,
  layers: readonly Layer[],
  publish: (layerId: string) => Version,
  onProgress?: OnProgress,
): Promise<Version> {
  const kind = imageOrGroup.kind === 'image' ? 'system' : 'group';
  const { sizeBytes } = layers[0].record;
  const lowestOwn = layers.findLastIndex(({ record }) => record.kind === kind);
  const keepsWhole = lowestOwn > 0 && 2 * dataBlocksOf(layers.slice(0, lowestOwn)) < dataBlocksOf([layers[lowestOwn]]);
  const merged = keepsWhole ? lowestOwn : Math.max(0, lowestOwn) + 1;
  const below = layers.slice(merged);
  const extents = reporting(extentsOfLayers(layers.slice(0, merged), false), 'Publishing', sizeBytes, onProgress);
  let published: Version | undefined;
  await store.addLayer(
    { kind, owner: imageOrGroup.name, parentId: below[0]?.record.id ?? null, sizeBytes, link: null },
    (layerId) => {
      published = publish(layerId);
    },
    (writer) => writeExtents(writer, difference(extents, new LayerStack(below))),
  );
  return published as Version;
}

/** The new version takes its boot settings from `like`. */
export function addVersion(
  { versions }: Store,
  imageOrGroup: ImageOrGroup,
  { layerId, like, note, promote }: PublishOptions & { layerId: string; like: Version | undefined },
): Version {
  const version = versions.add(imageOrGroup, layerId, note, like);
  return promote ? versions.promote(imageOrGroup, version.number) : version;
}

export async function announce(
  store: Store,
  version: Version,
  { promote }: PublishOptions,
): Promise<Version & Outcome> {
  const { kind, name, number } = version;
  const former = version.replaced ? ` Version ${version.replaced} was current before.` : '';
  const next = promote
    ? [`It is the current one. Volatile disks get it at their next boot.${former}`]
    : [
        `  To try it on some disks:  glassdisk ${kind} try ${name} ${number} DISK...`,
        `  To give it to everyone:   glassdisk ${kind} promote ${name}`,
      ];
  const behind = await store.catalog.read(() => whoStaysBehind(store, version));
  const report = [`Published ${describeVersion(version)}.`, ...next, ...behind];
  await store.server.refresh();
  return { ...version, report };
}

/** An upper bound, since layers may hold the same blocks. */
function dataBlocksOf(layers: readonly Layer[]): number {
  let blocks = 0;
  for (const { map, record } of layers) {
    for (let block = 0, end = blocksFor(record.sizeBytes), length = 0; block < end; block += length) {
      length = map.runLength(block, end - block);
      if (map.stateAt(block) === DATA) blocks += length;
    }
  }
  return blocks;
}
