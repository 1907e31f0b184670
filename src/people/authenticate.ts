import { GlassdiskError, messageOf } from '../base/errors.js';
import { printable } from '../base/names.js';
import { HASHES_AT_ONCE, isPassword } from '../base/passwords.js';
import { sha256Of } from '../base/sha256.js';
import { Turns } from '../base/turns.js';
import type { Catalog } from '../store/catalog/catalog.js';
import {
  directoryIdOf,
  findPerson,
  hasTemporaryPassword,
  type Person,
  passwordHashOfPerson,
  personNamed,
  suspensionOf,
  uidOf,
} from '../store/catalog/people.js';
import type { Store } from '../store/store.js';
import { admit } from './directory/accounts.js';
import { type DirectorySettings, directoryOf } from './directory/settings.js';
import { isPersonName } from './rules.js';

/** A school waits here and not in the short line for hashes, so an administrator does not wait behind it. */
export const hashTurns: Turns = new Turns(HASHES_AT_ONCE);
/** A directory that is asked everything at once answers nothing in time. */
const directoryTurns = new Turns(32);

/** A person whose password was right. */
export interface Authenticated extends Person {
  /** A digest of what the password was checked against. */
  readonly credentials: string;
  readonly isOfDirectory: boolean;
  readonly uid: number;
  readonly mustChange: boolean;
}

/** The account may not be used, and its owner may be told why. */
export class AccountRefused extends GlassdiskError {
  constructor(
    message: string,
    readonly reason: 'directory' | 'suspension',
  ) {
    super(message);
  }
}

/**
 * Gives undefined for a wrong name or password, and takes as long for either. If it cannot tell, or can tell more, it
 * throws an error that is fit for a pupil's screen. The signal ends the wait for a turn.
 */
export async function authenticate(
  store: Store,
  typedName: string,
  password: string,
  signal?: AbortSignal,
): Promise<Authenticated | undefined> {
  const { catalog } = store;
  const person = await checkPassword(store, typedName, password, signal);
  // Only now, or anybody could find out who is suspended.
  if (person && (await catalog.read(() => suspensionOf(catalog, person.name))))
    throw new AccountRefused('Your account is suspended. Ask a teacher or an administrator.', 'suspension');
  return person;
}

async function checkPassword(
  store: Store,
  typedName: string,
  password: string,
  signal?: AbortSignal,
): Promise<Authenticated | undefined> {
  const { catalog } = store;
  const name = typedName.trim().toLowerCase();
  const { hash, directory } = await catalog.read(() => {
    const hash = passwordHashOfPerson(catalog, name);
    return { hash, directory: hash || !isPersonName(name) ? undefined : directoryOf(catalog) };
  });
  const hashing = (until?: AbortSignal): Promise<boolean> =>
    hashTurns.run(() => isPassword(password, hash ?? undefined), until);
  if (!directory) {
    if (!(await hashing(signal))) return undefined;
    // The password may have changed during the check, or the name have gone to somebody else.
    return catalog.read(() => (passwordHashOfPerson(catalog, name) === hash ? asOfNow(catalog, name) : undefined));
  }
  // A wrong password waits for a hash too. That takes longer than a directory, and so hides whose names it checks.
  const needless = new AbortController();
  const giveUp = (): void => needless.abort();
  signal?.addEventListener('abort', giveUp, { once: true });
  const decoy = hashing(needless.signal).catch(() => {});
  try {
    const person = await directoryTurns.run(() => throughDirectory(store, directory, name, password), signal);
    if (!person) await decoy;
    return person;
  } finally {
    giveUp();
  }
}

/** False once the person has been deleted or suspended, or has another password or directory. Call it in a read or a write. */
export function isStillAuthenticated(catalog: Catalog, { name, credentials }: Authenticated): boolean {
  if (!findPerson(catalog, name) || suspensionOf(catalog, name)) return false;
  return asOfNow(catalog, name).credentials === credentials;
}

export function checkStillAuthenticated(catalog: Catalog, person: Authenticated): void {
  if (!isStillAuthenticated(catalog, person))
    throw new GlassdiskError('Your account or its password has just been changed. Sign in again.');
}

export function asOfNow(catalog: Catalog, name: string): Authenticated {
  const person = personNamed(catalog, name);
  const hash = passwordHashOfPerson(catalog, name);
  const facts = [person.createdAt, hash ?? [directoryIdOf(catalog, name), directoryOf(catalog)]];
  const credentials = sha256Of(JSON.stringify(facts));
  const [uid, mustChange] = [uidOf(catalog, name), hasTemporaryPassword(catalog, name)];
  return { ...person, credentials, isOfDirectory: hash === null, uid, mustChange };
}

async function throughDirectory(
  { catalog, log }: Store,
  settings: DirectorySettings,
  name: string,
  password: string,
): Promise<Authenticated | undefined> {
  const { askDirectory } = await import('./directory/ldap.js');
  const account = await askDirectory(settings, name, password).catch((error) => {
    log(messageOf(error));
    throw new GlassdiskError(
      'Your password cannot be checked now, because the directory does not answer as it should.',
    );
  });
  if ('refusal' in account) {
    if (account.advice === undefined) return undefined;
    // A directory has more to say only of an account that it has, so the name is not a password typed by mistake.
    log(printable(`The directory refuses ${name}: ${account.refusal}.`));
    throw new AccountRefused(account.advice, 'directory');
  }
  try {
    return await catalog.write(() => {
      if (JSON.stringify(directoryOf(catalog)) !== JSON.stringify(settings))
        throw new GlassdiskError("The directory's settings have just been changed. Try again.");
      return asOfNow(catalog, admit(catalog, account, name, settings.homeBytes).name);
    });
  } catch (error) {
    log(printable(`Cannot sign in ${account.dn}, whom the directory accepts: ${messageOf(error)}`));
    throw error;
  }
}
