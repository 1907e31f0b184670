// Changes the settings of users: of all of them in one transaction, or of none.

import { GlassdiskError } from '../../base/errors.js';
import { checkName, someOf } from '../../base/names.js';
import { formatSize } from '../../base/sizes.js';
import { type AccessChanges, changedAccess, checkSignInIsVolatile, OPEN_ACCESS } from '../access.js';
import { beginBoot } from '../catalog/boots.js';
import type { UserRecord } from '../catalog/catalog.js';
import { isDraft } from '../catalog/drafts.js';
import { checkNotPersonal, withOwner } from '../catalog/owners.js';
import { personalDiskNamed } from '../catalog/people.js';
import { roomOf, setRoom } from '../catalog/rooms.js';
import { checkNotHeld, checkUndisturbed, withDisksOffline } from '../holds.js';
import type { NewLayer, Store } from '../store.js';
import { emptyLayerFor, hasLastingData, replaceDisks, resolveBase } from '../user-layers.js';
import { type DryRunOptions, dryRunOutcome, type EraseOptions, type Outcome } from './operation.js';
import { reportNewDisk } from './reports/disk-report.js';

/** What is left undefined stays as it is. */
export interface UserChanges extends AccessChanges {
  readonly quotaBytes?: number | null;
  readonly room?: string | null;
  readonly group?: string;
  /** The image alone, without a group. */
  readonly image?: string;
  readonly volatile?: boolean;
}

/** What the changes mean for one user's disk. */
interface Plan {
  readonly user: UserRecord;
  readonly formerRoom?: string | null;
  /** Set if the user goes to another image or group. */
  readonly base?: Pick<UserRecord, 'image' | 'group'>;
  /** Set if the user gets an empty layer. */
  readonly layer?: NewLayer;
  /** No machine may be on the disk meanwhile. */
  readonly needsHold: boolean;
}

/** It asks only before it takes data from a persistent user, whose disk is then set aside as by a reset. */
export async function changeUsers(
  store: Store,
  names: readonly string[],
  changes: UserChanges,
  { confirm, force, dryRun }: EraseOptions & DryRunOptions = {},
): Promise<Outcome> {
  const { catalog } = store;
  checkChanges(changes);
  if (names.length === 0) return { report: ['There are no disks.'] };
  const plan = (): Promise<Plan[]> =>
    catalog.read(() => names.map((name) => ({ ...planFor(store, name, changes), formerRoom: roomOf(catalog, name) })));
  const first = await plan();
  const agreed = await whoLosesData(store, first);
  if (dryRun) {
    const erasure = (name: string): string => (agreed.includes(name) ? ', and erase its data' : '');
    return dryRunOutcome(names.map((name) => `Would give ${name} ${describeChanges(changes)}${erasure(name)}.`));
  }
  const ask = async (losers: readonly string[]): Promise<void> => {
    const labels = await catalog.read(() => losers.map((name) => withOwner(catalog, name)));
    if (losers.length > 0) await confirm?.(`This erases all that was written on ${someOf(labels)}.`);
  };
  await ask(agreed);
  const held = first.filter(({ needsHold }) => needsHold);
  const heldNames = held.map(({ user }) => user.name);
  const offline = { purpose: 'changed', force, discards: held.every(({ layer }) => layer) };
  const done = await withDisksOffline(store, heldNames, offline, async () => {
    const plans = await plan();
    for (const [at, each] of plans.entries()) checkSameSteps(each, first[at]);
    // A machine may have made its first write since the question.
    await ask((await whoLosesData(store, plans)).filter((name) => !agreed.includes(name)));
    await commit(store, plans, changes);
    return plans;
  });
  const report: string[] = [];
  for (const each of done) {
    if (changes.quotaBytes !== undefined) await store.server.refreshUser(each.user.name);
    report.push(...(await reportOn(store, each, changes)));
  }
  return { report };
}

function checkChanges(changes: UserChanges): void {
  const { room, group, image } = changes;
  if (Object.values(changes).every((value) => value === undefined))
    throw new GlassdiskError(
      'Give --group, --image, --volatile, --no-volatile, --room, --quota, --allow, --identity, --guarded or --sign-in.',
    );
  if (group !== undefined && image !== undefined) throw new GlassdiskError('Give a group or an image, not both.');
  if (typeof room === 'string') checkName('room', room);
  changedAccess(OPEN_ACCESS, changes);
}

function planFor(store: Store, name: string, changes: UserChanges): Plan {
  const { group, image, volatile } = changes;
  const { catalog, versions } = store;
  const user = catalog.user(name);
  // A move carries the settings that the user had when it began.
  if (catalog.isMoving(name)) checkNotHeld(store, name);
  const asked = group !== undefined ? { group } : image !== undefined ? { image } : undefined;
  const role = personalDiskNamed(catalog, name)?.role;
  if ((asked || volatile) && role === 'home') checkNotPersonal(catalog, name, 'it stays persistent and on no image');
  if ((asked || volatile !== undefined) && role === 'exam') checkNotPersonal(catalog, name, 'it stays what it is');
  const wanted = asked && resolveBase(store, asked);
  const base = wanted?.image === user.image && wanted.group === user.group ? undefined : wanted;
  const changesKind = volatile !== undefined && volatile !== user.volatile;
  const access = changedAccess(user.access, changes);
  checkSignInIsVolatile(name, access, volatile ?? user.volatile);
  if (!access.guarded || access.signIn) checkNotPersonal(catalog, name, "it stays guarded, and is no machine's own");
  // A boot that began before the guard may have a token that anyone chose, so it has to end.
  if (!base && !changesKind) return { user, needsHold: access.guarded === true && !user.access.guarded };
  if (isDraft(catalog, name))
    throw new GlassdiskError(`The disk ${name} is a draft, so it stays persistent and on its image or group.`);
  if (!base && !volatile) return { user, needsHold: true };
  return { user, base, layer: emptyLayerFor(store, user, base?.parentId ?? versions.targetOf(user)), needsHold: true };
}

/** Throws if another command has changed the user so that it needs other steps than were prepared. */
function checkSameSteps(now: Plan, before: Plan): void {
  if (now.needsHold !== before.needsHold || !now.layer !== !before.layer)
    throw new GlassdiskError(`The disk ${now.user.name} was changed meanwhile. Try again.`);
}

async function whoLosesData(store: Store, plans: readonly Plan[]): Promise<string[]> {
  const names: string[] = [];
  for (const { user, layer } of plans) if (layer && (await hasLastingData(store, user))) names.push(user.name);
  return names;
}

function commit(store: Store, plans: readonly Plan[], changes: UserChanges): Promise<void> {
  const emptied = plans.flatMap(({ user, layer }) => (layer ? [{ user, layer }] : []));
  return replaceDisks(store, emptied, 'set', (replace) => {
    for (const plan of plans) {
      checkSameSteps(planFor(store, plan.user.name, changes), plan);
      if (plan.needsHold) checkUndisturbed(store, plan.user);
    }
    // This comes first, so that a disk is set aside with the settings that it had.
    replace();
    for (const plan of plans) applySettings(store, plan, changes);
  });
}

function applySettings({ catalog }: Store, { user: { name }, base }: Plan, changes: UserChanges): void {
  const user = catalog.user(name);
  const { quotaBytes = user.quotaBytes, volatile, room } = changes;
  const access = changedAccess(user.access, changes);
  if (access.guarded && !user.access.guarded) beginBoot(catalog, name, null);
  catalog.setUserRules(name, quotaBytes, access);
  if (base) catalog.setUserBase(name, base);
  if (volatile !== undefined) catalog.setUserVolatile(name, volatile);
  if (room !== undefined) setRoom(catalog, name, room);
}

async function reportOn(store: Store, plan: Plan, changes: UserChanges): Promise<readonly string[]> {
  const { user, layer } = plan;
  const done = `Changed disk ${user.name}`;
  const staysAsItIs = user.volatile && changes.volatile === false;
  const [first, ...rest] = layer
    ? (await reportNewDisk(store, user.name, done, user.layerId)).report
    : [staysAsItIs ? `${done}. It keeps what is on it now. To start it clean, reset it.` : `${done}.`];
  const [before, after] = [formerSettings(plan, changes), changes].map(describeChanges);
  return [`${first} It had ${before}${before === after ? ' already' : `, and now has ${after}`}.`, ...rest];
}

/** Only those that `changes` sets. */
function formerSettings({ user, formerRoom: room }: Plan, changes: UserChanges): UserChanges {
  const { volatile, quotaBytes, access } = user;
  const all = Object.entries({ volatile, quotaBytes, room, guarded: false, signIn: false, ...access });
  const base = user.group === null ? { image: user.image ?? 'none' } : { group: user.group };
  return {
    ...Object.fromEntries(all.filter(([name]) => changes[name as keyof UserChanges] !== undefined)),
    ...((changes.group ?? changes.image) !== undefined && base),
  };
}

function describeChanges(changes: UserChanges): string {
  const { group, image, volatile, room, quotaBytes, addresses, identities, guarded, signIn } = changes;
  return [
    group && `group ${group}`,
    image && `image ${image}`,
    volatile !== undefined && `a ${volatile ? 'volatile' : 'persistent'} disk`,
    room !== undefined && (room === null ? 'no room' : `room ${room}`),
    quotaBytes !== undefined && (quotaBytes === null ? 'no quota' : `a quota of ${formatSize(quotaBytes)}`),
    addresses && `access from ${addresses.join(' ') || 'any address'}`,
    identities && `access by ${identities.join(' ') || 'any identity'}`,
    guarded !== undefined && (guarded ? 'a guarded disk' : 'no guard'),
    signIn !== undefined && (signIn ? 'signing in' : 'no signing in'),
  ]
    .filter(Boolean)
    .join(', ');
}
