// Who signed in last at each machine. A person is still there only while the system disk has a connection.
import type { Catalog } from './catalog.js';

export interface SignIn {
  /** The machine's own user, after which it is named. */
  readonly machine: string;
  readonly person: string;
  /** The user that the machine boots: its own, or one of the person's. */
  readonly system: string;
  readonly signedInAt: string;
}

const SIGN_INS = 'SELECT machine, person, system, signed_in_at AS signedInAt FROM sign_ins';

export function signInsIn(catalog: Catalog): SignIn[] {
  return catalog.rows(SIGN_INS);
}

export function signInAt(catalog: Catalog, machine: string): SignIn | undefined {
  return catalog.row(`${SIGN_INS} WHERE machine = ?`, machine);
}

export function signInOf(catalog: Catalog, person: string): SignIn | undefined {
  return catalog.row(`${SIGN_INS} WHERE person = ?`, person);
}

/** It replaces the last sign-in at that machine, and the last of that person. */
export function saveSignIn(catalog: Catalog, { machine, person, system }: Omit<SignIn, 'signedInAt'>): void {
  const values = [catalog.user(machine).name, person, catalog.user(system).name, new Date().toISOString()];
  catalog.run('INSERT OR REPLACE INTO sign_ins VALUES (?, ?, ?, ?)', ...values);
}

export function removeSignIn(catalog: Catalog, person: string): void {
  catalog.run('DELETE FROM sign_ins WHERE person = ?', person);
}
