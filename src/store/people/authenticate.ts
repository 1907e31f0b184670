// Checks the name and password that somebody has typed at a machine.
import { GlassdiskError, messageOf } from '../../base/errors.js';
import { printable } from '../../base/names.js';
import { isPassword } from '../../base/passwords.js';
import { findPerson, type Person, passwordHashOfPerson } from '../catalog/people.js';
import type { Store } from '../store.js';
import { admit } from './directory/accounts.js';
import { type DirectorySettings, directoryOf } from './directory/settings.js';
import { isPersonName } from './rules.js';

/**
 * Gives undefined for a wrong name or password, and takes as long for either. If it cannot tell, it throws an error
 * that is fit for a pupil's screen.
 */
export async function authenticate(store: Store, typedName: string, password: string): Promise<Person | undefined> {
  const { catalog } = store;
  const name = typedName.trim().toLowerCase();
  const { hash, directory } = await catalog.read(() => {
    const hash = passwordHashOfPerson(catalog, name);
    return { hash, directory: hash || !isPersonName(name) ? undefined : directoryOf(catalog) };
  });
  // The hash is worked out for the directory's people too. It takes longer than a directory, and so hides its timing.
  const [isRight, fromDirectory] = await Promise.all([
    isPassword(password, hash ?? undefined),
    directory && throughDirectory(store, directory, name, password),
  ]);
  if (!isRight) return fromDirectory;
  // The password may have changed during the check, or the name have gone to somebody else.
  return catalog.read(() => (passwordHashOfPerson(catalog, name) === hash ? findPerson(catalog, name) : undefined));
}

async function throughDirectory(
  { catalog, log }: Store,
  settings: DirectorySettings,
  name: string,
  password: string,
): Promise<Person | undefined> {
  const { askDirectory } = await import('./directory/ldap.js');
  const account = await askDirectory(settings, name, password).catch((error) => {
    log(messageOf(error));
    throw new GlassdiskError(
      'Your password cannot be checked now, because the directory does not answer as it should.',
      'EIO',
    );
  });
  if ('refusal' in account) return undefined;
  try {
    return await catalog.write(() => {
      if (JSON.stringify(directoryOf(catalog)) !== JSON.stringify(settings))
        throw new GlassdiskError("The directory's settings have just been changed. Try again.");
      return admit(catalog, account, name, settings.homeBytes);
    });
  } catch (error) {
    log(printable(`Cannot sign in ${account.dn}, whom the directory accepts: ${messageOf(error)}`));
    throw error;
  }
}
