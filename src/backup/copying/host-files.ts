// Copies the files that a server needs from outside its store, such as its configuration and keys, into a backup.

import { mkdirSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { messageOf } from '../../base/errors.js';
import { chownToFolderOwner } from '../../vdisk/files/ownership.js';
import type { Destination } from './destination.js';

const FOLDER = 'configuration';

/** Each file is replaced in one step, under its full path. One that cannot be read keeps its earlier copy. */
export async function copyHostFiles(destination: Destination, paths: readonly string[]): Promise<string[]> {
  const report: string[] = [];
  const changedFolders = new Set<string>();
  const part = join(destination.staging, FOLDER);
  for (const path of new Set(paths.map((each) => resolve(each)))) {
    let contents: Buffer;
    try {
      if (!statSync(path).isFile()) throw new Error('it is not a regular file');
      contents = readFileSync(path);
    } catch (error) {
      report.push(`Warning: ${path} is not backed up: ${messageOf(error)}.`);
      continue;
    }
    let folder = destination.folder;
    for (const name of join(FOLDER, dirname(path)).split('/')) {
      changedFolders.add(folder);
      folder = join(folder, name);
      if (mkdirSync(folder, { recursive: true, mode: 0o700 })) chownToFolderOwner(folder);
    }
    changedFolders.add(folder);
    writeFileSync(part, contents, { mode: 0o600, flush: true });
    chownToFolderOwner(part);
    renameSync(part, join(destination.folder, FOLDER, path));
  }
  for (const folder of changedFolders) await destination.store.fileSystem.syncFolder(folder);
  if (changedFolders.size > 0) report.push(`The configuration and keys are in ${join(destination.folder, FOLDER)}.`);
  return report;
}
