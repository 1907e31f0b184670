// The settings with which people are checked against LDAP or Active Directory.
import { isUtf8 } from 'node:buffer';
import { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import { GlassdiskError } from '../../base/errors.js';
import { quote } from '../../base/names.js';
import { isLoopback } from '../../store/access.js';
import type { Catalog } from '../../store/catalog/catalog.js';
import { DEFAULT_DETAILS, tidyDetails } from '../rules.js';

export const DIRECTORY_SETTING = 'directory';
/** What a person's name replaces in `bindAs` and `filter`. */
export const NAME_MARK = '{name}';
const FORMAT = 1;
const DEFAULT_TIMEOUT_SECONDS = 10;

export interface DirectorySettings {
  readonly format: number;
  readonly url: string;
  readonly security: 'ldaps' | 'start-tls' | 'plain';
  /** The authorities to trust, as PEM, in place of Node's. */
  readonly ca?: string;
  /** The name under which a person binds: a DN, or for Active Directory `{name}@domain`. */
  readonly bindAs?: string;
  /** Where a person's entry is searched for, unless `bindAs` is its DN. */
  readonly base?: string;
  readonly filter?: string;
  /** Who searches, if there is no `bindAs`. Without one, the search is anonymous. */
  readonly account?: string;
  readonly accountPassword?: string;
  readonly nameAttribute?: string;
  readonly classAttribute?: string;
  /** For the people who are created at their first sign-in. */
  readonly homeBytes: number;
  /** For the whole of one check. */
  readonly timeoutSeconds: number;
}

export interface DirectoryOptions extends Partial<Omit<DirectorySettings, 'format' | 'url' | 'security'>> {
  readonly startTls?: boolean;
  readonly plain?: boolean;
}

export function directoryOf(catalog: Catalog): DirectorySettings | undefined {
  const settings = catalog.setting<DirectorySettings>(DIRECTORY_SETTING);
  if (settings && settings.format > FORMAT)
    throw new GlassdiskError("The directory's settings come from a newer glassdisk. They have to be set again.");
  return settings;
}

export function neededDirectory(catalog: Catalog): DirectorySettings {
  const settings = directoryOf(catalog);
  if (settings) return settings;
  throw new GlassdiskError('No directory is set. See: glassdisk directory set --help');
}

export function isDnTemplate(bindAs: string | undefined): bindAs is string {
  return bindAs?.includes('=') ?? false;
}

export function hostOf(url: string): string {
  return new URL(url).hostname.replace(/^\[|\]$/g, '');
}

/** Checks all that can be checked without asking the directory. */
export function settingsFor(given: string, options: DirectoryOptions): DirectorySettings {
  const { ca, bindAs, base, account, nameAttribute, classAttribute } = options;
  const filter = options.filter === undefined ? undefined : oneFilter(options.filter.trim());
  const { timeoutSeconds = DEFAULT_TIMEOUT_SECONDS } = options;
  // The text is not quoted, since it may have a password in it.
  if (!/^ldaps?:\/\/[^/?#@\s]+\/?$/i.test(given) || !URL.canParse(given))
    throw new GlassdiskError("Write the directory's URL like ldaps://dc1.school.example, with only a host and a port.");
  const url = new URL(given).href.replace(/\/$/, '');
  checkLookup(options);
  if (ca !== undefined) checkAuthority(ca);
  const odd = [nameAttribute, classAttribute].find((name) => name !== undefined && !/^[a-z][a-z\d-]*$/i.test(name));
  if (odd !== undefined) throw new GlassdiskError(`${quote(odd)} is not the name of an attribute.`);
  if (!(timeoutSeconds > 0)) throw new GlassdiskError('The timeout must be above 0.');
  const { homeBytes = DEFAULT_DETAILS.homeBytes } = tidyDetails({ homeBytes: options.homeBytes });
  const lookup = { bindAs, base, filter, account, nameAttribute, classAttribute };
  return { format: FORMAT, url, security: securityFor(url, options), ca, ...lookup, homeBytes, timeoutSeconds };
}

/** Passwords cross a network in the clear only if that is asked for. */
function securityFor(url: string, { ca, startTls, plain }: DirectoryOptions): DirectorySettings['security'] {
  if (url.startsWith('ldaps:')) {
    if (startTls || plain) throw new GlassdiskError('--start-tls and --plain go with an ldap:// URL, not ldaps://.');
    return 'ldaps';
  }
  if (plain && (startTls || ca !== undefined)) throw new GlassdiskError('--plain goes without --start-tls and --ca.');
  const host = hostOf(url);
  const isHere = host === 'localhost' || (isIP(host) !== 0 && isLoopback(host));
  return plain || (isHere && !startTls && ca === undefined) ? 'plain' : 'start-tls';
}

function checkLookup({ bindAs, base, account }: DirectoryOptions): void {
  if (bindAs !== undefined && !(bindAs.includes(NAME_MARK) && /[=@\\]/.test(bindAs)))
    throw new GlassdiskError(
      `Write --bind-as like uid=${NAME_MARK},ou=people,dc=school,dc=example or ${NAME_MARK}@school.example.`,
    );
  if (bindAs !== undefined && account !== undefined) throw new GlassdiskError('Give --bind-as or --account, not both.');
  if (account === '') throw new GlassdiskError('--account is empty. To search anonymously, leave it out.');
  if (isDnTemplate(bindAs) && base !== undefined)
    throw new GlassdiskError("With a DN in --bind-as, a person's entry is not searched for. Leave out --base.");
  if (!isDnTemplate(bindAs) && !base)
    throw new GlassdiskError("Say where people's entries are, with --base DN, or with a DN in --bind-as.");
}

/** ldapts makes the best of parentheses that do not match, which could let in more people than were meant. */
function oneFilter(given: string): string {
  const filter = given.startsWith('(') ? given : `(${given})`;
  let depth = 0;
  const depths = filter.split('').map((character) => {
    depth += Number(character === '(') - Number(character === ')');
    return depth;
  });
  if (given !== '' && depths.indexOf(0) === filter.length - 1) return withLetters(filter);
  throw new GlassdiskError(
    `${quote(given)} is not an LDAP filter. Check its parentheses, and join two as (&(...)(...)).`,
  );
}

/** ldapts takes each escaped byte for a letter, so `\c3\bc` would match no "ü". */
function withLetters(filter: string): string {
  return filter.replace(/(\\[89a-f][\da-f])+/gi, (escaped) => {
    const bytes = Buffer.from(escaped.replaceAll('\\', ''), 'hex');
    if (isUtf8(bytes)) return bytes.toString();
    throw new GlassdiskError(`The filter has ${escaped}, which is not UTF-8. Binary values are not supported.`);
  });
}

function checkAuthority(pem: string): void {
  try {
    new X509Certificate(pem);
  } catch {
    throw new GlassdiskError('The file in --ca has no certificate in PEM form.');
  }
  if (pem.includes('PRIVATE KEY'))
    throw new GlassdiskError('The file in --ca has a private key. Give only certificates.');
}
