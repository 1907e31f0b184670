// Adds and updates the people of a class list: all of them in one transaction, or none. Nothing is ever deleted.

import { rm } from 'node:fs/promises';
import { GlassdiskError } from '../../base/errors.js';
import { quote, someOf } from '../../base/names.js';
import { hashPasswords } from '../../base/passwords.js';
import type { Catalog } from '../../store/catalog/catalog.js';
import { classesIn, classesOf, joinClass } from '../../store/catalog/classes.js';
import {
  checkSamePerson,
  findPerson,
  insertPerson,
  makePasswordTemporary,
  type Person,
  passwordHashOfPerson,
  peopleIn,
  saveSuspension,
  setPasswordHashOfPerson,
  suspensionOf,
  updatePerson,
} from '../../store/catalog/people.js';
import { type Confirmable, type DryRunOptions, dryRunOutcome, type Outcome } from '../../store/operations/operation.js';
import type { Store } from '../../store/store.js';
import type { OnProgress } from '../../vdisk/extent-stream.js';
import { directoryOf, neededDirectory } from '../directory/settings.js';
import { isTypableOn, keyboardOf } from '../keyboards.js';
import { DEFAULT_DETAILS, tidyDetails } from '../rules.js';
import type { ClassList, Entry } from './class-list.js';
import { matchLogins } from './damaged-logins.js';
import { dependsOnLayout, generatePassword, passwordTable, savePasswords } from './password-file.js';

export interface ImportOptions extends Confirmable, DryRunOptions {
  /** A new file, which is made only if passwords are generated. */
  readonly passwordFile: string;
  /** For those whose row has no class. */
  readonly class?: string;
  /** The list's classes are further ones. */
  readonly join?: boolean;
  /** For those who are new. */
  readonly homeBytes?: number;
  /** Those who exist get the list's password too, or a generated one. */
  readonly resetPasswords?: boolean;
  /** Whoever gets a password has to choose another at their next sign-in. */
  readonly mustChange?: boolean;
  /** Those who are new get no password, and the directory checks theirs. */
  readonly directory?: boolean;
  readonly suspendLeavers?: boolean;
  readonly suspendMissing?: boolean;
  /** A row that is left out as bad must not make its person count as missing. */
  readonly skipBadRows?: boolean;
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
  /** The further classes that they are not in yet. */
  readonly joins: readonly string[];
  /** Set if they get a password. */
  readonly password?: string;
}

export async function importPeople(
  { catalog }: Store,
  list: ClassList,
  options: ImportOptions,
): Promise<ImportOutcome> {
  const { passwordFile, confirm, dryRun, onProgress } = options;
  if (options.suspendMissing && options.skipBadRows)
    throw new GlassdiskError(
      'Do not give --skip-bad-rows with --suspend-missing, or a bad row would suspend its person.',
    );
  const { plans, remarks, matching, suspended } = await catalog.read(() => {
    if (options.directory) neededDirectory(catalog);
    const matching = matchLogins(list.entries, peopleIn(catalog));
    const plans = matching.entries.map((entry) => planFor(catalog, entry, options));
    const { leavers, missing } = absentFrom(catalog, plans, new Set(list.leavers), options);
    const suspended = [...(options.suspendLeavers ? leavers : []), ...(options.suspendMissing ? missing : [])];
    const staying = (some: Person[]): string[] => some.flatMap((each) => (suspended.includes(each) ? [] : each.name));
    return { plans, matching, suspended, remarks: remarksOn(catalog, plans, staying(leavers), staying(missing)) };
  });
  const notes = [...list.notes, ...matching.notes, ...remarks];
  const doubts = [...matching.doubts, ...doubtsAbout(plans, list)];
  const suspensions = (verb: string): string[] => suspended.map(({ name }) => `${verb} ${name}.`);
  const total = summary(plans, suspended.length, dryRun === true);
  if (dryRun)
    return dryRunOutcome([...notes, ...doubts, ...plans.flatMap(describePlan), ...suspensions('Would suspend'), total]);
  if (suspended.length > 0) doubts.push(`This suspends ${someOf(suspended.map(({ name }) => name))}.`);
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
      for (const plan of plans) {
        apply(catalog, plan, hashes.get(plan));
        if (plan.password && options.mustChange) makePasswordTemporary(catalog, plan.wanted.name);
        for (const each of plan.joins) joinClass(catalog, plan.wanted.name, each);
      }
      for (const person of suspended) saveSuspension(catalog, checkSamePerson(catalog, person).name, false);
    });
  } catch (error) {
    // After any other error, the commit may have succeeded all the same.
    if (passwords && error instanceof GlassdiskError) await rm(passwordFile, { force: true });
    throw error;
  }
  // The notes quote cells, and in a row that has slipped any cell may be a password.
  return {
    report: [...notes, total],
    logged: [total, ...plans.flatMap(describeDone), ...suspensions('Suspended')],
    passwords,
  };
}

function planFor(catalog: Catalog, entry: Entry, options: ImportOptions): Plan {
  const { name } = entry;
  const found = findPerson(catalog, name);
  const defaults = tidyDetails({ class: options.class, homeBytes: options.homeBytes });
  const before = found ?? { name, ...DEFAULT_DETAILS, ...defaults, class: null };
  const listed = entry.class ?? defaults.class;
  const wanted = {
    ...before,
    fullName: entry.fullName ?? before.fullName,
    class: options.join ? before.class : (listed ?? before.class),
  };
  const further = new Set(options.join ? [listed ?? [], entry.moreClasses ?? []].flat() : []);
  const joins = [...further].filter((each) => !classesOf(catalog, before).includes(each));
  const getsPassword = found
    ? options.resetPasswords && passwordHashOfPerson(catalog, name) !== null
    : !options.directory;
  return { entry, found, wanted, joins, password: getsPassword ? (entry.password ?? generatePassword()) : undefined };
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
  if (changesOf({ ...plan, joins: [] }).length > 0)
    updatePerson(catalog, { ...present, fullName: wanted.fullName, class: wanted.class });
  if (hash) setPasswordHashOfPerson(catalog, name, hash);
}

async function hashesOf(plans: readonly Plan[], onProgress?: OnProgress): Promise<Map<Plan, string>> {
  const needy = plans.filter(({ password }) => password);
  const passwords = needy.map(({ password }) => password as string);
  return new Map((await hashPasswords(passwords, onProgress)).map((hash, at) => [needy[at], hash]));
}

/** A row that is about somebody else would hand them the files of the person who has that login now. */
function doubtsAbout(plans: readonly Plan[], { hasMadeLogins }: ClassList): string[] {
  const show = ({ fullName, class: className }: Plan['wanted']): string =>
    `${quote(fullName)}${className === null ? '' : ` in ${className}`}`;
  const doubtful = plans.flatMap(({ found, wanted, joins }) => {
    const changesClass = found?.class !== wanted.class || joins.length > 0;
    return found && ((found.fullName && found.fullName !== wanted.fullName) || (hasMadeLogins && changesClass))
      ? [`${found.name} (from ${show(found)} to ${[show(wanted), ...joins].join(' and ')})`]
      : [];
  });
  if (doubtful.length === 0) return [];
  return [
    `The list changes ${someOf(doubtful)}. If a row is about somebody else, they would share that account and its files.`,
  ];
}

/** Those who can still sign in, although the list says that they have left, or lacks them. */
function absentFrom(
  catalog: Catalog,
  plans: readonly Plan[],
  marked: ReadonlySet<string>,
  { join }: ImportOptions,
): { leavers: Person[]; missing: Person[] } {
  const listed = new Set(plans.map(({ wanted }) => wanted.name));
  const classes = new Set(join ? [] : plans.flatMap(({ wanted }) => wanted.class ?? []));
  const unlisted = peopleIn(catalog).filter(({ name }) => !listed.has(name) && !suspensionOf(catalog, name));
  return {
    leavers: unlisted.filter(({ name }) => marked.has(name)),
    missing: unlisted.filter((person) => !marked.has(person.name) && classes.has(person.class ?? '')),
  };
}

function remarksOn(catalog: Catalog, plans: readonly Plan[], leavers: string[], missing: string[]): string[] {
  const names = (test: (plan: Plan) => unknown): string[] => plans.filter(test).map(({ wanted }) => wanted.name);
  const spellings = new Map<string, Set<string>>();
  for (const name of [
    ...plans.flatMap(({ wanted, joins }) => [wanted.class ?? [], joins].flat()),
    ...classesIn(catalog),
  ])
    spellings.set(name.toLowerCase(), (spellings.get(name.toLowerCase()) ?? new Set<string>()).add(name));
  const keyboard = keyboardOf(catalog);
  const remarks: [string, readonly string[]][] = [
    [
      'These exist, and keep their passwords unless you add --reset-passwords',
      names(({ entry, found, password }) => found && entry.password && !password),
    ],
    [
      'The boot prompt has the US keyboard layout until you run person keyboard. On another, some keys of the password are elsewhere for',
      names(({ password }) => password && keyboard === 'us' && dependsOnLayout(password)),
    ],
    [
      `The boot prompt lacks a key of their password on the keyboard ${keyboard}, so these must type it as on a US one`,
      names(({ password }) => password && !isTypableOn(keyboard, password)),
    ],
    [
      'Without --directory, these get a password here, and the one in the directory will not work',
      directoryOf(catalog) ? names(({ found, password }) => !found && password) : [],
    ],
    ['These are on the list, and stay suspended', names(({ found }) => found && suspensionOf(catalog, found.name))],
    ['These have left, and keep their accounts until you delete them or add --suspend-leavers', leavers],
    ['These are in a class of the list but not on it, and stay', missing],
    [
      'These classes differ only in letter case, and are not the same',
      [...spellings.values()].flatMap((some) => (some.size > 1 ? [...some] : [])),
    ],
  ];
  return remarks.flatMap(([words, some]) => (some.length > 0 ? [`${words}: ${someOf(some)}.`] : []));
}

function changesOf({ found, wanted, joins }: Plan): string[] {
  const before = found ?? DEFAULT_DETAILS;
  return [
    wanted.fullName !== before.fullName && `the full name ${quote(wanted.fullName)}`,
    wanted.class !== before.class && (wanted.class === null ? 'no class' : `class ${wanted.class}`),
    ...joins.map((each) => `a place in class ${each}`),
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
  const former = changesOf({ ...plan, found: { ...found, ...wanted }, wanted: found, joins: [] }).join(', ');
  return changes ? [`Gave ${wanted.name} ${changes}.${former && ` They had ${former}.`}`] : [];
}

function summary(plans: readonly Plan[], suspended: number, isDryRun: boolean): string {
  const added = plans.filter(({ found }) => !found).length;
  const changed = plans.filter((plan) => plan.found && describePlan(plan).length > 0).length;
  const [add, change, suspend] = isDryRun
    ? ['To add', 'To change', 'To suspend']
    : ['People added', 'Changed', 'Suspended'];
  const more = suspended > 0 ? ` ${suspend}: ${suspended}.` : '';
  return `${add}: ${added}. ${change}: ${changed}. Unchanged: ${plans.length - added - changed}.${more}`;
}
