// Adds and lists people, and sets their passwords.

import { GlassdiskError } from '../base/errors.js';
import { hashPassword } from '../base/passwords.js';
import type { Catalog } from '../store/catalog/catalog.js';
import { classesOf, joinClass } from '../store/catalog/classes.js';
import {
  checkSamePerson,
  disksOf,
  findPerson,
  hasTemporaryPassword,
  insertPerson,
  makePasswordTemporary,
  type Person,
  passwordHashOfPerson,
  peopleIn,
  personNamed,
  setDirectoryId,
  setPasswordHashOfPerson,
  suspensionOf,
  uidOf,
} from '../store/catalog/people.js';
import type { Outcome } from '../store/operations/operation.js';
import type { Store } from '../store/store.js';
import { neededDirectory } from './directory/settings.js';
import { isTypableOn, keyboardOf } from './keyboards.js';
import {
  checkPersonName,
  checkPersonPassword,
  DEFAULT_DETAILS,
  type PersonDetails,
  tidyClasses,
  tidyDetails,
} from './rules.js';

/** A function is called after the checks, so that nobody types a password in vain. Null leaves it to the directory. */
type NewPassword = string | null | (() => Promise<string>);

export interface ListedPerson extends Person {
  /** All of their classes, with the main one first. */
  readonly classes: readonly string[];
  /** Who checks the password. */
  readonly account: 'local' | 'directory';
  /** The user that is their home disk. It is made when they first sign in. */
  readonly home: string | null;
  readonly systems: readonly string[];
  readonly suspendedAt: string | null;
  /** Their user id inside a system. */
  readonly uid: number;
  /** Whether they have to choose a password at their next sign-in. */
  readonly mustChange: boolean;
}

export async function addPerson(
  { catalog }: Store,
  name: string,
  password: NewPassword,
  details: PersonDetails & { join?: readonly string[]; mustChange?: boolean } = {},
): Promise<Outcome> {
  checkPersonName(name);
  const person = { name, ...DEFAULT_DETAILS, ...tidyDetails(details) };
  const further = tidyClasses(details.join);
  const checkIsNew = (): void => {
    if (findPerson(catalog, name)) throw new GlassdiskError(`The person ${name} already exists.`);
  };
  await catalog.read(checkIsNew);
  const { hash, notes } = await hashOf(catalog, password);
  await catalog.write(() => {
    checkIsNew();
    insertPerson(catalog, person, hash);
    if (hash && details.mustChange) makePasswordTemporary(catalog, name);
    for (const each of further) joinClass(catalog, name, each);
  });
  return { report: [`Added the person ${name}.`, ...notes] };
}

export async function setPassword(
  { catalog }: Store,
  name: string,
  password: NewPassword,
  { mustChange = false } = {},
): Promise<Outcome> {
  const [person, before] = await catalog.read(
    () => [personNamed(catalog, name), passwordHashOfPerson(catalog, name)] as const,
  );
  const { hash, notes } = await hashOf(catalog, password);
  await catalog.write(() => {
    checkSamePerson(catalog, person);
    setPasswordHashOfPerson(catalog, name, hash);
    if (hash === null) setDirectoryId(catalog, name, null);
    else if (mustChange) makePasswordTemporary(catalog, name);
  });
  if (hash === null)
    return { report: [`Whoever is ${name} in the directory now signs in as ${name}, and has their disks.`] };
  return {
    report: [
      `Changed the password of ${name}${before === null ? ', whom the directory no longer checks' : ''}.`,
      ...notes,
    ],
  };
}

/** By default, everybody. */
export function listPeople(catalog: Catalog, names?: readonly string[]): ListedPerson[] {
  return (names?.map((name) => personNamed(catalog, name)) ?? peopleIn(catalog)).map((person) => {
    const disks = disksOf(catalog, person.name);
    const home = disks.find(({ role }) => role === 'home')?.user ?? null;
    return {
      ...person,
      classes: classesOf(catalog, person),
      // `user resize` and a restore change the disk alone.
      homeBytes: home === null ? person.homeBytes : catalog.layerOf(home).sizeBytes,
      account: passwordHashOfPerson(catalog, person.name) === null ? 'directory' : 'local',
      home,
      systems: disks.filter(({ role }) => role === 'system').map(({ user }) => user),
      suspendedAt: suspensionOf(catalog, person.name) ?? null,
      uid: uidOf(catalog, person.name),
      mustChange: hasTemporaryPassword(catalog, person.name),
    };
  });
}

async function hashOf(catalog: Catalog, source: NewPassword): Promise<{ hash: string | null; notes: string[] }> {
  if (source === null) return catalog.read(() => neededDirectory(catalog)).then(() => ({ hash: null, notes: [] }));
  const password = typeof source === 'string' ? source : await source();
  checkPersonPassword(password);
  const keyboard = await catalog.read(() => keyboardOf(catalog));
  const note = `The boot prompt lacks a key of that password on the keyboard ${keyboard}. All of it must be typed as on a US one.`;
  return { hash: await hashPassword(password), notes: isTypableOn(keyboard, password) ? [] : [note] };
}
