// Who signed in last at each machine. A person is still there only while the system disk has a connection.
import type { Catalog } from './catalog.js';
import { examDue } from './exams.js';

export interface SignIn {
  /** The machine's own user, after which it is named. */
  readonly machine: string;
  readonly person: string;
  /** The user that the machine boots: its own, or one of the person's. */
  readonly system: string;
  readonly signedInAt: string;
  /** The exam whose home they have in place of their own. */
  readonly exam: string | null;
}

const SIGN_INS = 'SELECT machine, person, system, signed_in_at AS signedInAt, exam FROM sign_ins';

export function signInsIn(catalog: Catalog): SignIn[] {
  return catalog.rows(SIGN_INS);
}

export function signInAt(catalog: Catalog, machine: string): SignIn | undefined {
  return catalog.row(`${SIGN_INS} WHERE machine = ?`, machine);
}

export function signInOf(catalog: Catalog, person: string): SignIn | undefined {
  return catalog.row(`${SIGN_INS} WHERE person = ?`, person);
}

/** Those that a suspension is to end. */
export function suspendedSignInsIn(catalog: Catalog): SignIn[] {
  return catalog.rows(`${SIGN_INS} JOIN suspensions USING (person) WHERE ends_session`);
}

/** Those from before an exam that the person is to sit, and those to an exam that has ended. */
export function outdatedSignInsIn(catalog: Catalog): SignIn[] {
  return catalog.rows(`${SIGN_INS} s WHERE exam IS NOT ${examDue('s.person', 's.machine')}`);
}

/** It replaces the last sign-in at that machine, and the last of that person. */
export function saveSignIn(catalog: Catalog, { machine, person, system, exam }: Omit<SignIn, 'signedInAt'>): void {
  const values = [catalog.user(machine).name, person, catalog.user(system).name, new Date().toISOString(), exam];
  catalog.run('INSERT OR REPLACE INTO sign_ins VALUES (?, ?, ?, ?, ?)', ...values);
  openSignIn(catalog, { machine, person });
}

export function removeSignIn(catalog: Catalog, person: string): void {
  catalog.run('DELETE FROM sign_ins WHERE person = ?', person);
}

/** One for which the log of sign-ins has no sign-out yet. It outlasts its machine. */
export interface OpenSignIn extends Pick<SignIn, 'machine' | 'person'> {
  readonly home: string | null;
}

const HOME = `coalesce((SELECT home FROM sign_ins JOIN candidates USING (person, exam) WHERE person = s.person),
  (SELECT user_name FROM personal_disks d WHERE d.person = s.person AND role = 'home')) AS home`;
const OPEN_SIGN_INS = `SELECT machine, person, ${HOME} FROM open_sign_ins s`;

export function openSignInsIn(catalog: Catalog): OpenSignIn[] {
  return catalog.rows(OPEN_SIGN_INS);
}

export function openSignInOf(catalog: Catalog, person: string): OpenSignIn | undefined {
  return catalog.row(`${OPEN_SIGN_INS} WHERE person = ?`, person);
}

/** Those whose machine has gone, and could still come back to the same boot. */
export function closedSignInsIn(catalog: Catalog): (OpenSignIn & Pick<SignIn, 'system'>)[] {
  return catalog.rows(
    `SELECT machine, person, system, ${HOME} FROM sign_ins s WHERE person NOT IN (SELECT person FROM open_sign_ins)`,
  );
}

export function openSignIn(catalog: Catalog, { machine, person }: Pick<SignIn, 'machine' | 'person'>): void {
  catalog.run('INSERT OR REPLACE INTO open_sign_ins VALUES (?, ?)', person, machine);
}

export function closeSignIn(catalog: Catalog, person: string): void {
  catalog.run('DELETE FROM open_sign_ins WHERE person = ?', person);
}
