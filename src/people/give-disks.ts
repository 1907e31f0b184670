// Gives people new system disks, or makes a user that exists a person's.

import { GlassdiskError } from '../base/errors.js';
import { beginBoot } from '../store/catalog/boots.js';
import type { Catalog, UserRecord } from '../store/catalog/catalog.js';
import { isDraft } from '../store/catalog/drafts.js';
import { checkNotUncollected } from '../store/catalog/exams.js';
import { revokeGrant } from '../store/catalog/grants.js';
import { cardsOf } from '../store/catalog/machines.js';
import { describeOwner, isBlankAndPersistent, PERSONAL_ACCESS, withOwner } from '../store/catalog/owners.js';
import {
  addPersonalDisk,
  checkSamePerson,
  disksOf,
  freeDiskName,
  homeDiskOf,
  type PersonalDisk,
  personNamed,
  removePersonalDisk,
} from '../store/catalog/people.js';
import { setRoom } from '../store/catalog/rooms.js';
import { setUserAside } from '../store/catalog/user-changes.js';
import { checkUndisturbed, withDisksOffline } from '../store/holds.js';
import { type DryRunOptions, dryRunOutcome, type EraseOptions, type Outcome } from '../store/operations/operation.js';
import type { Store } from '../store/store.js';
import { addUsers, resolveBase } from '../store/user-layers.js';

export interface NewSystem {
  readonly group?: string;
  readonly image?: string;
  readonly persistent?: boolean;
  readonly quotaBytes?: number | null;
}

/** Gives all of the people a system disk, or none. Those who have one on that group or image are left as they are. */
export async function giveSystems(
  store: Store,
  names: readonly string[],
  system: NewSystem,
  { dryRun }: DryRunOptions = {},
): Promise<Outcome> {
  const { catalog } = store;
  const { persistent = false, quotaBytes = null } = system;
  const prefix = system.group ?? system.image;
  if (prefix === undefined || (system.group !== undefined && system.image !== undefined))
    throw new GlassdiskError('Give either --group or --image.');
  const base = await catalog.read(() =>
    resolveBase(store, system.group === undefined ? { image: prefix } : { group: prefix }),
  );
  const systemOf = (person: string): UserRecord | undefined =>
    disksOf(catalog, person)
      .flatMap(({ user, role }) => (role === 'system' ? [catalog.user(user)] : []))
      .find((user) => user.image === base.image && user.group === base.group);
  const plans = await catalog.read(() => {
    const taken = new Set<string>();
    return names.map((name) => {
      const had = systemOf(name);
      const user = had?.name ?? freeDiskName(catalog, prefix, name, taken);
      taken.add(user);
      return { person: personNamed(catalog, name), had, user };
    });
  });
  const kindOf = (volatile: boolean): string => (volatile ? 'volatile' : 'persistent');
  const lines = (verb: string): string[] =>
    plans.map(({ person, had, user }) =>
      had
        ? `The person ${person.name} has the ${kindOf(had.volatile)} disk ${user} already.`
        : `${verb} ${person.name} the ${kindOf(!persistent)} disk ${user}.`,
    );
  if (dryRun) return dryRunOutcome(lines('Would give'));
  const fresh = plans.filter(({ had }) => !had);
  const rules = { volatile: !persistent, quotaBytes, access: PERSONAL_ACCESS };
  const users = fresh.map(({ user }) => ({ name: user, ...base, ...rules }));
  await addUsers(store, users, {
    alsoPublish() {
      for (const { person, user } of fresh)
        addPersonalDisk(catalog, { user, person: checkSamePerson(catalog, person).name, role: 'system' });
    },
  });
  return { report: lines('Gave') };
}

/** Makes a user that exists, such as a restored one, a person's. A home that it replaces is set aside for good. */
export async function giveDisk(
  store: Store,
  disk: PersonalDisk,
  { confirm, force, dryRun }: EraseOptions & DryRunOptions = {},
): Promise<Outcome> {
  const { catalog } = store;
  const { user: name, role } = disk;
  const formerHome = (): string | undefined => (role === 'home' ? homeDiskOf(catalog, disk.person) : undefined);
  const { person, user, former, label, isTheirs } = await catalog.read(() => ({
    person: personNamed(catalog, disk.person),
    user: checkCanBeGiven(catalog, disk),
    former: formerHome(),
    label: withOwner(catalog, name),
    isTheirs: disksOf(catalog, disk.person).some((each) => each.user === name && each.role === role),
  }));
  if (isTheirs) return { report: [`The disk ${name} is ${describeOwner(disk)} already.`] };
  const change = `${label} ${describeOwner(disk)}, who can then read all that is on it.`;
  const aside = former === undefined ? [] : [`Their present home, ${former}, is set aside with its snapshots.`];
  if (dryRun) return dryRunOutcome([`Would make ${change}`, ...aside]);
  await confirm?.([`This makes ${change}`, ...aside].join(' '));
  await withDisksOffline(store, former === undefined ? [name] : [name, former], { purpose: 'given away', force }, () =>
    catalog.write(() => {
      checkSamePerson(catalog, person);
      checkUndisturbed(store, user);
      const { quotaBytes } = checkCanBeGiven(catalog, disk);
      if (formerHome() !== former)
        throw new GlassdiskError(`The home of ${person.name} was changed meanwhile. Try again.`);
      if (former !== undefined) setUserAside(catalog, former, `replaced by ${name}`);
      removePersonalDisk(catalog, name);
      addPersonalDisk(catalog, disk);
      catalog.setUserRules(name, quotaBytes, PERSONAL_ACCESS);
      setRoom(catalog, name, null);
      // Whoever had the disk before must not be able to open it.
      beginBoot(catalog, name, null);
      revokeGrant(catalog, name);
    }),
  );
  const kept = former === undefined ? [] : [`The home from before is set aside. See: glassdisk aside list`];
  return { report: [`The disk ${name} is now ${describeOwner(disk)}.`, ...kept] };
}

function checkCanBeGiven(catalog: Catalog, { user: name, role }: PersonalDisk): UserRecord {
  const user = catalog.user(name);
  if (isDraft(catalog, name)) throw new GlassdiskError(`The disk ${name} is a draft, so it cannot be a person's.`);
  checkNotUncollected(catalog, name);
  const [card] = cardsOf(catalog, name);
  if (card) throw new GlassdiskError(`A machine boots ${name}. First run: glassdisk machine remove ${card}`);
  if (role === 'home' && !isBlankAndPersistent(user))
    throw new GlassdiskError(`The disk ${name} cannot be a home, which must be persistent and on no image.`);
  return user;
}
