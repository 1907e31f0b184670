import type Database from 'better-sqlite3';
import { isOutOfSpace } from '../../../base/errors.js';

/** Of these, SQLite counts the rows that they change. Any other statement that is no query is taken as a change. */
const CHANGES_ROWS = /^\s*(INSERT|REPLACE|UPDATE|DELETE|WITH)\b/i;

/** What the catalog's users need of a prepared statement. */
export interface Statement {
  get(...values: unknown[]): unknown;
  all(...values: unknown[]): unknown[];
  run(...values: unknown[]): Database.RunResult;
  pluck(): Statement;
}

/** A statement that changed something, with its values. */
export type Change = [sql: string, values: unknown[]];

/** An open database that prepares each statement once. */
export class Connection {
  /** Set during a dry run. */
  private changes: Change[] | undefined;
  private readonly statements = new Map<string, Statement>();

  constructor(
    readonly database: Database.Database,
    /** Refuses a change outside a dry run, which nobody would record. */
    private readonly isForDryRuns = false,
  ) {}

  sql(text: string): Statement {
    const statement = this.statements.get(text) ?? this.prepare(text);
    this.statements.set(text, statement);
    return statement;
  }

  reading<Result>(queries: () => Result): Result {
    return this.transaction('deferred', queries);
  }

  atomically<Result>(work: () => Result): Result {
    return this.transaction('immediate', work);
  }

  /** Undoes the work, and returns the statements that do it again. */
  dryRun<Result>(work: () => Result): [Result, Change[]] {
    const changes: Change[] = [];
    this.database.exec('BEGIN IMMEDIATE');
    this.changes = changes;
    try {
      return [work(), changes];
    } finally {
      this.changes = undefined;
      if (this.database.inTransaction) this.database.exec('ROLLBACK');
    }
  }

  /** Inside a dry run: does work that may fail by itself, and returns a function that repeats its result or its error. */
  outcomeOf<Result>(work: () => Result): () => Result {
    try {
      const result = this.atomically(work);
      return () => result;
    } catch (error) {
      // Some errors make SQLite undo the whole transaction, and with it the work before.
      if (!this.database.inTransaction || isOutOfSpace(error)) throw error;
      return () => {
        throw error;
      };
    }
  }

  private transaction<Result>(kind: 'deferred' | 'immediate', work: () => Result): Result {
    const before = this.changes?.length ?? 0;
    try {
      return this.database.transaction(work)[kind]();
    } catch (error) {
      this.changes?.splice(before);
      throw error;
    }
  }

  private prepare(text: string): Statement {
    const prepared = this.database.prepare(text);
    if (!this.isForDryRuns || (prepared.reader && prepared.readonly)) return prepared;
    const statement: Statement = {
      get: (...values) => this.record(text, values, () => prepared.get(...values)),
      all: (...values) => this.record(text, values, () => prepared.all(...values)),
      run: (...values) => this.record(text, values, () => prepared.run(...values)),
      pluck: () => {
        prepared.pluck();
        return statement;
      },
    };
    return statement;
  }

  private record<Result>(text: string, values: unknown[], execute: () => Result): Result {
    const { changes } = this;
    if (!changes) throw new Error(`A server changes its catalog only inside catalog.write: ${text}`);
    const changedRows = this.sql('SELECT total_changes()').pluck();
    const before = changedRows.get();
    const isCounted = CHANGES_ROWS.test(text);
    // With OR FAIL, a statement that throws would keep some of its rows.
    const result = isCounted ? this.atomically(execute) : execute();
    // A copy, since the caller may use an object or a buffer again.
    if (!isCounted || changedRows.get() !== before) changes.push([text, structuredClone(values)]);
    return result;
  }
}
