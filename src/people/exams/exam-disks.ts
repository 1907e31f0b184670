// Makes the disks on which a candidate sits an exam, at their first sign-in to it.
import { GlassdiskError } from '../../base/errors.js';
import type { Catalog } from '../../store/catalog/catalog.js';
import { addDelivery } from '../../store/catalog/deliveries.js';
import { type Exam, type ExamDiskKind, examDiskOf, examFor, papersOf, setExamDisk } from '../../store/catalog/exams.js';
import { PERSONAL_ACCESS } from '../../store/catalog/owners.js';
import { checkSamePerson, freeDiskName, type Person } from '../../store/catalog/people.js';
import { imageOrGroupOf } from '../../store/catalog/versions.js';
import type { Store } from '../../store/store.js';
import { addUsers, resolveBase } from '../../store/user-layers.js';
import { ensureHomeDisk } from '../home-disk.js';

/** A person at a machine, and the exam that they were found to have there. */
export interface Seat {
  readonly person: Person;
  readonly machine: string;
  readonly exam: Exam | undefined;
}

export function checkSameExam(catalog: Catalog, { person, machine, exam }: Seat): void {
  const now = examFor(catalog, person.name, machine);
  if (now?.name !== exam?.name || now?.startedAt !== exam?.startedAt)
    throw new GlassdiskError(`The exam ${now ? `${now.name} has just begun` : 'has just ended'}. Sign in again.`);
}

/** Returns their names. The system is volatile, so every boot of it is clean. */
export async function ensureExamDisks(store: Store, seat: Seat, exam: Exam): Promise<Record<ExamDiskKind, string>> {
  const { catalog } = store;
  const { person, machine } = seat;
  const find = (kind: ExamDiskKind): string | undefined => examDiskOf(catalog, exam.name, person.name, kind);
  const add = (kind: ExamDiskKind, user: string): void => {
    checkSameExam(catalog, seat);
    setExamDisk(catalog, exam.name, checkSamePerson(catalog, person).name, kind, user);
  };
  const prefix = `exam-${exam.name}`;
  const home = await ensureHomeDisk(store, person, {
    prefix,
    find: () => find('home'),
    add(disk) {
      add('home', disk);
      for (const paper of papersOf(catalog, exam.name)) addDelivery(catalog, paper, { person: person.name, disk });
    },
  });
  const chosen = imageOrGroupOf(exam);
  if (!chosen) return { home, system: machine };
  const existing = await catalog.read(() => find('system'));
  if (existing !== undefined) return { home, system: existing };
  const user = await catalog.read(() => ({
    ...resolveBase(store, chosen.kind === 'group' ? { group: chosen.name } : { image: chosen.name }),
    name: freeDiskName(catalog, `${prefix}-system`, person.name),
  }));
  await addUsers(store, [{ ...user, volatile: true, access: PERSONAL_ACCESS }], {
    alsoPublish: () => add('system', user.name),
  });
  return { home, system: user.name };
}
