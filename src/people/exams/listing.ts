// Says how each exam stands.
import type { Catalog } from '../../store/catalog/catalog.js';
import { deliveriesTo } from '../../store/catalog/deliveries.js';
import { candidatesOf, type Exam, examsIn, isOnlyFor } from '../../store/catalog/exams.js';

export interface ListedExam extends Exam {
  readonly state: 'running' | 'ended' | 'collected';
  /** The candidates who have signed in to it, and those who have not. */
  readonly present: string[];
  readonly absent: string[];
  /** Those who are present, and whose machine has not fetched all of the papers. */
  readonly withoutPapers: string[];
}

/** Oldest first. With `people`, only those that are for nobody else. */
export function listExams(catalog: Catalog, people?: readonly string[]): ListedExam[] {
  const among = people && new Set(people);
  return examsIn(catalog)
    .filter((exam) => !among || isOnlyFor(catalog, exam, among))
    .map((exam) => {
      const [present, absent, withoutPapers]: string[][] = [[], [], []];
      for (const { person, home: disk } of candidatesOf(catalog, exam.name)) {
        (disk === null ? absent : present).push(person);
        if (disk !== null && deliveriesTo(catalog, { person, disk }).some(({ deliveredAt }) => deliveredAt === null))
          withoutPapers.push(person);
      }
      const state = exam.collectedAt ? 'collected' : exam.endedAt ? 'ended' : 'running';
      return { ...exam, state, present, absent, withoutPapers };
    });
}
