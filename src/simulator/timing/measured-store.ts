// Opens a real store so that its reads can be timed. Nothing is ever written to it.
import { constants, read } from 'node:fs';
import { type FileHandle, open, stat } from 'node:fs/promises';
import { awaitDone } from '../../base/callbacks.js';
import { codeOf, GlassdiskError, type Log, messageOf } from '../../base/errors.js';
import { looksLikeUri } from '../../nbd/uri.js';
import { BLOCK_BYTES } from '../../vdisk/blocks.js';
import { RemoteSource } from '../../vdisk/sources/remote-source.js';

/** Every buffer's address is a multiple of this. */
const BUFFER_ALIGNMENT = 8;

export interface MeasuredStore {
  readonly sizeBytes: number;
  /** All reads land in one buffer, since nobody looks at them. */
  read(offset: number, bytes: number): Promise<void>;
  close(): Promise<void>;
}

/** `location` is a file or an NBD URI. `warn` is told of whatever will make the store seem faster than it is. */
export async function openMeasuredStore(location: string, maxReadBytes: number, warn: Log): Promise<MeasuredStore> {
  const sink = Buffer.allocUnsafeSlow(maxReadBytes + BLOCK_BYTES);
  if (looksLikeUri(location)) {
    const source = await RemoteSource.open(location);
    return {
      sizeBytes: source.sizeBytes,
      read: (offset, bytes) => awaitDone((done) => source.read(offset, sink.subarray(0, bytes), done)),
      close: () => source.close(),
    };
  }
  try {
    return await openFile(location, sink, warn);
  } catch (error) {
    const cause = codeOf(error) === 'ENOENT' ? 'there is no such file' : messageOf(error);
    throw new GlassdiskError(`Cannot read ${location}: ${cause}.`, 'EIO');
  }
}

async function openFile(path: string, sink: Buffer, warn: Log): Promise<MeasuredStore> {
  // Asked before opening, which would block on a pipe.
  const status = await stat(path);
  if (!status.isFile()) throw new Error('it is not a regular file. Name a large file on the store, such as an image');
  if (2 * 512 * status.blocks < status.size) warn(`${path} is mostly holes or compressed, so it will seem too fast.`);
  const direct = await openDirect(path, sink);
  if (!direct) warn(`${path} cannot be read past the page cache, so it will seem too fast if it is in there.`);
  const { handle, at } = direct ?? { handle: await open(path), at: 0 };
  return {
    sizeBytes: status.size,
    read: (offset, bytes) =>
      awaitDone((done) =>
        read(handle.fd, sink, at, bytes, offset, (error) =>
          done(error && new GlassdiskError(`Cannot read ${path} at byte ${offset}: ${error.message}.`, 'EIO')),
        ),
      ),
    close: () => handle.close(),
  };
}

/** Direct reads need aligned memory. Node does not tell a buffer's address, so `at` is found by trying. */
async function openDirect(path: string, sink: Buffer): Promise<{ handle: FileHandle; at: number } | undefined> {
  if (constants.O_DIRECT === undefined) return undefined;
  const handle = await open(path, constants.O_RDONLY | constants.O_DIRECT).catch(() => undefined);
  if (!handle) return undefined;
  for (let at = 0; at < BLOCK_BYTES; at += BUFFER_ALIGNMENT) {
    if (await handle.read(sink, at, BLOCK_BYTES, 0).catch(() => undefined)) return { handle, at };
  }
  await handle.close();
  return undefined;
}
