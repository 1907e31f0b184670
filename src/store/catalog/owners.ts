// Keeps a person's disk theirs when a copy of it leaves the store, or is set aside, and comes back.
import { GlassdiskError } from '../../base/errors.js';
import { quote } from '../../base/names.js';
import type { Access } from '../access.js';
import type { Catalog, UserRecord } from './catalog.js';
import {
  addPersonalDisk,
  findPerson,
  homeDiskOf,
  type PersonalDisk,
  personalDiskNamed,
  personNamed,
} from './people.js';

/** Whose a disk is. Set-aside disks and archives store it. */
export interface Owner extends Omit<PersonalDisk, 'user'> {
  /** When the person was added, which tells them from a later one of the same name. */
  readonly since: string;
}

export const PERSONAL_ACCESS: Access = { addresses: [], identities: [], guarded: true };

export function ownerOf(catalog: Catalog, user: string): Owner | undefined {
  const disk = personalDiskNamed(catalog, user);
  return disk && { person: disk.person, since: personNamed(catalog, disk.person).createdAt, role: disk.role };
}

export function isSamePerson(a: Owner | undefined, b: Owner | undefined): boolean {
  return a !== undefined && a.person === b?.person && a.since === b.since;
}

export function describeOwner({ person, role }: Omit<Owner, 'since'>): string {
  return `${{ home: 'the home', system: 'a system', exam: 'an exam disk' }[role]} of ${person}`;
}

/** The user's name for a question, such as `home.pupil1 (the home of pupil1)`. */
export function withOwner(catalog: Catalog, user: string): string {
  const disk = personalDiskNamed(catalog, user);
  return disk ? `${user} (${describeOwner(disk)})` : user;
}

/** The command that makes a user a person's. */
export function givingCommand(user: string, { person, role }: Omit<Owner, 'since'>): string {
  return `glassdisk person give ${person} --${role === 'system' ? role : 'home'}-disk ${user}`;
}

export function isBlankAndPersistent({ image, volatile }: UserRecord): boolean {
  return image === null && !volatile;
}

/** Throws if the user is a person's. `consequence` follows "so". */
export function checkNotPersonal(catalog: Catalog, user: string, consequence: string): void {
  const disk = personalDiskNamed(catalog, user);
  if (disk) throw new GlassdiskError(`The disk ${user} is ${describeOwner(disk)}, so ${consequence}.`);
}

/** Throws unless a disk that was `owner`'s may replace that of an existing user. */
export function checkMayReplace(catalog: Catalog, user: string, owner: Owner | undefined): void {
  const present = ownerOf(catalog, user);
  if (!owner || isSamePerson(owner, present)) return;
  const whose = present?.person === owner.person ? 'another person named' : 'the person';
  throw new GlassdiskError(
    `That disk belonged to ${whose} ${quote(owner.person)}, and ${user} does not. Restore it under a new name, and ` +
      'then see: glassdisk person give --help',
  );
}

/**
 * Call it in the transaction that adds a user with a disk that was `owner`'s. The user is guarded, and is theirs again
 * if they are still here and it would not be their second home.
 */
export function returnToOwner(catalog: Catalog, name: string, owner: Owner | undefined): void {
  if (!owner) return;
  const { person, since, role } = owner;
  const user = catalog.user(name);
  catalog.setUserRules(name, user.quotaBytes, { ...user.access, guarded: true });
  if (findPerson(catalog, person)?.createdAt !== since) return;
  if (role === 'system' || (role === 'home' && isBlankAndPersistent(user) && !homeDiskOf(catalog, person)))
    addPersonalDisk(catalog, { user: name, person, role });
}

/** What `returnToOwner` did, for a report. */
export function reportOnOwner(catalog: Catalog, name: string, owner: Owner | undefined): string[] {
  if (!owner) return [];
  const disk = personalDiskNamed(catalog, name);
  if (disk) return [`It is ${describeOwner(disk)} again.`];
  if (owner.role === 'exam') return [`It was ${describeOwner(owner)}. It is guarded, and nobody's.`];
  const isHere = findPerson(catalog, owner.person)?.createdAt === owner.since;
  return [
    `It was the disk of ${quote(owner.person)}, who ${isHere ? 'has another home now' : 'is no longer in this store'}. It is guarded, and nobody's.`,
    `To give it to somebody: ${givingCommand(name, { ...owner, person: 'NAME' })}`,
  ];
}
