// Changes to a user that a running server has to make, or hear of. Each works with the server stopped too.
import { statSync } from 'node:fs';
import { type Access, checkAccess } from '../vdisk/access.js';
import type { Store } from '../vdisk/store.js';
import { lockStore } from '../vdisk/store-lock.js';
import { compactUser } from '../vdisk/users.js';
import { callServer, runningServer } from './admin-client.js';

/** Nothing if no server is running. */
async function tellServer<Answer>(store: Store, name: string, action: string): Promise<Answer | undefined> {
  const path = `/api/users/${store.catalog.user(name).name}/${action}`;
  const server = runningServer(store.folder);
  return server && callServer<Answer>(server, 'POST', path);
}

/** Returns how many connections were closed. */
export async function disconnectUser(store: Store, name: string): Promise<number> {
  return (await tellServer<{ connections: number }>(store, name, 'disconnect'))?.connections ?? 0;
}

/** What is left undefined stays as it is. */
export async function changeUser(
  store: Store,
  name: string,
  changes: { quotaBytes?: number | null } & Partial<Access>,
): Promise<void> {
  store.catalog.atomically(() => {
    const user = store.catalog.user(name);
    const {
      quotaBytes = user.quotaBytes,
      addresses = user.access.addresses,
      identities = user.access.identities,
    } = changes;
    checkAccess({ addresses, identities });
    store.catalog.setUserRules(name, quotaBytes, { addresses, identities });
  });
  await tellServer(store, name, 'refresh');
}

/** Returns what the layer took on the host before and after. */
export async function compact(store: Store, name: string): Promise<[number, number]> {
  const hostBytes = (): number => {
    const record = store.catalog.layer(store.catalog.user(name).layerId);
    return statSync(store.filesOf(record).pathOf('data')).blocks * 512;
  };
  const before = hostBytes();
  if (!(await tellServer(store, name, 'compact'))) {
    const lock = lockStore(store.folder);
    await compactUser(store, name).finally(() => lock.release());
  }
  return [before, hostBytes()];
}
