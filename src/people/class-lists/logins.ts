// Gets a login from what a class list has.
import { GlassdiskError } from '../../base/errors.js';
import { plainLetters, quote } from '../../base/names.js';
import { checkPersonName, isPersonName, MAX_PERSON_NAME_CHARACTERS } from '../rules.js';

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
  const words = plainLetters(fullName.replace(/^([^,]*),(.*)$/, '$2 $1'))
    .replace(/\p{Pd}/gu, '-')
    .split(/[\s.]+/)
    .filter(Boolean);
  const whole = words.join('.');
  const login = whole.slice(0, MAX_PERSON_NAME_CHARACTERS).replace(/[.-]+$/, '');
  if (words.length > 1 && /^[a-z][a-z\d.-]+$/.test(whole) && isPersonName(login)) return login;
  throw new GlassdiskError(
    `No login can be made from ${quote(fullName)}. That needs a first and a last name in Latin letters, or else a column of logins.`,
  );
}
