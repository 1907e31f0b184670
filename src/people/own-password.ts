// A person chooses a password, at their desktop or at the sign-in prompt.
import { GlassdiskError } from '../base/errors.js';
import { hashPassword, isPassword } from '../base/passwords.js';
import { passwordHashOfPerson, setPasswordHashOfPerson } from '../store/catalog/people.js';
import type { Store } from '../store/store.js';
import { type Authenticated, asOfNow, checkStillAuthenticated, hashTurns } from './authenticate.js';
import { keyboardOf } from './keyboards.js';
import { checkPersonPassword } from './rules.js';

/** Throws if the password is not theirs to change here. Returns its hash. */
export async function checkHasOwnPassword({ catalog }: Store, name: string): Promise<string> {
  const hash = await catalog.read(() => passwordHashOfPerson(catalog, name));
  if (hash) return hash;
  throw new GlassdiskError(
    "Your password is kept in the school's directory, so it cannot be changed here. Ask a teacher where.",
  );
}

export async function checkChosenPassword(store: Store, name: string, password: string): Promise<void> {
  const { catalog } = store;
  const hash = await checkHasOwnPassword(store, name);
  checkPersonPassword(password, await catalog.read(() => keyboardOf(catalog)));
  if (await hashTurns.run(() => isPassword(password, hash))) throw new GlassdiskError('That is your old password.');
}

/** Takes a password that has been checked. Their session goes on. */
export async function changeOwnPassword(store: Store, person: Authenticated, password: string): Promise<Authenticated> {
  const { catalog } = store;
  const { name } = person;
  const hash = await hashTurns.run(() => hashPassword(password));
  const changed = await catalog.write(() => {
    checkStillAuthenticated(catalog, person);
    setPasswordHashOfPerson(catalog, name, hash);
    return asOfNow(catalog, name);
  });
  store.note('password', `${name} changed their password.`, { person: name });
  return changed;
}
