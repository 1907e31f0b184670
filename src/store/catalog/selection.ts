// Chooses the users or the people that a chore is done for.

import { GlassdiskError } from '../../base/errors.js';
import { quote, someOf } from '../../base/names.js';
import type { Catalog } from './catalog.js';
import { isDraft } from './drafts.js';
import { peopleIn, personNamed } from './people.js';
import { roomOf, roomsIn } from './rooms.js';

/** Either names, or conditions that a user must all meet. Only its name chooses a draft. */
export interface Selection {
  readonly users?: readonly string[];
  readonly inRoom?: string;
  readonly inGroup?: string;
  readonly all?: boolean;
}

export function hasConditions({ inRoom, inGroup, all }: Selection): boolean {
  return inRoom !== undefined || inGroup !== undefined || all === true;
}

/** Throws rather than choose nobody, unless all are asked for. */
export function selectUsers(catalog: Catalog, selection: Selection): string[] {
  const { users = [], inRoom, inGroup } = selection;
  if (users.length > 0 === hasConditions(selection))
    throw new GlassdiskError('Either name users, or choose them with --in-room, --in-group or --all.');
  if (users.length > 0) return [...new Set(users)].map((name) => catalog.user(name).name);
  if (inGroup !== undefined) catalog.group(inGroup);
  if (inRoom !== undefined) checkRoomExists(catalog, inRoom);
  const chosen = catalog
    .users()
    .filter(({ group }) => inGroup === undefined || group === inGroup)
    .filter(({ name }) => (inRoom === undefined || roomOf(catalog, name) === inRoom) && !isDraft(catalog, name));
  const conditions = [inRoom && `in room ${inRoom}`, inGroup && `on group ${inGroup}`].filter(Boolean);
  if (chosen.length === 0 && conditions.length > 0) throw new GlassdiskError(`No user is ${conditions.join(' and ')}.`);
  return chosen.map(({ name }) => name);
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
  const everybody = peopleIn(catalog);
  if (everybody.length === 0) throw new GlassdiskError('There are no people. Add one with: glassdisk person add NAME');
  const chosen = everybody.filter((person) => inClass === undefined || person.class === inClass.normalize());
  if (chosen.length > 0) return chosen.map(({ name }) => name);
  const classes = [...new Set(everybody.flatMap((person) => person.class ?? []))].sort();
  const advice = classes.length > 0 ? `The classes are: ${someOf(classes)}.` : 'Nobody is in a class.';
  throw new GlassdiskError(`There is no class named ${quote(inClass ?? '')}. ${advice}`);
}

function checkRoomExists(catalog: Catalog, room: string): void {
  const rooms = roomsIn(catalog);
  if (rooms.includes(room)) return;
  const advice =
    rooms.length > 0 ? `The rooms are: ${someOf(rooms)}.` : 'Make one with: glassdisk user set NAME... --room ROOM';
  throw new GlassdiskError(`There is no room named ${quote(room)}. ${advice}`);
}
