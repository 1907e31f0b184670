// Recognises and creates a store's folder.
import { chmodSync, existsSync, mkdirSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { GlassdiskError, ignoreMissing, messageOf } from '../base/errors.js';
import { chownToFolderOwner } from '../vdisk/files/ownership.js';
import { sparePathIn } from './catalog/sqlite/spare.js';

export const catalogPathIn = (folder: string): string => join(folder, 'catalog.db');

export function noStoreError(folder: string): GlassdiskError {
  return new GlassdiskError(`There is no store at ${folder}. Check --store, GLASSDISK_STORE and --config.`);
}

/** A store that has lost its catalog still counts. One whose creation was interrupted does not. */
export function isStore(folder: string): boolean {
  return (
    !isNew(folder) ||
    withFolderErrors(folder, () => statSync(catalogPathIn(folder), { throwIfNoEntry: false })?.size ?? 0) > 0
  );
}

/** Whether the folder has neither layers nor a spare catalog, and so shows no sign of an earlier catalog. */
export function isNew(folder: string): boolean {
  return layerFileNames(folder).length === 0 && !existsSync(sparePathIn(folder));
}

export function layerFileNames(folder: string): string[] {
  return withFolderErrors(folder, () => {
    try {
      return readdirSync(join(folder, 'layers'));
    } catch (error) {
      return ignoreMissing(error) ?? [];
    }
  });
}

export function makeStoreFolder(folder: string): void {
  const layers = join(folder, 'layers');
  withFolderErrors(folder, () => {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    if (readdirSync(folder).length === 0) chmodSync(folder, 0o700);
    if (mkdirSync(layers, { recursive: true, mode: 0o700 })) chownToFolderOwner(layers);
  });
}

function withFolderErrors<Result>(folder: string, work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    throw new GlassdiskError(`Cannot use ${folder} as a store: ${messageOf(error)}.`);
  }
}
