// Keeps machines off a disk while a command works on it, whether or not a server runs or starts meanwhile.
import { randomBytes } from 'node:crypto';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { GlassdiskError } from '../errors.js';
import type { Store } from './store.js';
import { type FileLock, isLocked, tryLock } from './store-lock.js';

const lockPath = ({ folder }: Store, id: string): string => join(folder, `hold-${id}.lock`);

/** A hold is a row, and a lock that the kernel drops if its taker dies. So none can outlive its command. */
export function checkNotHeld(store: Store, user: string): void {
  const { catalog } = store;
  const hold = catalog.sql('SELECT lock_id AS id, purpose FROM holds WHERE user_name = ?').get(user) as
    | { id: string; purpose: string }
    | undefined;
  if (catalog.isMoving(user))
    throw new GlassdiskError(`The disk of ${user} is being moved. Try again when that is done.`, 'EPERM');
  if (!hold) return;
  if (isLocked(lockPath(store, hold.id)))
    throw new GlassdiskError(`The disk of ${user} is being ${hold.purpose}. Try again when that is done.`, 'EPERM');
  forget(store, hold.id);
}

/** `purpose` follows "is being". */
export async function holding<Result>(
  store: Store,
  user: string,
  purpose: string,
  work: () => Promise<Result>,
): Promise<Result> {
  const id = randomBytes(8).toString('hex');
  const lock = tryLock(lockPath(store, id)) as FileLock;
  try {
    store.catalog.atomically(() => {
      store.catalog.user(user);
      checkNotHeld(store, user);
      store.catalog.sql('INSERT INTO holds VALUES (?, ?, ?)').run(user, id, purpose);
    });
    return await work();
  } finally {
    lock.release();
    forget(store, id);
  }
}

function forget(store: Store, id: string): void {
  rmSync(lockPath(store, id), { force: true });
  try {
    store.catalog.sql('DELETE FROM holds WHERE lock_id = ?').run(id);
  } catch {
    // As on a full disk. A row without its lock holds nothing.
  }
}
