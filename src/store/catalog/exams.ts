// The exams, who sits them, and the disks on which they do.
import { GlassdiskError } from '../../base/errors.js';
import { quote } from '../../base/names.js';
import type { Catalog } from './catalog.js';
import type { HandOut } from './deliveries.js';

export interface Exam {
  readonly name: string;
  /** Without one, its candidates sit it from the start, at any machine. With one, from their first sign-in there. */
  readonly room: string | null;
  /** Whoever signs in in its room becomes a candidate. */
  readonly isOpen: boolean;
  /** With neither, each machine boots its own system. */
  readonly image: string | null;
  readonly group: string | null;
  readonly startedAt: string;
  readonly endedAt: string | null;
  readonly collectedAt: string | null;
}

export interface Candidate {
  readonly person: string;
  /** The home and the system that they have for the exam. Each is made at their first sign-in. */
  readonly home: string | null;
  readonly system: string | null;
}

const EXAMS = `SELECT name, room, is_open AS isOpen, image_name AS image, group_name AS "group", started_at AS startedAt,
  ended_at AS endedAt, collected_at AS collectedAt FROM exams`;

/** SQL for the running exam that a person gets at a machine, or null. One that has them already comes before the room's. */
export const examDue = (person: string, machine: string): string => `coalesce(
  (SELECT exam FROM candidates c JOIN exams ON name = exam
    WHERE c.person = ${person} AND ended_at IS NULL AND (room IS NULL OR home NOT NULL)),
  (SELECT name FROM exams e JOIN room_members USING (room) WHERE user_name = ${machine} AND ended_at IS NULL
    AND iif(is_open, ${person} NOT IN (SELECT lower(name) FROM administrators),
      EXISTS (SELECT 1 FROM candidates c WHERE c.exam = e.name AND c.person = ${person}))))`;

const papersSetting = (exam: string): string => `papers/${exam}`;
const toExam = (row: Exam): Exam => ({ ...row, isOpen: Boolean(row.isOpen) });

/** Oldest first. */
export function examsIn(catalog: Catalog): Exam[] {
  return catalog.rows<Exam>(`${EXAMS} ORDER BY started_at, name`).map(toExam);
}

export function findExam(catalog: Catalog, name: string | null | undefined): Exam | undefined {
  const row = catalog.row<Exam>(`${EXAMS} WHERE name = ?`, name ?? null);
  return row && toExam(row);
}

export function examNamed(catalog: Catalog, name: string): Exam {
  const exam = findExam(catalog, name);
  if (exam) return exam;
  throw new GlassdiskError(`There is no exam named ${quote(name)}. See: glassdisk exam list`);
}

export function examFor(catalog: Catalog, person: string, machine: string): Exam | undefined {
  return findExam(catalog, catalog.value(`SELECT ${examDue('@person', '@machine')}`, { person, machine }));
}

/** Whether an exam is running in the machine's room, or somebody is signed in to one there. */
export function isMachineInExam(catalog: Catalog, machine: string): boolean {
  const select = `SELECT 1 FROM exams WHERE ended_at IS NULL AND
    (room = (SELECT room FROM room_members WHERE user_name = ?) OR name = (SELECT exam FROM sign_ins WHERE machine = ?))`;
  return catalog.exists(select, machine, machine);
}

export function insertExam(catalog: Catalog, exam: Omit<Exam, 'endedAt' | 'collectedAt'>, people: string[]): void {
  const { name, room, isOpen, image, group, startedAt } = exam;
  const values = [name, room, Number(isOpen), image, group, startedAt];
  catalog.run('INSERT INTO exams VALUES (?, ?, ?, ?, ?, ?, NULL, NULL)', ...values);
  for (const person of people) catalog.run('INSERT INTO candidates VALUES (?, ?, NULL, NULL)', name, person);
}

/** The first time stays. */
export function markExam(catalog: Catalog, name: string, as: 'ended' | 'collected'): void {
  catalog.run(`UPDATE exams SET ${as}_at = ? WHERE name = ? AND ${as}_at IS NULL`, new Date().toISOString(), name);
}

export function removeExam(catalog: Catalog, name: string): void {
  catalog.run('DELETE FROM exams WHERE name = ?', name);
}

export function candidatesOf(catalog: Catalog, exam: string): Candidate[] {
  return catalog.rows('SELECT person, home, system FROM candidates WHERE exam = ? ORDER BY person', exam);
}

/** Whether it has candidates, and can have none but these people. */
export function isOnlyFor(catalog: Catalog, { name, isOpen }: Exam, people: ReadonlySet<string>): boolean {
  const candidates = candidatesOf(catalog, name);
  return !isOpen && candidates.length > 0 && candidates.every(({ person }) => people.has(person));
}

/** These hand-outs go to every home that is made for the exam. `markUnusedLayers` keeps their layers until it ends. */
export function papersOf(catalog: Catalog, exam: string): HandOut[] {
  return catalog.setting<HandOut[]>(papersSetting(exam)) ?? [];
}

export function savePapers(catalog: Catalog, exam: string, papers: readonly HandOut[]): void {
  if (papers.length > 0) catalog.saveSetting(papersSetting(exam), papers);
  else catalog.dropSetting(papersSetting(exam));
}

export type ExamDiskKind = Exclude<keyof Candidate, 'person'>;

export function examDiskOf(catalog: Catalog, exam: string, person: string, kind: ExamDiskKind): string | undefined {
  return catalog.value(`SELECT ${kind} FROM candidates WHERE exam = ? AND person = ?`, exam, person) ?? undefined;
}

/** Call it in the transaction that adds the user. */
export function setExamDisk(catalog: Catalog, exam: string, person: string, kind: ExamDiskKind, user: string): void {
  const upsert = `INSERT INTO candidates (exam, person, ${kind}) VALUES (?, ?, ?)
    ON CONFLICT (exam, person) DO UPDATE SET ${kind} = excluded.${kind}`;
  catalog.run(upsert, exam, person, user);
}

/** Throws if the user is a candidate's home, and the work on it has not been collected. */
export function checkNotUncollected(catalog: Catalog, user: string): void {
  const select = 'SELECT exam FROM candidates JOIN exams ON name = exam WHERE home = ? AND collected_at IS NULL';
  const exam = catalog.value<string>(select, user);
  if (exam !== undefined)
    throw new GlassdiskError(
      `The disk ${user} has work from the exam ${exam} that has not been collected. First run: glassdisk exam end ${exam}`,
    );
}
