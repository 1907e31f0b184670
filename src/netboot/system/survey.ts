// Looks through every volume of a disk for systems and for folders of kernels.
import { type Region, reasonOf } from '../../formats/volumes/region.js';
import { type DiskLayout, layoutOf, type Volume } from '../../formats/volumes/volumes.js';
import { Installation } from './installation.js';
import { BootFolder } from './kernels.js';

export interface Survey extends DiskLayout {
  readonly systems: readonly Installation[];
  /** Each has a kernel, though perhaps none with an initrd. */
  readonly folders: readonly BootFolder[];
}

/** A volume that proves unreadable gets its `problem`, and the others are still searched. */
export async function surveyOf(disk: Region): Promise<Survey> {
  const layout = await layoutOf(disk);
  const systems: Installation[] = [];
  const folders: BootFolder[] = [];
  const note = (volume: Volume, error: unknown): undefined => {
    const reason = reasonOf(error);
    volume.problem ??= reason;
  };
  for (const volume of layout.volumes) {
    const system = await Installation.of(volume, layout.volumes).catch((error) => note(volume, error));
    if (system) systems.push(system);
  }
  for (const volume of layout.volumes) await addFolders(folders, volume, systems).catch((error) => note(volume, error));
  return { ...layout, systems, folders };
}

async function addFolders(folders: BootFolder[], volume: Volume, systems: readonly Installation[]): Promise<void> {
  if (!volume.files) return;
  const system = systems.find((each) => each.volume === volume);
  const usesRpm = (await system?.hasProgram('rpm')) === true && !(await system?.hasProgram('dpkg'));
  // /boot may be a subvolume of its own, or lie in that of the system.
  const user = [system, ...systems].find((each) => each?.mountedAt('/boot') === volume);
  const files = await volume.files.mount(user?.optionsAt('/boot') ?? system?.ownOptions);
  // A file system for /boot has its kernels at the top, and some have a link from "boot" to that.
  const isLinkToTop = (await files.find('boot')) === files.top;
  for (const path of isLinkToTop ? [''] : ['boot', '']) {
    const folder = await BootFolder.read(volume, files, path, usesRpm);
    if (folder.kernels.length + folder.incomplete.length > 0) folders.push(folder);
    if (folder.kernels.length > 0) break;
  }
}

/** Keeps the items that pass each test in turn, and skips a test that none of them passes. */
export function narrowed<Item>(items: readonly Item[], tests: readonly ((item: Item) => unknown)[]): readonly Item[] {
  return tests.reduce((left, test) => (left.some(test) ? left.filter(test) : left), items);
}
