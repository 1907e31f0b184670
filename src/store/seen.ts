// Ties a change to what was shown before it was confirmed.
//
// A thing is named by a path, such as `person/pupil1` or `draft/group/apps`. Its mark is a value that changes when a
// plan that was made for it no longer holds. A caller notes the marks when it shows a plan, and runs the operation on
// `expecting(store, marks)`. So no operation needs a check or a field of its own.
import { createHash } from 'node:crypto';
import { GlassdiskError } from '../base/errors.js';
import { quote } from '../base/names.js';
import { lastBackupOf } from './catalog/backups.js';
import type { Catalog } from './catalog/catalog.js';
import { membersOf } from './catalog/classes.js';
import { draftsIn } from './catalog/drafts.js';
import { findGroupScript } from './catalog/group-scripts.js';
import { userOfMachine } from './catalog/machines.js';
import { disksOf, findPerson, peopleIn, personalDiskNamed } from './catalog/people.js';
import { asideIn } from './catalog/set-aside.js';
import { snapshotsIn } from './catalog/snapshots.js';
import type { ImageOrGroup } from './catalog/versions.js';
import type { Store } from './store.js';

/** Marks, by the paths of their things. Null stands for a thing that does not exist. */
export type Seen = Readonly<Record<string, string | number | null>>;

interface Kind {
  /** Each `%` stands for the next part of the path. */
  readonly words: string;
  mark(store: Store, ...parts: string[]): Seen[string] | undefined;
}

const digest = (value: unknown): string => createHash('sha256').update(JSON.stringify(value)).digest('base64url');

const ofBase =
  (mark: (store: Store, base: ImageOrGroup, ...rest: string[]) => ReturnType<Kind['mark']>): Kind['mark'] =>
  (store, kind, name, ...rest) =>
    (kind === 'image' || kind === 'group') && store.catalog.has(kind, name)
      ? mark(store, { kind, name }, ...rest)
      : null;

const KINDS: Readonly<Record<string, Kind>> = {
  disk: { words: 'The disk %', mark: ({ catalog }, name) => catalog.diskId(name) },
  contents: {
    words: 'The disk %',
    mark({ catalog }, name) {
      if (!catalog.has('user', name)) return null;
      const { volatile, image, group } = catalog.user(name);
      // A volatile disk gets new contents at every boot.
      return digest([volatile || catalog.generationOf(name), image, group, personalDiskNamed(catalog, name)]);
    },
  },
  snapshot: {
    words: 'The snapshot %/%',
    mark: ({ catalog }, user, name) =>
      catalog.has('user', user) ? snapshotsIn(catalog, user).find((each) => each.name === name)?.createdAt : null,
  },
  aside: {
    words: 'The set-aside disk %',
    mark: ({ catalog }, id) => asideIn(catalog).find((each) => `${each.id}` === id)?.createdAt,
  },
  backup: { words: 'The last backup', mark: ({ catalog }) => lastBackupOf(catalog)?.startedAt },
  card: { words: 'The card %', mark: ({ catalog }, mac) => userOfMachine(catalog, mac) },
  person: { words: 'The person %', mark: ({ catalog }, name) => findPerson(catalog, name)?.createdAt },
  'disks-of': { words: 'The list of the disks of %', mark: ({ catalog }, name) => digest(disksOf(catalog, name)) },
  people: { words: 'The list of people', mark: ({ catalog }) => digest(peopleIn(catalog)) },
  class: {
    words: 'The class %',
    mark: ({ catalog }, name) => digest(membersOf(catalog, name).map((member) => findPerson(catalog, member))),
  },
  current: { words: 'The current version of % %', mark: ofBase(({ versions }, base) => versions.get(base).number) },
  fallback: {
    words: 'The version that % % rolls back to',
    mark: ofBase(({ versions }, base) => versions.fallback(base)?.number),
  },
  version: {
    words: 'The % % v%',
    mark: ofBase(
      ({ versions }, base, number) => versions.of(base).find((each) => `${each.number}` === number)?.layerId,
    ),
  },
  draft: {
    words: 'The draft of % %',
    mark: ofBase(({ catalog }, { kind, name }) => {
      const draft = draftsIn(catalog).find((each) => each.kind === kind && each.name === name);
      return draft && catalog.generationOf(draft.user);
    }),
  },
  script: { words: 'The script of %', mark: ({ catalog }, name) => digest([findGroupScript(catalog, name)?.script]) },
};

function parse(thing: string): Kind & { parts: string[] } {
  const [kind, ...given] = thing.split('/');
  const count = Object.hasOwn(KINDS, kind) ? KINDS[kind].words.split('%').length - 1 : undefined;
  if (count === undefined || given.length < count)
    throw new GlassdiskError(`${quote(thing)} names nothing that can be seen.`);
  // The last part may have slashes of its own, as a class such as 7/8 has.
  return { ...KINDS[kind], parts: [...given.slice(0, count - 1), given.slice(count - 1).join('/')] };
}

/** Call it in a read of the catalog. */
export function marksOf(store: Store, things: readonly string[]): Seen {
  return Object.fromEntries(
    things.map((thing) => {
      const { mark, parts } = parse(thing);
      return [thing, mark(store, ...parts) ?? null];
    }),
  );
}

/** Throws if anything has another mark by now. Call it in a read or a write of the catalog. */
export function checkSeen(store: Store, seen: Seen): void {
  const now = marksOf(store, Object.keys(seen));
  const changed = Object.keys(seen).find((thing) => now[thing] !== seen[thing]);
  if (changed === undefined) return;
  const { words, parts } = parse(changed);
  const what = words.replaceAll('%', () => parts.shift() as string);
  const how = now[changed] === null ? 'has gone' : seen[changed] === null ? 'has appeared' : 'has changed';
  throw new GlassdiskError(`${what} ${how} since this was shown, so it is left alone. Begin again.`);
}

/**
 * A view of the store for one operation. Each of its transactions begins with `checkSeen`, so nothing can come between
 * the check and the change. What the operation itself changes counts as seen. Tidying up is not checked.
 */
export function expecting(store: Store, seen: Seen | undefined): Store {
  if (!seen) return store;
  let expected = seen;
  const checked = async <Result>(
    commit: (check: <Value>(change: () => Value) => Value) => Promise<Result>,
  ): Promise<Result> => {
    let after = expected;
    const result = await commit((change) => {
      checkSeen(store, expected);
      const value = change();
      after = marksOf(store, Object.keys(seen));
      return value;
    });
    // A transaction may be rehearsed several times, so only its end moves the marks on.
    expected = after;
    return result;
  };
  const catalog = overriding<Catalog>(store.catalog, {
    read: (queries) => store.catalog.read(queries),
    write: (changes) => checked((check) => store.catalog.write(() => check(changes))),
  });
  return overriding(store, {
    catalog,
    addLayers: (layers, publish) => checked((check) => store.addLayers(layers, (ids) => check(() => publish(ids)))),
  });
}

export function overriding<Whole extends object>(whole: Whole, parts: Partial<Whole>): Whole {
  return Object.assign(Object.create(whole), parts);
}
