// The file server.json, through which commands find the server that is running on a store.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { type Log, messageOf, orNothing } from '../base/errors.js';
import { hostFileSystem } from '../vdisk/files/host-file-system.js';
import { chownToFolderOwner } from '../vdisk/files/ownership.js';
import type { StoreSpace } from '../vdisk/space/store-space.js';

const FORMAT = 1;
/** How often the server checks that the file is still there. */
const CHECK_MS = 1000;

/** The name that a command asks for in a TLS handshake, to get the certificate that `pin` describes. */
export const PINNED_NAME = 'commands.glassdisk.invalid';

/** The header in which a command sends `commandKey`. */
export const COMMAND_HEADER = 'x-glassdisk-command';

export interface ServerFile {
  readonly url: string;
  /** With TLS: the SHA-256 fingerprint of the certificate with which the server started. */
  readonly pin?: string;
  /** With TLS: the URL under a name that is in the current certificate. */
  readonly publicUrl?: string;
  readonly token: string;
  /** Tells a command's requests from others that have the token. It is in no link. Earlier releases wrote none. */
  readonly commandKey?: string;
  readonly pid: number;
  /** Other machines can reach the disks that have no rules of their own. */
  readonly exposed: boolean;
  /** The host's name and boot, which the URL and the process id belong to. Earlier releases wrote neither. */
  readonly host?: string;
  readonly epoch?: string;
}

const pathIn = (folder: string): string => join(folder, 'server.json');

/**
 * Writes the file, and rewrites it whenever it is missing or out of date. Returns a function that stops this and
 * removes the file. Once `ownsStore` says no, the file is another server's and is left alone.
 */
export function keepServerFile(
  { folder, space, log }: { folder: string; space: StoreSpace; log: Log },
  describe: () => ServerFile,
  ownsStore: () => boolean,
): () => void {
  const path = pathIn(folder);
  let failing = false;
  const write = (): void => {
    if (!ownsStore()) return;
    const text = `${JSON.stringify({ format: FORMAT, ...describe(), host: hostname(), epoch: hostFileSystem.epoch })}\n`;
    try {
      space.reserve.retryWhenFullSync(() => {
        // Made anew, because a leftover would keep its old mode and this one holds the token.
        rmSync(path, { force: true });
        writeFileSync(path, text, { mode: 0o600, flag: 'wx' });
      });
      chownToFolderOwner(path);
      failing = false;
    } catch (error) {
      // The server goes on, since even with a full disk machines can boot and read.
      if (!failing) log(`Commands will not find this server: ${messageOf(error)}`);
      failing = true;
    }
  };
  write();
  const timer = setInterval(() => {
    const [found, wanted] = [readServerFile(folder), describe()];
    if (found?.token !== wanted.token || found.publicUrl !== wanted.publicUrl) write();
  }, CHECK_MS).unref();
  return () => {
    clearInterval(timer);
    if (ownsStore()) removeServerFile(folder);
  };
}

export function removeServerFile(folder: string): void {
  rmSync(pathIn(folder), { force: true });
}

/** Neither tells by itself: a container has a name of its own, and a boot id can be hidden. */
export function isOnAnotherHost({ host, epoch }: ServerFile): boolean {
  return host !== undefined && host !== hostname() && epoch !== hostFileSystem.epoch;
}

/** Nothing if the file is missing or damaged. It may also have outlived its server. */
export function readServerFile(folder: string): ServerFile | undefined {
  const file = orNothing(() => JSON.parse(readFileSync(pathIn(folder), 'utf8')));
  return file?.format === FORMAT && URL.canParse(file.url) && typeof file.token === 'string' ? file : undefined;
}
