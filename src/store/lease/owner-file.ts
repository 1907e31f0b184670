// The file server.owner, which names the process that may write the store. docs/development/store-format.md has its
// fields. It is opened anew for every read and written in place, since that is what NFS keeps coherent between hosts.
import { closeSync, constants, fstatSync, ftruncateSync, openSync, readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { GlassdiskError, ignoreMissing, orNothing } from '../../base/errors.js';
import { chownToFolderOwner } from '../../vdisk/files/ownership.js';
import type { ProcessIdentity } from './process-identity.js';

const FORMAT = 1;
/** Every record is padded to one sector, so that it replaces the last in a single write. */
const FILE_BYTES = 512;

export interface Owner extends ProcessIdentity {
  /** Random, and new each time that the store is taken. */
  readonly id: string;
  /** The inode of the server.lock that it locked. */
  readonly lockInode: string;
  /** The time, in ms since 1970, until which an earlier owner may still have been writing. */
  readonly waitsUntil: number;
}

export interface OwnerFile {
  /** Undefined if the file is damaged. */
  readonly owner: Owner | undefined;
  /** An owner that cannot rely on its lock touches the file, to show that it is alive. */
  readonly touchedMs: number;
}

export const ownerPathIn = (folder: string): string => join(folder, 'server.owner');

/** Undefined if the file is missing or empty. */
export function readOwnerFile(folder: string): OwnerFile | undefined {
  let fd: number;
  try {
    fd = openSync(ownerPathIn(folder), 'r');
  } catch (error) {
    return ignoreMissing(error);
  }
  try {
    const text = readFileSync(fd, 'utf8');
    return text === '' ? undefined : { owner: decodeOwner(text), touchedMs: fstatSync(fd).mtimeMs };
  } finally {
    closeSync(fd);
  }
}

/** Undefined if the text is damaged. */
export function decodeOwner(text: string): Owner | undefined {
  const fields: Owner & { format: number } = { ...orNothing(() => JSON.parse(text)) };
  if (fields.format > FORMAT)
    throw new GlassdiskError(
      `server.owner has format ${fields.format}, from a newer glassdisk; this one reads ${FORMAT}.`,
    );
  const isSound = fields.format === FORMAT && typeof fields.id === 'string' && Number.isFinite(fields.waitsUntil);
  return isSound ? fields : undefined;
}

/** It is not synced. After a loss of power, whichever owner the file names is dead. */
export function writeOwnerFile(folder: string, owner: Owner): void {
  const path = ownerPathIn(folder);
  const bytes = Buffer.from(`${JSON.stringify({ format: FORMAT, ...owner }).padEnd(FILE_BYTES - 1)}\n`);
  const fd = openSync(path, constants.O_WRONLY | constants.O_CREAT, 0o600);
  try {
    chownToFolderOwner(path);
    writeSync(fd, bytes, 0, bytes.length, 0);
    ftruncateSync(fd, bytes.length);
  } finally {
    closeSync(fd);
  }
}
