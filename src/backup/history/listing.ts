// Lists a backup's runs, and what they can bring back.

import type { Catalog } from '../../store/catalog/catalog.js';
import { pinKeyOf } from '../../store/catalog/chains/pins.js';
import { isSamePerson, type Owner, ownerOf } from '../../store/catalog/owners.js';
import { findPerson, type Person, peopleIn } from '../../store/catalog/people.js';
import { persistentUsersIn } from '../../store/catalog/user-lists.js';
import type { Store } from '../../store/store.js';
import { counterpartOf } from './counterparts.js';
import { withBackup, withPastCatalog } from './open-backup.js';
import { runsOf } from './runs.js';

export interface ListedRun {
  readonly startedAt: string;
  readonly disks: number;
  readonly people: number;
}

export interface DiskInBackup {
  readonly name: string;
  readonly sizeBytes: number;
  readonly owner?: Owner;
  /** What it is called in the store, or null if it has been deleted. */
  readonly nameNow: string | null;
  /** Another disk has its name by now. */
  readonly isNameTaken: boolean;
  /** The last run that has it, if that is not the one that is listed. */
  readonly at?: string;
}

export interface BackupContents {
  /** The persistent ones, since nothing is kept of the others. */
  readonly disks: readonly DiskInBackup[];
  /** The people whom the store no longer has. */
  readonly deletedPeople: readonly (Person & Pick<DiskInBackup, 'at'>)[];
  /** Oldest first. */
  readonly runs: readonly string[];
}

export function historyOf(store: Store, folder: string): Promise<ListedRun[]> {
  const count = (catalog: Catalog): Omit<ListedRun, 'startedAt'> => ({
    disks: persistentUsersIn(catalog).length,
    people: peopleIn(catalog).length,
  });
  return withBackup(store, folder, {}, ({ backup, run }) =>
    runsOf(backup.catalog).map((startedAt) => ({
      startedAt,
      ...(startedAt === run ? count(backup.catalog) : withPastCatalog(backup, startedAt, 'read', count)),
    })),
  );
}

/** The contents of one run or, without `at`, those of the last with all that was deleted before it. */
export function contentsOfHistory(store: Store, folder: string, at?: string): Promise<BackupContents> {
  const { catalog } = store;
  const disks = new Map<string, DiskInBackup>();
  const people = new Map<string, BackupContents['deletedPeople'][number]>();
  const add = (there: Catalog, run?: string): void => {
    for (const name of persistentUsersIn(there)) {
      const key = pinKeyOf(there, name);
      if (disks.has(key)) continue;
      const disk = describeDisk(catalog, there, name);
      if (!run || disk.nameNow === null) disks.set(key, { ...disk, at: run });
    }
    for (const person of peopleIn(there)) {
      const key = `${person.name} ${person.createdAt}`;
      if (!people.has(key) && findPerson(catalog, person.name)?.createdAt !== person.createdAt)
        people.set(key, { ...person, at: run });
    }
  };
  return withBackup(store, folder, { at }, ({ backup }) => {
    const runs = runsOf(backup.layers);
    add(backup.catalog);
    for (const run of at === undefined ? runs.slice(0, -1).reverse() : [])
      withPastCatalog(backup, run, 'read', (past) => add(past, run));
    return { disks: [...disks.values()], deletedPeople: [...people.values()], runs };
  });
}

function describeDisk(catalog: Catalog, backup: Catalog, name: string): DiskInBackup {
  const owner = ownerOf(backup, name);
  const found = counterpartOf(backup, name, catalog);
  const nameNow = found !== undefined && (!owner || isSamePerson(owner, ownerOf(catalog, found))) ? found : null;
  const isNameTaken = nameNow !== name && catalog.has('user', name);
  return { name, sizeBytes: backup.layerOf(name).sizeBytes, owner, nameNow, isNameTaken };
}
