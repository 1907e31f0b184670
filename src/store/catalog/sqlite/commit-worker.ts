// The worker thread that commits a server's changes to its catalog, so that the event loop never waits for the disk.
import { randomUUID } from 'node:crypto';
import { codeOf, messageOf } from '../../../base/errors.js';
import { entryOf } from '../../../base/maps.js';
import { type Change, Connection } from './connection.js';
import { openDatabase } from './schema.js';
import { saveSpare } from './spare.js';

/** The wait for a lock. It outlasts a normal read, and is short because a waiting writer blocks all new readers. */
const WAIT_MS = 100;

export interface CommitTask {
  /** Each server has a connection of its own. */
  readonly server: string;
  /** Without it, the task is to close that connection. */
  readonly path?: string;
  /** The statements to commit. Without them, the task is to save the spare catalog. */
  readonly changes?: readonly Change[];
  /** The `state` of the last result. The changes are committed only if it is still the same. */
  readonly state?: string;
}

export interface CommitResult {
  readonly committed: boolean;
  /** An opaque value that changes whenever another connection commits. */
  readonly state?: string;
  /** Returned instead of thrown, since an error loses its code when it passes between threads. */
  readonly failure?: { readonly message: string; readonly code?: string };
}

const thread = randomUUID();
const connections = new Map<string, Connection>();

export default function commit({ server, path, changes, state }: CommitTask): CommitResult {
  try {
    if (path === undefined) {
      connections.get(server)?.database.close();
      return { committed: connections.delete(server) };
    }
    const connection = entryOf(connections, server, () => new Connection(openDatabase(path, 'change', WAIT_MS)));
    if (changes) return apply(connection, changes, state);
    saveSpare(connection.database);
    return { committed: true };
  } catch (error) {
    return { committed: false, failure: { message: messageOf(error), code: codeOf(error) } };
  }
}

function apply(open: Connection, changes: readonly Change[], expected: string | undefined): CommitResult {
  return open.atomically(() => {
    const state = `${thread}:${open.sql('PRAGMA data_version').pluck().get()}`;
    if (state === expected) for (const [sql, values] of changes) open.sql(sql).run(...values);
    return { committed: state === expected, state };
  });
}
