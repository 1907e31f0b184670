// Who sat where, and when.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { shortTime } from '../../base/times.js';
import type { SignInEntry, SignInFilter } from '../../people/sign-ins/listing.js';
import { type Choice, given, SelectField, TextField, valuesOf } from '../parts/fields.js';
import { distinct } from '../parts/format.js';
import { useLab, type Values } from '../parts/lab.js';
import { useApi } from '../parts/polling.js';
import { Failure, Hint, PageHead, Table } from '../parts/widgets.js';

const COUNT = 500;
const EVENTS: readonly Choice[] = [
  ['', 'Everything'],
  ['sign-in', 'Sign-ins'],
  ['sign-out', 'Sign-outs'],
  ['wrong-passwords', 'Wrong passwords'],
  ['refused', 'Refusals'],
];

type Filter = Omit<SignInFilter, 'last'>;

/** The server may be in another time zone than the browser, which shows the times. */
export const dayFilter = (day: string | undefined): Filter =>
  day ? { since: new Date(`${day}T00:00`).toISOString(), until: new Date(`${day}T23:59:59.999`).toISOString() } : {};

export function SignInTable({ filter }: { filter: Filter }): VNode {
  const body = { ...filter, last: COUNT };
  const { answer, failure } = useApi<SignInEntry[]>('operations/sign-ins', { body, everyMs: 30_000 });
  return (
    <>
      <Failure>{failure}</Failure>
      {answer && (
        <div class="card">
          <Table
            rows={answer.map((entry, at) => ({ ...entry, at })).reverse()}
            keyOf={({ at }) => at}
            empty="No such sign-ins are on record."
            columns={{
              Event: ({ person, event, what }) => (
                <span class={event.startsWith('sign-') ? undefined : 'toned warning'}>
                  {person && <strong>{person}: </strong>}
                  {what}
                </span>
              ),
              Time: ({ time }) => shortTime(time),
              Machine: ({ machine, room }) => (room ? `${machine} in ${room}` : machine),
            }}
          />
          {answer.length === COUNT && <Hint>These are the last {COUNT}. Choose a day to see earlier ones.</Hint>}
        </div>
      )}
    </>
  );
}

export function SignInsPage(): VNode {
  const { machines } = useLab().room;
  const [values, setValues] = useState<Values>({});
  const person = given(values.person)?.toLowerCase();
  const filter = {
    ...{ people: person === undefined ? undefined : [person], inClass: given(values.class) },
    ...{ machine: given(values.machine), inRoom: given(values.room), event: given(values.event) as Filter['event'] },
    ...dayFilter(values.day),
  };
  return (
    <>
      <PageHead title="Sign-ins" about="Who sat where, and when." />
      <form class="card filters" onSubmit={(event) => setValues(valuesOf(event))}>
        <TextField label="Person" name="person" />
        <TextField label="Class" name="class" />
        <TextField label="Machine" name="machine" />
        <TextField label="Room" name="room" suggestions={distinct(machines.map(({ room }) => room))} />
        <TextField label="Day" name="day" isDate />
        <SelectField label="Show" name="event" choices={EVENTS} />
        <button type="submit" class="primary">
          Find
        </button>
      </form>
      <SignInTable filter={filter} />
    </>
  );
}
