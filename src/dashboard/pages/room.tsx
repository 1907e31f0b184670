// The first page: every machine, by room.
import type { VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import type { RoomMachine } from '../../admin/console/room.js';
import { systemChoices } from '../chores/choices.js';
import * as chores from '../chores/disks.js';
import { schedule, shutDown } from '../chores/end-of-day.js';
import { enrol } from '../chores/enrol.js';
import { Filter, matches } from '../parts/fields.js';
import { counted, distinct, nameOrCount, naturally } from '../parts/format.js';
import { useLab } from '../parts/lab.js';
import { SelectionBar, useSelection } from '../parts/selection.js';
import { Badge, ChoreButton, DiskLink, Hint, PageHead, SettingsButton, usePaged } from '../parts/widgets.js';
import { type Fault, Faults, Findings, faultsIn } from './findings.js';

const NO_FILTERS = { search: '', room: '', system: '', state: '' };
/** They last while other pages are visited. */
let lastFilters = NO_FILTERS;

/** Those without a room come last. */
const byRoomAndName = (a: RoomMachine, b: RoomMachine): number =>
  Number(a.room === null) - Number(b.room === null) ||
  naturally(a.room ?? '', b.room ?? '') ||
  naturally(a.name, b.name);
const namesOf = (machines: readonly RoomMachine[]): string[] => machines.map(({ name }) => name);
const howManyOn = (machines: readonly RoomMachine[]): string =>
  `${machines.filter(({ on }) => on).length} of ${machines.length} on`;

export function RoomPage(): VNode {
  const { room } = useLab();
  const [filters, setFilters] = useState(lastFilters);
  lastFilters = filters;
  const [machines, faults] = useMemo(() => [room.machines.toSorted(byRoomAndName), faultsIn(room)] as const, [room]);
  const matching = machines.filter((machine) => passes(machine, filters, faults.get(machine.name)));
  const selection = useSelection('disk', new Map(matching.map(({ name, id }) => [name, id])));
  const [shown, more] = usePaged(matching);
  const { chosen, boxFor } = selection;
  const filter = (name: keyof typeof filters) => ({
    value: filters[name],
    onChange: (value: string) => setFilters({ ...filters, [name]: value }),
  });
  const signedIn = machines.filter(({ person }) => person).length;
  return (
    <>
      <PageHead
        title="Room"
        about={`${howManyOn(machines)}${signedIn > 0 ? ` · ${counted(signedIn, 'person', 'people')} signed in` : ''}`}
      >
        <Filter label="Find a machine or person" {...filter('search')} />
        <Filter
          label="Show room"
          choices={[['', 'All rooms'], ...distinct([filters.room, ...machines.map((each) => each.room)])]}
          {...filter('room')}
        />
        <Filter label="Show system" choices={[['', 'All systems'], ...systemChoices(room)]} {...filter('system')} />
        <Filter
          label="Show state"
          choices={[
            ['', 'On or off'],
            ['on', 'On'],
            ['off', 'Off'],
            ['faulty', 'With a fault'],
          ]}
          {...filter('state')}
        />
      </PageHead>
      <Findings room={room} />
      {room.waiting.length > 0 && (
        <div class="notice note with-action">
          <strong>{counted(room.waiting.length, 'new machine is', 'new machines are')} waiting for a name</strong>
          <ChoreButton look="primary" chore={() => enrol(room)}>
            Enrol
          </ChoreButton>
        </div>
      )}
      {machines.length === 0 ? (
        <Hint>There are no machines yet. Start one from the network, and it appears here to be enrolled.</Hint>
      ) : (
        <SelectionBar selection={selection}>
          <ChoreButton chore={() => chores.wake(chosen)}>Wake</ChoreButton>
          <ChoreButton chore={() => shutDown(nameOrCount(chosen, 'machine'), chosen)}>Shut down</ChoreButton>
          <ChoreButton chore={() => chores.settings(chosen, room)}>Change</ChoreButton>
          <ChoreButton chore={() => chores.snapshot(chosen)}>Snapshot</ChoreButton>
          <ChoreButton chore={() => chores.deleteSnapshot(chosen)}>Delete snapshot</ChoreButton>
          <ChoreButton chore={() => chores.reset(chosen)}>Reset</ChoreButton>
          <ChoreButton chore={() => chores.remove(chosen)}>Delete</ChoreButton>
        </SelectionBar>
      )}
      {machines.length > 0 && matching.length === 0 && <Hint>No machine matches.</Hint>}
      {[...new Set(shown.map((each) => each.room))].map((name) => {
        const isHere = (machine: RoomMachine): boolean => machine.room === name;
        const members = matching.filter(isHere);
        const title = name ?? 'In no room';
        return (
          <section key={title} class="room" aria-label={title}>
            <div class="room-head">
              {boxFor(namesOf(members), name === null ? 'Select those in no room' : `Select room ${name}`)}
              <h2>{title}</h2>
              <span class="faint">{howManyOn(members)}</span>
              {name !== null && (
                <SettingsButton
                  label={`Schedule of ${name}`}
                  path="operations/machine/schedule"
                  body={{ room: name }}
                  chore={schedule.bind(null, name)}
                >
                  Schedule
                </SettingsButton>
              )}
            </div>
            <ul class="tiles">
              {shown.filter(isHere).map((machine) => (
                <Tile
                  key={machine.name}
                  machine={machine}
                  faults={faults.get(machine.name)}
                  box={boxFor([machine.name], `Select ${machine.name}`)}
                />
              ))}
            </ul>
          </section>
        );
      })}
      {more}
    </>
  );
}

function passes(machine: RoomMachine, filters: typeof NO_FILTERS, faults: readonly Fault[] | undefined): boolean {
  const { name, room, base, on, person, macs } = machine;
  const states: Record<string, unknown> = {
    '': true,
    on,
    off: !on,
    faulty: faults?.some(({ tone }) => tone !== 'note'),
  };
  return (
    Boolean(states[filters.state]) &&
    (!filters.room || filters.room === room) &&
    (!filters.system || filters.system === `${base?.kind}/${base?.name}`) &&
    (!filters.search ||
      matches(filters.search, name, room, base?.name, on?.address, person?.name, person?.fullName) ||
      hasCard(macs, filters.search.trim().toLowerCase()))
  );
}

/** Takes a MAC address in any spelling, or a part that has a colon or six digits. Less would match cards by chance. */
function hasCard(macs: readonly string[], search: string): boolean {
  const groups = search.split(/[-:. ]/);
  const digits = groups.map((group) => (groups.length === 6 ? group.padStart(2, '0') : group)).join('');
  const parts = [search.includes(':') && search, digits.length >= 6 && digits];
  return macs.some((mac) => parts.some((part) => part && `${mac} ${mac.replaceAll(':', '')}`.includes(part)));
}

function Tile({ machine, faults, box }: { machine: RoomMachine; faults?: readonly Fault[]; box: VNode }): VNode {
  const { name, base, version, nextVersion, volatile, on, person } = machine;
  const lentTo = useLab().room.bases.find(({ draft }) => draft?.borrower === name);
  const who = person ? person.fullName || person.name : on?.asking ? 'On, asks who is there' : on ? 'On' : 'Off';
  return (
    <li class={`tile ${on ? 'on' : ''} ${faults?.[0].tone ?? ''}`}>
      {box}
      <DiskLink name={name} />
      <p class="who">
        <span class="dot" />
        {person && <span class="unseen">On: </span>}
        <bdi title={who}>{who}</bdi>
      </p>
      <p class="faint">
        {person && on?.disk !== name ? `own system ${on?.disk}` : base ? `${base.name} v${version}` : 'blank disk'}
        {!volatile && ' · persistent'}
      </p>
      <p>
        {lentTo && <Badge tone="note">draft of {lentTo.name}</Badge>}
        {nextVersion !== null && (
          <Badge>
            v{nextVersion} {volatile ? 'at next boot' : 'after a reset'}
          </Badge>
        )}
        <Faults faults={faults} />
      </p>
    </li>
  );
}
