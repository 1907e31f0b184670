// Gives people generated passwords: all of them in one transaction, or none.
import { GlassdiskError } from '../base/errors.js';
import { someOf } from '../base/names.js';
import { hashPasswords } from '../base/passwords.js';
import {
  checkSamePerson,
  makePasswordTemporary,
  type Person,
  passwordHashOfPerson,
  personNamed,
  setPasswordHashOfPerson,
} from '../store/catalog/people.js';
import type { Confirmable, Outcome } from '../store/operations/operation.js';
import type { Store } from '../store/store.js';
import type { OnProgress } from '../vdisk/extent-stream.js';
import { generatePassword } from './class-lists/password-file.js';

/** The answer is the only copy of the passwords, so nobody should have to wait long for it. */
const MAX_PEOPLE = 200;

/** What a person is handed on paper. */
export interface Slip extends Pick<Person, 'name' | 'fullName' | 'class'> {
  readonly password: string;
}

interface RenewOptions extends Confirmable {
  readonly mustChange?: boolean;
  readonly onProgress?: OnProgress;
  /** Nothing is changed if, by the end, nobody is left to take the passwords. */
  hasCallerHungUp?(): boolean;
}

export async function renewPasswords(
  { catalog }: Store,
  names: readonly string[],
  { confirm, mustChange, onProgress, hasCallerHungUp }: RenewOptions,
): Promise<Outcome & { slips: Slip[] }> {
  const isLocal = ({ name }: Person): boolean => passwordHashOfPerson(catalog, name) !== null;
  const people = await catalog.read(() => names.map((name) => personNamed(catalog, name)).filter(isLocal));
  if (people.length > MAX_PEOPLE)
    throw new GlassdiskError(`Choose ${MAX_PEOPLE} people at most, or import their list with --reset-passwords.`);
  const local = people.map(({ name }) => name);
  const remote = names.filter((name) => !local.includes(name));
  const notes = remote.length > 0 ? [`The directory keeps the passwords of ${someOf(remote)}, so they stay.`] : [];
  if (people.length === 0) throw new GlassdiskError(notes[0]);
  await confirm?.(`This replaces the passwords of ${someOf(local)}.`);
  const slips = people.map(({ name, fullName, class: main }) => ({
    ...{ name, fullName, class: main },
    password: generatePassword(),
  }));
  const hashes = await hashPasswords(
    slips.map(({ password }) => password),
    onProgress,
  );
  if (hasCallerHungUp?.()) throw new GlassdiskError('Nobody was left to take the passwords, so the old ones stay.');
  await catalog.write(() => {
    for (const [at, person] of people.entries()) {
      if (!isLocal(checkSamePerson(catalog, person)))
        throw new GlassdiskError(`The account ${person.name} has just been given to the directory. Try again.`);
      setPasswordHashOfPerson(catalog, person.name, hashes[at]);
      if (mustChange) makePasswordTemporary(catalog, person.name);
    }
  });
  const report = [`Changed the passwords of ${someOf(local)}.`, ...notes];
  return { report, logged: local.map((name) => `Changed the password of ${name}.`), slips };
}
