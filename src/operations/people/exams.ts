// Starts exams, hands out their papers, and collects their work.
import { stat } from 'node:fs/promises';
import { GlassdiskError, messageOf } from '../../base/errors.js';
import { someOf } from '../../base/names.js';
import { shortTime } from '../../base/times.js';
import { deleteExam, stopExam } from '../../people/exams/end-exam.js';
import { listExams } from '../../people/exams/listing.js';
import { addPapers, type StorePapers, startExam, WARNING_SECONDS } from '../../people/exams/start-exam.js';
import { candidatesOf, markExam } from '../../store/catalog/exams.js';
import type { Store } from '../../store/store.js';
import { flag, onHost, text, texts } from '../arguments.js';
import { table } from '../display.js';
import { operation } from '../operation.js';
import { name } from '../shared.js';

const papersIn =
  (store: Store, path: string): StorePapers =>
  async (roomBytes, publish) => {
    const { storeHandOut } = await import('../../netboot/files/hand-out.js');
    const contents = (await stat(path).catch(() => undefined))?.isDirectory();
    await storeHandOut(store, path, { contents, roomBytes }, publish);
  };

export const EXAMS = [
  operation({
    name: 'exam start',
    summary: 'give a class or a room a clean system and an empty home, in place of their own',
    description:
      'Give a class or a room a clean system and an empty home with the papers, in place of their own. Those who are ' +
      `signed in are warned, and signed out after ${WARNING_SECONDS} seconds. It does not cut off the network or USB sticks.`,
    examples: ['maths-7a --in-class 7a --papers papers', 'resit --in-room lab1 --group office'],
    arguments: {
      name,
      people: texts('[names...]'),
      inClass: text('--in-class <class>', 'for the pupils of this class'),
      inRoom: text('--in-room <room>', 'for whoever signs in there; with a class or names, only for those of them'),
      image: text('--image <image>', "the system, in place of each machine's own", { conflicts: ['group'] }),
      group: text('--group <group>', 'the same, as a group'),
      papers: onHost(text('--papers <path>', 'a file for each home, or a folder of them')),
    },
    asks: true,
    plans: true,
    teachers: {
      ...{ name: 'any', people: 'pupils', inClass: 'class' },
      ...{ inRoom: 'any', image: 'any', group: 'any', dryRun: 'any' },
    },
    run: ({ papers, ...exam }, { store, ...options }) =>
      startExam(store, { ...exam, papers: papers === undefined ? undefined : papersIn(store, papers) }, options),
  }),
  operation({
    name: 'exam hand-out',
    summary: 'add papers to a running exam',
    examples: ['maths-7a correction.pdf'],
    arguments: { name, path: onHost(text('<path>')) },
    noRoute: 'It reads on the host. `POST /api/hand-outs` with `exam` takes a file instead.',
    teachers: { name: 'exam', path: 'scratch' },
    run: ({ name, path }, { store }) => addPapers(store, name, papersIn(store, path)),
  }),
  operation({
    name: 'exam list',
    summary: 'list the exams, and who sits them',
    arguments: { people: texts('', 'only the exams that are for some of these people, and for nobody else') },
    effect: 'reads',
    teachers: { people: 'pupils' },
    run: ({ people }, { store: { catalog } }) => catalog.read(() => listExams(catalog, people)),
    show: (exams) =>
      [
        table(exams, 'There are no exams.', {
          NAME: ({ name }) => name,
          ROOM: ({ room }) => room ?? '-',
          SYSTEM: ({ image, group }) => group ?? image ?? '-',
          STARTED: ({ startedAt }) => shortTime(startedAt),
          STATE: ({ state }) => state,
          'SIGNED IN': ({ present, absent }) => `${present.length} of ${present.length + absent.length}`,
          ABSENT: ({ absent }) => someOf(absent) || '-',
        }),
        ...exams.flatMap(({ name, withoutPapers }) =>
          withoutPapers.length > 0 ? `Papers of ${name} have not reached ${someOf(withoutPapers)}.` : [],
        ),
      ].join('\n'),
  }),
  operation({
    name: 'exam systems',
    summary: 'list the images and groups on which an exam can be sat',
    examples: [],
    effect: 'reads',
    teachers: {},
    run: (_, { store: { catalog } }) =>
      catalog.read(() => [
        ...catalog.images().map(({ name }) => ({ kind: 'image', name })),
        ...catalog.groups().map(({ name }) => ({ kind: 'group', name })),
      ]),
  }),
  operation({
    name: 'exam end',
    summary: "end an exam's sessions, and collect its work",
    description:
      "End an exam's sessions, and collect each pupil's home as it is then, under their login. The work stays in the " +
      'store until the exam is deleted, so this can be run again.',
    examples: ['maths-7a', 'maths-7a --to marking.zip'],
    arguments: {
      name,
      folder: onHost(text('--to <dir>', "a new folder, or a new file that ends in .zip (default: the exam's name)")),
      hidden: flag('--hidden', 'also collect what is hidden at the top of each home, such as .cache'),
    },
    asks: true,
    teachers: { name: 'exam', folder: 'scratch' },
    answers: 'It only ends the exam. `POST /api/collections` with `exam` sends the work as a zip.',
    async run({ name, folder, hidden }, context) {
      const { store, terminal, onProgress } = context;
      const { catalog } = store;
      const ended = await stopExam(store, name, context);
      const target = folder ?? (terminal && name);
      if (target === undefined) return ended;
      const { collect } = await import('../../netboot/files/collect.js');
      const candidates = await catalog.read(() => candidatesOf(catalog, name));
      const sources = candidates.map(({ person, home }) => ({ person, disk: home ?? undefined }));
      const options = { isInStore: !terminal, onProgress, isClosed: true, skipsHidden: !hidden };
      const collection = await collect(store, sources, '/', target, options).catch((error) => {
        const kept = 'The exam has ended, and its work is kept. To collect it, try again.';
        throw new GlassdiskError([...ended.report.slice(1), messageOf(error), kept].join(' '));
      });
      if (!collection.failure) await catalog.write(() => markExam(catalog, name, 'collected'));
      return {
        ...collection,
        report: [...ended.report, ...collection.report, ...(terminal ? [`The work is in ${target}.`] : [])],
      };
    },
  }),
  operation({
    name: 'exam delete',
    summary: 'delete an exam that has been collected, with its disks',
    examples: ['maths-7a'],
    arguments: { name, force: flag('--force', 'also if its work has not been collected') },
    asks: true,
    teachers: { name: 'exam' },
    run: ({ name, force }, context) => deleteExam(context.store, name, { ...context, force }),
  }),
];
