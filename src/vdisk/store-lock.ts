import { truncateSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { codeOf, GlassdiskError } from '../errors.js';
import { createPrivately } from './schema.js';

/** Long enough to outlast a command that is only asking whether the store is locked. */
const WAIT_MS = 250;

export interface FileLock {
  release(): void;
}

/**
 * Takes the right to write to user layers. Node has no file locks, but SQLite does, and the kernel drops them however
 * their holder dies. So there is never a stale lock to remove.
 */
export function lockStore(folder: string): FileLock {
  const lock = tryLock(join(folder, 'server.lock'));
  if (lock) return lock;
  throw new GlassdiskError(`The store ${folder} is in use: another glassdisk server is already running on it.`);
}

export function isStoreLocked(folder: string): boolean {
  return isLocked(join(folder, 'server.lock'));
}

export function isLocked(path: string): boolean {
  const lock = tryLock(path, 20);
  lock?.release();
  return !lock;
}

export function tryLock(path: string, timeout = WAIT_MS, mayRepair = true): FileLock | undefined {
  createPrivately(path);
  const database = new Database(path, { timeout });
  try {
    database.pragma('journal_mode = MEMORY');
    database.exec('BEGIN EXCLUSIVE');
    return { release: () => database.close() };
  } catch (error) {
    database.close();
    if (codeOf(error) === 'SQLITE_BUSY') return undefined;
    if (!mayRepair) throw error;
    // The file's contents mean nothing, and a holder would have been reported before any damage.
    truncateSync(path);
    return tryLock(path, timeout, false);
  }
}
