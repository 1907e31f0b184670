// Runs a script in the system on a stack of layers, and hands over what it has changed.
import { isOutOfSpace } from '../../base/errors.js';
import { withWorkspace } from '../../formats/disk-images/workspace.js';
import type { Store } from '../../store/store.js';
import type { Layer } from '../../vdisk/layer.js';
import { type BootFiles, bootFilesOf, type StackOpener } from '../boot-files.js';
import type { GuestOptions } from './qemu.js';
import { whileServing, withScratchDisk } from './scratch-disk.js';
import { runScriptGuest, type Script, writeBootFiles } from './script-guest.js';

export interface ScriptJob extends Script {
  /** What the guest boots. By default, what a machine would. */
  readonly files?: BootFiles;
}

/** Calls `use` with the disk that the script leaves: a layer of its changes, and then `layerId` and those under it. */
export async function withChangesOf<Result>(
  store: Store,
  layerId: string,
  job: ScriptJob,
  options: GuestOptions,
  use: (layers: readonly Layer[]) => Promise<Result>,
): Promise<Result> {
  const open: StackOpener = (layerId, use) => store.withStack(layerId, use);
  const files = job.files ?? (await bootFilesOf(store, layerId, open));
  return withWorkspace(store.folder, undefined, async (workspace) => {
    const folder = await workspace.newFolder();
    await open(files.layerId, (layers) => writeBootFiles(folder, files, layers, job));
    return open(layerId, (below) =>
      withScratchDisk(store, folder, below, async (disk) => {
        await whileServing(disk, folder, (failed) => {
          const signal = AbortSignal.any([failed, options.signal ?? failed]);
          return runScriptGuest({ ...options, signal, folder, onStart: workspace.onStart }, files);
        });
        return use(disk.stack.layers);
      }),
    );
  }).catch((error) => {
    throw isOutOfSpace(error) ? store.space.fullError() : error;
  });
}
