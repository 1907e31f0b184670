// The rule for the names of disks, groups and images, and ways to show names in messages.

import { GlassdiskError } from './errors.js';

export const MAX_NAME_CHARACTERS = 64;
const NAME = /^[A-Za-z][A-Za-z0-9._-]*$/;

/** Names end up on kernel command lines, where a comma, a colon or an all-digit name breaks the boot scripts. */
export function isValidName(name: string): boolean {
  return name.length <= MAX_NAME_CHARACTERS && NAME.test(name);
}

export function checkName(kind: string, name: string): void {
  if (isValidName(name)) return;
  throw new GlassdiskError(
    `${quote(name)} is not a valid ${kind} name. A name starts with a letter, and has up to 64 letters, digits, ".", "_" and "-".`,
  );
}

/** Makes text from outside safe to show on one line. */
export function quote(text: string): string {
  const shown = JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}…` : text);
  return shown.replace(/\p{Cc}/gu, '?');
}

const NAMES_SHOWN = 5;

/** Lists the first few names, and counts the rest. */
export function someOf(names: readonly string[]): string {
  const more = names.length > NAMES_SHOWN ? ` and ${names.length - NAMES_SHOWN} more` : '';
  return names.slice(0, NAMES_SHOWN).join(', ') + more;
}

/** A report's line with all of the names, or no line if there are none. */
export function listLine(heading: string, names: readonly string[]): string[] {
  return names.length > 0 ? [`${heading}: ${names.join(', ')}.`] : [];
}

/** Hides the characters with which text from outside could steer a terminal, or change the order in which it is shown. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Bidi_Control}]/gu, '?');
}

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

/** In lower case, without accents or apostrophes. */
export function plainLetters(text: string): string {
  return text
    .normalize('NFKD')
    .toLowerCase()
    .replace(/[\p{M}\p{Cf}'’‘ʼ`]/gu, '')
    .replace(/\p{L}/gu, (letter) => SPELLINGS[letter] ?? letter);
}
