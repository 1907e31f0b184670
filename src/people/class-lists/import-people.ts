// Adds and updates the people of a class list: all of them in one transaction, or none. Nothing is ever deleted.

import { rm } from 'node:fs/promises';
import { GlassdiskError } from '../../base/errors.js';
import { quote, someOf } from '../../base/names.js';
import { hashPassword } from '../../base/passwords.js';
import type { Catalog } from '../../store/catalog/catalog.js';
import {
  checkSamePerson,
  findPerson,
  insertPerson,
  type Person,
  passwordHashOfPerson,
  peopleIn,
  setPasswordHashOfPerson,
  updatePerson,
} from '../../store/catalog/people.js';
import { type Confirmable, type DryRunOptions, dryRunOutcome, type Outcome } from '../../store/operations/operation.js';
import type { Store } from '../../store/store.js';
import type { OnProgress } from '../../vdisk/extent-stream.js';
import { directoryOf, neededDirectory } from '../directory/settings.js';
import { DEFAULT_DETAILS, tidyDetails } from '../rules.js';
import type { ClassList, Entry } from './class-list.js';
import { matchLogins } from './damaged-logins.js';
import { dependsOnLayout, generatePassword, passwordTable, savePasswords } from './password-file.js';

/** As many as `hashPassword` runs at once. Sign-ins take their turn between them. */
const PARALLEL_HASHES = 2;

export interface ImportOptions extends Confirmable, DryRunOptions {
  /** A new file, which is made only if passwords are generated. */
  readonly passwordFile: string;
  /** For those whose row has no class. */
  readonly class?: string;
  /** For those who are new. */
  readonly homeBytes?: number;
  /** Those who exist get the list's password too, or a generated one. */
  readonly resetPasswords?: boolean;
  /** Those who are new get no password, and the directory checks theirs. */
  readonly directory?: boolean;
  readonly onProgress?: OnProgress;
}

export interface ImportOutcome extends Outcome {
  /** What the file holds, if one was made. */
  readonly passwords?: string;
}

interface Plan {
  readonly entry: Entry;
  readonly found?: Person;
  readonly wanted: Omit<Person, 'createdAt'>;
  /** Set if they get a password. */
  readonly password?: string;
}

export async function importPeople(
  { catalog }: Store,
  list: ClassList,
  options: ImportOptions,
): Promise<ImportOutcome> {
  const { passwordFile, confirm, dryRun, onProgress } = options;
  const { plans, remarks, matching } = await catalog.read(() => {
    if (options.directory) neededDirectory(catalog);
    const matching = matchLogins(list.entries, peopleIn(catalog));
    const plans = matching.entries.map((entry) => planFor(catalog, entry, options));
    return { plans, matching, remarks: remarksOn(catalog, plans, new Set(list.leavers)) };
  });
  const notes = [...list.notes, ...matching.notes, ...remarks];
  const doubts = [...matching.doubts, ...doubtsAbout(plans, list)];
  if (dryRun) return dryRunOutcome([...notes, ...doubts, ...plans.flatMap(describePlan), summary(plans, true)]);
  if (doubts.length > 0) await confirm?.(doubts.join(' '));
  const generated = plans.flatMap(({ entry, wanted, password }) =>
    password && !entry.password ? [{ ...wanted, password }] : [],
  );
  const passwords = generated.length > 0 ? passwordTable(generated) : undefined;
  // The file comes first, so that no account ever has a password that nobody knows.
  if (passwords) await savePasswords(passwordFile, passwords);
  try {
    const hashes = await hashesOf(plans, onProgress);
    await catalog.write(() => {
      for (const plan of plans) apply(catalog, plan, hashes.get(plan));
    });
  } catch (error) {
    // After any other error, the commit may have succeeded all the same.
    if (passwords && error instanceof GlassdiskError) await rm(passwordFile, { force: true });
    throw error;
  }
  // The notes quote cells, and in a row that has slipped any cell may be a password.
  return {
    report: [...notes, summary(plans, false)],
    logged: [summary(plans, false), ...plans.flatMap(describeDone)],
    passwords,
  };
}

function planFor(catalog: Catalog, entry: Entry, options: ImportOptions): Plan {
  const { name } = entry;
  const found = findPerson(catalog, name);
  const defaults = tidyDetails({ class: options.class, homeBytes: options.homeBytes });
  const before = found ?? { name, ...DEFAULT_DETAILS, ...defaults };
  const wanted = {
    ...before,
    fullName: entry.fullName ?? before.fullName,
    class: entry.class ?? defaults.class ?? before.class,
  };
  const getsPassword = found
    ? options.resetPasswords && passwordHashOfPerson(catalog, name) !== null
    : !options.directory;
  return { entry, found, wanted, password: getsPassword ? (entry.password ?? generatePassword()) : undefined };
}

function apply(catalog: Catalog, plan: Plan, hash: string | undefined): void {
  const { found, wanted } = plan;
  const { name } = wanted;
  if (!found) {
    if (findPerson(catalog, name)) throw new GlassdiskError(`The person ${name} has just been added. Try again.`);
    insertPerson(catalog, wanted, hash ?? null);
    return;
  }
  const present = checkSamePerson(catalog, found);
  if (changesOf(plan).length > 0) updatePerson(catalog, { ...present, fullName: wanted.fullName, class: wanted.class });
  if (hash) setPasswordHashOfPerson(catalog, name, hash);
}

async function hashesOf(plans: readonly Plan[], onProgress?: OnProgress): Promise<Map<Plan, string>> {
  const hashes = new Map<Plan, string>();
  const needy = plans.filter(({ password }) => password);
  for (let from = 0; from < needy.length; from += PARALLEL_HASHES) {
    onProgress?.('Hashing passwords', from / needy.length);
    const some = needy.slice(from, from + PARALLEL_HASHES);
    await Promise.all(some.map(async (plan) => hashes.set(plan, await hashPassword(plan.password as string))));
  }
  return hashes;
}

/** A row that is about somebody else would hand them the files of the person who has that login now. */
function doubtsAbout(plans: readonly Plan[], { hasMadeLogins }: ClassList): string[] {
  const show = ({ fullName, class: className }: Plan['wanted']): string =>
    `${quote(fullName)}${className === null ? '' : ` in ${className}`}`;
  const doubtful = plans.flatMap(({ found, wanted }) =>
    found && ((found.fullName && found.fullName !== wanted.fullName) || (hasMadeLogins && found.class !== wanted.class))
      ? [`${found.name} (from ${show(found)} to ${show(wanted)})`]
      : [],
  );
  if (doubtful.length === 0) return [];
  return [
    `The list changes ${someOf(doubtful)}. If a row is about somebody else, they would share that account and its files.`,
  ];
}

function remarksOn(catalog: Catalog, plans: readonly Plan[], leavers: ReadonlySet<string>): string[] {
  const names = (test: (plan: Plan) => unknown): string[] => plans.filter(test).map(({ wanted }) => wanted.name);
  const listed = new Set(names(() => true));
  const everybody = peopleIn(catalog);
  const classes = new Set(plans.flatMap(({ wanted }) => wanted.class ?? []));
  const unlisted = everybody.filter(({ name }) => !listed.has(name));
  const missing = unlisted.filter((person) => !leavers.has(person.name) && classes.has(person.class ?? ''));
  const spellings = new Map<string, Set<string>>();
  for (const name of [...classes, ...everybody.flatMap((person) => person.class ?? [])])
    spellings.set(name.toLowerCase(), (spellings.get(name.toLowerCase()) ?? new Set<string>()).add(name));
  const remarks: [string, readonly string[]][] = [
    [
      'These exist, and keep their passwords unless you add --reset-passwords',
      names(({ entry, found, password }) => found && entry.password && !password),
    ],
    [
      'The boot prompt has the US keyboard layout. On another, some keys of the password are elsewhere for',
      names(({ entry, password }) => password && entry.password && dependsOnLayout(password)),
    ],
    [
      'Without --directory, these get a password here, and the one in the directory will not work',
      directoryOf(catalog) ? names(({ found, password }) => !found && password) : [],
    ],
    [
      'These have left, and keep their accounts until you delete them',
      unlisted.flatMap(({ name }) => (leavers.has(name) ? name : [])),
    ],
    ['These are in a class of the list but not on it, and stay', missing.map(({ name }) => name)],
    [
      'These classes differ only in letter case, and are not the same',
      [...spellings.values()].flatMap((some) => (some.size > 1 ? [...some] : [])),
    ],
  ];
  return remarks.flatMap(([words, some]) => (some.length > 0 ? [`${words}: ${someOf(some)}.`] : []));
}

function changesOf({ found, wanted }: Plan): string[] {
  const before = found ?? DEFAULT_DETAILS;
  return [
    wanted.fullName !== before.fullName && `the full name ${quote(wanted.fullName)}`,
    wanted.class !== before.class && (wanted.class === null ? 'no class' : `class ${wanted.class}`),
  ].filter((change) => change !== false);
}

function describePlan(plan: Plan): string[] {
  const { entry, found, password } = plan;
  const changes = [
    ...changesOf(plan),
    ...(password ? [`${entry.password ? 'the listed' : 'a generated'} password`] : []),
  ];
  if (!found) return [`Would add ${entry.name}${changes.length > 0 ? `, with ${changes.join(', ')}` : ''}.`];
  return changes.length > 0 ? [`Would give ${entry.name} ${changes.join(', ')}.`] : [];
}

function describeDone(plan: Plan): string[] {
  const { found, wanted, password } = plan;
  const changes = [...changesOf(plan), ...(found && password ? ['a new password'] : [])].join(', ');
  if (!found) return [`Added ${wanted.name}${changes && `, with ${changes}`}.`];
  const former = changesOf({ ...plan, found: { ...found, ...wanted }, wanted: found }).join(', ');
  return changes ? [`Gave ${wanted.name} ${changes}.${former && ` They had ${former}.`}`] : [];
}

function summary(plans: readonly Plan[], isDryRun: boolean): string {
  const added = plans.filter(({ found }) => !found).length;
  const changed = plans.filter((plan) => plan.found && describePlan(plan).length > 0).length;
  const [add, change] = isDryRun ? ['To add', 'To change'] : ['People added', 'Changed'];
  return `${add}: ${added}. ${change}: ${changed}. Unchanged: ${plans.length - added - changed}.`;
}
