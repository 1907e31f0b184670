// File locks, for a server's store and for holds. Node has none, so they are taken through SQLite. The kernel drops
// them however their holder dies, so there is never a stale lock to remove.
import { existsSync, readdirSync, readFileSync, readlinkSync, realpathSync, statSync, truncateSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import type Database from 'better-sqlite3';
import { codeOf, GlassdiskError, orNothing } from '../base/errors.js';
import { loadSqlite } from '../base/sqlite.js';
import { createPrivately } from './catalog/sqlite/schema.js';

/** Long enough to outlast a command that is only asking whether the store is locked. */
const WAIT_MS = 250;
/** A line of /proc/locks for the bytes that SQLite locks exclusively. It gives the holder's process id. */
const EXCLUSIVE_LOCK = /^\d+: POSIX +ADVISORY +WRITE +(\d+) \S+ 1073741824 1073742335$/gm;

export const storeLockPathIn = (folder: string): string => join(folder, 'server.lock');

export class StoreInUse extends GlassdiskError {
  constructor(folder: string) {
    super(`The store ${folder} is in use: another glassdisk server is already running on it.`);
  }
}

export class FileLock {
  inode: bigint;
  /** Locks on files that were removed or replaced. They are kept, or their inodes would pass for a dead holder's. */
  private readonly former: Database.Database[] = [];

  constructor(
    private readonly path: string,
    private database: Database.Database,
  ) {
    this.inode = statSync(path, { bigint: true }).ino;
  }

  /** Whether the path still leads to the file that is locked. */
  get isInPlace(): boolean {
    return orNothing(() => statSync(this.path, { bigint: true }).ino) === this.inode;
  }

  /** Locks the file again if somebody has removed or replaced it. Returns whether that was needed. */
  renew(): boolean {
    const { path } = this;
    if (statSync(path, { bigint: true, throwIfNoEntry: false })?.ino === this.inode) return false;
    const database = openLocked(path, 0);
    if (!database) throw new GlassdiskError(`${path} was replaced, and another process has locked it.`);
    this.former.push(this.database);
    this.database = database;
    this.inode = statSync(path, { bigint: true }).ino;
    return true;
  }

  release(): void {
    for (const database of [this.database, ...this.former]) database.close();
  }
}

/** Takes the server's lock. The right to write to users' layers takes more: see `takeStore`. */
export function lockStore(folder: string): FileLock {
  const path = storeLockPathIn(folder);
  const lock = isLockedThoughRemoved(path) ? undefined : tryLock(path);
  if (lock) return lock;
  throw new StoreInUse(folder);
}

export function isStoreLocked(folder: string): boolean {
  return isLocked(storeLockPathIn(folder));
}

/**
 * Neither waits nor creates the file. It takes only a shared lock, so two callers do not mistake each other for a
 * holder.
 */
export function isLocked(path: string): boolean {
  const Sqlite = loadSqlite();
  let database: Database.Database | undefined;
  try {
    if (existsSync(path)) database = new Sqlite(path, { readonly: true, timeout: 0 });
    database?.pragma('schema_version');
  } catch (error) {
    if (codeOf(error) === 'SQLITE_BUSY') return true;
    // A file that cannot be opened may be locked. Any other error is about its contents, which SQLite reads only if it
    // is not locked.
    if (!database && existsSync(path)) throw new GlassdiskError(`Cannot tell whether ${path} is locked.`, 'EIO');
  } finally {
    database?.close();
  }
  return isLockedThoughRemoved(path);
}

export function tryLock(path: string, waitMs = WAIT_MS): FileLock | undefined {
  const database = openLocked(path, waitMs);
  return database && new FileLock(path, database);
}

function openLocked(path: string, timeout: number, mayRepair = true): Database.Database | undefined {
  const Sqlite = loadSqlite();
  createPrivately(path);
  const database = new Sqlite(path, { timeout });
  try {
    database.pragma('journal_mode = MEMORY');
    database.exec('BEGIN EXCLUSIVE');
    return database;
  } catch (error) {
    database.close();
    if (codeOf(error) === 'SQLITE_BUSY') return undefined;
    if (!mayRepair) throw error;
    truncateSync(path);
    return openLocked(path, timeout, false);
  }
}

/** People remove an empty lock file because it looks stale. Linux's /proc still shows whether its holder is alive. */
function isLockedThoughRemoved(path: string): boolean {
  const removed = orNothing(() => `${join(realpathSync(dirname(path)), basename(path))} (deleted)`);
  const locks = (removed && orNothing(() => readFileSync('/proc/locks', 'latin1'))) ?? '';
  return [...new Set(Array.from(locks.matchAll(EXCLUSIVE_LOCK), ([, pid]) => `/proc/${pid}/fd`))].some((folder) =>
    orNothing(() => readdirSync(folder))?.some((fd) => orNothing(() => readlinkSync(join(folder, fd))) === removed),
  );
}
