// The choices that several chores offer.
import type { VNode } from 'preact';
import type { Room } from '../../admin/console/room-routes.js';
import type { ImageOrGroup } from '../../store/catalog/versions.js';
import { type Choice, TextField } from '../parts/fields.js';
import { distinct } from '../parts/format.js';

export const AS_IT_IS: Choice = ['', 'Leave as it is'];

export const systemChoices = ({ bases }: { bases: readonly ImageOrGroup[] }): Choice[] =>
  bases.map(({ kind, name }) => [`${kind}/${name}`, `${name} (${kind})`]);

/** The field of a request that stands for one of `systemChoices`. */
export function systemOf(choice = ''): { image?: string; group?: string } {
  const [kind, name] = choice.split('/');
  return name ? { [kind]: name } : {};
}

export const ACCESS_CHOICES: readonly Choice[] = [
  ['sign-in', 'People sign in'],
  ['guarded', 'Its own disk, guarded'],
  ['open', 'Its own disk, not guarded'],
];

/** The fields of a request that stand for one of `ACCESS_CHOICES`. A disk at which people sign in must be volatile. */
export function accessOf(choice = ''): { signIn?: boolean; guarded?: boolean; volatile?: true } {
  if (choice === 'sign-in') return { signIn: true, volatile: true };
  return choice ? { signIn: false, guarded: choice === 'guarded' } : {};
}

export const RoomField = ({ room, hint }: { room: Room; hint: string }): VNode => (
  <TextField label="Room" name="room" hint={hint} suggestions={distinct(room.machines.map((each) => each.room))} />
);

export const AddressesField = ({ hint }: { hint: string }): VNode => (
  <TextField label="Allowed addresses" name="addresses" hint={`Such as 192.0.2.0/24. ${hint}`} />
);

export const addressesOf = (text = ''): string[] | undefined => text.match(/[^\s,]+/g) ?? undefined;
