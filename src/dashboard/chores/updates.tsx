// The chores of unattended updates.
import type { Room } from '../../admin/console/room-routes.js';
import type { UpdateOverview } from '../../netboot/updates/overview.js';
import { given, TextField } from '../parts/fields.js';
import { distinct } from '../parts/format.js';
import type { Chore } from '../parts/lab.js';

const routeOf = (action: string): string => `operations/image/${action}`;

export const updateNow = ({ image }: UpdateOverview): Chore => ({
  title: `Update ${image}`,
  verb: 'Update now',
  explanation:
    'The server upgrades the packages in a virtual machine, makes the groups with a script again, and boots the result. That can take an hour. If all of it boots, machines get it as the schedule says.',
  change: () => ({ path: routeOf('update'), body: { name: image }, done: `The update of ${image} has ended.` }),
});

function numberIn(text: string | undefined, field: string): number {
  if (Number(text) > 0) return Number(text);
  throw new Error(`“${field}” must be a number above 0.`);
}

export const schedule = ({ image, schedule: now }: UpdateOverview, { machines }: Room): Chore => ({
  title: `Schedule the updates of ${image}`,
  verb: 'Save',
  fields: (
    <>
      <TextField
        label="Every week on"
        name="weekly"
        defaultValue={now.weekly ?? ''}
        hint="Such as “sun 02:00”, on the server's clock. Leave it empty to update only when asked."
      />
      <TextField
        label="Machines that go first"
        name="first"
        defaultValue={now.first.join(' ')}
        hint="Names with spaces between. Without these and a room, all machines get an update at once."
      />
      <TextField
        label="Room that goes first"
        name="room"
        defaultValue={now.firstRoom ?? ''}
        suggestions={distinct(machines.flatMap(({ room }) => room ?? []))}
      />
      <TextField label="Hours that the rest wait" name="hours" defaultValue={`${now.waitSeconds / 3600}`} />
      <TextField label="Earlier updates to keep" name="keep" defaultValue={`${now.keep}`} />
    </>
  ),
  change: ({ weekly, first, room, hours, keep }) => ({
    path: routeOf('schedule'),
    body: {
      name: image,
      weekly: given(weekly) ?? null,
      first: first?.match(/[^\s,]+/g) ?? [],
      firstRoom: given(room) ?? null,
      waitSeconds: Math.round(3600 * numberIn(hours, 'Hours that the rest wait')),
      keep: numberIn(keep, 'Earlier updates to keep'),
    },
    done: `Saved the schedule of ${image}.`,
  }),
});

export const finish = (image: string, version: number): Chore => ({
  title: `Give version ${version} of ${image} to everyone`,
  verb: 'Give to everyone',
  about: [`version/image/${image}/${version}`],
  explanation: 'It becomes current now, and so do the versions of its groups that were made with it.',
  change: () => ({ path: routeOf('finish-update'), body: { name: image }, done: `Version ${version} is current.` }),
});

export const withdraw = (image: string, version: number): Chore => ({
  title: `Withdraw version ${version} of ${image}`,
  verb: 'Withdraw',
  about: [`version/image/${image}/${version}`],
  explanation: 'The machines that got it first get the current version again at their next boot.',
  change: () => ({ path: routeOf('withdraw-update'), body: { name: image }, done: `Withdrew version ${version}.` }),
});
