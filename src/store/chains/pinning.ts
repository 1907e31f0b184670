// A command's pins last while it holds a lock file. The kernel drops that if the command dies, and its pins then go.

import { randomBytes } from 'node:crypto';
import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { dropPins, pinningCommands } from '../catalog/chains/pins.js';
import type { Store } from '../store.js';
import { type FileLock, isLocked, tryLock } from '../store-lock.js';

const lockPath = ({ folder }: Store, id: string): string => join(folder, `pin-${id}.lock`);

/** `use` gets the name for its pins, and should drop them itself. */
export async function withPins<Result>(store: Store, use: (holder: string) => Promise<Result>): Promise<Result> {
  const id = randomBytes(8).toString('hex');
  const lock = store.space.reserve.retryWhenFullSync(() => tryLock(lockPath(store, id))) as FileLock;
  try {
    return await use(id);
  } finally {
    lock.release();
    rmSync(lockPath(store, id), { force: true });
  }
}

/** For a server that starts. Earlier releases kept a running disk readable in files named `capture-*`. */
export function removeLeftoverPins({ folder }: Store): void {
  for (const name of readdirSync(folder)) {
    const path = join(folder, name);
    if (/^capture-[0-9a-f]+\./.test(name) || (/^pin-[0-9a-f]+\.lock$/.test(name) && !isLocked(path)))
      rmSync(path, { force: true });
  }
}

export async function dropPinsOfDeadCommands(store: Store): Promise<void> {
  const { catalog } = store;
  for (const id of await catalog.read(() => pinningCommands(catalog))) {
    if (isLocked(lockPath(store, id))) continue;
    await catalog.write(() => dropPins(catalog, id));
    rmSync(lockPath(store, id), { force: true });
  }
}
