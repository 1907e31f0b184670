// The people who sign in at machines, and the disks that follow them.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { formatSize } from '../../base/sizes.js';
import type { ListedPerson } from '../../people/accounts.js';
import * as diskChores from '../chores/disks.js';
import { idleTimes } from '../chores/end-of-day.js';
import { importList } from '../chores/import-list.js';
import * as chores from '../chores/people.js';
import { pathOf } from '../parts/api.js';
import { Filter, matches } from '../parts/fields.js';
import { counted, distinct, naturally } from '../parts/format.js';
import { useLab } from '../parts/lab.js';
import { useApi } from '../parts/polling.js';
import { SelectionBar, useSelection } from '../parts/selection.js';
import { Badge, Button, ChoreButton, DiskLink, Failure, PageHead, SettingsButton, Table } from '../parts/widgets.js';
import { Faults, faultsIn } from './findings.js';
import { LessonFiles } from './lesson-files.js';
import { KeptPasswords, savePasswords } from './passwords.js';

export function PeoplePage(): VNode {
  const { room, showSlips } = useLab();
  const { answer, failure } = useApi<ListedPerson[]>('people', { everyMs: 10_000 });
  const [search, setSearch] = useState('');
  const [inClass, setClass] = useState('');
  const [passwords, setPasswords] = useState<string>();
  const [areFilesShown, showFiles] = useState(false);
  const people = answer ?? [];
  const classes = distinct(people.flatMap((person) => person.classes));
  const matching = people
    .filter(
      (person) =>
        (!inClass || person.classes.includes(inClass)) &&
        matches(search, person.name, person.fullName, ...person.classes, person.suspendedAt && 'suspended'),
    )
    .sort((a, b) => naturally(a.name, b.name));
  const selection = useSelection('person', new Map(matching.map(({ name, createdAt }) => [name, createdAt])));
  const names = new Set(selection.chosen);
  const chosen = matching.filter(({ name }) => names.has(name));
  const systems = chores.systemsOf(chosen);
  const disks = [...chores.homesOf(chosen), ...systems];
  const seats = new Map(room.machines.map(({ name, person }) => [person?.name, name]));
  const faults = faultsIn(room);
  const takePasswords = (csv: string): void => {
    setPasswords(csv);
    savePasswords(csv);
  };
  return (
    <>
      <PageHead title="People" about={answer && counted(people.length, 'person', 'people')}>
        <Filter label="Find a person" value={search} onChange={setSearch} />
        <Filter
          label="Show class"
          value={inClass}
          choices={[['', 'All classes'], ...distinct([inClass, ...classes])]}
          onChange={setClass}
        />
        {inClass && <ChoreButton chore={() => diskChores.wakeClass(inClass)}>Wake class</ChoreButton>}
        {inClass && (
          <ChoreButton disabled={matching.length === 0} chore={() => chores.newPasswords(matching, showSlips)}>
            New passwords
          </ChoreButton>
        )}
        <SettingsButton path="operations/person/idle" chore={idleTimes}>
          Idle sessions
        </SettingsButton>
        <ChoreButton chore={() => importList(classes, takePasswords)}>Import list</ChoreButton>
        <ChoreButton look="primary" chore={() => chores.add(classes)}>
          Add person
        </ChoreButton>
      </PageHead>
      <Failure>{failure}</Failure>
      <KeptPasswords />
      {inClass && (
        <details class="lesson-files" onToggle={({ currentTarget }) => showFiles(currentTarget.open)}>
          <summary>Hand out and collect</summary>
          {areFilesShown && <LessonFiles key={inClass} inClass={inClass} />}
        </details>
      )}
      {passwords && (
        <div class="notice warning with-action">
          <span>
            The new passwords are in <strong>passwords.csv</strong>. Make sure that you have it before you leave this
            page.
          </span>
          <Button onClick={() => savePasswords(passwords)}>Save again</Button>
        </div>
      )}
      {people.length > 0 && (
        <SelectionBar selection={selection}>
          <ChoreButton chore={() => chores.change(chosen, classes)}>Change</ChoreButton>
          <ChoreButton chore={() => chores.giveSystem(chosen, room)}>Give system</ChoreButton>
          <ChoreButton disabled={disks.length === 0} chore={() => diskChores.snapshot(disks)}>
            Snapshot
          </ChoreButton>
          <ChoreButton disabled={systems.length === 0} chore={() => diskChores.settings(systems, room)}>
            Change systems
          </ChoreButton>
          <ChoreButton disabled={systems.length === 0} chore={() => diskChores.reset(systems)}>
            Reset systems
          </ChoreButton>
          <ChoreButton chore={() => chores.suspend(chosen)}>Suspend</ChoreButton>
          <ChoreButton disabled={!chosen.some(({ suspendedAt }) => suspendedAt)} chore={() => chores.unsuspend(chosen)}>
            Let in
          </ChoreButton>
          <ChoreButton chore={() => chores.remove(chosen)}>Delete</ChoreButton>
        </SelectionBar>
      )}
      {answer && (
        <div class="card">
          <Table
            rows={matching}
            keyOf={({ name }) => name}
            empty={people.length > 0 ? 'Nobody matches.' : 'There is nobody yet. Add a person, or import a class list.'}
            columns={{
              Name: ({ name, fullName, suspendedAt }) => (
                <div class="person">
                  {selection.boxFor([name], `Select ${name}`)}
                  <span>
                    <strong>{name}</strong> <bdi>{fullName}</bdi>{' '}
                    {seats.has(name) && <Badge tone="good">at {seats.get(name)}</Badge>}
                    {suspendedAt && <Badge tone="warning">suspended</Badge>}
                  </span>
                </div>
              ),
              Class: (person) => person.classes.join(', ') || null,
              Home: ({ name, home, homeBytes }) =>
                home ? (
                  <>
                    <a href={`#${pathOf('disk', home)}`} aria-label={`Files and snapshots of ${name}`}>
                      Files and snapshots
                    </a>{' '}
                    <Faults faults={faults.get(home)} />
                  </>
                ) : (
                  <span class="faint">{formatSize(homeBytes)}, at first sign-in</span>
                ),
              Systems: (person) =>
                person.systems.map((name) => (
                  <span key={name}>
                    <DiskLink name={name} />{' '}
                  </span>
                )),
              Actions: (person) =>
                person.account === 'local' ? (
                  <ChoreButton label={`Set the password of ${person.name}`} chore={() => chores.setPassword(person)}>
                    Set password
                  </ChoreButton>
                ) : (
                  <Badge>directory account</Badge>
                ),
            }}
          />
        </div>
      )}
    </>
  );
}
