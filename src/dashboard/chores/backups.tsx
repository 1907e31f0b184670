// The chores that bring something back from the backup. A request names its run, so a newer one changes nothing.
import type { DeletedPerson, DiskInBackup } from '../../backup/history/listing.js';
import { shortTime } from '../../base/times.js';
import { pathOf } from '../parts/api.js';
import { given, TextField } from '../parts/fields.js';
import type { Change, Chore } from '../parts/lab.js';
import { AnyRunField, RunField } from '../parts/runs.js';
import { UNDO } from './disks.js';

const restoring = (name: string, at: string, user?: string): Change => ({
  path: pathOf('users', name, 'restore-backup'),
  body: { user, at },
  needsOff: [name],
  done: `Restored ${name} from the backup of ${shortTime(at)}.`,
});

/** Without a name, it asks for one, since a disk that was deleted has no page. */
export const restoreBackup = (known?: string): Chore => ({
  title: `Restore ${known ?? 'a disk'} from the backup`,
  verb: 'Restore',
  isRisky: true,
  hasDryRun: true,
  about: known === undefined ? [] : [`disk/${known}`],
  explanation: `All that was written since that backup goes. ${UNDO}`,
  fields: (
    <>
      {known === undefined && (
        <TextField label="Disk" name="user" hint="It may be one that you have deleted since." required />
      )}
      <AnyRunField />
    </>
  ),
  change: ({ user, at = '' }) => restoring(known ?? given(user) ?? '', at),
});

/** For a disk that the store no longer has. */
export const restoreDeletedDisk = ({ name, isNameTaken, copies = [] }: DiskInBackup): Chore => ({
  title: `Restore the deleted disk ${name}`,
  verb: 'Restore',
  hasDryRun: true,
  fields: (
    <>
      <TextField
        label="Restore it as"
        name="to"
        defaultValue={isNameTaken ? `${name}-old` : name}
        hint={isNameTaken ? `Another disk is named ${name} by now.` : undefined}
        required
      />
      <RunField runs={copies.map(({ at }) => at)} />
    </>
  ),
  change: ({ to, at = '' }) => restoring(given(to) ?? name, at, copies.find((copy) => copy.at === at)?.name),
});

export const restorePerson = ({ name, copies }: DeletedPerson): Chore => ({
  title: `Bring back ${name}`,
  verb: 'Bring back',
  hasDryRun: true,
  explanation: 'They get their password and their files as those were at that backup.',
  fields: <RunField runs={copies.map(({ at }) => at)} />,
  change: ({ at = '' }) => ({
    path: pathOf('people', name, 'restore-backup'),
    body: { at },
    done: `Brought back ${name} from the backup of ${shortTime(at)}.`,
  }),
});

export const repair = (): Chore => ({
  title: 'Repair the store from the backup',
  verb: 'Repair',
  explanation:
    'This reads the whole store, which can take long, and mends each damaged block with the same block from the ' +
    'backup. Nothing else changes, and machines may be running.',
  change: () => ({ path: 'operations/repair', body: {}, done: 'The repair is done, and no damaged block is left.' }),
});
