// Reads a user's layer as it was at one instant, without keeping its machine off it. If a machine is on the disk, the
// server captures the layer. Otherwise the files are read as they are. Either way the reader confirms at the end that
// the instant has held, and starts again if it has not.

import { randomBytes } from 'node:crypto';
import { rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { GlassdiskError } from '../base/errors.js';
import { openCapture } from '../vdisk/capture.js';
import type { LayerRecord, MappedLayer } from '../vdisk/layer.js';
import { ServerAway } from './server-client.js';
import type { Store } from './store.js';
import { isStoreLocked, tryLock } from './store-lock.js';

/** A copy starts again when its machine starts or stops, or the server restarts. That is rarely more than once. */
const MAX_ATTEMPTS = 8;
/** A server that is restarting is asked this many times, with this pause. */
const MAX_WAITS = 60;
const WAIT_MS = 250;

/** What has been read may not be from one instant. */
export class Disturbed extends GlassdiskError {
  constructor({ owner }: LayerRecord) {
    super(`The disk ${owner} kept being opened, closed or replaced while it was copied. Try again.`);
  }
}

/** What the names of a capture's files start with. */
export const capturePath = (folder: string, id: string): string => join(folder, `capture-${id}`);

/** It must call `confirm` after its last read, and before it publishes anything. It may be run several times. */
export type InstantReader<Result> = (layer: MappedLayer, confirm: () => Promise<void>) => Promise<Result>;

/** `choose` names the layer, and runs in a read of the catalog before each attempt. */
export async function readAtOneInstant<Result>(
  store: Store,
  choose: () => LayerRecord,
  reader: InstantReader<Result>,
): Promise<Result> {
  for (let attempts = 1, waits = 0; ; ) {
    try {
      return await attempt(store, await store.catalog.read(choose), reader);
    } catch (error) {
      if (error instanceof ServerAway && waits++ < MAX_WAITS) await sleep(WAIT_MS);
      else if (!(error instanceof Disturbed && attempts++ < MAX_ATTEMPTS)) throw error;
    }
  }
}

async function attempt<Result>(store: Store, record: LayerRecord, reader: InstantReader<Result>): Promise<Result> {
  const id = randomBytes(8).toString('hex');
  const path = capturePath(store.folder, id);
  // Taken before the server is asked, so that any machine that comes after its answer changes the stamp.
  const stamp = await stampOf(store, record);
  const lock = isStoreLocked(store.folder) && store.space.reserve.retryWhenFullSync(() => tryLock(`${path}.lock`));
  try {
    const captured = lock && (await store.server.capture(record.owner, { id, layerId: record.id }));
    const isUnchanged = async (): Promise<boolean> => (await stampOf(store, record)) === stamp;
    // After a rename, the server was asked about the wrong disk, and a machine may be on this one.
    const hasSameOwner = (): boolean => store.catalog.ownerOfLayer(record.id) === record.owner;
    if (!captured && !((await isUnchanged()) && (await store.catalog.read(hasSameOwner)))) throw new Disturbed(record);
    let verdict: Promise<boolean> | undefined;
    const confirm = async (): Promise<void> => {
      verdict ??= captured ? store.server.release(id) : isUnchanged();
      if (!(await verdict)) throw new Disturbed(record);
    };
    try {
      const layer = await (captured ? openCapture(store.filesOf(record), path) : store.openUserLayer(record));
      return await reader(layer, confirm).finally(() => layer.close());
    } catch (error) {
      // The error may be only a sign of the disturbance.
      await confirm();
      if (!(await store.catalog.read(() => store.catalog.hasLayer(record.id)))) throw new Disturbed(record);
      throw error;
    }
  } finally {
    if (lock) lock.release();
    rmSync(`${path}.lock`, { force: true });
  }
}

/** Changes whenever the layer is opened for writing. On a full disk the session may stay, so writes count too. */
async function stampOf(store: Store, record: LayerRecord): Promise<string> {
  const files = store.filesOf(record);
  const header = await files.peekHeader();
  return `${header?.session} ${statSync(files.pathOf('data'), { bigint: true, throwIfNoEntry: false })?.mtimeNs}`;
}
