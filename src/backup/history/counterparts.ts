// Matches a store's disks with those in its backup, although names have been changed and reused since.

import { GlassdiskError } from '../../base/errors.js';
import { isBackupOf } from '../../store/catalog/backups.js';
import type { Catalog } from '../../store/catalog/catalog.js';
import { describeOwner, isSamePerson, ownerOf } from '../../store/catalog/owners.js';
import { findPerson, homeDiskOf } from '../../store/catalog/people.js';
import type { Store } from '../../store/store.js';

/** The name in `there` of a user of `here`. Either may be the backup. */
export function counterpartOf(here: Catalog, name: string, there: Catalog): string | undefined {
  const owner = ownerOf(here, name);
  const theirs = (): string | undefined => {
    if (!owner || findPerson(there, owner.person)?.createdAt !== owner.since) return undefined;
    if (owner.role === 'home') return homeDiskOf(there, owner.person);
    return isSamePerson(ownerOf(there, name), owner) ? name : undefined;
  };
  // A person's home is their home, even if it was made anew. A disk that was renamed before it had an id has its layer.
  return there.userWithId(here.diskId(name)) ?? theirs() ?? there.userWithLayer(here.user(name).layerId);
}

/**
 * What the backup calls a user of the store. The name is taken as it is if the store has no such user, or if the
 * folder belongs to another store, with which it shares nothing but names.
 */
export function nameInBackup(catalog: Catalog, backup: Store, name: string): string {
  if (!catalog.has('user', name) || !isBackupOf(backup.catalog, catalog)) return name;
  const found = counterpartOf(catalog, name, backup.catalog);
  const copy = found ?? name;
  const owner = ownerOf(backup.catalog, copy);
  if (found !== undefined && (!owner || isSamePerson(owner, ownerOf(catalog, name)))) return found;
  const lack = `The backup in ${backup.folder} has no copy of ${name}.`;
  if (!backup.catalog.has('user', copy)) throw new GlassdiskError(lack);
  const isNamesake = owner && ownerOf(catalog, name)?.person === owner.person;
  const whose = isNamesake
    ? `belonged to another person named ${owner.person}`
    : owner && `was ${describeOwner(owner)}`;
  throw new GlassdiskError(
    `${lack} Its ${copy} ${whose ?? 'is an earlier disk of that name'}. You can restore that under another name.`,
  );
}
