// Brings a deleted person back from a backup, as the same person, with their password and their disks.

import { counterpartOf } from '../backup/history/counterparts.js';
import { withBackup } from '../backup/history/open-backup.js';
import { restoreFromBackup } from '../backup/restore-backup.js';
import { GlassdiskError } from '../base/errors.js';
import { quote } from '../base/names.js';
import type { Catalog } from '../store/catalog/catalog.js';
import { isSamePerson, ownerOf } from '../store/catalog/owners.js';
import {
  copyPerson,
  directoryIdOf,
  disksOf,
  findPerson,
  freeDiskName,
  homeDiskOf,
  type Person,
  personOfDirectoryId,
} from '../store/catalog/people.js';
import { imageOrGroupOf } from '../store/catalog/versions.js';
import { type DryRunOptions, dryRunOutcome, type Outcome } from '../store/operations/operation.js';
import type { Store } from '../store/store.js';
import type { OnProgress } from '../vdisk/extent-stream.js';
import { giveSystems } from './give-disks.js';

/**
 * The person appears in one transaction with their home, so they cannot sign in to an empty one meanwhile. Their systems
 * follow. If that is interrupted, another run brings the rest.
 */
export function restorePerson(
  store: Store,
  name: string,
  folder: string,
  { dryRun, onProgress, at }: DryRunOptions & { onProgress?: OnProgress; at?: string } = {},
): Promise<Outcome> {
  const { catalog } = store;
  const has = (there: Catalog): boolean => findPerson(there, name) !== undefined;
  return withBackup(store, folder, { at, has }, async ({ backup: { catalog: backup }, run, isPast, label }) => {
    const person = findPerson(backup, name);
    if (!person) throw new GlassdiskError(`The backup in ${label} has no person named ${quote(name)}.`);
    const isHere = (): boolean => checkIsNobodyElse(catalog, backup, person);
    const add = (): void => {
      if (!isHere()) copyPerson(backup, name, catalog);
    };
    const wasHere = isHere();
    const lacks = (user: string): boolean => {
      const found = counterpartOf(backup, user, catalog);
      return found === undefined || !isSamePerson(ownerOf(backup, user), ownerOf(catalog, found));
    };
    const disks = disksOf(backup, name)
      .sort((a, b) => Number(b.role === 'home') - Number(a.role === 'home'))
      .flatMap(({ user, role }) => (role !== 'exam' && lacks(user) ? [{ ...backup.user(user), role }] : []));
    if (wasHere && disks.length === 0)
      throw new GlassdiskError(
        `The person ${name} is here, with all of their disks. To restore one: glassdisk disk restore`,
      );

    const verb = dryRun ? 'Would bring' : 'Brought';
    const report = wasHere ? [] : [`${verb} back the person ${name}, with the password that they had at the backup.`];
    for (const disk of disks.filter(({ volatile }) => !volatile)) {
      const to = catalog.isTaken(disk.name)
        ? freeDiskName(catalog, disk.group ?? disk.image ?? disk.role, name)
        : disk.name;
      if (!dryRun)
        await restoreFromBackup(store, to, folder, {
          user: disk.name,
          at: run,
          onProgress,
          onCreate: add,
        });
      report.push(`${verb} back their ${disk.role} as ${to}.`);
    }
    if (!dryRun) await catalog.write(add);
    for (const disk of disks.filter(({ volatile }) => volatile)) {
      const base = imageOrGroupOf(disk);
      if (!base || !catalog.has(base.kind, base.name)) {
        report.push(`Their system ${disk.name} is left out, since what it lay on is gone.`);
      } else {
        if (!dryRun) await giveSystems(store, [name], { [base.kind]: base.name, quotaBytes: disk.quotaBytes });
        report.push(`${verb} back their volatile system on ${base.name}.`);
      }
    }
    if (isPast || at !== undefined) report.push(`That is from ${label}.`);
    return dryRun ? dryRunOutcome(report) : { report };
  });
}

/** Returns whether this very person is in the store. Throws if another has their login, or their entry in the directory. */
function checkIsNobodyElse(catalog: Catalog, backup: Catalog, { name, createdAt }: Person): boolean {
  const present = findPerson(catalog, name);
  if (present?.createdAt === createdAt) return true;
  const directoryId = directoryIdOf(backup, name);
  const other = present ?? (directoryId === null ? undefined : personOfDirectoryId(catalog, directoryId));
  if (!other) return false;
  const home = homeDiskOf(backup, name);
  const advice = home ? ` Or restore ${home} under another name, and give it to them.` : '';
  throw new GlassdiskError(
    `The person ${other.name} has been added since, and has the login of the ${name} in the backup. Delete them first.${advice}`,
  );
}
