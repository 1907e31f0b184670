// Chooses the users or the people that a chore is done for.

import { GlassdiskError } from '../../base/errors.js';
import { quote, someOf } from '../../base/names.js';
import type { Catalog } from './catalog.js';
import { classesIn, membersOf } from './classes.js';
import { isDraft } from './drafts.js';
import { disksOf, peopleIn, personalDiskNamed, personNamed } from './people.js';
import { roomOf, roomsIn } from './rooms.js';
import { signInsIn } from './sign-ins.js';

/** Either names, or conditions that a user must all meet. Only its name chooses a draft, or a disk of an exam. */
export interface Selection {
  readonly users?: readonly string[];
  readonly inRoom?: string;
  readonly inGroup?: string;
  /** The disks of the people in that class. */
  readonly inClass?: string;
  readonly all?: boolean;
  /** The conditions choose home disks, and no others. */
  readonly homes?: boolean;
}

/**
 * What the users are wanted for. A home must survive a reset of everything, so conditions choose homes only for
 * `snapshots`. For `machines`, a class stands for the machines at which its people were the last to sign in.
 */
type Purpose = 'changes' | 'snapshots' | 'machines';

export function hasConditions({ inRoom, inGroup, inClass, all }: Selection): boolean {
  return inRoom !== undefined || inGroup !== undefined || inClass !== undefined || all === true;
}

/** Throws rather than choose nobody. */
export function selectUsers(catalog: Catalog, selection: Selection, purpose: Purpose = 'changes'): string[] {
  const { users = [], inRoom, inGroup, inClass, homes } = selection;
  if (homes && !hasConditions(selection)) throw new GlassdiskError('--homes goes with --in-class or --all.');
  if (users.length > 0 === hasConditions(selection))
    throw new GlassdiskError('Either name disks, or choose them with --in-room, --in-group, --in-class or --all.');
  if (users.length > 0) return [...new Set(users)].map((name) => catalog.user(name).name);
  if (inGroup !== undefined) catalog.group(inGroup);
  if (inRoom !== undefined) checkRoomExists(catalog, inRoom);
  const ofClass = inClass === undefined ? undefined : usersOfClass(catalog, inClass, purpose);
  const suits = (name: string): boolean => {
    const role = personalDiskNamed(catalog, name)?.role;
    if (role === 'exam' || (purpose === 'machines' && role)) return false;
    return homes ? role === 'home' : role !== 'home' || purpose === 'snapshots';
  };
  const chosen = catalog
    .users()
    .filter(({ name, group }) => (inGroup === undefined || group === inGroup) && (ofClass?.has(name) ?? true))
    .filter(({ name }) => (inRoom === undefined || roomOf(catalog, name) === inRoom) && !isDraft(catalog, name))
    .map(({ name }) => name)
    .filter(suits);
  const conditions = [
    inRoom && `in room ${inRoom}`,
    inGroup && `on group ${inGroup}`,
    inClass && `${purpose === 'machines' ? 'the last machine' : 'a disk'} of somebody in class ${inClass}`,
    inClass && purpose === 'changes' && !homes && 'not a home. To choose homes, add --homes',
  ].filter(Boolean);
  if (chosen.length > 0) return chosen;
  const what = homes ? 'home' : 'disk';
  if (conditions.length > 0) throw new GlassdiskError(`No ${what} is ${conditions.join(' and ')}.`);
  const leftOut = !homes && catalog.users().length > 0 ? ", other than drafts and people's disks" : '';
  throw new GlassdiskError(`There are no ${what}s${leftOut}.`);
}

function usersOfClass(catalog: Catalog, inClass: string, purpose: Purpose): Set<string> {
  const people = selectPeople(catalog, { inClass });
  return new Set(
    purpose === 'machines'
      ? signInsIn(catalog).flatMap(({ machine, person }) => (people.includes(person) ? [machine] : []))
      : people.flatMap((person) => disksOf(catalog, person).map(({ user }) => user)),
  );
}

/** Either names, or a class, or everybody. */
export interface PeopleSelection {
  readonly people?: readonly string[];
  readonly inClass?: string;
  readonly all?: boolean;
}

/** Throws rather than choose nobody. */
export function selectPeople(catalog: Catalog, { people = [], inClass, all }: PeopleSelection): string[] {
  if (people.length > 0 === (inClass !== undefined || all === true))
    throw new GlassdiskError('Either name people, or choose them with --in-class or --all.');
  if (people.length > 0) return [...new Set(people)].map((name) => personNamed(catalog, name).name);
  const everybody = (): string[] => peopleIn(catalog).map(({ name }) => name);
  const chosen = inClass === undefined ? everybody() : membersOf(catalog, inClass);
  if (chosen.length > 0) return chosen;
  if (everybody().length === 0)
    throw new GlassdiskError('There are no people. Add one with: glassdisk person add NAME');
  const classes = classesIn(catalog);
  const advice = classes.length > 0 ? `The classes are: ${someOf(classes)}.` : 'Nobody is in a class.';
  throw new GlassdiskError(`There is no class named ${quote(inClass ?? '')}. ${advice}`);
}

function checkRoomExists(catalog: Catalog, room: string): void {
  const rooms = roomsIn(catalog);
  if (rooms.includes(room)) return;
  const advice =
    rooms.length > 0 ? `The rooms are: ${someOf(rooms)}.` : 'Make one with: glassdisk disk set NAME... --room ROOM';
  throw new GlassdiskError(`There is no room named ${quote(room)}. ${advice}`);
}
