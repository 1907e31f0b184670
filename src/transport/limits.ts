// The limits that keep one client from taking all of a server's connections or memory.

/** The most that one request may read or write. */
export const MAX_PAYLOAD_BYTES = 32 * 2 ** 20;
/** Even a request without payload takes memory, so each counts for at least this much. */
export const MIN_COST_BYTES = 8192;

export interface Limits {
  readonly maxConnections: number;
  readonly handshakeTimeoutMs: number;
  readonly maxOptionBytes: number;
  /** The bytes that one connection may have in flight. A single larger request is still served, alone. */
  readonly clientInFlightBytes: number;
  readonly totalInFlightBytes: number;
  /** How long a client may sit on memory that others are waiting for. */
  readonly stallTimeoutMs: number;
}

export const DEFAULT_LIMITS: Limits = {
  maxConnections: 2048,
  handshakeTimeoutMs: 10_000,
  maxOptionBytes: 64 * 1024,
  clientInFlightBytes: 8 * 2 ** 20,
  totalInFlightBytes: 32 * 2 ** 20,
  stallTimeoutMs: 5000,
};
