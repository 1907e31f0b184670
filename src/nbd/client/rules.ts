// What the protocol forbids a client to send. Such a request fails here, with the error that a server would give it.

import { MAX_PAYLOAD_BYTES } from '../../transport/limits.js';
import { Command, CommandFlag, ExportFlag } from '../protocol.js';
import type { RemoteExport } from './handshake.js';
import { roundDown } from './size-constraints.js';

/** The transmission flag that a server must have set before it is sent a command. */
const NEEDED_FLAG: Readonly<Record<number, number | undefined>> = {
  [Command.flush]: ExportFlag.flush,
  [Command.trim]: ExportFlag.trim,
  [Command.cache]: ExportFlag.cache,
  [Command.writeZeroes]: ExportFlag.writeZeroes,
};

/** The error for a request that the protocol forbids, if any. A read may be unaligned, since the client widens it. */
export function protocolErrorFor(
  remote: RemoteExport,
  command: number,
  flags: number,
  offset: number,
  length: number,
): Error | undefined {
  const { minimumBytes } = remote.constraints;
  const writes = command === Command.write || command === Command.writeZeroes;
  if (command !== Command.read) {
    if ((writes || command === Command.trim) && remote.flags & ExportFlag.readOnly) {
      return requestError('The export is read-only.', 'EPERM');
    }
    const needed = (NEEDED_FLAG[command] ?? 0) | (flags & CommandFlag.fua ? ExportFlag.fua : 0);
    if ((remote.flags & needed) !== needed) return requestError('The NBD server does not offer that.', 'ENOTSUP');
    if (offset % minimumBytes !== 0 || length % minimumBytes !== 0) {
      return requestError(`The NBD server takes only whole blocks of ${minimumBytes} bytes.`, 'EINVAL');
    }
  }
  if (offset + length > addressableBytes(remote)) {
    return requestError('The request passes the end of the export.', writes ? 'ENOSPC' : 'EINVAL');
  }
  if (length > MAX_PAYLOAD_BYTES && (command === Command.read || command === Command.write)) {
    return requestError(`A read or write may have at most ${MAX_PAYLOAD_BYTES} bytes.`, 'EINVAL');
  }
  return undefined;
}

/** No request may touch the part of a block at the end of an export whose size is not a whole number of blocks. */
export function addressableBytes({ sizeBytes, constraints }: RemoteExport): number {
  return constraints.minimumBytes === 1 ? sizeBytes : roundDown(sizeBytes, constraints.minimumBytes);
}

export function requestError(message: string, code: string): Error {
  return Object.assign(new Error(message), { code });
}
