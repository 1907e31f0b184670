// Decides which person an entry of the directory is.
import { GlassdiskError } from '../../base/errors.js';
import type { Catalog } from '../../store/catalog/catalog.js';
import {
  adoptDirectoryUid,
  directoryIdOf,
  findPerson,
  insertPerson,
  type Person,
  passwordHashOfPerson,
  personNamed,
  personOfDirectoryId,
  setDirectoryId,
  updatePerson,
} from '../../store/catalog/people.js';
import { DEFAULT_DETAILS } from '../rules.js';
import type { Account } from './ldap.js';

/**
 * The person whom the entry signs in as, or undefined if they are new. Throws if that would be somebody else, with
 * words that are fit for a pupil's screen.
 */
export function personOfAccount(catalog: Catalog, account: Account, typed: string): Person | undefined {
  const person =
    personOfDirectoryId(catalog, account.id) ?? findPerson(catalog, typed) ?? findPerson(catalog, account.name);
  if (!person) return undefined;
  const { name } = person;
  if (passwordHashOfPerson(catalog, name) !== null)
    throw new GlassdiskError(`The account ${name} has a password of its own here. Sign in as ${name}, with that.`);
  if ((directoryIdOf(catalog, name) ?? account.id) !== account.id)
    throw new GlassdiskError(`The name ${name} was somebody else's before. An administrator has to free it.`);
  return person;
}

/** Call it in a transaction. It creates the person if need be, and changes nothing if they are up to date. */
export function admit(catalog: Catalog, account: Account, typed: string, homeBytes: number): Person {
  const { id, details } = account;
  const found = personOfAccount(catalog, account, typed);
  const name = found?.name ?? account.name;
  const wanted = found && { ...found, ...details };
  if (!wanted) insertPerson(catalog, { ...DEFAULT_DETAILS, name, homeBytes, ...details }, null);
  else if (wanted.fullName !== found.fullName || wanted.class !== found.class) updatePerson(catalog, wanted);
  if (directoryIdOf(catalog, name) === null) setDirectoryId(catalog, name, id);
  if (account.uid !== undefined) adoptDirectoryUid(catalog, name, account.uid);
  return personNamed(catalog, name);
}
