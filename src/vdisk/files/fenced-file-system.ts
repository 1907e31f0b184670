import type { FileSystem, RawFile } from './file-system.js';

/** The right to write. */
export interface Fence {
  isHeld(): boolean;
  /** Set once it is not held. */
  readonly failure: Error | undefined;
}

/** A file system on which every change fails once the fence is no longer held, also in files that are open by then. */
export function fenced(inner: FileSystem, fence: Fence): FileSystem {
  const ifHeld = <Result>(change: () => Promise<Result>): Promise<Result> =>
    fence.isHeld() ? change() : Promise.reject(fence.failure);
  const fencedFile = (file: RawFile): RawFile => {
    const punchHole = file.punchHole?.bind(file);
    return {
      read: (target, position, done) => file.read(target, position, done),
      write: (data, position, done) =>
        fence.isHeld() ? file.write(data, position, done) : done(fence.failure as Error, 0),
      sync: () => ifHeld(() => file.sync()),
      resize: (bytes) => ifHeld(() => file.resize(bytes)),
      size: () => file.size(),
      allocatedBytes: file.allocatedBytes?.bind(file),
      punchHole: punchHole && ((position, length) => ifHeld(() => punchHole(position, length))),
      close: () => file.close(),
    };
  };
  return {
    get epoch() {
      return inner.epoch;
    },
    open: (path, mode) => ifHeld(() => inner.open(path, mode)).then(fencedFile),
    remove: (path) => ifHeld(() => inner.remove(path)),
    rename: (from, to) => ifHeld(() => inner.rename(from, to)),
    link: (from, to) => ifHeld(() => inner.link(from, to)),
    list: (folder) => inner.list(folder),
    syncFolder: (path) => ifHeld(() => inner.syncFolder(path)),
  };
}
