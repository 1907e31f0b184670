// Makes passwords, and the file from which they are handed out.
import { randomInt } from 'node:crypto';
import { open, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { codeOf, GlassdiskError, messageOf } from '../../base/errors.js';
import type { Person } from '../../store/catalog/people.js';
import { hostFileSystem } from '../../vdisk/files/host-file-system.js';

/**
 * The boot prompt has the US layout. These letters are on the same keys on QWERTY, QWERTZ and AZERTY keyboards, and
 * digits are not. Without vowels they spell no words, and without "l" none is mistaken for another.
 */
const LETTERS = 'bcdfghjknprstvx';
/** That is 39 bits. */
const LENGTH = 10;

type Row = Pick<Person, 'name' | 'fullName' | 'class'> & { readonly password: string };

export function generatePassword(): string {
  return Array.from({ length: LENGTH }, () => LETTERS[randomInt(LETTERS.length)]).join('');
}

/** Whether it has a character that a German or French keyboard has on another key than the US one. */
export function dependsOnLayout(password: string): boolean {
  return /[^b-ln-pr-vx ]/i.test(password);
}

/** CSV, with the mark by which Excel knows UTF-8. */
export function passwordTable(rows: readonly Row[]): string {
  const lines = rows.map((row) => [asText(row.name), asText(row.fullName), asText(row.class ?? ''), row.password]);
  return `\uFEFF${[['login', 'full name', 'class', 'password'], ...lines].map((cells) => `${cells.join()}\r\n`).join('')}`;
}

/** The logins and passwords in a table from `passwordTable`. Neither can have a comma. */
export function passwordsIn(table: string): { name: string; password: string }[] {
  return table
    .split('\r\n')
    .slice(1, -1)
    .map((line) => ({ name: line.split(',')[0].replace(/["'=]/g, ''), password: line.slice(-LENGTH) }));
}

/** A cell that a spreadsheet shows as it is, and never runs, even if it splits the line at semicolons. */
function asText(text: string): string {
  // Otherwise 0042 would lose its zeroes, and 7-1 become a date.
  const safe = /^\d[\d.e/-]*$/.test(text) ? `="${text}"` : text.replace(/(^|[;,])(?=[ "]*[=+\-@])/g, "$1'");
  return /[",; ]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}

/** The file is new, durable, and readable by its owner alone. */
export async function savePasswords(path: string, table: string): Promise<void> {
  const failure = (error: unknown): GlassdiskError => {
    const cause = codeOf(error) === 'EEXIST' ? 'it exists, and may hold passwords that are in use' : messageOf(error);
    return new GlassdiskError(`Cannot write the passwords to ${path}: ${cause}. Nothing was changed.`);
  };
  const file = await open(path, 'wx', 0o600).catch((error) => Promise.reject(failure(error)));
  try {
    await file.writeFile(table);
    await file.sync();
    await hostFileSystem.syncFolder(dirname(path));
  } catch (error) {
    await rm(path, { force: true });
    throw failure(error);
  } finally {
    await file.close();
  }
}
