// Deletes a person for good: from the store, and from every run of its backups.

import { Destination } from '../backup/copying/destination.js';
import { isStoreFolder, withBackup, withPastCatalog } from '../backup/history/open-backup.js';
import { runsOf } from '../backup/history/runs.js';
import { GlassdiskError } from '../base/errors.js';
import { quote, someOf } from '../base/names.js';
import { shortTime } from '../base/times.js';
import { backupFoldersOf, backupIdOf, isBackupOf, manifestOf } from '../store/catalog/backups.js';
import type { Catalog } from '../store/catalog/catalog.js';
import { dropFreePages } from '../store/catalog/chains/history.js';
import { dropPins, pinKeyOf } from '../store/catalog/chains/pins.js';
import { removeDeliveriesTo } from '../store/catalog/deliveries.js';
import { disksOf, findPerson, type Person, removePerson } from '../store/catalog/people.js';
import { dropAsideOfPerson } from '../store/catalog/set-aside.js';
import { removeUser } from '../store/catalog/user-changes.js';
import { Tidier } from '../store/chains/tidier.js';
import type { EraseOptions, Outcome } from '../store/operations/operation.js';
import type { Store } from '../store/store.js';
import { deletePeople } from './delete-people.js';
import { tidySignIns } from './sign-ins/retention.js';

export interface ErasePersonOptions extends EraseOptions {
  /** By default, every folder to which the store has been backed up. */
  readonly folder?: string;
  /** Chooses among several people who have had the login: the one who had it at that date. */
  readonly at?: string;
}

/** If it is interrupted, or a backup is out of reach, another run does the rest. */
export async function erasePerson(
  store: Store,
  name: string,
  { folder, at, confirm, force }: ErasePersonOptions = {},
): Promise<Outcome & { failure?: string }> {
  const { catalog } = store;
  if (folder !== undefined && !isStoreFolder(folder)) throw new GlassdiskError(`There is no backup in ${folder}.`);
  const known = folder === undefined ? backupFoldersOf(catalog) : [folder];
  const folders = known.filter(isStoreFolder);
  const person = await whoIsMeant(store, name, folders, at);
  const isHere = findPerson(catalog, name)?.createdAt === person.createdAt;
  const places = someOf([...(isHere ? ['the store'] : []), ...folders]);
  await confirm?.(
    `This deletes ${name}, who was added on ${shortTime(person.createdAt)}, with all of their files and history, from ${places}. It cannot be undone.`,
  );
  // The store comes first, or the next backup would bring them back.
  const report = isHere ? [...(await deletePeople(store, [name], { force })).report] : [];
  // An earlier deletion may have been interrupted.
  if (!isHere) await tidySignIns(store);
  // A store that was restored from a backup has that backup's history.
  if (manifestOf(catalog)) await eraseFromRuns(store, person);
  for (const each of folders) {
    const destination = await Destination.open(store, each, backupIdOf(catalog));
    await eraseFromRuns(destination.store, person).finally(() => destination.close());
    report.push(`Erased ${name} from every run in ${each}.`);
  }
  const away = known.filter((each) => !folders.includes(each));
  if (away.length === 0) return { report };
  return {
    report,
    failure: `These backups are out of reach, and may still have ${name}: ${someOf(away)}. Mount them, and run this again.`,
  };
}

async function whoIsMeant(store: Store, name: string, folders: readonly string[], at?: string): Promise<Person> {
  const found = at === undefined ? [findPerson(store.catalog, name)] : [];
  for (const folder of folders) {
    await withBackup(store, folder, { at }, ({ backup }) => {
      if (!isBackupOf(backup.catalog, store.catalog))
        throw new GlassdiskError(`${folder} is not a backup of this store.`);
      found.push(findPerson(backup.catalog, name));
      for (const run of at === undefined ? runsOf(backup.catalog).slice(0, -1) : [])
        found.push(withPastCatalog(backup, run, 'read', (past) => findPerson(past, name)));
    });
  }
  const people = [...new Map(found.flatMap((person) => (person ? [[person.createdAt, person]] : []))).values()];
  if (people.length === 1) return people[0];
  if (people.length === 0) throw new GlassdiskError(`There is no person named ${quote(name)}, here or in a backup.`);
  const times = people.map(({ createdAt }) => shortTime(createdAt)).sort();
  throw new GlassdiskError(
    `Several people have had the login ${name}. They were added on ${someOf(times)}. Choose one with --at and the date of a backup that has them.`,
  );
}

/** The person goes last, once their files are gone. Until then another run can still tell their disks from the others. */
async function eraseFromRuns(backup: Store, person: Person): Promise<void> {
  const { catalog } = backup;
  const runs = manifestOf(catalog)?.runs ?? [];
  const isIn = (among: Catalog): boolean => findPerson(among, person.name)?.createdAt === person.createdAt;
  const theirDisks = (among: Catalog): string[] =>
    isIn(among) ? disksOf(among, person.name).map(({ user }) => user) : [];
  const removeDisks = (among: Catalog): void => {
    if (isIn(among)) dropAsideOfPerson(among, person);
    for (const disk of theirDisks(among)) removeUser(among, disk);
    if (isIn(among)) removeDeliveriesTo(among, person.name);
  };
  const erase = (among: Catalog): void => {
    among.atomically(() => {
      removeDisks(among);
      if (isIn(among)) removePerson(among, person.name);
    });
    dropFreePages(among);
  };
  for (const run of runs) {
    const keys = withPastCatalog(backup, run, 'read', (past) => theirDisks(past).map((disk) => pinKeyOf(past, disk)));
    catalog.atomically(() => {
      for (const key of keys) dropPins(catalog, run, key);
    });
  }
  catalog.atomically(() => {
    removeDisks(catalog);
    catalog.markUnusedLayers();
  });
  await new Tidier(backup).run();
  if (catalog.garbageLayers(1).length > 0)
    throw new GlassdiskError(`The files of ${person.name} could not be removed from ${backup.folder}. Try again.`);
  for (const run of runs) withPastCatalog(backup, run, 'change', erase);
  erase(catalog);
  catalog.saveSpare();
  // A backup has sign-ins only if it has been served.
  await tidySignIns(backup);
}
