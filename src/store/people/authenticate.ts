// Checks the name and password that somebody has typed at a machine.
import { isPassword } from '../../base/passwords.js';
import { findPerson, type Person, passwordHashOfPerson } from '../catalog/people.js';
import type { Store } from '../store.js';

/**
 * Gives undefined for a wrong name or password, and takes as long for either. If it cannot tell, it throws an error
 * that is fit for a pupil's screen.
 */
export async function authenticate(store: Store, typedName: string, password: string): Promise<Person | undefined> {
  const { catalog } = store;
  const name = typedName.trim().toLowerCase();
  const hash = await catalog.read(() => passwordHashOfPerson(catalog, name));
  if (!(await isPassword(password, hash ?? undefined))) return undefined;
  // The password may have changed during the check, or the name have gone to somebody else.
  return catalog.read(() => (passwordHashOfPerson(catalog, name) === hash ? findPerson(catalog, name) : undefined));
}
