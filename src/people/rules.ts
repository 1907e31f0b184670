// What a person's name, password and other details may be.
import { GlassdiskError } from '../base/errors.js';
import { quote } from '../base/names.js';
import { checkNewPassword } from '../base/passwords.js';
import { formatSize } from '../base/sizes.js';
import type { Person } from '../store/catalog/people.js';
import { padToSector } from '../vdisk/blocks.js';
import { checkDiskSize } from '../vdisk/sources/raw-image.js';
import { isTypableOn, type Keyboard } from './keyboards.js';

/** What is left undefined stays as it is, or has its default. */
export type PersonDetails = Partial<Pick<Person, 'fullName' | 'class' | 'homeBytes'>>;

export const DEFAULT_DETAILS = { fullName: '', class: null, homeBytes: 2 * 2 ** 30 } as const;
export const MAX_PERSON_NAME_CHARACTERS = 31;
const MIN_HOME_BYTES = 64 * 2 ** 20;
const MAX_TEXT_CHARACTERS = 128;
/** The size of the field in iPXE's form. */
const MAX_TYPED_CHARACTERS = 63;

/** The name becomes a Unix login, and a part of the names of disks. Schools also use pupil numbers. */
export function isPersonName(name: string): boolean {
  return name.length <= MAX_PERSON_NAME_CHARACTERS && /^[a-z0-9][a-z0-9._-]*$/.test(name) && name !== 'root';
}

export function checkPersonName(name: string): void {
  if (isPersonName(name)) return;
  throw new GlassdiskError(
    name === 'root'
      ? "A person cannot be named root, since that is the machine's own administrator."
      : `${quote(name)} is not a valid name for a person. It starts with a letter or a digit, and has up to ${MAX_PERSON_NAME_CHARACTERS} ` +
          'lower-case letters from a to z, digits, ".", "_" and "-".',
  );
}

/** Its errors never quote the password. */
export function checkPersonPassword(password: string, keyboard: Keyboard = 'us'): void {
  checkNewPassword(password);
  if (!isTypableOn(keyboard, password))
    throw new GlassdiskError(
      keyboard === 'us'
        ? 'A password must be ASCII, since the boot prompt takes no accents or other alphabets.'
        : 'Use only what one key types, with or without Shift. The boot prompt has no AltGr and no accent keys.',
    );
  if (password.length > MAX_TYPED_CHARACTERS)
    throw new GlassdiskError(
      `A password can have ${MAX_TYPED_CHARACTERS} characters at most, since the boot prompt takes no more.`,
    );
  if (password !== password.trim()) throw new GlassdiskError('A password cannot begin or end with a space.');
}

/** Checks the details, and returns those that are given in the form in which they are stored. */
export function tidyDetails({ fullName, class: className, homeBytes }: PersonDetails): PersonDetails {
  if (homeBytes !== undefined) {
    if (homeBytes < MIN_HOME_BYTES)
      throw new GlassdiskError(`A home must have at least ${formatSize(MIN_HOME_BYTES)}.`);
    checkDiskSize('A home', homeBytes);
  }
  return {
    ...(fullName !== undefined && { fullName: tidyText('full name', fullName) }),
    ...(className !== undefined && { class: tidyText('class', className ?? '') || null }),
    ...(homeBytes !== undefined && { homeBytes: padToSector(homeBytes) }),
  };
}

/** Each of the names once, in the form in which it is stored. */
export function tidyClasses(given: readonly string[] = []): string[] {
  const names = given.map((name) => tidyText('class', name));
  if (names.includes('')) throw new GlassdiskError('The name of a class cannot be empty.');
  return [...new Set(names)];
}

function tidyText(what: string, given: string): string {
  const text = given.normalize().replace(/\s+/g, ' ').trim();
  if (/[\p{Cc}\p{Cs}\p{Bidi_Control}]/u.test(text))
    throw new GlassdiskError(`The ${what} ${quote(text)} has a control character.`);
  if ([...text].length > MAX_TEXT_CHARACTERS)
    throw new GlassdiskError(`The ${what} ${quote(text)} has more than ${MAX_TEXT_CHARACTERS} characters.`);
  return text;
}
