// The chores for users' disks, one or many.
import type { ListedAside } from '../../admin/console/disk-routes.js';
import type { Room } from '../../admin/console/room-routes.js';
import { formatSize, parseSize } from '../../base/sizes.js';
import { pathOf } from '../parts/api.js';
import { given, SelectField, TextField, TickField } from '../parts/fields.js';
import { nameOrCount } from '../parts/format.js';
import { type Chore, pathsOf } from '../parts/lab.js';
import {
  ACCESS_CHOICES,
  AddressesField,
  AS_IT_IS,
  accessOf,
  addressesOf,
  RoomField,
  systemChoices,
  systemOf,
} from './choices.js';

type Names = readonly string[];

export const UNDO =
  'The disk from before is set aside for a week if there is room, and you can bring it back under Backups.';
const disks = (users: Names): string => nameOrCount(users, 'disk');

const wakeChosen = (what: string, selection: object): Chore => ({
  title: `Wake ${what}`,
  verb: 'Wake',
  explanation: 'This switches on the machines whose firmware has Wake-on-LAN turned on.',
  fields: (
    <TextField
      label="Send to"
      name="to"
      hint="Only for a room behind a router whose disks do not allow its range: its broadcast address, such as 192.0.2.255."
    />
  ),
  change: ({ to }) => ({
    path: 'chores/wake',
    body: { ...selection, to: given(to) },
    done: `Sent the signal to wake ${what}.`,
  }),
});

export const wake = (users: Names): Chore => ({
  ...wakeChosen(nameOrCount(users, 'machine'), { users }),
  about: pathsOf('disk', users),
});
export const wakeClass = (inClass: string): Chore => ({
  ...wakeChosen(`the machines that ${inClass} used last`, { inClass }),
  about: [`class/${inClass}`],
});

export const reset = (users: Names): Chore => ({
  title: `Reset ${disks(users)}`,
  verb: 'Reset',
  about: pathsOf('disk', users),
  isRisky: true,
  hasDryRun: true,
  explanation: 'A reset gives a clean disk, on the current version.',
  change: () => ({ path: 'chores/reset', body: { users }, needsOff: users, done: `Reset ${disks(users)}.` }),
});

export const snapshot = (users: Names): Chore => ({
  title: `Take a snapshot of ${disks(users)}`,
  verb: 'Take snapshot',
  about: pathsOf('disk', users),
  hasDryRun: true,
  explanation: `A snapshot keeps a disk as it is now, and takes room only as the disk changes. Its machine may be running.${users.length > 1 ? ' Volatile disks are left out.' : ''}`,
  fields: (
    <TextField label="Name" name="snapshot" hint="Such as before-exam. By default, it is named after the time." />
  ),
  change: (values) => ({
    path: 'chores/snapshot',
    body: { users, snapshot: given(values.snapshot), skipVolatile: users.length > 1 },
    done: users.length > 1 ? 'Took the snapshots.' : `Took a snapshot of ${users[0]}.`,
  }),
});

export const remove = (users: Names, after?: () => void): Chore => ({
  title: `Delete ${disks(users)}`,
  verb: 'Delete',
  about: pathsOf('disk', users),
  isRisky: true,
  hasDryRun: true,
  explanation:
    'Only a backup can bring a deleted disk back, while it keeps a run that has it. A machine whose disk is deleted has to be enrolled again.',
  change: () => ({ path: 'chores/delete', body: { users }, needsOff: users, done: `Deleted ${disks(users)}.`, after }),
});

export const settings = (users: Names, room: Room): Chore => ({
  title: `Change ${disks(users)}`,
  verb: 'Change',
  about: pathsOf('disk', users),
  hasDryRun: true,
  fields: (
    <div class="two-columns">
      <SelectField label="System" name="system" choices={[AS_IT_IS, ...systemChoices(room)]} />
      <SelectField
        label="Kind"
        name="volatile"
        choices={[AS_IT_IS, ['yes', 'Volatile: clean at every boot'], ['no', 'Persistent: keeps changes']]}
      />
      <SelectField
        label="Starts with"
        name="access"
        choices={[AS_IT_IS, ...ACCESS_CHOICES]}
        hint="Signing in makes a disk volatile."
      />
      <RoomField room={room} hint="Leave it empty to keep the room." />
      <TextField label="Quota" name="quota" hint="Such as 10G, or none." />
      <AddressesField hint="Or write any." />
      <TickField label="Take out of its room" name="noRoom" />
    </div>
  ),
  change(values) {
    const quota = given(values.quota);
    const changes = {
      ...systemOf(values.system),
      ...accessOf(values.access),
      ...(values.volatile && { volatile: values.volatile === 'yes' }),
      room: values.noRoom ? null : given(values.room),
      quotaBytes: quota === 'none' ? null : quota && parseSize(quota),
      addresses: given(values.addresses) === 'any' ? [] : addressesOf(values.addresses),
    };
    if (Object.values(changes).every((value) => value === undefined)) throw new Error('Choose something to change.');
    const needsOff = values.system || values.volatile || changes.guarded || changes.signIn ? users : [];
    return { path: 'chores/set', body: { users, changes }, needsOff, done: `Changed ${disks(users)}.` };
  },
});

export const rename = (name: string): Chore => ({
  title: `Rename ${name}`,
  verb: 'Rename',
  about: [`disk/${name}`],
  explanation: 'Its network cards, snapshots and settings follow it.',
  fields: <TextField label="New name" name="to" required />,
  change(values) {
    const to = given(values.to) ?? '';
    const after = (): void => location.replace(`#${pathOf('disk', to)}`);
    return {
      path: pathOf('users', name, 'rename'),
      body: { to },
      needsOff: [name],
      done: `Renamed ${name} to ${to}.`,
      after,
    };
  },
});

export const removeCard = (name: string, mac: string): Chore => ({
  title: `Remove a card of ${name}`,
  verb: 'Remove',
  explanation: `The card ${mac} no longer boots the disk ${name}, which stays. When its machine next starts, it waits to be enrolled.`,
  shown: { [`card/${mac}`]: name },
  change: () => ({ path: pathOf('machines', mac, 'remove'), body: {}, done: `Removed the card ${mac} of ${name}.` }),
});

export const resize = (name: string, sizeBytes: number): Chore => ({
  title: `Resize ${name}`,
  verb: 'Resize',
  about: [`disk/${name}`],
  explanation: `The disk has ${formatSize(sizeBytes)}, and can only grow. It keeps all that is on it.`,
  fields: <TextField label="New size" name="size" hint="Such as 32G." required />,
  change({ size = '' }) {
    const body = { sizeBytes: parseSize(size) };
    const done = `The disk ${name} has ${formatSize(body.sizeBytes)}.`;
    return { path: pathOf('users', name, 'resize'), body, needsOff: [name], done };
  },
});

export const restoreSnapshot = (name: string, snapshot: string): Chore => ({
  title: `Restore ${name}`,
  verb: 'Restore',
  about: [`snapshot/${name}/${snapshot}`],
  isRisky: true,
  hasDryRun: true,
  explanation: `All that was written since the snapshot goes. ${UNDO}`,
  change: () => ({
    path: pathOf('users', name, 'restore'),
    body: { snapshot },
    needsOff: [name],
    done: `Restored ${name} from snapshot ${snapshot}.`,
  }),
});

/** Without a name, it asks for one. */
export const deleteSnapshot = (users: Names, name?: string): Chore => ({
  title: `Delete a snapshot of ${disks(users)}`,
  verb: 'Delete',
  isRisky: true,
  hasDryRun: true,
  about: pathsOf('disk', users),
  fields: name === undefined && <TextField label="Snapshot" name="snapshot" required />,
  change(values) {
    const snapshot = name ?? given(values.snapshot) ?? '';
    const about = users.map((user) => `snapshot/${user}/${snapshot}`);
    return { path: 'chores/delete', body: { users, snapshot }, about, done: `Deleted snapshot ${snapshot}.` };
  },
});

export const restoreAside = ({ id, name, createdAt }: ListedAside): Chore => ({
  title: `Bring back former contents of ${name}`,
  verb: 'Bring back',
  shown: { [`aside/${id}`]: createdAt },
  hasDryRun: true,
  fields: (
    <TextField
      label="Give it to"
      name="to"
      defaultValue={name}
      hint="With a new name, it appears beside the present disk."
      required
    />
  ),
  change(values) {
    const to = given(values.to) ?? name;
    return {
      path: pathOf('aside', id, 'restore'),
      body: { to },
      needsOff: [to],
      done: `Brought the disk back as ${to}.`,
    };
  },
});

export const deleteAside = ({ id, name, createdAt }: ListedAside): Chore => ({
  title: `Delete former contents of ${name}`,
  verb: 'Delete',
  shown: { [`aside/${id}`]: createdAt },
  isRisky: true,
  hasDryRun: true,
  change: () => ({ path: pathOf('aside', id, 'delete'), body: {}, done: `Deleted former contents of ${name}.` }),
});
