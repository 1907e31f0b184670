// What the `list` commands show.

import type { LayerRecord } from '../vdisk/layer.js';
import type { UserRecord } from './catalog/catalog.js';
import { findGroupScript } from './catalog/group-scripts.js';
import { type PersonalDisk, personalDiskNamed } from './catalog/people.js';
import { roomOf } from './catalog/rooms.js';
import { type UserVersions, userVersionsLookup } from './catalog/user-versions.js';
import type { Store } from './store.js';

interface Listed {
  readonly name: string;
  readonly sizeBytes: number;
  /** The data that it holds, without the version under it. Null if its map cannot be read, which `check` explains. */
  readonly storedBytes: number | null;
}

export interface ListedImage extends Listed {
  readonly version: number;
  readonly linkedTo: string | null;
}

export interface ListedGroup extends Listed {
  readonly version: number;
  readonly image: string;
  readonly imageVersion: number;
  readonly hasScript: boolean;
}

export interface ListedUser extends Listed, UserVersions {
  readonly image: string | null;
  readonly group: string | null;
  readonly room: string | null;
  /** Whose disk it is, and what it is to them. */
  readonly person: string | null;
  readonly role: PersonalDisk['role'] | null;
  readonly volatile: boolean;
  readonly quotaBytes: number | null;
  readonly addresses: readonly string[];
  readonly identities: readonly string[];
  readonly guarded?: true;
  readonly signIn?: true;
}

export function listImages(store: Store): Promise<ListedImage[]> {
  return list(
    store,
    () => store.catalog.images(),
    ({ layerId }) => ({
      version: store.versions.at(layerId)?.number ?? 0,
      linkedTo: store.catalog.stackFrom(layerId).at(-1)?.link?.source ?? null,
    }),
  );
}

export function listGroups(store: Store): Promise<ListedGroup[]> {
  return list(
    store,
    () => store.catalog.groups(),
    ({ name, image, layerId }) => {
      const under = store.versions.under(layerId);
      const hasScript = findGroupScript(store.catalog, name) !== undefined;
      return { version: under.group?.number ?? 0, image, imageVersion: under.image?.number ?? 0, hasScript };
    },
  );
}

export function listUsers(store: Store): Promise<ListedUser[]> {
  return listChosenUsers(store, () => store.catalog.users());
}

export async function describeUser(store: Store, name: string): Promise<ListedUser> {
  return (await listChosenUsers(store, () => [store.catalog.user(name)]))[0];
}

function listChosenUsers(store: Store, choose: () => UserRecord[]): Promise<ListedUser[]> {
  const { catalog } = store;
  const users = (): (UserRecord & { userVersions: UserVersions; room: string | null })[] => {
    const versionsOf = userVersionsLookup(store);
    return choose().map((user) => ({ ...user, userVersions: versionsOf(user), room: roomOf(catalog, user.name) }));
  };
  return list(store, users, ({ name, image, group, room, volatile, quotaBytes, access, userVersions }) => {
    const { person = null, role = null } = personalDiskNamed(catalog, name) ?? {};
    return { image, group, room, person, role, volatile, quotaBytes, ...access, ...userVersions };
  });
}

/** The layer's sizes as of its last flush. It is safe to call while a server is writing to the layer. */
export function measure(store: Store, layerId: string): Promise<Omit<Listed, 'name'>> {
  return measureRecord(store, store.catalog.layer(layerId));
}

/** A disk's layer is measured with the sealed ones under it. */
export async function measureRecord(store: Store, record: LayerRecord): Promise<Omit<Listed, 'name'>> {
  const { catalog } = store;
  const { id, deltaOf, sizeBytes } = record;
  const chainNow = async (): Promise<LayerRecord[]> =>
    deltaOf ? catalog.read(() => (catalog.hasLayer(id) ? catalog.chainFrom(id) : [record])) : [record];
  const measureChain = async (): Promise<number | null> =>
    store.storedBytes.of((await chainNow()).map((each) => store.filesOf(each)));
  // A merge may have removed one of the layers meanwhile.
  return {
    sizeBytes,
    storedBytes: record.link ? 0 : ((await measureChain()) ?? (deltaOf ? await measureChain() : null)),
  };
}

/** Measures the layers one at a time, since a thousand users would otherwise need a thousand file descriptors. */
async function list<Row extends { name: string; layerId: string }, Extra>(
  store: Store,
  rows: () => readonly Row[],
  extra: (row: Row) => Extra,
): Promise<(Listed & Extra)[]> {
  // Read all rows at once, since a boot may replace a layer while the others are being measured.
  const described = await store.catalog.read(() =>
    rows().map((row) => ({ name: row.name, more: extra(row), record: store.catalog.layer(row.layerId) })),
  );
  const listed: (Listed & Extra)[] = [];
  for (const { name, more, record } of described)
    listed.push({ name, ...more, ...(await measureRecord(store, record)) });
  return listed;
}
