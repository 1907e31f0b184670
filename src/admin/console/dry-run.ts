import { type Confirmable, dryRunOutcome, type Outcome } from '../../store/operations/operation.js';

/** Gives a dry run to an operation that always asks first: it is stopped at its question, which is the report. */
export async function unlessDryRun(
  dryRun: boolean | undefined,
  operation: (asking: Confirmable) => Promise<Outcome>,
): Promise<Outcome> {
  if (!dryRun) return operation({});
  let question: string | undefined;
  const confirm = async (consequence: string): Promise<void> => {
    question = consequence;
    throw new Error('This is a dry run.');
  };
  return operation({ confirm }).catch((error) => {
    if (question === undefined) throw error;
    return dryRunOutcome([question]);
  });
}
