// Room inside a store for files that a command needs only while it runs. The system's own is often too small for a disk.
import { mkdtemp, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf } from './errors.js';

export function isAlive(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === 'EPERM';
  }
}

export async function withScratchFolder<Result>(
  storeFolder: string,
  use: (folder: string) => Promise<Result>,
): Promise<Result> {
  await removeAbandonedScratch(storeFolder);
  const folder = await mkdtemp(join(storeFolder, `scratch-${process.pid}-`));
  return use(folder).finally(() => rm(folder, { recursive: true, force: true }));
}

/** Removes the scratch folders of commands that were killed. */
export async function removeAbandonedScratch(storeFolder: string): Promise<void> {
  for (const name of await readdir(storeFolder)) {
    const pid = /^scratch-(\d+)-\w{6}$/.exec(name)?.[1];
    if (pid && !isAlive(Number(pid))) await rm(join(storeFolder, name), { recursive: true }).catch(() => {});
  }
}
