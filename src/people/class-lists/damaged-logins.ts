// Finds the rows whose login a spreadsheet has taken for a number or a date, in this list or in an earlier one.

import { entryOf } from '../../base/maps.js';
import { someOf } from '../../base/names.js';
import type { Entry } from './class-list.js';

type Holder = Pick<Entry, 'name' | 'fullName'>;

const MONTH = '(jan|feb|mar|mrz|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]{0,6}';
/** How a spreadsheet writes a date. */
const DATE = new RegExp(`^(\\d{4}-\\d\\d-\\d\\d|\\d\\d[.-]\\d\\d[.-]\\d{4}|\\d\\d?[.-]${MONTH}([.-]\\d+)?)$`);
/** What it takes for one, such as mar1 or 7-1. */
const LIKE_A_DATE = new RegExp(`^(${MONTH}[.-]?\\d+|\\d+[.-]?${MONTH}[.-]?\\d*|\\d+([.-]\\d+){1,2})$`);
/** A spreadsheet keeps 15 digits, and may round the last. */
const SURE_DIGITS = 14;
const CUT_SHORT = /^0*[1-9]\d{14}0+$/;

export interface Matching {
  /** Those whose login is damaged beyond doubt have that of their account. */
  readonly entries: readonly Entry[];
  readonly notes: readonly string[];
  /** About the others. */
  readonly doubts: readonly string[];
}

export function matchLogins(listed: readonly Entry[], people: readonly Holder[]): Matching {
  const accounts = new Set(people.map(({ name }) => name));
  const taken = new Set(listed.map(({ name }) => name));
  const alike = new Map<string, Holder[]>();
  const keysOf = ({ name, fullName }: Holder): string[] => [numberOf(name), ...(fullName ? [`of ${fullName}`] : [])];
  const file = (holder: Holder): void => {
    for (const key of taken.has(holder.name) ? [numberOf(holder.name)] : keysOf(holder))
      entryOf(alike, key, () => []).push(holder);
  };
  people.forEach(file);
  const [matched, doubled, dates]: string[][] = [[], [], []];
  const entries = listed.map((entry) => {
    const { name, fullName } = entry;
    if (accounts.has(name)) return entry;
    const isNamesake = (other: Holder): boolean => Boolean(fullName) && other.fullName === fullName;
    const suspects = [...new Set(keysOf(entry).flatMap((key) => alike.get(key) ?? []))].filter((other) =>
      isSameNumber(name, other.name)
        ? isNamesake(other) || !taken.has(other.name)
        : isNamesake(other) && !taken.has(other.name) && [name, other.name].some((login) => LIKE_A_DATE.test(login)),
    );
    const [only, second] = suspects;
    if (only && !second && !taken.has(only.name) && isNamesake(only) && isSameNumber(name, only.name)) {
      taken.add(only.name);
      matched.push(`${name} for ${only.name}`);
      return { ...entry, name: only.name };
    }
    if (only) doubled.push(`${name} beside ${only.name}`);
    else if (DATE.test(name)) dates.push(name);
    file(entry);
    return entry;
  });
  const about = (some: string[], say: (names: string) => string): string[] =>
    some.length > 0 ? [say(someOf(some))] : [];
  return {
    entries,
    notes: about(
      matched,
      (names) => `The list has ${names}, with the same name and number. They keep the login that they have.`,
    ),
    doubts: [
      ...about(
        doubled,
        (names) => `The list adds ${names}. If a spreadsheet has changed a login, that person would have two accounts.`,
      ),
      ...about(dates, (names) => `The list adds ${names}. A spreadsheet may have taken a login for a date.`),
    ],
  };
}

/** The same for all the ways in which a spreadsheet writes one number, such as 0010456, 10.456 and 10456. */
function numberOf(login: string): string {
  const plain = /^\d{1,3}(\.\d{3})+$/.test(login) ? login.replaceAll('.', '') : login;
  if (/^\d+(\.\d+|(\.\d+)?e-?\d\d?)$/.test(plain)) return `${Number(plain)}`;
  if (!/^\d+$/.test(plain)) return login;
  const digits = plain.replace(/^0+(?=.)/, '');
  return digits.length > SURE_DIGITS + 1 ? digits.slice(0, SURE_DIGITS).padEnd(digits.length, '0') : digits;
}

function isSameNumber(a: string, b: string): boolean {
  if (numberOf(a) !== numberOf(b)) return false;
  const [one, other] = [a, b].map((login) => login.replace(/^0+/, ''));
  return one === other || !/^\d{16,}$/.test(one) || [a, b].some((login) => CUT_SHORT.test(login));
}
