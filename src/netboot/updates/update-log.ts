// The output of an image's last update, as a plain file in the store.
import { renameSync, rmSync, writeFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ignoreMissing, type Log, orNothing } from '../../base/errors.js';
import type { Store } from '../../store/store.js';
import { chownToFolderOwner } from '../../vdisk/files/ownership.js';
import { keepingLast } from '../guests/qemu.js';

const MAX_LINES = 2000;
const MAX_LINE_LENGTH = 300;
const SAVE_MS = 2000;

const pathOf = ({ folder }: Store, image: string): string => join(folder, `update-${image}.log`);

export async function readUpdateLog(store: Store, image: string): Promise<string> {
  return (await readFile(pathOf(store, image), 'utf8').catch(ignoreMissing)) ?? '';
}

/** Replaces the log with the last of the lines that `work` writes, and keeps it up to date meanwhile. */
export async function withUpdateLog<Result>(
  store: Store,
  image: string,
  work: (log: Log) => Promise<Result>,
): Promise<Result> {
  const path = pathOf(store, image);
  const lines: string[] = [];
  const keep = keepingLast(lines, MAX_LINES);
  let isSaved = true;
  // On a full disk there is no log, and the update fails for its own reasons.
  const save = (): unknown =>
    isSaved ||
    orNothing(() => {
      writeFileSync(`${path}.part`, lines.join(''), { mode: 0o600 });
      chownToFolderOwner(`${path}.part`);
      renameSync(`${path}.part`, path);
      isSaved = true;
    });
  rmSync(path, { force: true });
  const timer = setInterval(save, SAVE_MS);
  return work((line) => {
    keep(`${new Date().toLocaleTimeString('sv')} ${line.slice(0, MAX_LINE_LENGTH)}\n`);
    isSaved = false;
  }).finally(() => {
    clearInterval(timer);
    save();
  });
}
