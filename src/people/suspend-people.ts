// Keeps people from signing in, and lets them in again: all of them in one transaction, or none.
import { shortTime } from '../base/times.js';
import { personNamed, removeSuspension, saveSuspension, suspensionOf } from '../store/catalog/people.js';
import { openSignInOf } from '../store/catalog/sign-ins.js';
import { type DryRunOptions, dryRunOutcome, type Outcome } from '../store/operations/operation.js';
import type { Store } from '../store/store.js';

/** `force` leaves it to the server to end their sessions, which so happens even if it is down at present. */
export async function suspendPeople(
  { catalog }: Store,
  names: readonly string[],
  { force = false, dryRun }: { force?: boolean } & DryRunOptions,
): Promise<Outcome> {
  const suspend = (name: string): string => {
    const since = suspensionOf(catalog, personNamed(catalog, name).name);
    const machine = openSignInOf(catalog, name)?.machine;
    if (!dryRun) saveSuspension(catalog, name, force);
    const session = force
      ? `Their session at ${machine} is ended within seconds, and unsaved work there is lost.`
      : `They stay signed in at ${machine} until they leave.`;
    const change = since
      ? `${name} has been suspended since ${shortTime(since)}.`
      : `${dryRun ? 'Would suspend' : 'Suspended'} ${name}.`;
    return machine === undefined ? change : `${change} ${session}`;
  };
  const all = (): string[] => names.map(suspend);
  return dryRun ? dryRunOutcome(await catalog.read(all)) : { report: await catalog.write(all) };
}

export async function unsuspendPeople({ catalog }: Store, names: readonly string[]): Promise<Outcome> {
  const unsuspend = (name: string): string =>
    removeSuspension(catalog, name) ? `${name} can sign in again.` : `${name} was not suspended.`;
  return { report: await catalog.write(() => names.map(unsuspend)) };
}
