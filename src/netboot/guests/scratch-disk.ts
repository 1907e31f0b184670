// A disk over an image that only one guest can reach. It is in no catalog, so no server can offer it to a machine.
import { randomBytes } from 'node:crypto';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import type { Done } from '../../base/callbacks.js';
import { isOutOfSpace } from '../../base/errors.js';
import { withWorkspace } from '../../formats/disk-images/workspace.js';
import { nbdProtocol } from '../../nbd/server/nbd-protocol.js';
import type { Store } from '../../store/store.js';
import type { BlockDevice } from '../../transport/block-device.js';
import { BlockServer } from '../../transport/server.js';
import { Disk } from '../../vdisk/disk.js';
import type { Layer } from '../../vdisk/layer.js';
import { LayerFiles } from '../../vdisk/layer-files.js';
import { LayerWriter } from '../../vdisk/layer-writer.js';
import { UserLayer } from '../../vdisk/user-layer.js';
import { readerOf } from '../stack-reader.js';
import type { GuestOptions, GuestRun } from './qemu.js';

export const SOCKET_NAME = 'disk.sock';

type OnRead = (offset: number, length: number) => void;

interface Guest {
  /** Writes its boot files into `run.folder`, and runs it to its end. */
  run(run: GuestRun): Promise<void>;
  readonly onRead?: OnRead;
}

/** Runs a guest on a disk over `below`, and calls `use` with what it leaves: a layer of its changes, and then `below`. */
export function afterGuest<Result>(
  store: Store,
  below: readonly Layer[],
  { run, onRead }: Guest,
  options: GuestOptions,
  use: (layers: readonly Layer[]) => Promise<Result>,
): Promise<Result> {
  return withWorkspace(store.folder, undefined, async (workspace) => {
    const folder = await workspace.newFolder();
    const runUntil = (failed: AbortSignal): Promise<void> =>
      run({
        ...options,
        folder,
        onStart: workspace.onStart,
        signal: AbortSignal.any([failed, options.signal ?? failed]),
      });
    return withScratchDisk(store, folder, below, async (disk) => {
      await whileServing(disk, folder, runUntil, onRead);
      return use(disk.stack.layers);
    });
  }).catch((error) => {
    throw isOutOfSpace(error) ? store.space.fullError() : error;
  });
}

/** Calls `use` with an empty layer over `below`, whose files are in `folder`. */
async function withScratchDisk<Result>(
  store: Store,
  folder: string,
  below: readonly Layer[],
  use: (disk: Disk) => Promise<Result>,
): Promise<Result> {
  const { id: parentId, sizeBytes } = below[0].record;
  const id = randomBytes(8).toString('hex');
  const record = { id, kind: 'user', owner: 'script', parentId, sizeBytes, link: null } as const;
  const files = new LayerFiles(store.fileSystem, folder, record, store.space);
  try {
    await (await LayerWriter.create(files)).finish();
    const top = await UserLayer.open(files, store.log);
    const disk = new Disk(top, below, { written() {}, discarded() {} });
    return await use(disk).finally(() => top.close(false));
  } finally {
    await files.close();
  }
}

/**
 * Serves the disk on `SOCKET_NAME` in `folder` while `use` runs. The first request that fails aborts the signal, and
 * is thrown even if `use` succeeds: a guest may never hear that a write was lost.
 */
async function whileServing(
  disk: Disk,
  folder: string,
  use: (failed: AbortSignal) => Promise<void>,
  onRead?: OnRead,
): Promise<void> {
  const failure = new AbortController();
  const device = deviceOf(disk, (error) => failure.abort(error), onRead);
  const exports = { list: () => [], describe: () => device, attach: async () => ({ device, detach() {} }) };
  const server = new BlockServer({ exports, log: disk.top.log });
  const handle = await open(folder);
  try {
    // A socket's path must be short, and a store's need not be.
    const near = process.platform === 'linux' ? `/proc/self/fd/${handle.fd}` : folder;
    await server.listen({ path: join(near, SOCKET_NAME) }, nbdProtocol());
    await use(failure.signal);
  } finally {
    await server.stop();
    await handle.close();
    await disk.drain();
  }
  failure.signal.throwIfAborted();
}

function deviceOf(disk: Disk, onFailure: (error: Error) => void, onRead?: OnRead): BlockDevice {
  const read = readerOf(disk.stack.layers);
  const watched =
    (done: Done): Done =>
    (error) => {
      if (error) onFailure(error);
      done(error);
    };
  return {
    sizeBytes: disk.sizeBytes,
    readOnly: false,
    read(offset, length, done) {
      onRead?.(offset, length);
      read(offset, length).then((bytes) => done(null, { chunks: [bytes], release() {} }), watched(done));
    },
    write: (offset, data, done) => disk.write(offset, data, watched(done)),
    zero: (offset, length, _allocate, done) => disk.zero(offset, length, false, watched(done)),
    trim: (offset, length, done) => disk.trim(offset, length, watched(done)),
    // After a crash, the disk is thrown away.
    flush: (done) => done(null),
    cache: (_offset, _length, done) => done(null),
    extents: (offset, length, limit) => disk.stack.extents(offset, length, limit),
  };
}
