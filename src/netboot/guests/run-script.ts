// Runs a script in the system on a stack of layers, and hands over what it has changed.
import type { Store } from '../../store/store.js';
import type { Layer } from '../../vdisk/layer.js';
import { type BootFiles, bootFilesOf } from '../boot-files.js';
import type { GuestOptions, GuestRun } from './qemu.js';
import { afterGuest } from './scratch-disk.js';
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
  const files = job.files ?? (await bootFilesOf(store, layerId, store.withStack));
  const run = async (guest: GuestRun): Promise<void> => {
    await store.withStack(files.layerId, (layers) => writeBootFiles(guest.folder, files, layers, job));
    await runScriptGuest(guest, files);
  };
  return store.withStack(layerId, (below) => afterGuest(store, below, { run }, options, use));
}
