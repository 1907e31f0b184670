import { once } from 'node:events';
import { chmodSync, lchownSync, lstatSync, unlinkSync } from 'node:fs';
import { type AddressInfo, connect, type Server } from 'node:net';
import { codeOf, GlassdiskError, messageOf } from '../base/errors.js';
import { type Address, formatAddress, type SocketPath } from './address.js';

/** A whole room may connect in the same instant. The kernel caps this at net.core.somaxconn. */
export const BACKLOG = 4096;
/** A longer path would be cut short in silence. */
const MAX_SOCKET_PATH_BYTES = 103;

const OWNER_ONLY = 0o600;

const REASONS: Readonly<Record<string, string>> = {
  EADDRINUSE: 'the address is already in use',
  EADDRNOTAVAIL: 'this machine has no such address',
  EAFNOSUPPORT: 'IPv6 is switched off on this machine',
  EACCES: 'permission is denied, or the folder does not exist',
  ENOTFOUND: 'the host name is unknown',
};

export function listenError(address: Address, error: unknown): GlassdiskError {
  const reason = REASONS[codeOf(error) ?? ''] ?? messageOf(error);
  return Object.assign(new GlassdiskError(`Cannot listen on ${formatAddress(address)}: ${reason}.`), { cause: error });
}

/** Starts a listener and returns where it ended up, which matters for port 0. An empty host means every address. */
export async function listen(server: Server, address: Address): Promise<Address> {
  try {
    if ('path' in address) await listenOnPath(server, address);
    else
      await once(server.listen({ host: address.host || undefined, port: address.port, backlog: BACKLOG }), 'listening');
  } catch (error) {
    throw listenError(address, error);
  }
  if ('path' in address) return { path: address.path };
  const { address: host, port } = server.address() as AddressInfo;
  return { host, port };
}

async function listenOnPath(server: Server, { path, mode = OWNER_ONLY, gid }: SocketPath): Promise<void> {
  if (Buffer.byteLength(path) > MAX_SOCKET_PATH_BYTES)
    throw new Error(`a socket's path may be at most ${MAX_SOCKET_PATH_BYTES} bytes long`);
  await removeDeadSocket(path);
  // The file is made during the call. Its mode is all that keeps other accounts out, so it opens up only once it has
  // the right group.
  const mask = process.umask(0o777 & ~(mode & OWNER_ONLY));
  server.listen({ path, backlog: BACKLOG });
  process.umask(mask);
  await once(server, 'listening');
  try {
    if (gid !== undefined) lchownSync(path, -1, gid);
    if (mode !== OWNER_ONLY) chmodSync(path, mode);
  } catch (error) {
    server.close();
    if (gid === undefined) throw error;
    throw new Error(
      `it cannot be given to group ${gid} (${codeOf(error)}). The server's account must be in that group, and a systemd unit must allow the change`,
    );
  }
}

/** A killed server leaves its socket file behind. */
async function removeDeadSocket(path: string): Promise<void> {
  if (!lstatSync(path, { throwIfNoEntry: false })?.isSocket()) return;
  const probe = connect(path);
  try {
    await once(probe, 'connect');
  } catch (error) {
    if (codeOf(error) === 'ECONNREFUSED') unlinkSync(path);
  } finally {
    probe.destroy();
  }
}
