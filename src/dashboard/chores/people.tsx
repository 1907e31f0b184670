// The chores for people's accounts.
import type { Room } from '../../admin/console/room-routes.js';
import { parseSize } from '../../base/sizes.js';
import type { ListedPerson } from '../../people/accounts.js';
import type { Slip } from '../../people/renew-passwords.js';
import { pathOf } from '../parts/api.js';
import { given, SelectField, TextField, TickField } from '../parts/fields.js';
import { distinct, nameOrCount } from '../parts/format.js';
import { type Chore, type Lab, pathsOf, type Values } from '../parts/lab.js';
import { systemChoices, systemOf } from './choices.js';

type People = readonly ListedPerson[];

const namesOf = (people: People): string[] => people.map(({ name }) => name);
const who = (people: People): string => nameOrCount(namesOf(people), 'person', 'people');
const sizeIn = (text: string | undefined): number | undefined => (given(text) ? parseSize(text as string) : undefined);
const listOf = (text = ''): string[] | undefined => (given(text) ? [text] : undefined);
export const homesOf = (people: People): string[] => people.flatMap(({ home }) => home ?? []);
export const systemsOf = (people: People): string[] => people.flatMap(({ systems }) => systems);

export const MUST_CHANGE = <TickField label="They must choose their own at the next sign-in" name="mustChange" />;
const PASSWORD_FIELDS = (
  <>
    {' '}
    <div class="two-columns">
      <TextField label="Password" name="password" autocomplete="new-password" isSecret required />
      <TextField label="Password again" name="again" autocomplete="new-password" isSecret required />
    </div>
    {MUST_CHANGE}
  </>
);

function passwordIn({ password, again, mustChange }: Values): { password?: string; mustChange: boolean } {
  if (password !== again) throw new Error('The two passwords differ.');
  return { password, mustChange: Boolean(mustChange) };
}

export const add = (classes: readonly string[]): Chore => ({
  title: 'Add a person',
  verb: 'Add',
  fields: (
    <>
      <div class="two-columns">
        <TextField label="Name" name="name" hint="What they type to sign in, such as pupil1." required />
        <TextField label="Full name" name="fullName" />
        <TextField label="Class" name="class" suggestions={classes} />
        <TextField label="Size of home" name="home" hint="Such as 4G. It may be left empty." />
      </div>
      {PASSWORD_FIELDS}
    </>
  ),
  change(values) {
    const name = given(values.name);
    const details = { fullName: given(values.fullName), class: given(values.class), homeBytes: sizeIn(values.home) };
    return { path: 'people/add', body: { name, ...passwordIn(values), ...details }, done: `Added ${name}.` };
  },
});

export const setPassword = ({ name, createdAt }: ListedPerson): Chore => ({
  title: `Set the password of ${name}`,
  verb: 'Set password',
  shown: { [`person/${name}`]: createdAt },
  fields: PASSWORD_FIELDS,
  change: (values) => ({
    path: pathOf('people', name, 'password'),
    body: passwordIn(values),
    done: `Changed the password of ${name}.`,
  }),
});

export const newPasswords = (people: People, showSlips: Lab['showSlips']): Chore => ({
  title:
    people.length === 1 ? `New password for ${people[0].fullName || who(people)}` : `New passwords for ${who(people)}`,
  verb: 'Replace',
  isRisky: people.length > 1,
  explanation: 'What they have now stops working. If they are signed in, they stay so.',
  fields: MUST_CHANGE,
  change: ({ mustChange }) => ({
    path: 'operations/person/new-password',
    body: { people: namesOf(people), mustChange: Boolean(mustChange) },
    done: `Changed the password${people.length > 1 ? 's' : ''} of ${who(people)}.`,
    onAnswer: (answer: { slips: Slip[] }) => showSlips(answer.slips),
  }),
});

export const change = (people: People, classes: readonly string[]): Chore => ({
  title: `Change ${who(people)}`,
  verb: 'Change',
  hasDryRun: true,
  explanation: 'What you leave empty stays as it is.',
  fields: (
    <div class="two-columns">
      {people.length === 1 && <TextField label="Full name" name="fullName" placeholder={people[0].fullName} />}
      <TextField label="Size of home" name="home" hint="Such as 8G. A home can only grow." />
      <TextField label="Main class" name="class" suggestions={classes} />
      <TickField label="Take out of the main class" name="noClass" />
      <TextField label="Also join class" name="join" suggestions={classes} />
      <SelectField
        label="Leave class"
        name="leave"
        choices={['', ...distinct(people.flatMap((each) => each.classes))]}
      />
    </div>
  ),
  change(values) {
    const changes = {
      fullName: given(values.fullName),
      class: values.noClass ? null : given(values.class),
      join: listOf(values.join),
      leave: listOf(values.leave),
      homeBytes: sizeIn(values.home),
    };
    if (Object.values(changes).every((value) => value === undefined)) throw new Error('Choose something to change.');
    const needsOff = changes.homeBytes === undefined ? [] : homesOf(people);
    return {
      path: 'people/set',
      body: { people: namesOf(people), changes },
      about: changes.class ? [`class/${changes.class}`] : [],
      needsOff,
      done: `Changed ${who(people)}.`,
    };
  },
});

export const giveSystem = (people: People, room: Room): Chore => ({
  title: `Give ${who(people)} a system`,
  verb: 'Give',
  hasDryRun: true,
  explanation: 'They can then choose it at any machine where they sign in.',
  fields: (
    <>
      <SelectField label="System" name="system" choices={systemChoices(room)} />
      <TickField label="Persistent: keeps what they change" name="persistent" />
    </>
  ),
  change: ({ system, persistent }) => ({
    path: 'people/give',
    body: { people: namesOf(people), ...systemOf(system), persistent: Boolean(persistent) },
    done: `Gave ${who(people)} a system.`,
  }),
});

export const suspend = (people: People): Chore => ({
  title: `Suspend ${who(people)}`,
  verb: 'Suspend',
  hasDryRun: true,
  explanation: 'They cannot sign in until you let them in again. Their files stay.',
  fields: <TickField label="Also end their running sessions" name="endsSessions" />,
  change: ({ endsSessions }) => ({
    path: 'operations/person/suspend',
    body: { people: namesOf(people), force: Boolean(endsSessions) },
    done: `Suspended ${who(people)}.`,
  }),
});

export const unsuspend = (people: People): Chore => ({
  title: `Let ${who(people)} in again`,
  verb: 'Let in',
  change: () => ({
    path: 'operations/person/unsuspend',
    body: { people: namesOf(people) },
    done: `Let ${who(people)} in again.`,
  }),
});

export const remove = (people: People): Chore => ({
  title: `Delete ${who(people)}`,
  verb: 'Delete',
  about: pathsOf('disks-of', namesOf(people)),
  isRisky: true,
  hasDryRun: true,
  explanation:
    'Their files go with them. You can bring them back under Backups while the backup keeps a run that has them, which is a week by default.',
  change: () => ({
    path: 'people/delete',
    body: { people: namesOf(people) },
    needsOff: [...homesOf(people), ...systemsOf(people)],
    done: `Deleted ${who(people)}.`,
  }),
});
