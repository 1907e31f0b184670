// How commands find the server that is running on a store.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { leaveToOwner } from '../vdisk/ownership.js';

const FORMAT = 1;

export interface ServerFile {
  readonly url: string;
  readonly token: string;
  readonly pid: number;
  /** Other machines can reach the disks that have no rules of their own. */
  readonly exposed: boolean;
}

const pathIn = (folder: string): string => join(folder, 'server.json');

export function writeServerFile(folder: string, file: ServerFile): void {
  // Made anew, because a leftover would keep its old mode and this one holds the token.
  removeServerFile(folder);
  writeFileSync(pathIn(folder), `${JSON.stringify({ format: FORMAT, ...file })}\n`, { mode: 0o600, flag: 'wx' });
  leaveToOwner(pathIn(folder));
}

export function removeServerFile(folder: string): void {
  rmSync(pathIn(folder), { force: true });
}

/** Nothing if the file is missing or damaged. It may also have outlived its server. */
export function readServerFile(folder: string): ServerFile | undefined {
  try {
    const file = JSON.parse(readFileSync(pathIn(folder), 'utf8'));
    return file.format === FORMAT && URL.canParse(file.url) && typeof file.token === 'string' ? file : undefined;
  } catch {
    return undefined;
  }
}
