import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, isOutOfSpace } from '../../../base/errors.js';
import { SerialQueue } from '../../../base/serial-queue.js';
import { BackgroundWorker } from '../../../base/threads/background-worker.js';
import type { Reserve } from '../../../vdisk/space/reserve.js';
import type { CommitResult, CommitTask } from './commit-worker.js';
import { type Change, Connection } from './connection.js';
import { LOCK_WAIT_MS, lockedError, openDatabase } from './schema.js';

const ENTRY = new URL('../../../../dist/store/catalog/sqlite/commit-worker.js', import.meta.url).href;
/** Only a disk that has hung takes this long. */
const COMMIT_TIMEOUT_MS = 600_000;
/** The worker thread stops after this long without work, since it takes memory and changes come in bursts. */
const IDLE_MS = 10_000;
/** The pause between attempts on a locked catalog doubles up to this. */
const MAX_PAUSE_MS = 50;
/** The wait for a locked catalog once the server is stopping. */
const STOPPING_WAIT_MS = 2000;
/** Their dry runs share one turn of the event loop. */
const MAX_WRITES_TOGETHER = 32;

interface Write {
  readonly work: () => unknown;
  /** Returns or throws what the work did. It is set once that is durable. */
  outcome?: () => unknown;
}

const isBusy = (error: unknown): boolean => codeOf(error)?.startsWith('SQLITE_BUSY') ?? false;

/** The servers of one process share it, since starting a thread costs more than starting a server. */
const worker = new BackgroundWorker<CommitTask, CommitResult>(ENTRY, COMMIT_TIMEOUT_MS, IDLE_MS);

/**
 * Lets a server use its catalog without blocking its event loop on a lock or on the disk. A read that finds the catalog
 * locked is retried later. A write is first made as a dry run, which records its statements and rolls back. A worker
 * thread then commits those statements, unless somebody has changed the catalog since the dry run. In that case it all
 * starts again, so whatever a write has checked still holds when it commits. Writes that wait share a commit, so a
 * room that boots at once takes few more syncs than one machine does.
 */
export class ServerAccess {
  readonly connection: Connection;
  /** How many commits it has made. */
  commits = 0;
  private readonly id = randomUUID();
  private waitMs = LOCK_WAIT_MS;
  private state: string | undefined;
  private readonly queue = new SerialQueue();
  private readonly waiting: Write[] = [];
  private committing: Promise<unknown> | undefined;

  constructor(
    private readonly path: string,
    private readonly reserve: Reserve,
    /** Throws if the store is no longer this server's. */
    private readonly checkLease: () => void,
  ) {
    const database = openDatabase(path, 'change');
    // This connection only makes dry runs, so it need never write to a file.
    for (const pragma of ['journal_mode = MEMORY', 'cache_spill = OFF', 'busy_timeout = 0']) database.pragma(pragma);
    this.connection = new Connection(database, true);
  }

  read<Result>(queries: () => Result): Promise<Result> {
    return this.whenUnlocked(performance.now(), () => this.connection.reading(queries));
  }

  write<Result>(work: () => Result): Promise<Result> {
    const { waiting } = this;
    const write: Write = { work };
    waiting.push(write);
    const attempt = async (): Promise<Result> => {
      const first = waiting.indexOf(write);
      if (!write.outcome) await this.commit(waiting.slice(first, first + MAX_WRITES_TOGETHER));
      return write.outcome?.() as Result;
    };
    return this.enqueue(() => this.reserve.retryWhenFull(attempt)).finally(() =>
      waiting.splice(waiting.indexOf(write), 1),
    );
  }

  async saveSpare(): Promise<void> {
    await this.enqueue(() => this.inWorker({}));
  }

  /** Shortens the wait for locks, so that a catalog that stays locked does not keep the server from stopping. */
  stopWaiting(): void {
    this.waitMs = STOPPING_WAIT_MS;
  }

  async close(): Promise<void> {
    await this.queue.drain();
    if (worker.isRunning) await worker.run({ server: this.id }, []).catch(() => {});
    this.connection.database.close();
  }

  /** Gives the writes their outcomes, or throws the first one's error and leaves the others to try for themselves. */
  private async commit(writes: readonly Write[]): Promise<void> {
    const { connection } = this;
    let outcomes: Write['outcome'][];
    try {
      let changes: Change[];
      do [outcomes, changes] = connection.dryRun(() => writes.map(({ work }) => connection.outcomeOf(work)));
      while (changes.length > 0 && !(await this.inWorker({ changes, state: this.state })));
      if (changes.length > 0) this.commits++;
    } catch (error) {
      if (writes.length === 1 || isBusy(error)) throw error;
      // A write that frees room must not fail with one that needs it.
      if (isOutOfSpace(error)) return this.commit(writes.slice(0, 1));
      outcomes = writes.map(() => () => Promise.reject(error));
    }
    for (const [index, write] of writes.entries()) write.outcome = outcomes[index];
  }

  private async inWorker(task: Pick<CommitTask, 'changes' | 'state'>): Promise<boolean> {
    this.checkLease();
    const running = worker.run({ ...task, server: this.id, path: this.path }, []);
    this.committing = running.catch(() => {});
    const { committed, state, failure } = await running.finally(() => {
      this.committing = undefined;
    });
    if (failure) throw Object.assign(new Error(failure.message), { code: failure.code });
    this.state = state ?? this.state;
    return committed;
  }

  private enqueue<Result>(attempt: () => Promise<Result>): Promise<Result> {
    const startMs = performance.now();
    return this.queue.run(() => this.whenUnlocked(startMs, attempt));
  }

  private async whenUnlocked<Result>(startMs: number, attempt: () => Result | Promise<Result>): Promise<Result> {
    for (let pauseMs = 1; ; pauseMs = Math.min(MAX_PAUSE_MS, 2 * pauseMs)) {
      this.checkLease();
      try {
        return await attempt();
      } catch (error) {
        if (!isBusy(error)) throw error;
      }
      if (performance.now() - startMs > this.waitMs) throw lockedError(this.path);
      // Wait for our own commit if there is one. The lock is free only for an instant before the next, which a timer
      // would miss.
      await (this.committing ?? sleep(pauseMs));
    }
  }
}
