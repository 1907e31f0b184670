// Seals disks, so that they can be named or copied as they are now. A running disk goes on in a new top layer, which
// only the server can give it. A closed one gets its next layer when it is opened, so sealing it writes no file.

import { setTimeout as sleep } from 'node:timers/promises';
import { GlassdiskError, isOutOfSpace, messageOf } from '../../base/errors.js';
import { readStoredMap } from '../../vdisk/chain/stored-layer.js';
import type { LayerRecord } from '../../vdisk/layer.js';
import { wasFlushed } from '../../vdisk/map-format.js';
import { UserLayer } from '../../vdisk/user-layer.js';
import type { UserRecord } from '../catalog/catalog.js';
import { dropPins, pinKeyOf, pinsOf, sealAndPin } from '../catalog/chains/pins.js';
import { continueOnLayer } from '../catalog/user-changes.js';
import { checkNotHeld, checkUndisturbed, withDisksOffline } from '../holds.js';
import { settleLostWrites } from '../lost-writes.js';
import { ServerAway } from '../server-client.js';
import type { NewLayer, Store } from '../store.js';
import { withPins } from './pinning.js';

/** They share a request to the server, or a hold and a transaction. */
const DISKS_TOGETHER = 200;
/** A server that is restarting is asked this many times, with this pause. */
const MAX_WAITS = 60;
const WAIT_MS = 250;

/** For each disk's name, the id of its sealed layer, or why there is none. */
export type SealedDisks = ReadonlyMap<string, { layerId: string; failure?: undefined } | { failure: string }>;

/** The layers stay as they are until `use` has ended. Each has every write that was acknowledged before the call. */
export function withSealedDisks<Result>(
  store: Store,
  names: readonly string[],
  use: (disks: SealedDisks) => Promise<Result>,
): Promise<Result> {
  const { catalog } = store;
  return withPins(store, async (holder) => {
    try {
      const failures = new Map<string, string>();
      const keys = new Map<string, string>();
      for (let from = 0; from < names.length; from += DISKS_TOGETHER) {
        const some = names.slice(from, from + DISKS_TOGETHER);
        try {
          const unsealed = await catalog.write(() =>
            some.filter((name) => {
              keys.set(name, pinKeyOf(catalog, name));
              if (!catalog.has('user', name)) return false;
              if (!catalog.layerOf(name).seal) return true;
              sealAndPin(catalog, holder, name);
              return false;
            }),
          );
          for (const failure of Object.entries(await sealAll(store, unsealed, holder))) failures.set(...failure);
        } catch (error) {
          // A store that is full needs its backup most, and that can read a closed disk as it is.
          if (!isOutOfSpace(error)) throw error;
          for (const name of some) failures.set(name, store.space.fullError().message);
        }
      }
      const pins = await catalog.read(() => pinsOf(catalog, holder));
      const resultOf = (name: string): ReturnType<SealedDisks['get']> & object => {
        const layerId = pins.get(keys.get(name) as string);
        return layerId ? { layerId } : { failure: failures.get(name) ?? `The disk ${name} was changed meanwhile.` };
      };
      return await use(new Map(names.map((name) => [name, resultOf(name)])));
    } finally {
      // If this fails, they go with the lock.
      await catalog.write(() => dropPins(catalog, holder)).catch(() => {});
    }
  });
}

/** Runs `ask` again while the server is starting or stopping. */
export async function patiently<Result>(ask: () => Promise<Result>): Promise<Result> {
  for (let waits = 0; ; waits++) {
    try {
      return await ask();
    } catch (error) {
      if (!(error instanceof ServerAway) || waits === MAX_WAITS) throw error;
      await sleep(WAIT_MS);
    }
  }
}

/**
 * Brings the files of a closed disk to rest, so that it can be sealed: its journal and its mark count for nothing
 * afterwards. Nobody may open it meanwhile.
 */
export async function settleDisk(
  store: Store,
  user: UserRecord,
  settle = (layer: UserLayer): Promise<unknown> => settleLostWrites(store, user, layer),
): Promise<void> {
  const { catalog } = store;
  const [record, patch] = await catalog.read(() => [catalog.layer(user.layerId), catalog.patchOf(user.layerId)]);
  if (patch)
    throw new GlassdiskError('This store is a backup that was interrupted. Serve it or back up to it again first.');
  if (record.seal) return;
  const files = store.filesOf(record);
  const isAtRest = await files.opening(async () => {
    const { header } = await readStoredMap(files);
    await files.openWholeData('read');
    const journalBytes = await (await files.openIfThere('journal'))?.raw.size();
    const isInDoubt = await files.isMapInDoubt();
    await files.close();
    return wasFlushed(header) && !journalBytes && !isInDoubt;
  });
  if (isAtRest) return;
  const layer = await UserLayer.open(files, store.log);
  await settle(layer).finally(() => layer.close());
  if (layer.failure) throw layer.failure;
}

/** An empty layer to go on a disk's sealed one. */
export function topLayerOn({ id, parentId, sizeBytes }: LayerRecord, owner: string): NewLayer {
  return { kind: 'user', owner, parentId, sizeBytes, link: null, deltaOf: id };
}

/** Gives held disks a larger size, in the transaction in which `alsoPublish` runs. No block is copied. */
export async function growDisks(
  store: Store,
  users: readonly UserRecord[],
  sizeBytes: number,
  alsoPublish?: () => void,
): Promise<void> {
  const { catalog } = store;
  for (const user of users) await settleDisk(store, user);
  const layers = await catalog.read(() =>
    users.map(({ name, layerId }) => ({ ...topLayerOn(catalog.layer(layerId), name), sizeBytes })),
  );
  await store.addLayers(layers, (ids) => {
    alsoPublish?.();
    for (const [at, user] of users.entries()) {
      checkUndisturbed(store, user);
      catalog.sealLayer(user.layerId);
      continueOnLayer(catalog, user.name, ids[at]);
    }
  });
}

async function sealAll(store: Store, names: readonly string[], holder: string): Promise<Record<string, string>> {
  if (names.length === 0) return {};
  const askServer = (): Promise<Record<string, string> | undefined> =>
    patiently(() => store.server.seal(names, holder));
  return (
    (await askServer()) ??
    // A server may have started meanwhile, and be in the way of the hold.
    sealWithoutServer(store, names, holder).catch(async (error) => (await askServer()) ?? Promise.reject(error))
  );
}

async function sealWithoutServer(
  store: Store,
  names: readonly string[],
  holder: string,
): Promise<Record<string, string>> {
  const { catalog } = store;
  const failures: Record<string, string> = Object.create(null);
  const passes = (name: string, check: () => unknown): boolean => {
    try {
      check();
      return true;
    } catch (error) {
      failures[name] = messageOf(error);
      return false;
    }
  };
  const free = await catalog.read(() =>
    names.filter((name) => passes(name, () => catalog.user(name) && checkNotHeld(store, name))),
  );
  await withDisksOffline(store, free, { purpose: 'sealed' }, async () => {
    const settled: UserRecord[] = [];
    for (const user of await catalog.read(() => free.map((name) => catalog.user(name)))) {
      try {
        await settleDisk(store, user);
        settled.push(user);
      } catch (error) {
        failures[user.name] = messageOf(error);
      }
    }
    await catalog.write(() => {
      for (const user of settled)
        if (passes(user.name, () => checkUndisturbed(store, user))) sealAndPin(catalog, holder, user.name);
    });
  });
  return failures;
}
