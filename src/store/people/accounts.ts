// Adds and lists people, and sets their passwords.
import { GlassdiskError } from '../../base/errors.js';
import { hashPassword } from '../../base/passwords.js';
import type { Catalog } from '../catalog/catalog.js';
import {
  checkSamePerson,
  disksOf,
  findPerson,
  insertPerson,
  type Person,
  passwordHashOfPerson,
  peopleIn,
  personNamed,
  setPasswordHashOfPerson,
} from '../catalog/people.js';
import type { Outcome } from '../operations/operation.js';
import type { Store } from '../store.js';
import { checkPersonName, checkPersonPassword, DEFAULT_DETAILS, type PersonDetails, tidyDetails } from './rules.js';

/** A function is called after the checks, so that nobody types a password in vain. */
type NewPassword = string | (() => Promise<string>);

export interface ListedPerson extends Person {
  /** Who checks the password. */
  readonly account: 'local' | 'directory';
  /** The user that is their home disk. It is made when they first sign in. */
  readonly home: string | null;
  readonly systems: readonly string[];
}

export async function addPerson(
  { catalog }: Store,
  name: string,
  password: NewPassword,
  details: PersonDetails = {},
): Promise<Outcome> {
  checkPersonName(name);
  const person = { name, ...DEFAULT_DETAILS, ...tidyDetails(details) };
  const checkIsNew = (): void => {
    if (findPerson(catalog, name)) throw new GlassdiskError(`The person ${name} already exists.`);
  };
  await catalog.read(checkIsNew);
  const hash = await hashOf(password);
  await catalog.write(() => {
    checkIsNew();
    insertPerson(catalog, person, hash);
  });
  return { report: [`Added the person ${name}.`] };
}

export async function setPassword({ catalog }: Store, name: string, password: NewPassword): Promise<Outcome> {
  const person = await catalog.read(() => personNamed(catalog, name));
  const hash = await hashOf(password);
  await catalog.write(() => setPasswordHashOfPerson(catalog, checkSamePerson(catalog, person).name, hash));
  return { report: [`Changed the password of ${name}.`] };
}

export function listPeople(catalog: Catalog): ListedPerson[] {
  return peopleIn(catalog).map((person) => {
    const disks = disksOf(catalog, person.name);
    const home = disks.find(({ role }) => role === 'home')?.user ?? null;
    return {
      ...person,
      // `user resize` and a restore change the disk alone.
      homeBytes: home === null ? person.homeBytes : catalog.layer(catalog.user(home).layerId).sizeBytes,
      account: passwordHashOfPerson(catalog, person.name) === null ? 'directory' : 'local',
      home,
      systems: disks.filter(({ role }) => role === 'system').map(({ user }) => user),
    };
  });
}

async function hashOf(source: NewPassword): Promise<string> {
  const password = typeof source === 'string' ? source : await source();
  checkPersonPassword(password);
  return hashPassword(password);
}
