// Shutting machines down, a room's weekly times, and the times of an idle session.
import type { IdleTimes } from '../../server/agents/place.js';
import type { RoomSchedule } from '../../server/agents/room-schedule.js';
import { SelectField, TextField } from '../parts/fields.js';
import type { Change, Chore } from '../parts/lab.js';

const PATH = 'operations/machine/shut-down';

export const cancelShutDown = (what: string, selection: object): Change => ({
  path: PATH,
  body: { ...selection, cancel: true },
  done: `Told ${what} to stay on.`,
});

/** A teacher cannot choose the time. */
export const shutDownRoom = (inRoom: string): Chore => ({
  title: `Shut down ${inRoom}`,
  verb: 'Shut down',
  isRisky: true,
  explanation: 'Its screens show a warning, and its machines switch off five minutes later. Unsaved work is then lost.',
  change: () => ({ path: PATH, body: { inRoom }, done: `Told ${inRoom} to shut down.` }),
});

export const shutDown = (what: string, disks: readonly string[]): Chore => ({
  title: `Shut down ${what}`,
  verb: 'Send',
  isRisky: true,
  explanation: 'Their screens show a warning until then. Unsaved work is lost.',
  fields: (
    <SelectField
      label="When"
      name="minutes"
      choices={[
        ['5', 'In 5 minutes'],
        ['15', 'In 15 minutes'],
        ['1', 'In 1 minute'],
        ['0', 'Now, without a warning'],
        ['', 'Never: call off a shutdown'],
      ]}
    />
  ),
  change: ({ minutes }) =>
    minutes
      ? { path: PATH, body: { disks, minutes: Number(minutes) }, done: `Told ${what} to shut down.` }
      : cancelShutDown(what, { disks }),
});

const timesIn = (text = ''): string[] => text.split(';').filter((each) => each.trim());

export const schedule = (room: string, now: Omit<RoomSchedule, 'doneUntil'>): Chore => ({
  title: `Schedule of ${room}`,
  verb: 'Save',
  explanation: `The times are those of the server’s clock.${now.last ? ` Last time: ${now.last}` : ''}`,
  fields: (
    <>
      <TextField label="Wake" name="wake" defaultValue={now.wake.join('; ')} hint="Such as mon-fri 07:45." />
      <TextField
        label="Shut down"
        name="shutDown"
        defaultValue={now.shutDown.join('; ')}
        hint="Such as mon-thu 17:00; fri 14:00. A warning of five minutes begins then."
      />
    </>
  ),
  change: ({ wake, shutDown }) => ({
    path: 'operations/machine/schedule',
    body: { room, wake: timesIn(wake), shutDown: timesIn(shutDown) },
    done: `Saved the schedule of ${room}.`,
  }),
});

export const idleTimes = (now: IdleTimes): Chore => ({
  title: 'Idle sessions',
  verb: 'Save',
  explanation: 'These hold from each person’s next sign-in.',
  fields: (
    <>
      <TextField
        label="Minutes until the screen locks"
        name="lock"
        required
        defaultValue={`${now.lockMinutes}`}
        hint="0 leaves it to the desktop."
      />
      <TextField
        label="Further minutes until the sign-out"
        name="signOut"
        required
        defaultValue={`${now.signOutMinutes}`}
        hint="Unsaved work is then lost. 0 is never."
      />
    </>
  ),
  change({ lock = '', signOut = '' }) {
    if (![lock, signOut].every((text) => /^\s*\d{1,4}\s*$/.test(text)))
      throw new Error('Give whole numbers of minutes, from 0 to 9999.');
    const body = { lockMinutes: Number(lock), signOutMinutes: Number(signOut) };
    return { path: 'operations/person/idle', body, done: 'Saved the times of idle sessions.' };
  },
});
