// The chores that bring something back from the backup.
import { pathOf } from '../parts/api.js';
import { given, TextField } from '../parts/fields.js';
import type { Chore } from '../parts/lab.js';
import { UNDO } from './disks.js';

/** Without a name, it asks for one, since a disk that was deleted has no page. */
export const restoreBackup = (known?: string): Chore => ({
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
      body: {},
      about: ['backup'],
      needsOff: [name],
      done: `Restored ${name} from the backup.`,
    };
  },
});
