// Sets, tests and clears the directory.
import { GlassdiskError, messageOf } from '../../base/errors.js';
import { printable, quote, someOf } from '../../base/names.js';
import type { Catalog } from '../../store/catalog/catalog.js';
import {
  forgetDirectoryIds,
  isOthersUid,
  passwordHashOfPerson,
  peopleIn,
  suspensionOf,
} from '../../store/catalog/people.js';
import type { Confirmable, Outcome } from '../../store/operations/operation.js';
import type { Store } from '../../store/store.js';
import { checkPersonName } from '../rules.js';
import { personOfAccount } from './accounts.js';
import { DIRECTORY_SETTING, type DirectoryOptions, neededDirectory, settingsFor } from './settings.js';

export interface SetDirectoryOptions extends Omit<DirectoryOptions, 'accountPassword'> {
  /** Called after the checks, if there is an account. */
  readonly askPassword: (account: string) => Promise<string>;
  /** Each person is matched by name again at their next sign-in, as is needed after a change of directory. */
  readonly relink?: boolean;
}

/** Replaces all settings, once the directory has answered under the new ones. */
export async function setDirectory({ catalog }: Store, url: string, options: SetDirectoryOptions): Promise<Outcome> {
  const checked = settingsFor(url, options);
  const accountPassword = checked.account === undefined ? undefined : await options.askPassword(checked.account);
  if (accountPassword === '') throw new GlassdiskError("The account's password is empty.");
  const settings = { ...checked, accountPassword };
  await (await import('./ldap.js')).checkDirectory(settings);
  await catalog.write(() => {
    catalog.saveSetting(DIRECTORY_SETTING, settings);
    if (options.relink) forgetDirectoryIds(catalog);
  });
  const how = { ldaps: 'over TLS', 'start-tls': 'with StartTLS', plain: 'without encryption' }[settings.security];
  const who = settings.filter === undefined ? 'Everybody in' : 'Those who fit the filter in';
  return { report: [`${who} ${settings.url} can now sign in, ${how}.`, 'Try it with: glassdisk directory test NAME'] };
}

/** Does what a sign-in would, and changes nothing. Throws, with the cause, if that would fail. */
export async function testDirectory(
  { catalog }: Store,
  typedName: string,
  askPassword: (name: string) => Promise<string>,
): Promise<Outcome> {
  const name = typedName.trim().toLowerCase();
  checkPersonName(name);
  const settings = await catalog.read(() => neededDirectory(catalog));
  const account = await (await import('./ldap.js')).askDirectory(settings, name, await askPassword(name));
  if ('refusal' in account) {
    const shown = account.advice === undefined ? '' : ` A machine would show: ${account.advice}`;
    throw new GlassdiskError(printable(`The directory refuses ${name}: ${account.refusal}.${shown}`));
  }
  const accepted = printable(`The directory accepts ${name} as ${account.dn}.`);
  const person = await catalog.read(() => {
    try {
      if (passwordHashOfPerson(catalog, name))
        throw new GlassdiskError(`The account ${name} has a password of its own here.`);
      return personOfAccount(catalog, account, name);
    } catch (error) {
      const advice = 'If that is the same person, run person password with --directory. If not, run person delete.';
      throw new GlassdiskError(`${accepted} But they cannot sign in with it. ${messageOf(error)} ${advice}`);
    }
  });
  const [fullName, className] = [account.details.fullName, account.details.class].map((text) =>
    text ? quote(text) : 'none',
  );
  const report = [
    accepted,
    `Full name: ${fullName}. Class: ${className}.`,
    person ? `They sign in as the person ${person.name}.` : `Their first sign-in adds the person ${account.name}.`,
  ];
  if (person && (await catalog.read(() => suspensionOf(catalog, person.name))))
    throw new GlassdiskError(`${accepted} But the person ${person.name} is suspended here.`);
  const { uid } = account;
  if (uid !== undefined)
    report.push(
      (await catalog.read(() => isOthersUid(catalog, uid, person?.name ?? account.name)))
        ? `Their uidNumber ${uid} is not used, since glassdisk has given that id to somebody else.`
        : `Their uid is ${uid}.`,
    );
  if (!account.hasLastingId)
    report.push('The entry shows no entryUUID or objectGUID, so whoever gets its name later would get its files.');
  return { report };
}

export async function clearDirectory({ catalog }: Store, { confirm }: Confirmable = {}): Promise<Outcome> {
  if (await catalog.read(() => catalog.setting(DIRECTORY_SETTING) === undefined))
    return { report: ['No directory is set.'] };
  const stranded = await catalog.read(() => peopleOfDirectory(catalog));
  if (stranded.length > 0)
    await confirm?.(
      `Without the directory, ${someOf(stranded)} cannot sign in until they get a password. Their disks stay.`,
    );
  await catalog.write(() => catalog.dropSetting(DIRECTORY_SETTING));
  return { report: ['The directory is no longer used.'] };
}

function peopleOfDirectory(catalog: Catalog): string[] {
  return peopleIn(catalog).flatMap(({ name }) => (passwordHashOfPerson(catalog, name) === null ? [name] : []));
}
