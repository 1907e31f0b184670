// The tree of versions and users that the command line and the dashboard show.

import { parentsOfUsers } from './catalog/user-lists.js';
import { type UserVersions, userVersionsLookup } from './catalog/user-versions.js';
import type { ImageOrGroup, Version } from './catalog/versions.js';
import { measureRecord } from './listings.js';
import type { Store } from './store.js';

export interface TreeUser extends UserVersions {
  readonly name: string;
  readonly image: string | null;
  readonly group: string | null;
  readonly volatile: boolean;
}

export interface TreeVersion extends ImageOrGroup, Pick<Version, 'number' | 'note' | 'createdAt'> {
  readonly current: boolean;
  /** The bytes in its own layer, without what it shares with an earlier version. */
  readonly storedBytes: number | null;
  /** For a group, the version of the image that it lies on. */
  readonly on: { readonly name: string; readonly number: number } | null;
  readonly users: readonly string[];
  readonly triedBy: readonly string[];
}

export interface LayerTree {
  readonly versions: readonly TreeVersion[];
  readonly users: readonly TreeUser[];
}

/** The sizes of versions by their layers' ids. It may be kept between calls, since a version never changes. */
type Measured = Map<string, number | null>;

export async function layerTree(store: Store, measured: Measured = new Map()): Promise<LayerTree> {
  await measureVersions(store, measured);
  return store.catalog.read(() => {
    const versionsOf = userVersionsLookup(store);
    const users = store.catalog.users().map((user) => {
      const { name, image, group, volatile } = user;
      return { name, image, group, volatile, ...versionsOf(user) };
    });
    return { versions: describeVersions(store, measured), users };
  });
}

/** The tree without its list of users, which takes most of the time. */
export async function listVersions(store: Store, measured: Measured): Promise<TreeVersion[]> {
  await measureVersions(store, measured);
  return store.catalog.read(() => describeVersions(store, measured));
}

async function measureVersions(store: Store, measured: Measured): Promise<void> {
  const { catalog, versions } = store;
  for (const record of await catalog.read(() => versions.all().map(({ layerId }) => catalog.layer(layerId))))
    if (!measured.has(record.id)) measured.set(record.id, (await measureRecord(store, record)).storedBytes);
}

function describeVersions({ catalog, versions }: Store, measured: Measured): TreeVersion[] {
  const users = parentsOfUsers(catalog);
  return versions.all().map((version) => {
    const { kind, name, number, note, createdAt, layerId } = version;
    const image = kind === 'group' ? versions.under(layerId).image : undefined;
    return {
      ...{ kind, name, number, note, createdAt },
      current: versions.isCurrent(version),
      storedBytes: measured.get(layerId) ?? null,
      on: image ? { name: image.name, number: image.number } : null,
      users: users.filter(({ parentId }) => parentId === layerId).map((user) => user.name),
      triedBy: versions.triedBy(version),
    };
  });
}
