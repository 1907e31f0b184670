import type { Reserve } from '../../../vdisk/space/reserve.js';
import { Connection, type Statement } from './connection.js';
import { type CatalogMode, openDatabase } from './schema.js';
import type { ServerAccess } from './server-access.js';
import { saveSpare } from './spare.js';

/**
 * The store's SQLite database, with its transactions and settings. It is read during a handshake, and never on the path
 * of a request. Its methods block on locks and on the disk, which suits a command. Code that runs in a server must call
 * them inside `read` or `write`, which never block the event loop.
 */
export class CatalogFile {
  /** Set while a server runs on the store. */
  serverAccess: ServerAccess | undefined;
  private readonly own: Connection;
  private current: Connection;
  /** The value of `ownChanges` when the spare catalog was last saved. */
  private changesAtLastSpare = 0;

  constructor(
    readonly path: string,
    mode: CatalogMode,
    private readonly reserve: Reserve,
  ) {
    this.own = new Connection(reserve.retryWhenFullSync(() => openDatabase(path, mode)));
    this.current = this.own;
  }

  close(): void {
    this.own.database.close();
  }

  /** Runs queries in one read transaction. On a server, it waits for a lock without blocking the event loop. */
  async read<Result>(queries: () => Result): Promise<Result> {
    const access = this.serverAccess;
    return access ? access.read(() => this.through(access.connection, queries)) : this.reading(queries);
  }

  /** Runs `changes` in one write transaction. It may run several times, so it should change nothing but the catalog. */
  async write<Result>(changes: () => Result): Promise<Result> {
    const access = this.serverAccess;
    return access ? access.write(() => this.through(access.connection, changes)) : this.atomically(changes);
  }

  /** The blocking form of `write`. It may be nested in another transaction. */
  atomically<Result>(changes: () => Result): Result {
    const { current } = this;
    if (current.database.inTransaction) return current.atomically(changes);
    return this.reserve.retryWhenFullSync(() => current.atomically(changes));
  }

  /** Runs queries in one read transaction, so that they see a consistent state. It blocks. */
  reading<Result>(queries: () => Result): Result {
    return this.current.reading(queries);
  }

  /** A prepared statement, cached by its text. This and the next six are for the files under `store/catalog` alone. */
  sql(text: string): Statement {
    return this.current.sql(text);
  }

  rows<Row>(text: string, ...values: unknown[]): Row[] {
    return this.sql(text).all(...values) as Row[];
  }

  row<Row>(text: string, ...values: unknown[]): Row | undefined {
    return this.sql(text).get(...values) as Row | undefined;
  }

  /** The first column of each row. */
  values<Value>(text: string, ...values: unknown[]): Value[] {
    return this.rows<object>(text, ...values).map((row) => Object.values(row)[0]);
  }

  value<Value>(text: string, ...values: unknown[]): Value | undefined {
    return Object.values(this.row<object>(text, ...values) ?? {})[0];
  }

  exists(text: string, ...values: unknown[]): boolean {
    return this.row(text, ...values) !== undefined;
  }

  /** Returns how many rows it changed. */
  run(text: string, ...values: unknown[]): number {
    return this.sql(text).run(...values).changes;
  }

  /** Whether this connection has made changes since the spare catalog was saved. A server's changes do not count. */
  get wasChanged(): boolean {
    return this.ownChanges !== this.changesAtLastSpare;
  }

  saveSpare(): void {
    this.changesAtLastSpare = this.ownChanges;
    saveSpare(this.own.database);
  }

  /** The database's file, as it is at one instant. */
  contents(): Buffer {
    return this.own.database.serialize();
  }

  /** A number that changes whenever another connection commits. Inside a server's `read`, that is at every commit. */
  revision(): number {
    return this.value('SELECT data_version FROM pragma_data_version') as number;
  }

  setting<Value>(name: string): Value | undefined {
    const value = this.value<string>('SELECT value FROM settings WHERE name = ?', name);
    return value === undefined ? undefined : JSON.parse(value);
  }

  saveSetting(name: string, value: unknown): void {
    this.run('INSERT OR REPLACE INTO settings VALUES (?, ?)', name, JSON.stringify(value));
  }

  dropSetting(name: string): void {
    this.run('DELETE FROM settings WHERE name = ?', name);
  }

  /** What SQLite finds wrong with the database itself. */
  problems(): string[] {
    const damage = this.values<string>('PRAGMA integrity_check');
    const dangling = this.rows<{ table: string; parent: string }>('PRAGMA foreign_key_check');
    return [
      ...damage.filter((line) => line !== 'ok'),
      ...dangling.map(({ table, parent }) => `a row of ${table} refers to a missing row of ${parent}`),
    ];
  }

  private get ownChanges(): number {
    return this.own.sql('SELECT total_changes()').pluck().get() as number;
  }

  /** Runs `work` with all queries going to another connection. */
  private through<Result>(connection: Connection, work: () => Result): Result {
    const before = this.current;
    this.current = connection;
    try {
      return work();
    } finally {
      this.current = before;
    }
  }
}
