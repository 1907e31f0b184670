// Reads a disk as it was at one instant, without keeping its machine off it. If a machine is on the disk, the server
// seals its layer. Otherwise the files are read as they are, and nothing is changed. Either way the reader confirms at
// the end that the instant has held, and starts again if it has not.

import { statSync } from 'node:fs';
import { GlassdiskError } from '../../base/errors.js';
import type { LayerRecord, MappedLayer } from '../../vdisk/layer.js';
import type { Store } from '../store.js';
import { isStoreLocked } from '../store-lock.js';
import { withPins } from './pinning.js';
import { patiently } from './seal-disks.js';

/** A copy starts again when its machine starts, or its disk is replaced. That is rarely more than once. */
const MAX_ATTEMPTS = 8;

/** What has been read may not be from one instant. */
class Disturbed extends GlassdiskError {
  constructor({ owner }: LayerRecord) {
    super(`The disk ${owner} kept being opened, closed or replaced while it was copied. Try again.`);
  }
}

/** It must call `confirm` after its last read, and before it publishes anything. It may be run several times. */
export type InstantReader<Result> = (layer: MappedLayer, confirm: () => Promise<void>) => Promise<Result>;

/** `choose` names the layer, and runs in a read of the catalog before each attempt. `stopsAt` is for `openUserLayer`. */
export async function readAtOneInstant<Result>(
  store: Store,
  choose: () => LayerRecord,
  reader: InstantReader<Result>,
  stopsAt?: (record: LayerRecord) => boolean,
): Promise<Result> {
  for (let attempts = 1; ; attempts++) {
    try {
      return await patiently(async () => {
        const chosen = await store.catalog.read(choose);
        const record = await store.readLayers((catalog) => catalog.isWanted(chosen.id) && catalog.layer(chosen.id));
        if (!record) throw new Disturbed(chosen);
        const read = (isUnchanged?: () => Promise<boolean>): Promise<Result> =>
          readAndConfirm(store, record, { reader, stopsAt, isUnchanged });
        return record.seal ? read() : whileStill(store, record, read);
      });
    } catch (error) {
      if (!(error instanceof Disturbed) || attempts === MAX_ATTEMPTS) throw error;
    }
  }
}

/** Changes whenever the layer is opened for writing. On a full disk the session may stay, so writes count too. */
export async function stampOf(store: Store, record: LayerRecord): Promise<string> {
  const files = store.filesOf(record);
  const header = await files.peekHeader();
  return `${header?.session} ${statSync(files.pathOf('data'), { bigint: true, throwIfNoEntry: false })?.mtimeNs}`;
}

/** Has a layer that is being written sealed. For any other, `read` gets the means to see whether it stays closed. */
async function whileStill<Result>(
  store: Store,
  record: LayerRecord,
  read: (isUnchanged?: () => Promise<boolean>) => Promise<Result>,
): Promise<Result> {
  const { catalog, server } = store;
  // Taken before the server is asked, so that any machine that comes after its answer changes the stamp.
  const stamp = await stampOf(store, record);
  const isUnchanged = async (): Promise<boolean> => (await stampOf(store, record)) === stamp;
  if (!isStoreLocked(store.folder)) return read(isUnchanged);
  return withPins(store, async (id) => {
    if (await server.capture(record.owner, { id, layerId: record.id }))
      return read().finally(() => server.release(id).catch(() => {}));
    // After a rename, the server was asked about the wrong disk, and a machine may be on this one.
    const hasSameOwner = await catalog.read(() => catalog.ownerOfLayer(record.id) === record.owner);
    if (!hasSameOwner || !(await isUnchanged())) throw new Disturbed(record);
    return read(isUnchanged);
  });
}

interface Reading<Result> {
  readonly reader: InstantReader<Result>;
  stopsAt?(record: LayerRecord): boolean;
  isUnchanged?(): Promise<boolean>;
}

async function readAndConfirm<Result>(
  store: Store,
  record: LayerRecord,
  { reader, stopsAt, isUnchanged = async () => true }: Reading<Result>,
): Promise<Result> {
  let verdict: Promise<boolean> | undefined;
  const hasHeld = async (): Promise<boolean> =>
    (await isUnchanged()) && store.readLayers((catalog) => catalog.isWanted(record.id));
  const confirm = async (): Promise<void> => {
    verdict ??= hasHeld();
    if (!(await verdict)) throw new Disturbed(record);
  };
  try {
    const layer = await store.openUserLayer(record, stopsAt);
    return await reader(layer, confirm).finally(() => layer.close());
  } catch (error) {
    // The error may be only a sign of the disturbance.
    await confirm();
    throw error;
  }
}
