// Registers machines, and makes the users that they lack: first as a plan that changes nothing, and then for real.

import { GlassdiskError, messageOf } from '../../base/errors.js';
import { entryOf } from '../../base/maps.js';
import { checkName, quote, someOf } from '../../base/names.js';
import { type AccessChanges, changedAccess, checkSignInIsVolatile, OPEN_ACCESS } from '../../store/access.js';
import type { Catalog, UserRecord } from '../../store/catalog/catalog.js';
import {
  cardsOf,
  type Machine,
  parseMac,
  removeMachine,
  setMachine,
  userOfMachine,
} from '../../store/catalog/machines.js';
import { roomOf, setRoom } from '../../store/catalog/rooms.js';
import type { Outcome } from '../../store/operations/operation.js';
import type { Store } from '../../store/store.js';
import { addUsers, resolveBase } from '../../store/user-layers.js';

/** What is asked of a user. Whatever is undefined was not asked for. */
export interface UserSettings extends AccessChanges {
  readonly group?: string;
  readonly image?: string;
  readonly volatile?: boolean;
  readonly quotaBytes?: number | null;
  /** Unlike the others, it also applies to a user that exists. */
  readonly room?: string;
}

export interface Registration extends Machine, Pick<UserSettings, 'group' | 'image' | 'volatile'> {
  /** Where it was read, for messages. */
  readonly place?: string;
  /** The cards that a list gives as one machine's have the same number. */
  readonly entry?: number;
}

export interface RegistrationOptions extends UserSettings {
  /** Lets an address go to another user than it has. */
  readonly reassign?: boolean;
}

export interface PlannedCard extends Registration {
  /** The user that this card booted when the plan was made. */
  readonly owner: string | undefined;
}

export interface PlannedUser {
  readonly name: string;
  /** The user as the plan found it. Without one, it is to be made. */
  readonly found: UserRecord | undefined;
  /** The room that it was in, and the cards that it had besides `cards`. */
  readonly room: string | null;
  readonly otherCards: readonly string[];
  /** The list's settings, with the options filling the gaps. Only a new user gets them. */
  readonly settings: UserSettings;
  readonly cards: readonly PlannedCard[];
}

/** Checks every machine against the others and against one state of the catalog. */
export function planRegistration(
  store: Store,
  machines: readonly Registration[],
  options: RegistrationOptions,
): PlannedUser[] {
  const { catalog } = store;
  const { reassign, room } = options;
  changedAccess(OPEN_ACCESS, options);
  if (room !== undefined) checkName('room', room);
  return catalog.reading(() =>
    [...byUser(machines)].map(([name, rows]): PlannedUser => {
      const unique = new Map(rows.map((row) => [row.mac, row]));
      const cards = [...unique.values()].map((row) =>
        checkAt(row, () => {
          const owner = userOfMachine(catalog, row.mac);
          if ((owner ?? name) !== name && !reassign)
            throw new GlassdiskError(`${row.mac} boots ${owner}. To give it ${name} instead, add --reassign.`);
          checkNotMoving(catalog, { ...row, owner });
          return { ...row, owner };
        }),
      );
      const found = catalog.has('user', name) ? catalog.user(name) : undefined;
      const otherCards = cardsOf(catalog, name).filter((mac) => !unique.has(mac));
      const user = { name, found, room: roomOf(catalog, name), otherCards, settings: settingsOf(rows, options), cards };
      if (!found) checkAt(rows[0], () => checkCanBeMade(store, user, rows));
      return user;
    }),
  );
}

/**
 * A new user appears together with its cards, and the cards of all other users change in one last transaction. Each
 * transaction checks again what the plan found, since another command may have run in between.
 */
export async function applyRegistration(store: Store, plan: readonly PlannedUser[]): Promise<Outcome> {
  const { catalog } = store;
  const register = ({ name, cards, settings: { room } }: PlannedUser): void => {
    if (room !== undefined) setRoom(catalog, name, room);
    for (const card of cards) {
      checkOwner(catalog, card);
      checkNotMoving(catalog, card);
      setMachine(catalog, card);
    }
  };
  const created: string[] = [];
  try {
    for (const user of plan.filter(({ found }) => !found)) {
      await create(store, user, () => register(user));
      created.push(user.name);
    }
    await catalog.write(() => {
      const existing = plan.filter(({ found }) => found);
      for (const user of existing) checkSameUser(catalog, user);
      for (const user of existing) register(user);
    });
  } catch (error) {
    const done =
      created.length > 0
        ? `Only these disks were made, each with its cards: ${someOf(created)}.`
        : 'Nothing was changed.';
    throw new GlassdiskError(`${messageOf(error).replace(/\.?$/, '.')} ${done}`);
  }
  const cards = plan.flatMap((user) => user.cards);
  const [first] = cards;
  const report = [
    cards.length === 1 ? `The machine ${first.mac} boots ${first.user}.` : `Registered ${cards.length} machines.`,
  ];
  if (created.length > 0) report.push(`Created ${created.length === 1 ? 'disk' : 'disks'} ${someOf(created)}.`);
  return { report };
}

/** Unregisters one card. Its user and the disk stay. */
export async function removeCard({ catalog }: Store, written: string): Promise<Outcome> {
  const mac = parseMac(written);
  const user = await catalog.write(() => {
    const owner = userOfMachine(catalog, mac);
    removeMachine(catalog, mac);
    return owner;
  });
  return { report: [`Removed machine ${mac}. It booted ${user}.`] };
}

async function create(store: Store, user: PlannedUser, register: () => void): Promise<void> {
  const { volatile, quotaBytes } = user.settings;
  const { image, group, ...layerBase } = await store.catalog.read(() => baseOf(store, user));
  const rules = { volatile, quotaBytes, access: changedAccess(OPEN_ACCESS, user.settings) };
  await addUsers(store, [{ name: user.name, image, group, ...layerBase, ...rules }], {
    alsoPublish() {
      if (baseOf(store, user).parentId !== layerBase.parentId)
        throw new GlassdiskError(`The ${group ? `group ${group}` : `image ${image}`} has just changed. Try again.`);
      register();
    },
  });
}

function byUser(machines: readonly Registration[]): Map<string, Registration[]> {
  const users = new Map<string, Registration[]>();
  const listed = new Map<string, string>();
  for (const machine of machines) {
    const { mac, user } = machine;
    checkAt(machine, () => {
      checkName('disk', user);
      if ((listed.get(mac) ?? user) !== user)
        throw new GlassdiskError(`${mac} is listed for both ${listed.get(mac)} and ${user}.`);
    });
    listed.set(mac, user);
    entryOf(users, user, () => []).push(machine);
  }
  return users;
}

function settingsOf(rows: readonly Registration[], defaults: UserSettings): UserSettings {
  const listed = <Field extends 'group' | 'image' | 'volatile'>(field: Field): Registration[Field] | undefined => {
    const [first, ...rest] = rows.filter((row) => row[field] !== undefined);
    const rival = rest.find((row) => row[field] !== first[field]);
    if (rival)
      throw errorAt(
        rival,
        `An earlier row for ${rival.user} has another value than ${quote(String(rival[field]))} for "${field}".`,
      );
    return first?.[field];
  };
  const base = { group: listed('group'), image: listed('image') };
  const { group, image } = (base.group ?? base.image) ? base : defaults;
  return {
    ...defaults,
    group,
    image,
    volatile: listed('volatile') ?? defaults.volatile ?? (defaults.signIn || undefined),
  };
}

function checkCanBeMade(store: Store, user: PlannedUser, rows: readonly Registration[]): void {
  store.catalog.checkNewName('user', user.name);
  checkSignInIsVolatile(user.name, user.settings, user.settings.volatile);
  try {
    baseOf(store, user);
  } catch (error) {
    // An inventory's column "Group" or "Image" may mean something else.
    const field = (['group', 'image'] as const).find((name) => rows.some((row) => row[name]));
    if (!field) throw error;
    throw new GlassdiskError(`${messageOf(error)} To ignore that column, add --columns ${field}=`);
  }
}

/** The version that a new user is made on. Throws if there is none. */
function baseOf(store: Store, { name, settings: { group, image } }: PlannedUser): ReturnType<typeof resolveBase> {
  const base = group ? { group } : image && { image };
  if (!base) throw new GlassdiskError(`There is no disk named ${name}. To make one, give --group or --image.`);
  const resolved = resolveBase(store, base);
  if (image && resolved.image !== image)
    throw new GlassdiskError(`The group ${group} is on the image ${resolved.image}, not on ${quote(image)}.`);
  return resolved;
}

/** A user that differs in its image, group or kind, or has gained a card, is not the one that the administrator was told of. */
function checkSameUser(catalog: Catalog, { name, found, cards, otherCards }: PlannedUser): void {
  const present = catalog.user(name);
  if ((['image', 'group', 'volatile'] as const).some((field) => present[field] !== found?.[field]))
    throw new GlassdiskError(`The disk ${name} was made anew or changed in the meantime. Try again.`);
  const gained = cardsOf(catalog, name).find(
    (mac) => !otherCards.includes(mac) && !cards.some((card) => card.mac === mac),
  );
  if (gained) throw new GlassdiskError(`The disk ${name} has just been given the card ${gained}. Try again.`);
}

/** A card is taken only from the user that the plan found, which is the one that the administrator was told of. */
function checkOwner(catalog: Catalog, { mac, user, owner }: PlannedCard): void {
  const present = userOfMachine(catalog, mac) ?? user;
  if (present !== user && present !== owner)
    throw new GlassdiskError(`${mac} now boots ${present}, and was not given to ${user}.`);
}

/** A move carries the cards that its user had when it began, so a change now would be lost or undone. */
function checkNotMoving(catalog: Catalog, { user, owner }: PlannedCard): void {
  const moving = owner === user ? undefined : [user, owner].find((name) => name && catalog.isMoving(name));
  if (moving) throw new GlassdiskError(`The disk ${moving} is being moved. Try again when that is done.`);
}

/** Runs a check, and adds the machine's place in its list to any error. */
function checkAt<Result>(machine: Registration, check: () => Result): Result {
  try {
    return check();
  } catch (error) {
    throw errorAt(machine, messageOf(error));
  }
}

function errorAt({ place }: Registration, message: string): GlassdiskError {
  return new GlassdiskError(place ? `${place}: ${message}` : message);
}
