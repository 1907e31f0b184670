// Changes the details of people, and grows their homes: of all of them in one transaction, or of none.
import { GlassdiskError } from '../base/errors.js';
import { quote, someOf } from '../base/names.js';
import { formatSize } from '../base/sizes.js';
import type { Catalog, UserRecord } from '../store/catalog/catalog.js';
import { classesOf, joinClass, leaveClass } from '../store/catalog/classes.js';
import {
  checkSamePerson,
  homeDiskOf,
  type Person,
  peopleIn,
  personNamed,
  updatePerson,
} from '../store/catalog/people.js';
import { growDisks } from '../store/chains/seal-disks.js';
import { withDisksOffline } from '../store/holds.js';
import { type DryRunOptions, dryRunOutcome, type EraseOptions, type Outcome } from '../store/operations/operation.js';
import type { Store } from '../store/store.js';
import { type PersonDetails, tidyClasses, tidyDetails } from './rules.js';

/** Classes to be in as well, and classes to be taken out of. */
interface Moves {
  readonly join?: readonly string[];
  readonly leave?: readonly string[];
}

export async function changePeople(
  store: Store,
  names: readonly string[],
  given: PersonDetails & Moves,
  { confirm, force, dryRun }: EraseOptions & DryRunOptions = {},
): Promise<Outcome> {
  const { catalog } = store;
  const changes = tidyDetails(given);
  const [join, leave] = [given.join, given.leave].map(tidyClasses);
  const isMoving = join.length + leave.length > 0;
  if (Object.keys(changes).length === 0 && !isMoving)
    throw new GlassdiskError('Give --full-name, --class, --no-class, --join, --leave or --home.');
  const clash = leave.find((each) => each === changes.class || join.includes(each));
  if (clash) throw new GlassdiskError(`Nobody can both join and leave class ${clash}.`);
  if (changes.fullName !== undefined && names.length > 1)
    throw new GlassdiskError('A full name can be given to only one person at a time.');
  const toGrow = (): UserRecord[] => homesToGrow(catalog, names, changes.homeBytes);
  const [people, homes] = await catalog.read(() => [names.map((name) => personNamed(catalog, name)), toGrow()]);
  const merging = await catalog.read(() => mergerOf(catalog, people, changes.class));
  const classes = await catalog.read(() => people.map((person) => classesOf(catalog, person)));
  const stray = leave.find((each) => !classes.some((theirs) => theirs.includes(each)));
  if (stray) throw new GlassdiskError(`None of those who are chosen is in class ${quote(stray)}.`);
  const gift = describe({ ...changes, join, leave });
  const plan = names.map((name) => `Would give ${name} ${gift}.`);
  if (dryRun) return dryRunOutcome(plan, merging);
  if (merging.length > 0) await confirm?.(merging[0]);
  const publish = (): void => {
    const newcomer = toGrow().find(({ name }) => !homes.some((home) => home.name === name));
    if (newcomer) throw new GlassdiskError(`The disk ${newcomer.name} was changed meanwhile. Try again.`);
    for (const person of people) {
      updatePerson(catalog, { ...checkSamePerson(catalog, person), ...changes });
      for (const each of leave) leaveClass(catalog, person.name, each);
      for (const each of join) joinClass(catalog, person.name, each);
    }
  };
  const held = homes.map(({ name }) => name);
  await withDisksOffline(store, held, { purpose: 'resized', force }, async () => {
    await (homes.length === 0 ? catalog.write(publish) : growDisks(store, homes, changes.homeBytes as number, publish));
  });
  const had = (person: PersonDetails, at: number): string =>
    describe({
      ...Object.fromEntries(Object.entries(person).filter(([detail]) => detail in changes)),
      ...(isMoving && (classes[at].length > 0 ? { join: classes[at] } : { class: null })),
    });
  const report = people.map((person, at) => `Gave ${person.name} ${gift}. They had ${had(person, at)}.`);
  return { report: [...report, ...merging] };
}

/** A warning, if a class or several people join a class that has others. Classes that move up in the wrong order do. */
function mergerOf(catalog: Catalog, chosen: readonly Person[], target: string | null | undefined): string[] {
  if (!target) return [];
  const everybody = peopleIn(catalog);
  const membersOf = (name: string | null): string[] =>
    everybody.flatMap((each) => (each.class === name ? each.name : []));
  const movers = chosen.filter((person) => person.class !== null && person.class !== target);
  const present = membersOf(target);
  if (present.length === 0 || movers.length === 0) return [];
  if (movers.length === 1 && membersOf(movers[0].class).length > 1) return [];
  const sources = someOf([...new Set(movers.map((person) => person.class as string))]);
  return [`This merges people of class ${sources} with those who were in class ${target} already: ${someOf(present)}.`];
}

function homesToGrow(catalog: Catalog, people: readonly string[], sizeBytes: number | undefined): UserRecord[] {
  if (sizeBytes === undefined) return [];
  return people.flatMap((person) => {
    const name = homeDiskOf(catalog, person);
    if (name === undefined) return [];
    const home = catalog.user(name);
    const presentBytes = catalog.layer(home.layerId).sizeBytes;
    if (presentBytes > sizeBytes)
      throw new GlassdiskError(`The home of ${person} has ${formatSize(presentBytes)}, and can only grow.`);
    return presentBytes < sizeBytes ? [home] : [];
  });
}

function describe({ fullName, class: className, homeBytes, join = [], leave = [] }: PersonDetails & Moves): string {
  return [
    fullName !== undefined && (fullName === '' ? 'no full name' : `the full name ${quote(fullName)}`),
    className !== undefined && (className === null ? 'no class' : `class ${className}`),
    ...join.map((each) => `a place in class ${each}`),
    ...leave.map((each) => `no place in class ${each}`),
    homeBytes !== undefined && `a home of ${formatSize(homeBytes)}`,
  ]
    .filter(Boolean)
    .join(', ');
}
