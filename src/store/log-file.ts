// Appends to the logs in a store's folder.
import { constants } from 'node:fs';
import { mkdir, open, statfs } from 'node:fs/promises';
import { dirname } from 'node:path';
import { GlassdiskError } from '../base/errors.js';
import { hostFileSystem } from '../vdisk/files/host-file-system.js';
import { chownToFolderOwner } from '../vdisk/files/ownership.js';

/** The last of a disk's room is left to the work that is logged. */
const MIN_FREE_BYTES = 2 ** 20;
const LF = 0x0a;

/** The file is in a folder of the store, and both are made if need be. A line that was cut short is ended first. */
export async function appendLines(path: string, lines: readonly string[]): Promise<void> {
  const [folder, storeFolder] = [dirname(path), dirname(dirname(path))];
  const { blocks, bavail, bsize } = await statfs(storeFolder);
  if (blocks > 0 && bavail * bsize < MIN_FREE_BYTES) throw new GlassdiskError('the disk is full', 'ENOSPC');
  await mkdir(folder, { recursive: true, mode: 0o700 });
  chownToFolderOwner(folder);
  const { O_APPEND, O_CREAT, O_NOFOLLOW, O_RDWR } = constants;
  const file = await open(path, O_RDWR | O_APPEND | O_CREAT | O_NOFOLLOW, 0o600);
  try {
    chownToFolderOwner(path);
    const { size } = await file.stat();
    const isTorn = size > 0 && (await file.read(Buffer.alloc(1), 0, 1, size - 1)).buffer[0] !== LF;
    await file.appendFile(`${isTorn ? '\n' : ''}${lines.join('\n')}\n`);
    await file.datasync();
    if (size === 0) for (const each of [folder, storeFolder]) await hostFileSystem.syncFolder(each);
  } finally {
    await file.close();
  }
}
