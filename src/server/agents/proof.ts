// Tells which machine a running system is on, and who is at it, by the secrets with which it has opened its disks.
import { GlassdiskError } from '../../base/errors.js';
import { sha256Of } from '../../base/sha256.js';
import { objectionTo } from '../../store/access.js';
import type { Catalog } from '../../store/catalog/catalog.js';
import { draftsIn } from '../../store/catalog/drafts.js';
import { personalDiskNamed } from '../../store/catalog/people.js';
import { signInAt, signInOf } from '../../store/catalog/sign-ins.js';

export interface Claim {
  /** `SYSTEM/TOKEN`, and after a space `HOME/TOKEN` if somebody has signed in. */
  readonly exportNames: string;
  readonly address: string;
}

/** Whoever is at the machine can read its secrets, and so can make this claim too. */
export interface ProvenBoot {
  /** The machine's own user, after which it is named. */
  readonly machine: string;
  /** The user that it runs: its own, a draft, or one of the person's. */
  readonly system: string;
  readonly person?: string;
  /** The person's disk that it has mounted. */
  readonly home?: string;
}

/** Undefined unless those boots are still the current ones. Call it inside a read or a write of the catalog. */
export function provenBoot(catalog: Catalog, { exportNames, address }: Claim): ProvenBoot | undefined {
  const disks = exportNames.split(' ', 2).map((exportName) => {
    const [name, token = ''] = exportName.split('/');
    const current = catalog.has('user', name) ? catalog.user(name).token : null;
    return current !== null && sha256Of(current) === sha256Of(token) ? name : undefined;
  });
  const [system, home] = disks;
  if (system === undefined || disks.includes(undefined)) return undefined;
  if (objectionTo({ address }, catalog.user(system).access)) return undefined;
  const owner = personalDiskNamed(catalog, system)?.person;
  const signIn = owner === undefined ? signInAt(catalog, system) : signInOf(catalog, owner);
  if (home !== undefined) {
    const isTheirs = signIn?.system === system && personalDiskNamed(catalog, home)?.person === signIn.person;
    return isTheirs && home !== system ? { machine: signIn.machine, system, person: signIn.person, home } : undefined;
  }
  if (owner !== undefined) return undefined;
  return { machine: draftsIn(catalog).find(({ user }) => user === system)?.borrower ?? system, system };
}

export function proveBoot(catalog: Catalog, claim: Claim): ProvenBoot {
  const boot = provenBoot(catalog, claim);
  if (boot) return boot;
  throw Object.assign(new GlassdiskError('This boot has ended. Restart the machine.'), { statusCode: 403 });
}
