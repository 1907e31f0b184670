// The chores that bring something back from the backup.
import type { DiskInBackup } from '../../backup/history/listing.js';
import { pathOf } from '../parts/api.js';
import { given, TextField } from '../parts/fields.js';
import type { Chore } from '../parts/lab.js';
import { UNDO } from './disks.js';

/** Without a name, it asks for one, since a disk that was deleted has no page. */
export const restoreBackup = (known?: string, inBackup?: string): Chore => ({
  title: `Restore ${known ?? 'a disk'} from the backup`,
  verb: 'Restore',
  isRisky: true,
  hasDryRun: true,
  explanation: `All that was written since the backup goes. ${UNDO}`,
  fields: known === undefined && (
    <TextField label="Disk" name="user" hint="It may be one that you have deleted since." required />
  ),
  change({ user }) {
    const name = known ?? given(user) ?? '';
    return {
      path: pathOf('users', name, 'restore-backup'),
      body: { user: inBackup },
      about: ['backup'],
      needsOff: [name],
      done: `Restored ${name} from the backup.`,
    };
  },
});

/** For a disk that the store no longer has. */
export const restoreDeletedDisk = ({ name, isNameTaken }: DiskInBackup): Chore => ({
  title: `Restore the deleted disk ${name}`,
  verb: 'Restore',
  hasDryRun: true,
  fields: (
    <TextField
      label="Restore it as"
      name="to"
      defaultValue={isNameTaken ? `${name}-old` : name}
      hint={isNameTaken ? `Another disk is named ${name} by now.` : undefined}
      required
    />
  ),
  change(values) {
    const to = given(values.to) ?? name;
    return {
      path: pathOf('users', to, 'restore-backup'),
      body: { user: name },
      about: ['backup'],
      needsOff: [to],
      done: `Restored ${to} from the backup.`,
    };
  },
});

export const restorePerson = (name: string): Chore => ({
  title: `Bring back ${name}`,
  verb: 'Bring back',
  hasDryRun: true,
  about: ['backup'],
  explanation: 'They get their files as those were at the last backup.',
  change: () => ({ path: pathOf('people', name, 'restore-backup'), body: {}, done: `Brought back ${name}.` }),
});
