// What the operations in this folder have in common.
//
// An operation is one function that makes its own checks, takes the disk off line or tells the server if it must, and
// says what it did. The command, the API and the library only call it. One that a server can run uses the catalog only
// inside `catalog.read` and `catalog.write`.

export interface Outcome {
  /** What was done, and any advice on what to do next, as lines for a person. */
  readonly report: readonly string[];
  /** The lines of a dry run's report that must not be missed. They read as well after the change as before it. */
  readonly warnings?: readonly string[];
  /** What the log of changes keeps, where that is not the report. */
  readonly logged?: readonly string[];
}

export interface Confirmable {
  /** Called after the checks and before any change, with what will be lost. It throws to cancel the operation. */
  readonly confirm?: (consequence: string) => Promise<void>;
}

export interface DryRunOptions {
  /** Makes the checks that need no hold, and reports what would be done. */
  readonly dryRun?: boolean;
}

export function dryRunOutcome(lines: readonly string[], warnings: readonly string[] = []): Outcome {
  return { report: [...lines, ...warnings, 'Nothing was changed.'], ...(warnings.length > 0 && { warnings }) };
}

export interface EraseOptions extends Confirmable {
  /** Cuts off a machine that is on the disk. */
  readonly force?: boolean;
}
