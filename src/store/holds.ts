// A hold keeps machines off a disk while a command works on it, even if a server starts meanwhile. It is a row in the
// catalog and a file lock. The kernel drops the lock if the command dies, so no hold outlives its command.

import { randomBytes } from 'node:crypto';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { GlassdiskError, messageOf } from '../base/errors.js';
import { someOf } from '../base/names.js';
import { Turns } from '../base/turns.js';
import type { UserRecord } from './catalog/catalog.js';
import { checkNotUncollected } from './catalog/exams.js';
import { dropHolds, holdOn, saveHold } from './catalog/holds.js';
import type { VacateOptions } from './running-server.js';
import type { Store } from './store.js';
import { type FileLock, isLocked, tryLock } from './store-lock.js';

/** A server takes a second or more to probe a machine, so a room's machines are probed side by side. */
const PARALLEL_VACATES = 32;

const lockPath = ({ folder }: Store, id: string): string => join(folder, `hold-${id}.lock`);

/** Throws if the disk is held or is being moved. Removes the lock file of a hold whose command has died. */
export function checkNotHeld(store: Store, user: string): void {
  if (store.catalog.isMoving(user))
    throw new GlassdiskError(`The disk ${user} is being moved. Try again when that is done.`, 'EPERM');
  const hold = holdOn(store.catalog, user);
  if (!hold) return;
  if (isLocked(lockPath(store, hold.id)))
    throw new GlassdiskError(`The disk ${user} is being ${hold.purpose}. Try again when that is done.`, 'EPERM');
  rmSync(lockPath(store, hold.id), { force: true });
}

/**
 * Call it in the transaction that commits work on a disk. It throws if the user's layer is no longer the one in
 * `before`, or if this process has lost its hold. A machine that opens a disk ends any hold that looks dead, so a lost
 * hold means that the disk may have been written to.
 */
export function checkUndisturbed(store: Store, before: UserRecord): void {
  const { name, layerId } = before;
  const ownId = store.holds.get(name);
  if (store.catalog.user(name).layerId !== layerId || (ownId && holdOn(store.catalog, name)?.id !== ownId))
    throw new GlassdiskError(`The disk ${name} was changed meanwhile, and is left as it is now. Try again.`);
}

export interface OfflineOptions extends VacateOptions {
  /** Completes the sentence "The disk is being …", with which machines are refused meanwhile. */
  readonly purpose: string;
  /** Without it, `discards` is refused for an exam's work that has not been collected. */
  readonly evenUncollected?: boolean;
}

/** Holds a user's disk and has any running server close it, for as long as `work` runs. */
export function withDiskOffline<Result>(
  store: Store,
  user: string,
  options: OfflineOptions,
  work: () => Promise<Result>,
): Promise<Result> {
  return withDisksOffline(store, [user], options, work);
}

/** As `withDiskOffline`. `work` runs only if all of the disks can be had. */
export async function withDisksOffline<Result>(
  store: Store,
  users: readonly string[],
  { purpose, evenUncollected, ...vacating }: OfflineOptions,
  work: () => Promise<Result>,
): Promise<Result> {
  if (users.length === 0) return work();
  const { catalog, holds } = store;
  const id = randomBytes(8).toString('hex');
  const lock = store.space.reserve.retryWhenFullSync(() => tryLock(lockPath(store, id))) as FileLock;
  try {
    await catalog.write(() => {
      for (const user of users) {
        catalog.user(user);
        checkNotHeld(store, user);
        if (vacating.discards && !evenUncollected) checkNotUncollected(catalog, user);
        saveHold(catalog, user, { id, purpose });
      }
    });
    for (const user of users) holds.set(user, id);
    await vacateAll(store, users, vacating);
    return await work();
  } finally {
    lock.release();
    rmSync(lockPath(store, id), { force: true });
    const held = users.filter((user) => holds.get(user) === id);
    for (const user of held) holds.delete(user);
    // This may fail, as on a full disk. That does no harm, since a row without its lock is no hold.
    if (held.length > 0) await catalog.write(() => dropHolds(catalog, id)).catch(() => {});
  }
}

/** Tries all of them, so that the error names every disk that is in the way. */
async function vacateAll({ server }: Store, users: readonly string[], options: VacateOptions): Promise<void> {
  const turns = new Turns(PARALLEL_VACATES);
  const results = await Promise.allSettled(users.map((user) => turns.run(() => server.vacate(user, options))));
  const failures = results.flatMap((each, at) =>
    each.status === 'rejected' ? { user: users[at], error: each.reason } : [],
  );
  if (failures.length === 0) return;
  const [{ error }] = failures;
  if (users.length === 1) throw error;
  const names = someOf(failures.map(({ user }) => user));
  throw new GlassdiskError(`Nothing was changed, because of ${names}. ${messageOf(error)}`);
}
