// Gets a login from what a class list has.
import { GlassdiskError } from '../../../base/errors.js';
import { quote } from '../../../base/names.js';
import { checkPersonName, isPersonName, MAX_PERSON_NAME_CHARACTERS } from '../rules.js';

/** The Latin letters that are more than a plain one with an accent. */
const SPELLINGS: Readonly<Record<string, string>> = {
  ß: 'ss',
  æ: 'ae',
  œ: 'oe',
  ø: 'o',
  ł: 'l',
  đ: 'd',
  ð: 'd',
  þ: 'th',
  ı: 'i',
};

/** Splits `pupil1@school.example` or `SCHOOL\pupil1`. A spreadsheet may have put an apostrophe before digits. */
export function listedLogin(cell: string): { login: string; domain?: string } {
  if (cell === '') throw new GlassdiskError('It has no login.');
  if (/^\d[\d.,]*e\+\d+$|^\d+[.,]00?$/i.test(cell))
    throw new GlassdiskError(`A spreadsheet seems to have taken the login ${quote(cell)} for a number.`);
  const [, before, login, after] = /^'?(?:([^\\]+)\\)?(.*?)(?:@([^@]+))?$/s.exec(cell.toLowerCase()) as string[];
  checkPersonName(login);
  return { login, domain: before ?? after };
}

/** `first.last`, also from "Last, First". */
export function loginFromName(fullName: string): string {
  const words = fullName
    .replace(/^([^,]*),(.*)$/, '$2 $1')
    .normalize('NFKD')
    .toLowerCase()
    .replace(/[\p{M}\p{Cf}'’‘ʼ`]/gu, '')
    .replace(/\p{Pd}/gu, '-')
    .replace(/\p{L}/gu, (letter) => SPELLINGS[letter] ?? letter)
    .split(/[\s.]+/)
    .filter(Boolean);
  const whole = words.join('.');
  const login = whole.slice(0, MAX_PERSON_NAME_CHARACTERS).replace(/[.-]+$/, '');
  if (words.length > 1 && /^[a-z][a-z\d.-]+$/.test(whole) && isPersonName(login)) return login;
  throw new GlassdiskError(
    `No login can be made from ${quote(fullName)}. That needs a first and a last name in Latin letters, or else a column of logins.`,
  );
}
