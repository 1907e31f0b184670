// Hands files out to people, and collects their work.
import { GlassdiskError } from '../../base/errors.js';
import { printable, quote, someOf } from '../../base/names.js';
import { formatSize } from '../../base/sizes.js';
import { shortTime } from '../../base/times.js';
import type { Catalog } from '../../store/catalog/catalog.js';
import { type Delivery, deliveriesTo, type HandOut, removeDelivery } from '../../store/catalog/deliveries.js';
import { homeDiskOf } from '../../store/catalog/people.js';
import { changeAndCollect } from '../../store/garbage.js';
import { flag, onHost, text } from '../arguments.js';
import { table } from '../display.js';
import { type Context, operation } from '../operation.js';
import { CHOICE, chosen } from './people.js';

export interface ListedHandOut extends HandOut {
  readonly delivered: string[];
  /** With why the last try failed, if there has been one. */
  readonly waiting: Pick<Delivery, 'person' | 'failure'>[];
}

const THEIR_PUPILS = { people: 'pupils', inClass: 'class' } as const;

/** Whole homes are apart from the rest, and no business of a teacher's. */
const deliveriesToAll = (catalog: Catalog, people: readonly string[], homes = false): Delivery[] =>
  people.flatMap((person) => deliveriesTo(catalog, { person })).filter(({ name }) => (name === '') === homes);

/** A machine that misses this asks by itself within minutes. */
async function tellMachines({ store, note }: Context, people: readonly string[]): Promise<void> {
  await store.server
    .order({ people }, { verb: 'deliver' })
    .catch(() => note('The server cannot be reached, so those who are signed in get it within five minutes.'));
}

export const PEOPLE_FILES = [
  operation({
    name: 'person hand-out',
    summary: "put a file or a folder in people's homes",
    description:
      "Put a file or a folder in people's homes: at once for those who are signed in, and for the others when they " +
      'next do. Nothing of theirs is replaced. A file whose name is taken gets a number, as in "sheet (2).odt".',
    examples: ['sheet.odt --in-class 7a --into Maths', 'Project pupil1 pupil2', '/srv/old-homes --homes --all'],
    arguments: {
      path: onHost(text('<path>')),
      ...CHOICE,
      into: text('--into <folder>', 'put it in this folder of the home, which is made if it is missing'),
      homes: flag('--homes', "the path has a folder for each login, whose contents go in that person's home"),
    },
    noRoute: 'It reads on the host. `POST /api/hand-outs` takes a file instead.',
    teachers: { ...THEIR_PUPILS, into: 'any', path: 'scratch' },
    async run(input, context) {
      const { handOut, handOutHomes } = await import('../../netboot/files/hand-out.js');
      const { store, onProgress } = context;
      const { path, into } = input;
      const people = await chosen(context, input);
      if (input.homes) {
        const again = Boolean(input.people?.length);
        const outcome = await handOutHomes(store, people, path, { into, again, onProgress });
        await tellMachines(context, outcome.people);
        return outcome;
      }
      const { id, name } = await handOut(store, people, path, { into });
      await tellMachines(context, people);
      const when = 'Those who are signed in get it now, and the others when they next sign in.';
      return { id, people, report: [`Handed out ${quote(name)} to ${someOf(people)}. ${when}`] };
    },
  }),
  operation({
    name: 'person hand-outs',
    summary: 'list what has been handed out, and who is still waiting for it',
    examples: ['--in-class 7a', '--homes'],
    arguments: {
      people: CHOICE.people,
      inClass: text('--in-class <class>', 'only to those in this class'),
      homes: flag('--homes', 'list the home folders that are brought in instead'),
    },
    effect: 'reads',
    teachers: THEIR_PUPILS,
    async run(input, context): Promise<ListedHandOut[]> {
      const { catalog } = context.store;
      const people = await chosen(context, { ...input, all: !input.people?.length && input.inClass === undefined });
      const listed = new Map<string, ListedHandOut>();
      for (const delivery of await catalog.read(() => deliveriesToAll(catalog, people, input.homes))) {
        const { person, deliveredAt, failure, ...handOut } = delivery;
        const entry = listed.get(handOut.id) ?? { ...handOut, delivered: [], waiting: [] };
        listed.set(handOut.id, entry);
        if (deliveredAt) entry.delivered.push(person);
        else entry.waiting.push({ person, failure });
      }
      return [...listed.values()].sort((a, b) => b.sentAt.localeCompare(a.sentAt));
    },
    show: (handOuts) =>
      [
        table(handOuts, 'Nothing has been handed out in the last 30 days.', {
          ID: ({ id }) => id,
          SENT: ({ sentAt }) => shortTime(sentAt),
          NAME: ({ folder, name }) => printable([folder, name].filter(Boolean).join('/')) || '-',
          SIZE: ({ sizeBytes }) => formatSize(sizeBytes),
          DELIVERED: ({ delivered, waiting }) => `${delivered.length} of ${delivered.length + waiting.length}`,
          WAITING: ({ waiting }) => someOf(waiting.map(({ person }) => person)) || '-',
        }),
        ...handOuts.flatMap(({ id, waiting }) =>
          waiting.flatMap(({ person, failure }) => (failure ? `${person} has not got ${id}: ${failure}` : [])),
        ),
      ].join('\n'),
  }),
  operation({
    name: 'person withdraw',
    summary: 'take a hand-out back from those who are still waiting for it',
    examples: ['--hand-out 3f2a9c1e5b7d4086 --in-class 7a', 'pupil1 --homes'],
    arguments: {
      ...CHOICE,
      handOut: text('--hand-out <id>', 'the id that person hand-outs shows', { conflicts: ['homes'] }),
      homes: flag('--homes', 'their home folders that are yet to be brought in'),
    },
    teachers: { ...THEIR_PUPILS, handOut: 'any' },
    async run(input, context) {
      const { store } = context;
      const { handOut, homes } = input;
      if (handOut === undefined && !homes) throw new GlassdiskError('Say what, with --hand-out or --homes.');
      const among = await chosen(context, input);
      let people: string[] = [];
      await changeAndCollect(store, () => {
        const waiting = deliveriesToAll(store.catalog, among, homes).filter(
          ({ id, deliveredAt }) => (homes || id === handOut) && !deliveredAt,
        );
        if (waiting.length === 0) throw new GlassdiskError('None of those people is waiting for that.');
        for (const delivery of waiting) removeDelivery(store.catalog, delivery);
        people = waiting.map(({ person }) => person);
      });
      return { people, report: [`Withdrew it from ${someOf(people)}. Anybody who has it already keeps it.`] };
    },
  }),
  operation({
    name: 'person collect',
    summary: "copy a folder or a file from each of people's homes",
    description:
      'Copy a folder or a file from each home into a new folder, under the login, and say who had nothing. If the ' +
      'name of that folder ends in .zip, it is a zip file instead. The homes are read as they are when the command ' +
      'starts, and people may stay signed in. Symbolic links are left out.',
    examples: ['Maths marking --in-class 7a', 'Documents/essay.odt essays.zip pupil1 pupil2'],
    arguments: { path: text('<path>'), folder: onHost(text('<folder>')), ...CHOICE },
    noRoute: 'It writes on the host. `POST /api/collections` sends a zip instead.',
    teachers: { ...THEIR_PUPILS, path: 'any', folder: 'scratch' },
    async run(input, context) {
      const { collect } = await import('../../netboot/files/collect.js');
      const { store, terminal, onProgress } = context;
      const people = await chosen(context, input);
      const sources = await store.catalog.read(() =>
        people.map((person) => ({ person, disk: homeDiskOf(store.catalog, person) })),
      );
      return collect(store, sources, input.path, input.folder, { isInStore: !terminal, onProgress });
    },
    json: ({ people }) => people,
  }),
];
