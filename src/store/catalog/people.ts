// The people who sign in at machines, and the disks that follow them.
import { GlassdiskError } from '../../base/errors.js';
import { quote } from '../../base/names.js';
import type { Catalog } from './catalog.js';

export interface Person {
  readonly name: string;
  readonly fullName: string;
  readonly class: string | null;
  /** The size at which the home disk is made. */
  readonly homeBytes: number;
  readonly createdAt: string;
}

/** A user that belongs to a person. It is always guarded. */
export interface PersonalDisk {
  readonly user: string;
  readonly person: string;
  readonly role: 'home' | 'system';
}

const PEOPLE =
  'SELECT name, full_name AS fullName, class, home_bytes AS homeBytes, created_at AS createdAt FROM people';
const DISKS = 'SELECT user_name AS user, person, role FROM personal_disks';

export function peopleIn(catalog: Catalog): Person[] {
  return catalog.sql(`${PEOPLE} ORDER BY name`).all() as Person[];
}

export function findPerson(catalog: Catalog, name: string): Person | undefined {
  return catalog.sql(`${PEOPLE} WHERE name = ?`).get(name) as Person | undefined;
}

export function personNamed(catalog: Catalog, name: string): Person {
  const person = findPerson(catalog, name);
  if (person) return person;
  throw new GlassdiskError(`There is no person named ${quote(name)}.`);
}

export function disksOf(catalog: Catalog, person: string): PersonalDisk[] {
  return catalog.sql(`${DISKS} WHERE person = ? ORDER BY user_name`).all(person) as PersonalDisk[];
}

export function homeDiskOf(catalog: Catalog, person: string): string | undefined {
  return disksOf(catalog, person).find(({ role }) => role === 'home')?.user;
}

export function personalDiskNamed(catalog: Catalog, user: string): PersonalDisk | undefined {
  return catalog.sql(`${DISKS} WHERE user_name = ?`).get(user) as PersonalDisk | undefined;
}

/** Call it in the transaction that adds the user. */
export function addPersonalDisk(catalog: Catalog, { user, person, role }: PersonalDisk): void {
  catalog.sql('INSERT INTO personal_disks VALUES (?, ?, ?)').run(user, personNamed(catalog, person).name, role);
}
