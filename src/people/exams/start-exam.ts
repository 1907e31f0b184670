// Puts people or a room into an exam. A running server finds it in the catalog, and ends the sessions that it outdates.
import { GlassdiskError } from '../../base/errors.js';
import { checkName, someOf } from '../../base/names.js';
import { pupilsIn } from '../../store/catalog/administrators.js';
import type { Catalog } from '../../store/catalog/catalog.js';
import { addDelivery, type HandOut } from '../../store/catalog/deliveries.js';
import {
  type Candidate,
  candidatesOf,
  type Exam,
  examNamed,
  examsIn,
  findExam,
  insertExam,
  papersOf,
  savePapers,
} from '../../store/catalog/exams.js';
import { peopleIn, personNamed } from '../../store/catalog/people.js';
import { roomOf } from '../../store/catalog/rooms.js';
import { selectPeople, selectUsers } from '../../store/catalog/selection.js';
import { openSignInsIn } from '../../store/catalog/sign-ins.js';
import { imageOrGroupOf } from '../../store/catalog/versions.js';
import { type Confirmable, type DryRunOptions, dryRunOutcome, type Outcome } from '../../store/operations/operation.js';
import type { Store } from '../../store/store.js';

/** How long those who are signed in have to save their work. */
export const WARNING_SECONDS = 60;

/** Stores a hand-out of at most `roomBytes`, and runs `publish` in the transaction that adds it. */
export type StorePapers = (roomBytes: number, publish: (sent: HandOut) => void) => Promise<void>;

interface NewExam {
  readonly name: string;
  readonly people?: readonly string[];
  readonly inClass?: string;
  readonly inRoom?: string;
  readonly image?: string;
  readonly group?: string;
  readonly papers?: StorePapers;
}

export async function startExam(
  store: Store,
  wanted: NewExam,
  { confirm, dryRun }: Confirmable & DryRunOptions = {},
): Promise<Outcome> {
  const { catalog } = store;
  const { name, people = [], inClass, inRoom: room = null, image = null, group = null, papers } = wanted;
  const isOpen = people.length === 0 && inClass === undefined;
  checkName('exam', name);
  if (isOpen && room === null) throw new GlassdiskError('Say who sits the exam: give --in-class, --in-room or names.');
  const exam = { name, room, isOpen, image, group };
  const check = (): string[] => {
    const chosen = isOpen ? [] : selectPeople(catalog, { people, inClass });
    // A teacher who is a member of the class does not sit its exam.
    const candidates = inClass === undefined ? chosen : pupilsIn(catalog, [inClass]);
    if (!isOpen && candidates.length === 0) throw new GlassdiskError(`There are no pupils in ${inClass}.`);
    const system = imageOrGroupOf(exam);
    if (system) store.versions.get(system);
    checkIsFree(catalog, exam, candidates);
    return candidates;
  };
  const { candidates, signedIn, warnings } = await catalog.read(() => {
    const warnings = room === null ? [] : aboutMachines(catalog, room);
    const candidates = check();
    const signedIn = openSignInsIn(catalog)
      .filter(
        ({ person, machine }) =>
          (isOpen || candidates.includes(person)) && (room === null || roomOf(catalog, machine) === room),
      )
      .map(({ person }) => person);
    return { candidates, signedIn, warnings };
  });
  const who = `${isOpen ? 'everybody' : someOf(candidates)}${room === null ? '' : ` in room ${room}`}`;
  const loss = `This signs out ${someOf(signedIn)} after ${WARNING_SECONDS} seconds. What they have not saved by then is lost.`;
  if (dryRun)
    return dryRunOutcome(
      [`Would start the exam ${name} for ${who}.`],
      [...warnings, ...(signedIn.length > 0 ? [loss] : [])],
    );
  if (signedIn.length > 0) await confirm?.(loss);
  const startedAt = new Date().toISOString();
  const add = (sent?: HandOut): void => {
    insertExam(catalog, { ...exam, startedAt }, check());
    if (sent) savePapers(catalog, name, [sent]);
  };
  await (papers ? papers(await smallestHome(catalog, candidates), add) : catalog.write(() => add()));
  return { report: [`The exam ${name} has begun, for ${who}. They get it when they sign in.`, ...warnings] };
}

export async function addPapers(store: Store, name: string, papers: StorePapers): Promise<Outcome> {
  const { catalog } = store;
  const candidatesNow = (): Candidate[] => {
    if (examNamed(catalog, name).endedAt) throw new GlassdiskError(`The exam ${name} has ended.`);
    return candidatesOf(catalog, name);
  };
  const namesNow = (): Promise<string[]> => catalog.read(() => candidatesNow().map(({ person }) => person));
  await papers(await smallestHome(catalog, await namesNow()), (sent) => {
    for (const { person, home } of candidatesNow())
      if (home !== null) addDelivery(catalog, sent, { person, disk: home });
    savePapers(catalog, name, [...papersOf(catalog, name), sent]);
  });
  // A machine that misses this asks by itself within minutes.
  await store.server.order({ people: await namesNow() }, { verb: 'deliver' }).catch(() => {});
  return { report: [`Added the papers to the exam ${name}.`] };
}

/** With no names, of everybody. */
function smallestHome(catalog: Catalog, names: readonly string[]): Promise<number> {
  return catalog.read(() =>
    (names.length > 0 ? names.map((name) => personNamed(catalog, name)) : peopleIn(catalog)).reduce(
      (least, { homeBytes }) => Math.min(least, homeBytes),
      Number.POSITIVE_INFINITY,
    ),
  );
}

function checkIsFree(catalog: Catalog, { name, room }: Pick<Exam, 'name' | 'room'>, people: readonly string[]): void {
  if (findExam(catalog, name)) throw new GlassdiskError(`There is an exam named ${name} already. Choose another name.`);
  const wanted = new Set(people);
  for (const other of examsIn(catalog).filter(({ endedAt }) => endedAt === null)) {
    const busy = candidatesOf(catalog, other.name).flatMap(({ person }) => (wanted.has(person) ? [person] : []));
    const taken = room !== null && other.room === room ? `room ${room}` : someOf(busy);
    if (taken) throw new GlassdiskError(`The exam ${other.name} is still running for ${taken}. End that first.`);
  }
}

function aboutMachines(catalog: Catalog, inRoom: string): string[] {
  const machines = selectUsers(catalog, { inRoom }, 'machines');
  const unasking = machines.filter((machine) => !catalog.user(machine).access.signIn);
  if (unasking.length === machines.length)
    throw new GlassdiskError(`Nobody signs in at the machines of room ${inRoom}, so it cannot have an exam.`);
  return unasking.length > 0 ? [`Warning: nobody signs in at ${someOf(unasking)}, so the exam leaves them out.`] : [];
}
