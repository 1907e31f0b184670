// What an administrator should hear about a plan to register machines, before it is carried out.

import { GlassdiskError } from '../../base/errors.js';
import { entryOf } from '../../base/maps.js';
import { isValidName, quote, someOf } from '../../base/names.js';
import { formatSize } from '../../base/sizes.js';
import type { Catalog, UserRecord } from '../../store/catalog/catalog.js';
import { machinesIn } from '../../store/catalog/machines.js';
import type { PlannedUser, UserSettings } from './registration.js';

/** A machine often has a row for each of two cards. More rows with one name are seldom one machine. */
const USUAL_ENTRIES = 2;

const DISK_ADVICE = 'To change the image, group or kind of a disk, which may erase it, run "glassdisk disk set NAME".';
const RULES_ADVICE = 'To change the quota or the access rules of a disk, run "glassdisk disk set NAME".';

/** Outcomes that are allowed, but so seldom intended that the administrator must confirm them. */
export function surprisesIn(catalog: Catalog, plan: readonly PlannedUser[]): string[] {
  const shared = sharedDisks(plan).filter((user) => entriesOf(user) > USUAL_ENTRIES);
  const spellings = new Map(catalog.users().map(({ name }) => [name.toLowerCase(), name]));
  const twins = plan.flatMap(({ name, found }) => {
    const other = spellings.get(name.toLowerCase());
    if (other === undefined) spellings.set(name.toLowerCase(), name);
    return !found && other !== undefined ? [`${name} beside ${other}`] : [];
  });
  const counts = shared.map((user) => `${user.name} (${entriesOf(user)} machines)`);
  return [
    ...(counts.length > 0
      ? [`The list gives many machines the same disk, which only one can boot at a time: ${someOf(counts)}.`]
      : []),
    ...(twins.length > 0
      ? [`The list makes disks whose names differ from others only in letter case: ${someOf(twins)}.`]
      : []),
  ];
}

/** Notes on an imported list: rows that share a name, and registered machines that it lacks. */
export function listNotes(catalog: Catalog, plan: readonly PlannedUser[]): string[] {
  const listed = new Set(plan.flatMap(({ cards }) => cards.map(({ mac }) => mac)));
  const users = new Set(plan.map(({ name }) => name));
  const unlisted = machinesIn(catalog).filter(({ mac }) => !listed.has(mac));
  const others = unlisted.filter(({ user }) => !users.has(user)).map(({ mac, user }) => `${mac} (${user})`);
  return [
    ...sharedDisks(plan).map(
      (user) =>
        `The name ${user.name} is listed ${entriesOf(user)} times, so these cards share one disk: ${someOf(user.cards.map(({ mac }) => mac))}.`,
    ),
    ...unlisted
      .filter(({ user }) => users.has(user))
      .map(({ mac, user }) => `Left alone: ${mac} is not in the list, and still boots ${user}.`),
    ...(others.length > 0 ? [`Left alone, as they are not in the list: ${someOf(others)}.`] : []),
  ];
}

/** Notes on each user that gains a card and ends up with several, since two machines cannot run from one disk. */
export function sharingNotes(plan: readonly PlannedUser[]): string[] {
  return plan.flatMap(({ name, cards, otherCards }) => {
    const macs = [...otherCards, ...cards.map(({ mac }) => mac)];
    return macs.length > 1 && cards.some(({ owner }) => owner !== name)
      ? [`These cards share the disk ${name}, so they must be in one machine: ${someOf(macs)}.`]
      : [];
  });
}

/** Throws if a name is taken by another machine, or is given twice. `remedy` says how to allow that. */
export function checkOneCardEach(plan: readonly PlannedUser[], remedy: string): void {
  for (const { name, room, cards, otherCards } of plan) {
    if (cards.length + otherCards.length === 1) continue;
    const cause =
      otherCards.length > 0
        ? `is taken by the machine ${someOf(otherCards)}${room === null ? '' : ` in room ${room}`}`
        : 'is given more than once';
    throw new GlassdiskError(
      `The name ${name} ${cause}, and two machines cannot share a disk. If the cards are in one machine, ${remedy}.`,
    );
  }
}

/** Notes on each user that leaves its room. */
export function roomNotes(plan: readonly PlannedUser[]): string[] {
  return plan
    .filter(({ room, settings }) => room !== null && (settings.room ?? room) !== room)
    .map(({ name, room, settings }) => `${name} goes from room ${room} to ${settings.room}.`);
}

/** Notes on each card that changes its user, and each requested setting that an existing user does not have. */
export function changeNotes(plan: readonly PlannedUser[]): string[] {
  const reassigned = plan
    .flatMap(({ cards }) => cards)
    .filter(({ user, owner }) => (owner ?? user) !== user)
    .map(({ mac, user, owner }) => `${mac} goes from ${owner} to ${user}. The disk ${owner} stays.`);
  const namesByDifference = new Map<string, string[]>();
  const advice = new Set<string>();
  for (const { name, found, settings } of plan) {
    for (const { actual, wanted, remedy } of found ? differences(found, settings) : []) {
      entryOf(namesByDifference, `${actual}, not ${wanted}`, () => []).push(name);
      advice.add(remedy);
    }
  }
  const leftAlone = [...namesByDifference].map(
    ([difference, names]) => `Left alone: ${names.join(', ')} ${names.length === 1 ? 'stays' : 'stay'} ${difference}.`,
  );
  return [...reassigned, ...leftAlone, ...advice];
}

/** For each card: its address, its user, and what would change. */
export function planRows(plan: readonly PlannedUser[]): string[][] {
  return plan.flatMap(({ name, found, settings: { group, image, volatile }, cards }) => {
    const creation = `new ${volatile ? 'volatile' : 'persistent'} disk on ${group ? `group ${group}` : `image ${image}`}`;
    return cards.map(({ mac, owner }) => {
      const move = owner === undefined ? 'new card' : owner === name ? 'none' : `card taken from ${owner}`;
      return [mac, name, found ? move : `${move}, ${creation}`];
    });
  });
}

function differences(user: UserRecord, asked: UserSettings): { actual: string; wanted?: string; remedy: string }[] {
  const shown = (name: string): string => (isValidName(name) ? name : quote(name));
  const base = (group?: string | null, image?: string | null): string =>
    group ? `on group ${shown(group)}` : image ? `on image ${shown(image)}` : 'a blank disk';
  const kind = (volatile: boolean): string => (volatile ? 'volatile' : 'persistent');
  const quota = (bytes: number | null): string =>
    bytes === null ? 'without a quota' : `at a quota of ${formatSize(bytes)}`;
  const open = (what: string, list: readonly string[]): string =>
    `open to ${[...list].sort().join(' ') || `any ${what}`}`;
  const { group, image, volatile, quotaBytes, addresses, identities, guarded, signIn } = asked;
  const compared = (remedy: string, actual: string, wanted: string | false | undefined) =>
    wanted && wanted !== actual ? [{ actual, wanted, remedy }] : [];
  return [
    ...compared(DISK_ADVICE, base(user.group, user.image), (group ?? image) && base(group, image)),
    ...compared(DISK_ADVICE, base(null, user.image), group === user.group && image && base(null, image)),
    ...compared(DISK_ADVICE, kind(user.volatile), volatile !== undefined && kind(volatile)),
    ...compared(RULES_ADVICE, quota(user.quotaBytes), quotaBytes !== undefined && quota(quotaBytes)),
    ...compared(RULES_ADVICE, open('address', user.access.addresses), addresses && open('address', addresses)),
    ...compared(RULES_ADVICE, open('identity', user.access.identities), identities && open('identity', identities)),
    ...compared(RULES_ADVICE, user.access.guarded ? 'guarded' : 'unguarded', guarded && 'guarded'),
    ...compared(RULES_ADVICE, user.access.signIn ? 'with sign-in' : 'without sign-in', signIn && 'with sign-in'),
  ];
}

/** The users that several entries name. Those whose cards are all registered already are left out. */
function sharedDisks(plan: readonly PlannedUser[]): PlannedUser[] {
  return plan.filter((user) => entriesOf(user) > 1 && user.cards.some(({ owner }) => owner !== user.name));
}

function entriesOf({ cards }: PlannedUser): number {
  return new Set(cards.map(({ entry }) => entry)).size;
}
