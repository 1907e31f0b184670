// The table of machines, which says which user's disk each network card boots.

import { GlassdiskError } from '../../base/errors.js';
import { quote } from '../../base/names.js';
import type { Catalog } from './catalog.js';
import { checkNotPersonal } from './owners.js';

export interface Machine {
  /** In lower case, with colons. */
  readonly mac: string;
  readonly user: string;
}

/** The accepted forms: six pairs with any usual separator, Cisco's and HP's groups, or bare digits. */
const MAC_FORMS = [
  /^[\da-f]{1,2}([:\-. ][\da-f]{1,2}){5}$/,
  /^[\da-f]{4}([.-][\da-f]{4}){2}$/,
  /^[\da-f]{6}-?[\da-f]{6}$/,
];

/** The address in its normal form, or undefined if the text is not a MAC address. */
export function macIn(text: string): string | undefined {
  const written = text.trim().toLowerCase();
  if (!MAC_FORMS.some((form) => form.test(written))) return undefined;
  const digits = written.split(/[^\da-f]/).map((part) => part.padStart(2, '0'));
  return digits.join('').replace(/(..)(?!$)/g, '$1:');
}

export function parseMac(text: string): string {
  const mac = macIn(text);
  if (mac) return mac;
  const isNumber = /^(\d{7,11}|\d[\d.,]*E\+\d+)$/i.test(text.trim());
  const advice = isNumber
    ? 'A spreadsheet seems to have taken it for a number; write it with colons'
    : 'Write it like 52:54:00:12:34:56';
  throw new GlassdiskError(`${quote(text)} is not a MAC address. ${advice}.`);
}

export function machinesIn(catalog: Catalog): Machine[] {
  return catalog.rows('SELECT mac, user_name AS user FROM machines ORDER BY user_name, mac');
}

export function userOfMachine(catalog: Catalog, mac: string): string | undefined {
  return catalog.value('SELECT user_name FROM machines WHERE mac = ?', mac);
}

export function cardsOf(catalog: Catalog, user: string): string[] {
  return catalog.values('SELECT mac FROM machines WHERE user_name = ? ORDER BY mac', user);
}

/** Registers a card. A user may have several, since a machine may. */
export function setMachine(catalog: Catalog, { mac, user }: Machine): void {
  checkNotPersonal(catalog, user, 'a machine boots it only after they sign in');
  catalog.run('INSERT OR REPLACE INTO machines VALUES (?, ?)', mac, catalog.user(user).name);
}

export function removeMachine(catalog: Catalog, mac: string): void {
  if (catalog.run('DELETE FROM machines WHERE mac = ?', mac) === 0)
    throw new GlassdiskError(`No machine is registered as ${mac}.`);
}
