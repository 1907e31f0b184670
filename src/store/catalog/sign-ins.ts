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

export function signInsIn(catalog: Catalog): SignIn[] {
  return catalog.sql('SELECT machine, person, system, signed_in_at AS signedInAt FROM sign_ins').all() as SignIn[];
}
