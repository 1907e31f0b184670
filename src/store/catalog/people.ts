// The people who sign in at machines, and the disks that follow them.
import { GlassdiskError } from '../../base/errors.js';
import { MAX_NAME_CHARACTERS, quote } from '../../base/names.js';
import type { Catalog } from './catalog.js';

export interface Person {
  readonly name: string;
  readonly fullName: string;
  /** Their main class. */
  readonly class: string | null;
  /** The size at which the home disk is made. */
  readonly homeBytes: number;
  readonly createdAt: string;
}

/** A user that belongs to a person. It is always guarded. */
export interface PersonalDisk {
  readonly user: string;
  readonly person: string;
  /** An exam has a home of its own, and may have a system. */
  readonly role: 'home' | 'system' | 'exam';
}

const PEOPLE =
  'SELECT name, full_name AS fullName, class, home_bytes AS homeBytes, created_at AS createdAt FROM people';
export const PERSONAL_DISKS = `(SELECT user_name, person, role FROM personal_disks
  UNION ALL SELECT home, person, 'exam' FROM candidates WHERE home NOT NULL
  UNION ALL SELECT system, person, 'exam' FROM candidates WHERE system NOT NULL)`;
const DISKS = `SELECT user_name AS user, person, role FROM ${PERSONAL_DISKS}`;

/** Above the ids that Debian and systemd keep for themselves, and below those that useradd lends to containers. */
const BASE_UID = 70_000;

interface UidRow {
  readonly uid: number;
  readonly createdAt: string;
  readonly directoryUid: number | null;
}

const UIDS = 'SELECT uid, created_at AS createdAt, directory_uid AS directoryUid FROM uids';

export function peopleIn(catalog: Catalog): Person[] {
  return catalog.rows(`${PEOPLE} ORDER BY name`);
}

/** By name. */
export function creationTimesOfPeople(catalog: Catalog): Map<string, string> {
  const rows = catalog.rows<Person>('SELECT name, created_at AS createdAt FROM people');
  return new Map(rows.map(({ name, createdAt }) => [name, createdAt]));
}

export function findPerson(catalog: Catalog, name: string): Person | undefined {
  return catalog.row(`${PEOPLE} WHERE name = ?`, name);
}

export function personNamed(catalog: Catalog, name: string): Person {
  const person = findPerson(catalog, name);
  if (person) return person;
  throw new GlassdiskError(`There is no person named ${quote(name)}.`);
}

/** Null for someone whom the directory checks, and undefined if there is no such person. */
export function passwordHashOfPerson(catalog: Catalog, name: string): string | null | undefined {
  return catalog.value('SELECT password_hash FROM people WHERE name = ?', name);
}

export function insertPerson(catalog: Catalog, person: Omit<Person, 'createdAt'>, passwordHash: string | null): void {
  const { name, fullName, homeBytes } = person;
  catalog.run(
    'INSERT INTO people VALUES (?, ?, ?, ?, ?, ?, NULL)',
    name,
    fullName,
    person.class,
    passwordHash,
    homeBytes,
    new Date().toISOString(),
  );
  giveUid(catalog, name);
}

/** With all that makes them the same person. */
export function copyPerson(from: Catalog, name: string, to: Catalog): void {
  const copyRows = (table: string, column: string): void => {
    for (const row of from.rows<object>(`SELECT * FROM ${table} WHERE ${column} = ?`, name)) {
      const values = Object.values(row);
      to.run(`INSERT INTO ${table} VALUES (${values.map(() => '?').join()})`, ...values);
    }
  };
  copyRows('people', 'name');
  for (const table of ['suspensions', 'further_classes', 'temporary_passwords']) copyRows(table, 'person');
  copyUid(from, name, to);
}

export function updatePerson(catalog: Catalog, person: Person): void {
  catalog.run(
    'UPDATE people SET full_name = ?, class = ?, home_bytes = ? WHERE name = ?',
    person.fullName,
    person.class,
    person.homeBytes,
    person.name,
  );
  catalog.run('DELETE FROM further_classes WHERE person = ? AND class = ?', person.name, person.class);
}

export function removePerson(catalog: Catalog, name: string): void {
  catalog.run('DELETE FROM people WHERE name = ?', name);
}

export function setPasswordHashOfPerson(catalog: Catalog, name: string, passwordHash: string | null): void {
  catalog.run('UPDATE people SET password_hash = ? WHERE name = ?', passwordHash, name);
  catalog.run('DELETE FROM temporary_passwords WHERE person = ?', name);
}

/** Until they get another, their password serves only to choose one of their own. */
export function makePasswordTemporary(catalog: Catalog, name: string): void {
  catalog.run('INSERT OR IGNORE INTO temporary_passwords VALUES (?)', name);
}

export function hasTemporaryPassword(catalog: Catalog, name: string): boolean {
  return catalog.value('SELECT 1 FROM temporary_passwords WHERE person = ?', name) !== undefined;
}

/** Their user id inside a system. */
export function uidOf(catalog: Catalog, person: string): number {
  return catalog.value('SELECT coalesce(directory_uid, uid) FROM uids WHERE person = ?', person) as number;
}

/** A row outlasts its person, so that nobody else gets the id. */
function giveUid(catalog: Catalog, person: string): void {
  let uid = (catalog.value<number | null>('SELECT max(uid) FROM uids') ?? BASE_UID) + 1;
  while (catalog.value('SELECT 1 FROM uids WHERE directory_uid = ?', uid)) uid++;
  catalog.run('INSERT INTO uids SELECT ?, name, created_at, NULL FROM people WHERE name = ?', uid, person);
}

/** Gives a restored person the id that they had, or a new one if that has been somebody else's here. */
function copyUid(from: Catalog, person: string, to: Catalog): void {
  const had = from.row<UidRow>(`${UIDS} WHERE person = ?`, person);
  const claim = `INSERT INTO uids VALUES (?, ?, ?, NULL) ON CONFLICT (uid)
    DO UPDATE SET person = excluded.person WHERE person IS NULL AND created_at = excluded.created_at`;
  if (!had || to.run(claim, had.uid, person, had.createdAt) === 0) giveUid(to, person);
  if (had?.directoryUid) adoptDirectoryUid(to, person, had.directoryUid);
}

/** Whether this store has given the id to anybody else, even if they have gone since. */
export function isOthersUid(catalog: Catalog, uid: number, person: string): boolean {
  return catalog.value('SELECT 1 FROM uids WHERE uid = ? AND person IS NOT ?', uid, person) !== undefined;
}

/** Changes nothing if the id is another's. */
export function adoptDirectoryUid(catalog: Catalog, person: string, uid: number): void {
  if (uidOf(catalog, person) !== uid && !isOthersUid(catalog, uid, person))
    catalog.run('UPDATE uids SET directory_uid = ? WHERE person = ?', uid, person);
}

/** When the person was suspended, if they are. */
export function suspensionOf(catalog: Catalog, name: string): string | undefined {
  return catalog.value('SELECT suspended_at FROM suspensions WHERE person = ?', name);
}

export function saveSuspension(catalog: Catalog, name: string, endsSession: boolean): void {
  const upsert = `INSERT INTO suspensions VALUES (?, ?, ?)
    ON CONFLICT DO UPDATE SET ends_session = max(ends_session, excluded.ends_session)`;
  catalog.run(upsert, name, new Date().toISOString(), Number(endsSession));
}

/** Returns whether there was one. */
export function removeSuspension(catalog: Catalog, name: string): boolean {
  return catalog.run('DELETE FROM suspensions WHERE person = ?', name) > 0;
}

/** The lasting id of the person's entry in the directory. Null until they have signed in with it. */
export function directoryIdOf(catalog: Catalog, name: string): string | null {
  return catalog.value('SELECT directory_id FROM people WHERE name = ?', name) as string | null;
}

export function personOfDirectoryId(catalog: Catalog, id: string): Person | undefined {
  return catalog.row(`${PEOPLE} WHERE directory_id = ?`, id);
}

export function setDirectoryId(catalog: Catalog, name: string, id: string | null): void {
  catalog.run('UPDATE people SET directory_id = ? WHERE name = ?', id, name);
}

export function forgetDirectoryIds(catalog: Catalog): void {
  catalog.run('UPDATE people SET directory_id = NULL');
}

/** Throws if the person has gone since `before` was read, even if somebody else has the name now. */
export function checkSamePerson(catalog: Catalog, before: Person): Person {
  const person = findPerson(catalog, before.name);
  if (person?.createdAt === before.createdAt) return person;
  throw new GlassdiskError(`The person ${before.name} has just been deleted.`);
}

/** A name for a new disk, such as `home.pupil1`. If a user has that already, a number is added. */
export function freeDiskName(
  catalog: Catalog,
  prefix: string,
  person: string,
  alsoTaken?: ReadonlySet<string>,
): string {
  for (let number = 1; ; number++) {
    const ending = `.${person}${number > 1 ? `-${number}` : ''}`;
    const name = prefix.slice(0, MAX_NAME_CHARACTERS - ending.length) + ending;
    if (!catalog.isTaken(name) && !alsoTaken?.has(name)) return name;
  }
}

export function disksOf(catalog: Catalog, person: string): PersonalDisk[] {
  return catalog.rows(`${DISKS} WHERE person = ? ORDER BY user_name`, person);
}

export function homeDiskOf(catalog: Catalog, person: string): string | undefined {
  return disksOf(catalog, person).find(({ role }) => role === 'home')?.user;
}

export function personalDiskNamed(catalog: Catalog, user: string): PersonalDisk | undefined {
  return catalog.row(`${DISKS} WHERE user_name = ?`, user);
}

/** Call it in the transaction that adds the user. */
export function addPersonalDisk(catalog: Catalog, { user, person, role }: PersonalDisk): void {
  catalog.run('INSERT INTO personal_disks VALUES (?, ?, ?)', user, personNamed(catalog, person).name, role);
}

/** The user stays, guarded and nobody's. */
export function removePersonalDisk(catalog: Catalog, user: string): void {
  catalog.run('DELETE FROM personal_disks WHERE user_name = ?', user);
  for (const kind of ['home', 'system']) catalog.run(`UPDATE candidates SET ${kind} = NULL WHERE ${kind} = ?`, user);
}
