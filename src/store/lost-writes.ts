// A machine that goes on over lost writes corrupts its file system without knowing. So its boot is ended instead.
import { findLostWrites } from '../vdisk/loss-evidence.js';
import type { UserLayer } from '../vdisk/user-layer.js';
import { endBootForLoss } from './catalog/boots.js';
import type { UserRecord } from './catalog/catalog.js';
import type { Store } from './store.js';

/**
 * Ends the user's boot if its layer may have lost writes, and returns whether it did. It changes no layer. A copy of a
 * layer does not carry the evidence, so call this before a copy takes the layer's place under the same boot.
 */
export async function endBootIfWritesLost(store: Store, name: string): Promise<boolean> {
  const { user, cause } = await lostWritesOf(store, name);
  return cause !== undefined && endBoot(store, user, cause);
}

/** `cause` is undefined if nothing can have been lost. The answer holds only while nobody has the layer open to write. */
export async function lostWritesOf(
  store: Store,
  name: string,
): Promise<{ user: UserRecord; cause: string | undefined }> {
  const { catalog } = store;
  const [user, record] = await catalog.read(() => [catalog.user(name), catalog.layerOf(name)]);
  return { user, cause: record.seal ? undefined : await findLostWrites(store.filesOf(record)) };
}

/** As `endBootIfWritesLost`, for whoever has the layer open. Once the boot's end is durable, the evidence is removed. */
export async function settleLostWrites(store: Store, user: UserRecord, layer: UserLayer): Promise<boolean> {
  const cause = layer.causeOfLoss;
  if (cause === undefined || !(await endBoot(store, user, cause))) return false;
  await layer.forgetLoss();
  return true;
}

async function endBoot({ catalog, log }: Store, { name, layerId, token }: UserRecord, cause: string): Promise<boolean> {
  const ended = await catalog.write(() => {
    const now = catalog.user(name);
    // A boot that has begun since then never saw the lost writes.
    if (now.layerId !== layerId || now.token !== token) return false;
    endBootForLoss(catalog, name, cause);
    return true;
  });
  if (ended) log(`The boot of ${name} has ended. Its unflushed writes may be lost, because ${cause}.`);
  return ended;
}
