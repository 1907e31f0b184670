// Lists a backup's runs, and what they can bring back.

import { messageOf } from '../../base/errors.js';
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
  /** Both are null if its catalog cannot be read. */
  readonly disks: number | null;
  readonly people: number | null;
}

/** A run that has a disk or a person, with their name in it. In other runs, that name may be another's. */
export interface Copy {
  readonly at: string;
  readonly name: string;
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
  /** For a deleted one, newest first. */
  readonly copies?: Copy[];
}

export type DeletedPerson = Person & Pick<DiskInBackup, 'at'> & { readonly copies: Copy[] };

export interface BackupContents {
  /** The persistent ones, since nothing is kept of the others. */
  readonly disks: readonly DiskInBackup[];
  /** The people whom the store no longer has. */
  readonly deletedPeople: readonly DeletedPerson[];
  /** Oldest first. */
  readonly runs: readonly string[];
  /** Why some runs are left out. */
  readonly notes: readonly string[];
}

export function historyOf(store: Store, folder: string): Promise<ListedRun[]> {
  const count = (catalog: Catalog): Omit<ListedRun, 'startedAt'> => ({
    disks: persistentUsersIn(catalog).length,
    people: peopleIn(catalog).length,
  });
  return withBackup(store, folder, {}, ({ backup, run }) =>
    runsOf(backup.catalog).map((startedAt) => {
      if (startedAt === run) return { startedAt, ...count(backup.catalog) };
      try {
        return { startedAt, ...withPastCatalog(backup, startedAt, 'read', count) };
      } catch {
        // One damaged run must not hide the others.
        return { startedAt, disks: null, people: null };
      }
    }),
  );
}

/** The contents of one run or, without `at`, those of the last with all that was deleted before it. */
export function contentsOfHistory(store: Store, folder: string, at?: string): Promise<BackupContents> {
  const { catalog } = store;
  const disks = new Map<string, DiskInBackup>();
  const people = new Map<string, DeletedPerson>();
  const add = (there: Catalog, run: string | undefined, isEarlier: boolean): void => {
    const whenLast = isEarlier ? { at: run } : {};
    for (const name of persistentUsersIn(there)) {
      const key = pinKeyOf(there, name);
      if (!disks.has(key)) {
        const disk = describeDisk(catalog, there, name);
        if (disk.nameNow === null) disks.set(key, { ...disk, ...whenLast, copies: [] });
        else if (!isEarlier) disks.set(key, disk);
      }
      if (run) disks.get(key)?.copies?.push({ at: run, name });
    }
    for (const person of peopleIn(there)) {
      const key = `${person.name} ${person.createdAt}`;
      if (!people.has(key) && findPerson(catalog, person.name)?.createdAt !== person.createdAt)
        people.set(key, { ...person, ...whenLast, copies: [] });
      if (run) people.get(key)?.copies.push({ at: run, name: person.name });
    }
  };
  return withBackup(store, folder, { at }, ({ backup, run }) => {
    const runs = runsOf(backup.layers);
    const notes: string[] = [];
    add(backup.catalog, run, false);
    for (const earlier of at === undefined ? runs.slice(0, -1).reverse() : []) {
      try {
        withPastCatalog(backup, earlier, 'read', (past) => add(past, earlier, true));
      } catch (error) {
        notes.push(messageOf(error));
      }
    }
    return { disks: [...disks.values()], deletedPeople: [...people.values()], runs, notes };
  });
}

function describeDisk(catalog: Catalog, backup: Catalog, name: string): DiskInBackup {
  const owner = ownerOf(backup, name);
  const found = counterpartOf(backup, name, catalog);
  const nameNow = found !== undefined && (!owner || isSamePerson(owner, ownerOf(catalog, found))) ? found : null;
  const isNameTaken = nameNow !== name && catalog.has('user', name);
  return { name, sizeBytes: backup.layerOf(name).sizeBytes, owner, nameNow, isNameTaken };
}
