import type { Room } from '../../admin/console/room-routes.js';
import { given, SelectField, TextField, TickField } from '../parts/fields.js';
import { nameOrCount } from '../parts/format.js';
import { type Chore, pathsOf } from '../parts/lab.js';
import {
  ACCESS_CHOICES,
  AddressesField,
  accessOf,
  addressesOf,
  RoomField,
  systemChoices,
  systemOf,
} from './choices.js';

/** More than a room has. Anyone on the network can add to the list. */
const MAX_MACHINES = 200;

/** It offers the machines that were waiting when it began, so that the fields do not move while they are filled in. */
export function enrol(room: Room): Chore {
  const waiting = room.waiting.slice(0, MAX_MACHINES);
  // The first choice is what the other machines do.
  const choices = room.machines.some(({ signIn }) => signIn)
    ? ACCESS_CHOICES
    : [...ACCESS_CHOICES.slice(1), ACCESS_CHOICES[0]];
  return {
    title: 'Enrol machines',
    verb: 'Enrol',
    hasDryRun: true,
    explanation:
      'Each machine shows its number on its screen. Name the ones that are yours, and leave the others empty.',
    fields: (
      <>
        <div class="two-columns">
          {waiting.map(({ number, mac, address }) => (
            <TextField key={number} label={`Number ${number}`} name={`name-${number}`} hint={`${mac} at ${address}`} />
          ))}
        </div>
        <hr />
        <div class="two-columns">
          <SelectField label="System" name="system" choices={systemChoices(room)} />
          <SelectField label="Starts with" name="access" choices={choices} hint="Signing in makes a disk volatile." />
          <RoomField room={room} hint="Such as lab1." />
          <AddressesField hint="By default, any." />
        </div>
        <TickField label="Volatile: clean at every boot" name="volatile" defaultChecked />
        <TickField label="Allow a second card: a name may be taken, or be given twice" name="secondCard" />
      </>
    ),
    change(values) {
      const named = waiting.filter(({ number }) => given(values[`name-${number}`]));
      const macs = named.map(({ mac }) => mac);
      const users = named.map(({ number }) => given(values[`name-${number}`]) as string);
      if (users.length === 0) throw new Error('Give at least one machine a name.');
      const settings = {
        room: given(values.room),
        volatile: Boolean(values.volatile),
        addresses: addressesOf(values.addresses),
        secondCard: Boolean(values.secondCard),
      };
      const body = { users, macs, ...systemOf(values.system), ...settings, ...accessOf(values.access) };
      const about = [...pathsOf('card', macs), ...pathsOf('disk', users)];
      return { path: 'machines/enrol', body, about, done: `Enrolled ${nameOrCount(users, 'machine')}.` };
    },
  };
}
