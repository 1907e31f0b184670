// The interfaces between the protocols, NBD and iSCSI, and the disks that they serve.

import type { Done } from '../base/callbacks.js';
import { GlassdiskError } from '../base/errors.js';

/** The bytes of a read, in order. They stay valid until `release`, which the receiver must call exactly once. */
export interface ReadResult {
  readonly chunks: readonly Uint8Array[];
  release(): void;
}

export type ReadDone = (error: Error | null, result?: ReadResult) => void;

export interface Extent {
  readonly length: number;
  /** Nothing is stored, and it reads as zeroes. */
  readonly hole: boolean;
}

export interface DeviceInfo {
  readonly sizeBytes: number;
  readonly readOnly: boolean;
}

/**
 * All that the protocol knows of a disk. Ranges arrive checked: never empty, and inside the disk. Changes that overlap
 * take effect in the order of the calls. An error's `code` decides what the client is told.
 */
export interface BlockDevice extends DeviceInfo {
  read(offset: number, length: number, done: ReadDone): void;
  /** `data` is the caller's again after `done`. */
  write(offset: number, data: Uint8Array, done: Done): void;
  /** With `allocate`, later writes to the range must not fail for want of space. */
  zero(offset: number, length: number, allocate: boolean, done: Done): void;
  trim(offset: number, length: number, done: Done): void;
  /** Makes every completed change durable, whichever connection made it. */
  flush(done: Done): void;
  /** A hint that the next change has the FUA flag, so that `flush` follows before it is acknowledged. */
  expectFlush?(): void;
  cache(offset: number, length: number, done: Done): void;
  /** From one to `limit` extents that start at `offset`. They may cover less than `length`, never more. */
  extents(offset: number, length: number, limit: number): Extent[];
}

export interface Peer {
  /** An IP address. A Unix socket counts as 127.0.0.1. */
  readonly address: string;
  /** `psk:NAME`, `x509:COMMON-NAME` or `chap:NAME`, where TLS or CHAP proved one. */
  readonly identity?: string;
}

/** Tells whether the machine at the other end of a connection is still there. */
export interface PeerWatch {
  /** It has ignored the last few probes. It may be off, or come back after an outage. */
  readonly isSilent: boolean;
  /** Probes it now, which takes seconds. Resolves to false if it has vanished. */
  answers(): Promise<boolean>;
}

/** One connection's hold on a disk. Connections to the same disk get the same `device`. */
export interface Attachment {
  readonly device: BlockDevice;
  detach(): void;
}

/** A refusal that will never pass: the client's boot is over. */
export class BootEndedError extends GlassdiskError {
  constructor(message: string) {
    super(message, 'EPERM');
  }
}

/**
 * The disks that a server offers. To refuse, throw: the client is shown the message, and EPERM becomes a policy error.
 */
export interface Exports {
  list(peer: Peer): string[] | Promise<string[]>;
  /** Changes nothing: asking about a disk is not a boot. */
  describe(name: string, peer: Peer): DeviceInfo | Promise<DeviceInfo>;
  /** After `disconnect` returns, the connection starts no further request. */
  attach(name: string, peer: Peer, disconnect: () => void, watch: PeerWatch): Promise<Attachment>;
}
