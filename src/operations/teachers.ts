// Holds a teacher's request to what its operation allows, and to their own pupils.
import { GlassdiskError } from '../base/errors.js';
import { quote } from '../base/names.js';
import { classesOfTeacher, passwordHashOf, pupilsIn } from '../store/catalog/administrators.js';
import type { Catalog } from '../store/catalog/catalog.js';
import { findExam, isOnlyFor } from '../store/catalog/exams.js';
import { passwordHashOfPerson } from '../store/catalog/people.js';
import { overriding } from '../store/seen.js';
import type { Store } from '../store/store.js';

/**
 * What a teacher may give for an argument.
 *
 * - `pupils`: names of their pupils. The operation always gets some: those who were named, or else those of the `class`.
 *   With neither, one that only reads gets all of the teacher's pupils.
 * - `class`: one of their classes. The operation never sees it, since a class may have a colleague in it too.
 * - `local pupil`: the name of a pupil of theirs whose password is kept here, and not in the directory.
 * - `exam`: the name of an exam that is for none but their pupils. One for whoever is in a room is not.
 * - `scratch`: a path on the host. No route takes one from its caller, so it is the server's own choice.
 */
export type Allowance = 'any' | 'pupils' | 'class' | 'local pupil' | 'exam' | 'scratch';

/** A session, which ends when its password is changed. */
export interface Teacher {
  readonly name: string;
  readonly passwordHash: string;
}

export class Forbidden extends GlassdiskError {
  readonly statusCode = 403;

  constructor(message = 'A teacher cannot do that. Ask an administrator.') {
    super(message);
  }
}

type Fields = Readonly<Record<string, unknown>>;

/**
 * Gives the input and the store on which to run the operation. Each transaction on that store begins with the checks, so
 * nothing can come between them and the change.
 */
export async function limitTo(
  teacher: Teacher,
  { allowed, onlyReads }: { allowed: Readonly<Record<string, Allowance | undefined>> | undefined; onlyReads: boolean },
  given: Fields,
  store: Store,
): Promise<{ input: Fields; store: Store }> {
  const { catalog } = store;
  if (!allowed || Object.keys(given).some((field) => given[field] !== undefined && !Object.hasOwn(allowed, field)))
    throw new Forbidden();
  const fieldsFor = (kind: Allowance): string[] => Object.keys(allowed).filter((field) => allowed[field] === kind);
  const valuesFor = (kind: Allowance, input: Fields): string[] =>
    fieldsFor(kind).flatMap((field) => (input[field] ?? []) as string | string[]);
  const classes = valuesFor('class', given).map((name) => name.normalize());
  const input = { ...given, ...Object.fromEntries(fieldsFor('class').map((field) => [field, undefined])) };

  const check = (): Set<string> => {
    const pupils = pupilsOf(catalog, teacher, classes);
    const local = valuesFor('local pupil', input);
    // The same words for another's pupil, a colleague and nobody at all.
    const stranger = [...valuesFor('pupils', input), ...local].find((name) => !pupils.has(name));
    if (stranger !== undefined) throw new Forbidden(`${quote(stranger)} is not one of your pupils.`);
    const remote = local.find((name) => passwordHashOfPerson(catalog, name) === null);
    if (remote) throw new Forbidden(`The directory keeps the password of ${remote}, so it cannot be changed here.`);
    for (const exam of valuesFor('exam', input).flatMap((name) => findExam(catalog, name) ?? []))
      if (!isOnlyFor(catalog, exam, pupils))
        throw new Forbidden(`The exam ${exam.name} is not for your pupils alone. Ask an administrator.`);
    return pupils;
  };
  const pupils = await catalog.read(check);
  for (const field of fieldsFor('pupils').filter((each) => !(given[each] as string[] | undefined)?.length)) {
    if (classes.length === 0 && !onlyReads) throw new GlassdiskError('Name some of your pupils, or a class.');
    // To some operations, no names mean everybody.
    if (pupils.size === 0) throw new GlassdiskError(`There are no pupils in ${classes[0] ?? 'your classes'}.`);
    input[field] = [...pupils];
  }
  return { input, store: checking(store, check) };
}

/** Those in the classes, or in all of the teacher's if there are none. */
function pupilsOf(catalog: Catalog, { name, passwordHash }: Teacher, classes: readonly string[]): Set<string> {
  const own = passwordHashOf(catalog, name) === passwordHash && classesOfTeacher(catalog, name);
  if (!own) throw new Forbidden('Your account has just been changed. Sign in again.');
  const other = classes.find((each) => !own.includes(each));
  if (other !== undefined) throw new Forbidden(`${quote(other)} is not one of your classes.`);
  return new Set(pupilsIn(catalog, classes.length > 0 ? classes : own));
}

function checking(store: Store, check: () => unknown): Store {
  const after =
    <Given extends unknown[], Result>(work: (...given: Given) => Result) =>
    (...given: Given): Result => {
      check();
      return work(...given);
    };
  const { catalog } = store;
  return overriding(store, {
    catalog: overriding(catalog, {
      read: (queries) => catalog.read(after(queries)),
      write: (changes) => catalog.write(after(changes)),
      atomically: (changes) => catalog.atomically(after(changes)),
    }),
    addLayers: (layers, publish, options) => store.addLayers(layers, after(publish), options),
  });
}
