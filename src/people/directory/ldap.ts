// Asks the directory about a name and a password.
import { type Client, type Entry, Filter, FilterParser, NoSuchObjectError, ResultCodeError } from 'ldapts';
import { GlassdiskError, messageOf } from '../../base/errors.js';
import { quote } from '../../base/names.js';
import { checkPersonName, isPersonName, type PersonDetails, tidyDetails } from '../rules.js';
import { causeOf, failedAt, withConnection } from './connection.js';
import { adviceOn, isRefusal, PasswordPolicy } from './refusals.js';
import { type DirectorySettings, isDnTemplate, NAME_MARK } from './settings.js';

/** Active Directory's is binary. */
const GUID = 'objectGUID';
/** What stays with an entry when it is renamed or moved, and never goes to another. */
const LASTING_IDS = [GUID, 'entryUUID', 'nsUniqueId'];
const FULL_NAMES = ['displayName', 'cn'];
const ALIAS_TARGET = 'aliasedObjectName';
const NAMES_AND_KIND = ['sAMAccountName', 'uid', 'objectClass', ALIAS_TARGET];
/** Only one may fit, but it can have many aliases. */
const MAX_ENTRIES = 100;

/** An entry whose password was right. */
export interface Account {
  readonly dn: string;
  /** The same under every name that the entry answers to. */
  readonly id: string;
  readonly hasLastingId: boolean;
  /** The entry's own name, if a person can have it. Otherwise the one that was typed. */
  readonly name: string;
  readonly details: PersonDetails;
  /** Its uidNumber, if that is fit for a person. */
  readonly uid?: number;
}

export interface Refusal {
  /** Why the directory says no, for an administrator. */
  readonly refusal: string;
  /** For the person, if it has said more than that the name or the password is wrong. */
  readonly advice?: string;
}

/** Throws if the settings cannot work for anybody. */
export async function checkDirectory(settings: DirectorySettings): Promise<void> {
  const { bindAs, base, filter = '' } = settings;
  try {
    FilterParser.parseString(filterFor(settings, 'name'));
  } catch (error) {
    throw new GlassdiskError(`${quote(filter)} is not an LDAP filter: ${messageOf(error)}`);
  }
  await withConnection(settings, async (client) => {
    const probe = { scope: 'base' as const, attributes: ['1.1'] };
    // Without an account, only the root entry is sure to be open to a search, and any answer will do.
    if (bindAs !== undefined)
      return client.search('', probe).catch((error) => error instanceof ResultCodeError || Promise.reject(error));
    await bindAccount(client, settings);
    return client.search(base as string, probe).catch(failedAt(`the search in ${base} failed`));
  });
}

export async function askDirectory(
  settings: DirectorySettings,
  name: string,
  password: string,
): Promise<Account | Refusal> {
  checkPersonName(name);
  // A bind without a password is an anonymous one, which succeeds. Some servers cut a password off at a NUL.
  if (password === '' || /\p{Cc}/u.test(password))
    return { refusal: 'the password is empty or has a control character' };
  const { bindAs } = settings;
  return withConnection(settings, async (client) => {
    await bindAccount(client, settings);
    const first = bindAs === undefined ? undefined : await bind(client, fill(bindAs, name), password);
    if (first) return first;
    const [entry, rival] = await entriesFor(client, settings, name);
    if (!entry) return { refusal: `no entry that can be seen fits ${filterFor(settings, name)}` };
    if (rival) return { refusal: `both ${entry.dn} and ${rival.dn} fit ${filterFor(settings, name)}` };
    // This is needed after a bind as name@domain too: that may have been the name of another entry than was found.
    const refusal = isDnTemplate(bindAs) ? undefined : await bind(client, entry.dn, password);
    return refusal ?? accountOf(entry, settings, name);
  });
}

async function bindAccount(client: Client, { account, accountPassword }: DirectorySettings): Promise<void> {
  if (account !== undefined)
    await client.bind(account, accountPassword).catch(failedAt(`the bind as ${account} failed`));
}

async function bind(client: Client, name: string, password: string): Promise<Refusal | undefined> {
  const policy = new PasswordPolicy();
  try {
    await client.bind(name, password, policy);
    const { advice } = policy;
    return advice
      ? { refusal: `its password policy lets ${name} do nothing but change the password`, advice }
      : undefined;
  } catch (error) {
    if (isRefusal(error))
      return { refusal: `the bind as ${name} failed: ${causeOf(error)}`, advice: policy.advice ?? adviceOn(error) };
    // This goes in the log. It leaves out the name, in whose place people often type their password.
    return failedAt("a person's bind failed")(error);
  }
}

async function entriesFor(client: Client, settings: DirectorySettings, name: string): Promise<Entry[]> {
  const { bindAs, nameAttribute, classAttribute } = settings;
  const wanted = [...LASTING_IDS, ...FULL_NAMES, ...NAMES_AND_KIND, 'uidNumber', nameAttribute, classAttribute];
  const search = async (base: string, scope: 'base' | 'sub'): Promise<Entry[]> => {
    try {
      const { searchEntries } = await client.search(base, {
        scope,
        filter: filterFor(settings, name),
        attributes: wanted.filter((attribute) => attribute !== undefined),
        explicitBufferAttributes: [GUID],
        sizeLimit: MAX_ENTRIES,
      });
      return searchEntries;
    } catch (error) {
      return scope === 'base' && error instanceof NoSuchObjectError
        ? []
        : failedAt(`the search in ${base} failed`)(error);
    }
  };
  if (isDnTemplate(bindAs)) return search(fill(bindAs, name), 'base');
  const found = await search(settings.base as string, 'sub');
  if (found.some(isReal)) return found.filter(isReal);
  // ldapts does not pass its option `derefAliases` on to the server.
  const targets = found.flatMap((alias) => valuesOf(alias, ALIAS_TARGET));
  const entries = (await Promise.all(targets.map((dn) => search(dn, 'base')))).flat().filter(isReal);
  return [...new Map(entries.map((entry) => [entry.dn, entry])).values()];
}

function isReal(entry: Entry): boolean {
  return !valuesOf(entry, 'objectClass').some((name) => name.toLowerCase() === 'alias');
}

/** A filter without the name only limits who may sign in. */
function filterFor({ bindAs, filter = '' }: DirectorySettings, name: string): string {
  if (filter.includes(NAME_MARK)) return fill(filter, name);
  const principal = bindAs?.includes('@') ? `(userPrincipalName=${Filter.escape(fill(bindAs, name))})` : '';
  const named = fill(`(|(uid=${NAME_MARK})(sAMAccountName=${NAME_MARK})${principal})`, name);
  const own = isDnTemplate(bindAs) ? '(objectClass=*)' : named;
  return filter === '' ? own : `(&${own}${filter})`;
}

/** No valid name needs it today, but escaping in hex suits DNs (RFC 4514) and filters (RFC 4515) alike. */
function fill(template: string, name: string): string {
  const escaped = name.replace(/[^\w.-]/gu, (odd) => Buffer.from(odd).toString('hex').replace(/../g, '\\$&'));
  return template.replaceAll(NAME_MARK, () => escaped);
}

function accountOf(entry: Entry, { nameAttribute, classAttribute }: DirectorySettings, typed: string): Account {
  const uids = valuesOf(entry, 'uid');
  const ownUid = uids.find(
    (uid) => uids.length === 1 || entry.dn.toLowerCase().startsWith(`uid=${uid.toLowerCase()},`),
  );
  const own = (valuesOf(entry, 'sAMAccountName')[0] ?? ownUid ?? typed).replace(/[A-Z]/g, (each) => each.toLowerCase());
  const [lastingId] = LASTING_IDS.flatMap((attribute) => valuesOf(entry, attribute));
  const [fullName] = (nameAttribute ? [nameAttribute] : FULL_NAMES).flatMap((attribute) => valuesOf(entry, attribute));
  const classes = classAttribute ? valuesOf(entry, classAttribute) : [];
  return {
    dn: entry.dn,
    id: lastingId ?? `name:${own}`,
    hasLastingId: lastingId !== undefined,
    name: isPersonName(own) ? own : typed,
    uid: valuesOf(entry, 'uidNumber').map(Number).find(isPersonsUid),
    details: { ...ifValid({ fullName }), ...ifValid({ class: classes.length === 1 ? classes[0] : undefined }) },
  };
}

/** Lower ids are a system's own. 65534 is nobody, 65535 was once -1, and some programs take 2^31 for negative. */
function isPersonsUid(uid: number): boolean {
  return Number.isInteger(uid) && uid >= 1000 && uid < 2 ** 31 && uid !== 65_534 && uid !== 65_535;
}

/** The directory spells an attribute's name in its own case. Binary values are given in hex. */
function valuesOf(entry: Entry, attribute: string): string[] {
  return Object.entries(entry)
    .flatMap(([name, values]) => (name.toLowerCase() === attribute.toLowerCase() ? [values].flat() : []))
    .map((value) => (typeof value === 'string' ? value : value.toString('hex')));
}

/** An odd full name or class must not keep anybody from signing in. */
function ifValid(details: PersonDetails): PersonDetails {
  try {
    return tidyDetails(details);
  } catch {
    return {};
  }
}
